"""Giving bfpa-ray to nodes that have only Ray, through a runtime environment.

Only bfpa-ray's own dependencies are installed, and no package that only users' code imports.
"""

import json
import os
import platform
import re
import secrets
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import bfpa_ray
from bfpa_ray.errors import RunError

OLDEST_RAY = (2, 52)
OLDEST_PYTHON = (3, 11)
# What to tell the user if a node cannot build the runtime environment.
SETUP_CURE = (
    "The nodes need ray[default] and a pip that can reach an index or a folder of wheels; or install bfpa-ray on them."
)
_SETUP_SECONDS = 1800
_URI_PREFIX = "bfpa-package:"  # Begins the line in which the uploader prints the package's URI.
# Only a job can upload a folder, as it starts. The upload lasts as long as that job, and so as long as this process.
_UPLOADER = f"""
import json, sys, ray
ray.init(sys.argv[1], runtime_env=json.loads(sys.argv[2]), log_to_driver=False)
print({_URI_PREFIX!r} + ray.get_runtime_context().runtime_env["py_modules"][0], flush=True)
sys.stdin.read()
"""


def runtime_environment(python: str = platform.python_version()) -> dict[str, Any]:
    """Describe this very package and its dependencies, for nodes with this version of Python. Ray itself stays out.

    The dependencies get the versions that they have here. Those may not exist for another Python, so there pip chooses.
    """
    is_same_python = python.split(".")[:2] == platform.python_version().split(".")[:2]
    try:
        packages = _dependencies(pinned=is_same_python)
    except metadata.PackageNotFoundError as error:
        raise RunError(f"The cluster lacks bfpa-ray, and it cannot be sent: {error}. Install it with pip.") from None
    return _package() | {
        "pip": {"packages": sorted(packages), "pip_check": False},
        # Else Ray answers with an environment's last failure for ten minutes. What pip has installed is still reused.
        "env_vars": {"BFPA_ATTEMPT": secrets.token_hex(4)},
        "config": {"setup_timeout_seconds": _SETUP_SECONDS},
    }


def _dependencies(pinned: bool) -> list[str]:
    """List what bfpa-ray requires, apart from Ray: at the versions installed here if `pinned`, or else as declared."""
    declared = [line for line in metadata.requires("bfpa-ray") or () if "extra ==" not in line]
    by_name = {re.split(r"[^\w.-]", line)[0]: line for line in declared}
    del by_name["ray"]
    if pinned:
        return [f"{name}=={metadata.version(name)}" for name in by_name]
    return list(by_name.values())


@contextmanager
def uploaded(address: str) -> Iterator[dict[str, Any]]:
    """Upload the package to a cluster that this process has joined, and yield a runtime environment for its actors."""
    for_actors = runtime_environment()
    del for_actors["excludes"]
    for_uploader = _package() | {"config": {"eager_install": False}}
    # Within a job, Ray would take the uploader for that job's own driver.
    variables = {name: value for name, value in os.environ.items() if not name.startswith("RAY_JOB_")}
    with subprocess.Popen(
        [sys.executable, "-c", _UPLOADER, address, json.dumps(for_uploader)],
        env=variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as uploader:
        yield for_actors | {"py_modules": [_package_uri(uploader.stdout or ())]}


def _package_uri(uploader_output: Iterable[str]) -> str:
    """Wait for the uploader to print where the cluster keeps the package."""
    line = ""
    for line in uploader_output:
        if line.startswith(_URI_PREFIX):
            return line.removeprefix(_URI_PREFIX).strip()
    raise RunError(f"bfpa-ray cannot be sent to the cluster ({line.strip()}). Install it on every node.")


def unfit_versions(ray: str, python: str) -> str | None:
    """Say why bfpa-ray cannot run on a cluster of these versions, if it cannot."""
    for name, version, oldest in (("Ray", ray, OLDEST_RAY), ("Python", python, OLDEST_PYTHON)):
        major_and_minor = tuple(int(number) for number in re.findall(r"\d+", version)[:2])
        if major_and_minor < oldest:
            return f"it has {name} {version}. Start it with {name} {oldest[0]}.{oldest[1]} or later."
    return None


def failure_of_setup(message: str) -> str:
    """Pick the line of Ray's long message that says why an environment could not be built."""
    lines = [line.strip() for line in message.splitlines() if line.strip()]
    return next((line for line in reversed(lines) if line.startswith("ERROR")), lines[-1])


def _package() -> dict[str, Any]:
    """Return the part of a runtime environment that uploads this package's folder."""
    return {"py_modules": [str(Path(bfpa_ray.__file__).parent)], "excludes": ["__pycache__"]}
