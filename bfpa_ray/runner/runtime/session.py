"""Starting Ray privately on this machine, or joining a cluster."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import partial

from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.variables import environment
from bfpa_ray.runner.runtime.watchdog import watchdog

# Under `uv run`, Ray would have every worker build the environment anew. It reads this variable as it is imported.
with environment({"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}):
    import ray

    from bfpa_ray.runner.runtime import joining, private

_GPU_VARIABLE = "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO"


class _OwnSession:
    """The session that was opened here. Threads share it, and the last to leave closes it."""

    lock = threading.Lock()
    users = 0  # How many `session` blocks are open.
    address: str | None = None
    stack = ExitStack()


@contextmanager
def session(resources: Resources) -> Iterator[bool]:
    """Open a Ray session, and yield whether it may be a cluster. One that the caller has is left running."""
    with _OwnSession.lock:
        is_callers = ray.is_initialized() and not _OwnSession.users
        if is_callers and ray.util.client.ray.is_connected():
            raise InputError(
                "This process has a Ray Client session (ray://), which cannot drive workers. Run it on a node of "
                f"the cluster, send it there with bfpa submit, or give {spell('local', True)}."
            )
        if not is_callers:
            _enter_our_session(resources)
    if is_callers:
        yield True
        return
    try:
        yield bool(_OwnSession.address)
    finally:
        with _OwnSession.lock:
            _leave_our_session()


def _enter_our_session(resources: Resources) -> None:
    if not _OwnSession.users:
        _OwnSession.address = resources.cluster_address()
        _OwnSession.stack = _start_or_join(resources)
    elif resources.address and resources.cluster_address() != _OwnSession.address:
        raise InputError(f"address is {resources.address}, but another call in this process is using another Ray.")
    _OwnSession.users += 1


def _leave_our_session() -> None:
    _OwnSession.users -= 1
    if not _OwnSession.users:
        with _keeping_sigterm_handler():
            _OwnSession.stack.close()


@contextmanager
def _keeping_sigterm_handler() -> Iterator[None]:
    """Put the handler of SIGTERM back after a block. Ray's C++ code changes it as it starts and as it stops."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and _is_main_thread():
            signal.signal(signal.SIGTERM, handler)


def _start_or_join(resources: Resources) -> ExitStack:
    """Start a private Ray or join a cluster, and return the stack that ends the session when it is closed."""
    address = resources.cluster_address()
    options = {"logging_level": logging.ERROR, "log_to_driver": False}
    with _keeping_sigterm_handler(), ExitStack() as stack:
        # Without this, older versions of Ray print a tip about GPUs. Newer ones behave so by themselves.
        stack.enter_context(environment({_GPU_VARIABLE: os.environ.get(_GPU_VARIABLE, "0")}))
        if address:
            stack.enter_context(watchdog())
            start = partial(joining.join, address, options)
        else:
            folder = stack.enter_context(private.session_folder())
            stack.enter_context(watchdog(folder))
            stack.enter_context(private.private_start())
            start = partial(private.start, resources.workers, folder, options)
        # Ray's processes end with the thread that started them, so that must outlast every caller's.
        starter = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(ray.shutdown if address else private.stop)
        if not address and _is_main_thread():
            start()
        else:
            started = starter.submit(start)
            stack.callback(wait, [started])  # After an interruption, Ray is stopped only once its start has ended.
            started.result()
        return stack.pop_all()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
