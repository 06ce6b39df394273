"""Joining somebody's cluster, through Ray's public interfaces alone."""

import re
import socket
import subprocess
import sys
from typing import Any

import ray

from bfpa_ray.errors import InputError, RunError
from bfpa_ray.runner.runtime.provisioning import unfit_versions
from bfpa_ray.runner.runtime.sockets import uses_tls

_PROBE_SECONDS = 4.0
_AUTO_PROBE_SECONDS = 30.0
# An HTTP/2 client opens with this preface and an empty SETTINGS frame. A server answers with a frame of that type.
_HTTP2_SETTINGS = bytes([4])
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes(3) + _HTTP2_SETTINGS + bytes(5)
_FRAME_HEADER_BYTES = 9
_MISMATCH = re.compile(r"Version mismatch.*?Ray: (\S+)\s+Python: (\S+).*?Ray: (\S+)\s+Python: (\S+)", re.DOTALL)


def join(address: str, options: dict[str, Any]) -> None:
    """Connect this process to the cluster at HOST:PORT or auto. `options` are further arguments of `ray.init`."""
    try:
        if address == "auto":
            _probe_auto()
        else:
            _probe(address)
        ray.init(address, **options)
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"Cannot join the Ray cluster at {address}: {_cause_of(error)}") from None


def _cause_of(error: Exception) -> str:
    """Say in one line why a cluster could not be joined."""
    match = _MISMATCH.search(str(error))
    if not match:
        return " ".join(str(error).split()) or "it refuses this command. Check RAY_AUTH_MODE and the token."
    its_ray, its_python, our_ray, our_python = match.groups()
    return unfit_versions(its_ray, its_python) or (
        f"it has Ray {its_ray} on Python {its_python}, and this command has Ray {our_ray} on Python {our_python}. "
        f"Install bfpa-ray and ray=={its_ray} under Python {its_python}; or use bfpa submit, which needs no match."
    )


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
                connection.sendall(_HTTP2_PREFACE)
                frame_type = connection.recv(_FRAME_HEADER_BYTES)[3:4]
                if frame_type != _HTTP2_SETTINGS:
                    raise OSError("something else does")
    except OSError as error:
        raise ConnectionError(f"no Ray head answers there ({error.strerror or error}).") from None


def _probe_auto() -> None:
    """Check that Ray gets an answer from the head that it finds, in a process that can be ended if it does not."""
    command = [sys.executable, "-c", "import ray; ray.init('auto')"]
    try:
        subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_AUTO_PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        raise ConnectionError("no Ray head answers where the last one was started. Give its HOST:PORT.") from None
