"""Starting Ray privately on this machine, or joining a cluster."""

import logging
import math
import os
import secrets
import socket
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import ray
from ray._common.utils import get_default_system_temp_dir
from ray._private import node, ray_constants, services, utils
from ray._raylet import AuthenticationTokenLoader

from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.options import Where, core_count
from bfpa_ray.runtime.sockets import uses_tls

_PROBE_SECONDS = 4.0
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_HTTP2_SETTINGS = 4
_MOST_TEMP_BYTES = 38  # Ray adds 69 to make the paths of its sockets, which may have 107.
_SHORT_TEMP_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


class _Ours:
    """The session that was opened here. Threads share it, and the last to leave closes it."""

    lock = threading.Lock()
    users = 0
    address: str | None = None
    stack = ExitStack()


@contextmanager
def session(where: Where) -> Iterator[bool]:
    """Open a Ray session, and yield whether it may have an autoscaler. One that the caller has is left running."""
    with _Ours.lock:
        is_callers = ray.is_initialized() and not _Ours.users
        if is_callers and ray.util.client.ray.is_connected():
            raise InputError(
                "This process has a Ray Client session (ray://), which cannot drive workers. Run it on a node of "
                "the cluster, send it there with bfpa submit, or give local=True."
            )
        if not is_callers:
            _use(where)
    if is_callers:
        yield True
        return
    try:
        yield bool(_Ours.address)
    finally:
        with _Ours.lock:
            _Ours.users -= 1
            if not _Ours.users:
                _Ours.stack.close()


def _use(where: Where) -> None:
    if not _Ours.users:
        _Ours.address, _Ours.stack = where.cluster_address(), _opened(where)
    elif where.address and where.cluster_address() != _Ours.address:
        raise InputError(f"address is {where.address}, but another call in this process is using another Ray.")
    _Ours.users += 1


def _opened(where: Where) -> ExitStack:
    address = where.cluster_address()
    with ExitStack() as stack:
        # Under `uv run`, Ray would have every worker build the environment anew.
        stack.enter_context(_replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        stack.enter_context(_replaced(utils, "set_sigterm_handler", lambda _handler: None))
        if not address:
            stack.enter_context(private_start())
        # Ray's processes end with the thread that started them, so that must outlast every caller's.
        starter = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(ray.shutdown, wait_for_processes=True)
        options = {"logging_level": logging.ERROR, "log_to_driver": False}
        start = partial(_join, address, options) if address else partial(_start, where.workers, options)
        start() if threading.current_thread() is threading.main_thread() else starter.submit(start).result()
        return stack.pop_all()


def _start(workers: int | None, options: dict[str, Any]) -> None:
    # Ray itself overlooks affinity, as under Slurm, and rounds a quota of half a CPU down to none.
    cpus = workers or min(core_count(), math.ceil(utils.get_num_cpus(True, truncate=False)))
    try:
        ray.init("local", num_cpus=cpus, include_dashboard=False, _temp_dir=_short_temp_folder(), **options)
    except Exception as error:
        cause = " ".join(str(error).split())
        raise RunError(f"Ray cannot start here ({cause}). With --local, the work is done without it.") from None


def _short_temp_folder() -> str | None:
    """Find a temporary folder for Ray's sockets; None, unless the usual one is too long."""
    if len(os.fsencode(get_default_system_temp_dir())) <= _MOST_TEMP_BYTES:
        return None
    for root in _SHORT_TEMP_FOLDERS:
        with suppress(OSError):
            (folder := Path(root, f"bfpa-ray-{os.getuid()}")).mkdir(mode=0o700, exist_ok=True)
            if folder.lstat().st_uid == os.getuid():
                return str(folder / "ray")
    return None


@contextmanager
def private_start() -> Iterator[None]:
    """Make a Ray that starts within this block listen on loopback and contact nothing."""
    variables = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    variables["no_grpc_proxy"] = "127.0.0.1,localhost,::1"  # Else parts of Ray talk to each other through a proxy.
    if not os.environ.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"}:
        variables["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # Else Ray writes one into the home folder.
    with ExitStack() as stack:
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.enter_context(environment(variables))
        AuthenticationTokenLoader.instance().reset_cache()
        # Even with the dashboard and usage statistics off, Ray's API server asks the cloud metadata
        # addresses where it is running. No option prevents that, and nothing here needs that server.
        stack.enter_context(_replaced(node.Node, "start_api_server", lambda *_, **__: None))
        stack.enter_context(_replaced(ray_constants, "ENABLE_RAY_CLUSTER", False))
        # Nor is there a use for an autoscaler, for workers' logs or for metrics, which are slow to start and to stop.
        for starter in ("start_monitor", "start_log_monitor"):
            stack.enter_context(_replaced(node.Node, starter, lambda *_, **__: None))
        stack.enter_context(_replaced(utils, "get_dashboard_dependency_error", ImportError))
        yield


@contextmanager
def environment(variables: Mapping[str, str | None]) -> Iterator[None]:
    """Set these variables within a block, or with None unset them."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})

    before = {name: os.environ.get(name) for name in variables}
    apply(variables)
    try:
        yield
    finally:
        apply(before)


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _join(address: str, options: dict[str, Any]) -> None:
    try:
        _probe(str(services.canonicalize_bootstrap_address(address)) if address == "auto" else address)
        ray.init(address, **options)
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"Cannot join the Ray cluster at {address}: {' '.join(str(error).split())}") from None


def _probe(address: str) -> None:
    """Check that a Ray head listens at an address.

    Ray retries a dead address for minutes. Its head speaks gRPC, so see first that something there does.
    """
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"address is {address}; it must be the head's HOST:PORT, such as head:6379, or auto.")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), _PROBE_SECONDS) as connection:
            if not uses_tls():
                connection.sendall(_HTTP2_GREETING)
                if connection.recv(9)[3:4] != bytes([_HTTP2_SETTINGS]):
                    raise OSError("something else does")
    except OSError as error:
        raise ConnectionError(f"no Ray head answers there ({error.strerror or error}).") from None
