"""Claiming a results folder, and the manifest that marks it as one."""

import fcntl
import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from bfpa_ray.errors import InputError, RunError
from bfpa_ray.files import write_text
from bfpa_ray.results.schema import FORMAT_VERSION, MANIFEST
from bfpa_ray.version import __version__

_LOCK = ".lock"
_HARMLESS = (_LOCK, ".DS_Store", ".gitkeep", ".gitignore", "lost+found")


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "pyarrow", "ray", "optuna")}
    return {"bfpa-ray": __version__, "python": platform.python_version(), **libraries}


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format"] > FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder}: is not a results folder; it has no {MANIFEST}.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: cannot be read ({error}).") from None
    if newer:
        raise InputError(f"{folder}: has format {manifest['format']}, from a newer bfpa-ray. Upgrade to open it.")
    return manifest


def is_empty(folder: Path) -> bool:
    return all(name in _HARMLESS or name.endswith(".draft") for name in os.listdir(folder))


@contextmanager
def claim(folder: Path, description: dict[str, Any]) -> Iterator[None]:
    """Hold `folder` for one driver, and add the experiment's description to its manifest."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not is_empty(folder) and not (folder / MANIFEST).exists():
            raise InputError(f"{folder}: holds other files and no results. Choose a new or empty folder.")
        lock = (folder / _LOCK).open("a")
    except FileExistsError:
        raise InputError(f"{folder}: is a file, not a folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to: {error.strerror}.") from None
    with lock:
        try:
            # The system drops this lock when the process ends, however it ends, so it is never stale.
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: is in use by another driver. Wait for it, or choose another folder.") from None
        with writing(folder):
            for draft in folder.rglob(".*.draft"):
                draft.unlink()
            _record(folder, description)
        yield


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise RunError(
            f"{folder}: cannot be written to: {cause}. What is stored is intact; mend that and repeat the command."
        ) from None


def _record(folder: Path, description: dict[str, Any]) -> None:
    manifest: dict[str, Any] = read_manifest(folder) if (folder / MANIFEST).exists() else {"format": FORMAT_VERSION}
    entry = json.loads(json.dumps(description | {"versions": versions()}, default=repr))
    if entry not in manifest.setdefault("experiments", []):
        manifest["experiments"].append(entry)
        write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")
