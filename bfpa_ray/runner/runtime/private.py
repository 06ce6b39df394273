"""A Ray of our own on this machine, which listens on loopback and contacts nothing.

No option of Ray's gives that, so this is the one module that reaches into its internals. Those differ between
versions: each is used if it is found, and if one that matters is not, Ray is not started.
"""

import importlib
import inspect
import ipaddress
import math
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from typing import Any

import psutil
import ray

from bfpa_ray.core.wording import spell
from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.options import core_count
from bfpa_ray.runner.runtime.variables import environment

_MOST_TEMP_BYTES = 24  # The session's folder adds 14 and Ray 69 to make the paths of sockets, which may have 107.
_SHORT_TEMP_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


def _cure() -> str:
    return f"With {spell('local', True)}, the work is done without Ray."


def _nothing(*_: object, **__: object) -> None:
    pass


# What is replaced, as MODULE:NAME within ray._private; with what; and what Ray might do if it is not found.
_REPLACEMENTS = (
    # Even with the dashboard and usage statistics off, the API server asks where it is running.
    ("node:Node.start_api_server", _nothing, "ask the cloud metadata addresses"),
    ("ray_constants:ENABLE_RAY_CLUSTER", False, "listen on the network"),
    # There is no use for an autoscaler, for workers' logs or for metrics, which are slow to start and to stop.
    ("node:Node.start_monitor", _nothing, None),
    ("node:Node.start_log_monitor", _nothing, None),
    ("utils:get_dashboard_dependency_error", ImportError, None),
    # It would print pages of the raylet's log among the results. Lost workers are reported by the pool.
    ("worker:listen_error_messages", _nothing, None),
    # Under `uv run`, Ray would have every worker build the environment anew.
    ("ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV", False, None),
    ("utils:set_sigterm_handler", _nothing, None),
)


@contextmanager
def private_start() -> Iterator[None]:
    """Make a Ray that starts within this block listen on loopback, ask for a token and contact nothing."""
    variables = {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "no_grpc_proxy": "127.0.0.1,localhost,::1",  # Else parts of Ray talk to each other through a proxy.
        "RAY_AUTH_MODE": "token",  # Loopback is open to every user of this machine.
    }
    if not os.environ.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"}:
        variables["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # Else Ray writes one into the home folder.
    with ExitStack() as stack:
        stack.callback(_read_variables_again)
        stack.enter_context(environment(variables))
        _read_variables_again()
        for place, value, risk in _REPLACEMENTS:
            was_replaced = _replace(place, value, stack)
            if risk and not was_replaced:
                raise RunError(f"Ray {ray.__version__} is not as expected, so it might {risk}. {_cure()}")
        yield


def session_folder() -> "tempfile.TemporaryDirectory[str]":
    """Make a folder for Ray's logs, sockets and spilled objects that only this user can enter."""
    usual = os.path.abspath(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir())
    for root in (usual, *_SHORT_TEMP_FOLDERS):
        if len(os.fsencode(root)) <= _MOST_TEMP_BYTES:
            with suppress(OSError):
                os.makedirs(root, exist_ok=True)
                return tempfile.TemporaryDirectory(prefix="bfpa-", dir=root, ignore_cleanup_errors=True)
    raise RunError(
        f"Ray has no folder for its files. Set RAY_TMPDIR to one of at most {_MOST_TEMP_BYTES} characters. {_cure()}"
    )


def start(workers: int | None, folder: str, options: dict[str, Any]) -> None:
    """Start Ray in a `session_folder`, within `private_start`. The caller must `stop` it, even after an error."""
    try:
        cpus = workers or _usable_cpus()
        # Ray opens the folder that it is given to everyone, so it gets one within the private one.
        ray.init("local", num_cpus=cpus, include_dashboard=False, _temp_dir=os.path.join(folder, "ray"), **options)
    except Exception as error:
        raise RunError(f"Ray cannot start here ({' '.join(str(error).split())}). {_cure()}") from None
    if addresses := addresses_beyond_loopback(folder):
        places = ", ".join(addresses)
        raise RunError(f"Ray {ray.__version__} was stopped, since it listened on the network, at {places}. {_cure()}")


def stop() -> None:
    """Stop Ray, and wait for its processes to end, if this version of Ray can."""
    if "wait_for_processes" in inspect.signature(ray.shutdown).parameters:
        ray.shutdown(wait_for_processes=True)
    else:
        ray.shutdown()


def addresses_beyond_loopback(folder: str) -> list[str]:
    """List where the processes of the Ray that was started here in `folder` listen, other than on loopback."""
    listening = set()
    for process in _processes_using(folder):
        with suppress(psutil.Error):
            connections = process.net_connections("tcp")
            listening |= {connection.laddr for connection in connections if connection.status == psutil.CONN_LISTEN}
    addresses = []
    for host, port in sorted(listening):
        ip = ipaddress.ip_address(host)
        unmapped = getattr(ip, "ipv4_mapped", None) or ip
        if not unmapped.is_loopback:
            addresses.append(f"{ip}:{port}")
    return addresses


def _processes_using(folder: str) -> set[psutil.Process]:
    """Find the children of this process whose command names a folder, and all their descendants."""
    processes = set()
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(folder in word for word in child.cmdline()):
                processes |= {child, *child.children(recursive=True)}
    return processes


def _find_in_ray(module: str, path: str) -> Any:
    """Look up a dotted path in one of Ray's modules, or return None. An empty path gives the module itself."""
    names = path.split(".") if path else []
    try:
        return reduce(getattr, names, importlib.import_module(f"ray.{module}"))
    except (ImportError, AttributeError):
        return None


def _replace(place: str, value: Any, stack: ExitStack) -> bool:
    """Replace something in `ray._private` until the stack closes, and tell whether it was there."""
    module, _, path = place.partition(":")
    owner_path, _, name = path.rpartition(".")
    owner = _find_in_ray(f"_private.{module}", owner_path)
    if not hasattr(owner, name):
        return False
    stack.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)
    return True


def _read_variables_again() -> None:
    """Make Ray forget the settings and the token that it has read from the environment."""
    if initialize := _find_in_ray("_raylet", "Config.initialize"):
        initialize("")
    if loader := _find_in_ray("_raylet", "AuthenticationTokenLoader.instance"):
        loader().reset_cache()


def _usable_cpus() -> int:
    """Count the CPUs. Ray itself overlooks affinity, as under Slurm, and rounds a quota of half a CPU down to none."""
    count_cpus = _find_in_ray("_private.utils", "get_num_cpus")
    try:
        return min(core_count(), math.ceil(count_cpus(True, truncate=False)))
    except TypeError:  # This version of Ray lacks the function, or that parameter.
        return core_count()
