"""Claiming a results folder, and the manifest that marks it as one.

The *manifest* is a JSON file with the folder's format and a record of its commands. A *draft* is a file that is being
written under a temporary name. The *lease* is a lock file that its holder keeps renewing.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from bfpa_ray.core.buckets import BucketPath
from bfpa_ray.core.files import StoragePath, cause_of, is_draft, write_text
from bfpa_ray.core.retrying import StorageError
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.runner.results.encoding import versions
from bfpa_ray.runner.results.locks import LOCK, hold, is_lock
from bfpa_ray.runner.results.schema import FORMAT_VERSION, MANIFEST, MERGING, PENDING

_IGNORED_FILES = (".DS_Store", ".gitkeep", ".gitignore", "lost+found")


def read_manifest(folder: StoragePath) -> dict[str, Any]:
    """Read a folder's manifest. Refuse a folder that has none, is of a newer format, or holds an unfinished merge."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        is_newer = manifest["format"] > FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError):
        _refuse_lost_manifest(folder)
        raise InputError(f"{folder}: is not a results folder; it has no {MANIFEST}.") from None
    except StorageError as error:
        raise RunError(f"{path}: cannot be read: {cause_of(error)}.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: cannot be read ({error}).") from None
    if is_newer:
        raise InputError(f"{folder}: has format {manifest['format']}, from a newer bfpa-ray. Upgrade to open it.")
    if MERGING in manifest:
        raise InputError(f"{folder}: holds a merge that has not finished. Wait for it, or repeat it.")
    return manifest


def recorded_commands(folder: StoragePath) -> list[dict[str, Any]]:
    """List what a folder's manifest records of each command that has run into it. The latest comes last."""
    return [*read_manifest(folder).get("experiments", ())]


def is_empty(folder: StoragePath) -> bool:
    """Tell whether a folder has nothing but locks, drafts, and the files that tools leave everywhere."""
    names = (path.name for path in folder.iterdir())
    return all(name in _IGNORED_FILES or is_lock(name) or is_draft(name) for name in names)


def is_taken(path: StoragePath) -> bool:
    """Tell whether a path holds anything but an empty folder."""
    return path.exists() and not (path.is_dir() and is_empty(path))


@contextmanager
def claim(folder: StoragePath) -> Iterator[Callable[[], None]]:
    """Hold a results folder, or a new one, for one driver."""
    with locked(folder, refuse_other_files) as check_lock:
        yield check_lock


@contextmanager
def locked(
    folder: StoragePath, refuse_if_unfit: Callable[[StoragePath], None] = lambda _: None
) -> Iterator[Callable[[], None]]:
    """Hold a folder for one writer, unless `refuse_if_unfit` raises. It yields a check that the hold still stands."""
    with ExitStack() as stack:
        try:
            refuse_if_unfit(folder)
            if isinstance(folder, Path):
                folder.mkdir(parents=True, exist_ok=True)
            check_lock = stack.enter_context(hold(folder))
        except OSError as error:
            raise InputError(f"{folder}: cannot be written to: {cause_of(error)}.") from None
        if isinstance(folder, BucketPath):
            stack.enter_context(explaining_write_errors(folder, StorageError))  # For what the last changes raise.
            check_lock = stack.enter_context(folder.writing_behind(check_lock))
        else:
            with explaining_write_errors(folder):
                _delete_drafts(folder)
        yield check_lock


def _delete_drafts(folder: Path) -> None:
    """Delete the half-written files that a crash left. The lease's own may be in the midst of a renewal."""
    for draft in folder.rglob(".*.draft"):
        if is_draft(draft.name) and not draft.name.startswith(f".{LOCK}"):
            draft.unlink()


def refuse_other_files(folder: StoragePath) -> None:
    """Refuse a path that holds anything but results, so that no file of the user's is replaced."""
    if folder.is_file():
        raise InputError(f"{folder}: is a file, not a folder.")
    if folder.exists() and not is_empty(folder) and not (folder / MANIFEST).exists():
        _refuse_lost_manifest(folder)
        raise InputError(f"{folder}: holds other files and no results. Choose a new or empty folder.")


def _refuse_lost_manifest(folder: StoragePath) -> None:
    if any((folder / "runs").glob("part-*.parquet")) or any((folder / PENDING).glob("*.arrow")):
        fresh = json.dumps({"format": FORMAT_VERSION, "experiments": []})
        raise InputError(
            f"{folder}: has runs, but its {MANIFEST} is gone. To use them again, write {fresh} into that file. "
            "Only the record of the commands is lost."
        ) from None


@contextmanager
def explaining_write_errors(folder: StoragePath, fault: type[OSError] = OSError) -> Iterator[None]:
    """Within a `with` block, turn a failure to write into a RunError that says what to do."""
    try:
        yield
    except fault as error:
        raise RunError(
            f"{folder}: cannot be written to: {cause_of(error)}. "
            "What is stored is intact; mend that and repeat the command."
        ) from None


def write_manifest(folder: StoragePath, manifest: dict[str, Any]) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def record(folder: StoragePath, descriptions: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add the descriptions of some experiments to a folder's manifest, or to a new one. Return those that it had."""
    is_new = not (folder / MANIFEST).exists()
    manifest: dict[str, Any] = {"format": FORMAT_VERSION} if is_new else read_manifest(folder)
    recorded = manifest.get("experiments", [])
    entries = [description | {"versions": versions()} for description in descriptions]
    entries = json.loads(json.dumps(entries, default=repr))  # As they would be read, to compare with the recorded ones.
    # The latest command comes last even if it is a repeat, since a report takes the versions that were run last.
    experiments = [entry for entry in recorded if entry not in entries] + entries
    if experiments != recorded or is_new:
        write_manifest(folder, manifest | {"experiments": experiments})
    return recorded
