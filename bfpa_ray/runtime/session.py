"""Starting Ray privately on this machine, or joining a cluster."""

import logging
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import ray
from ray._private import node, ray_constants, services, utils
from ray._raylet import AuthenticationTokenLoader

from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.options import Where
from bfpa_ray.runtime.sockets import uses_tls

_PROBE_SECONDS = 4.0
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_HTTP2_SETTINGS = 4

_started_here = False


@contextmanager
def session(where: Where) -> Iterator[bool]:
    """A Ray session, and whether it may have an autoscaler. One that the caller has is left running."""
    global _started_here
    if ray.is_initialized():
        yield not _started_here
        return
    address = where.cluster_address()
    with ExitStack() as stack:
        # Under `uv run`, Ray would have every worker build the environment anew.
        stack.enter_context(_replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        stack.enter_context(_replaced(utils, "set_sigterm_handler", lambda _handler: None))
        if not address:
            stack.enter_context(private_start())
        stack.callback(ray.shutdown, wait_for_processes=True)
        options = {"logging_level": logging.ERROR, "log_to_driver": False}
        if address:
            _join(address, options)
        else:
            ray.init("local", num_cpus=where.workers, include_dashboard=False, **options)
        _started_here = not address
        try:
            yield bool(address)
        finally:
            _started_here = False


@contextmanager
def private_start() -> Iterator[None]:
    """Make a Ray that starts within this block listen on loopback and contact nothing."""
    variables = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    variables["no_grpc_proxy"] = "127.0.0.1,localhost,::1"  # Else parts of Ray talk to each other through a proxy.
    if not os.environ.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"}:
        variables["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # Else Ray writes one into the home folder.
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    AuthenticationTokenLoader.instance().reset_cache()
    try:
        # Even with the dashboard and usage statistics off, Ray's API server asks the cloud metadata
        # addresses where it is running. No option prevents that, and nothing here needs that server.
        with (
            _replaced(node.Node, "start_api_server", lambda *_, **__: None),
            _replaced(ray_constants, "ENABLE_RAY_CLUSTER", False),
        ):
            yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        AuthenticationTokenLoader.instance().reset_cache()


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
    """Ray retries a dead address for minutes. Its head speaks gRPC, so see first that something there does."""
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
