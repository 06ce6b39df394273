"""Choosing the files of a folder that a job is sent, so that nothing private goes along unasked."""

import hashlib
import logging
import os
import re
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from bfpa_ray.core.files import write_text
from bfpa_ray.core.reading.toml import read_document
from bfpa_ray.errors import InputError
from bfpa_ray.runner.runtime.jobs.ignoring import IgnoreFile, git_files_above, is_ignored, read_ignore_file
from bfpa_ray.search.instances.files import files_in
from bfpa_ray.search.instances.library import benchmark_names

MAX_UPLOAD_BYTES = 100 * 1024**2
_MOST_NAMES_SHOWN = 5
_UNPACKED = re.compile(r"(?:\.\.)?/[^=;]*?/working_dir_files/_ray_pkg_[^/]+")  # Where the head unpacks an upload.

log = logging.getLogger(__name__)


class Upload(NamedTuple):
    """A folder, and those of its files that are sent."""

    folder: Path
    files: list[Path]  # Relative to the folder.

    def digest(self) -> str:
        """Hash the files' names and contents."""
        digest = hashlib.sha256()
        for file in self.files:
            digest.update(os.fsencode(file) + hashlib.sha256((self.folder / file).read_bytes()).digest())
        return digest.hexdigest()

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a folder of links to just these files, for Ray to pack."""
        with tempfile.TemporaryDirectory() as stage:
            for file in self.files:
                link = Path(stage, file)
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(self.folder.absolute() / file)
            yield Path(stage)


def choose_upload(folder: Path, arguments: Sequence[str]) -> Upload:
    """Choose what a command with these arguments is sent of a folder.

    Hidden files, what git ignores and links that lead outside stay here, unless the command names the file.
    A .rayignore has the last word, and its negated patterns bring back all but hidden files.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder.")
    root = folder.resolve()
    left_out: list[Path] = []
    files = set(_walk(root, trail=[root], git_files=git_files_above(root), ray_files=[], left_out=left_out))
    for path in _named_paths(root, arguments):
        if path.is_dir():
            _check_instances_are_sent(root, path, files)
        elif not _is_in_rayignore(root, path):
            files.add(path)
    if not files:
        raise InputError(f"{folder}: has no file that is neither hidden nor ignored. {_cure(root)}")
    if sum(path.stat().st_size for path in files) > MAX_UPLOAD_BYTES:
        raise too_large(folder)
    _report_left_out(root, [path for path in left_out if path not in files])
    return Upload(folder, sorted(path.relative_to(root) for path in files))


def _report_left_out(root: Path, paths: list[Path]) -> None:
    if not paths:
        return
    names = ", ".join(str(path.relative_to(root)) for path in paths[:_MOST_NAMES_SHOWN])
    if len(paths) > _MOST_NAMES_SHOWN:
        names += f" and {len(paths) - _MOST_NAMES_SHOWN:,} more"
    log.info("Not uploaded, as ignored by git or linked from outside: %s. %s", names, _cure(root))


def too_large(folder: Path) -> InputError:
    """Make the error for an upload that the job server does not take."""
    return InputError(
        f"{folder}: is past the job server's limit of {MAX_UPLOAD_BYTES >> 20} MiB. List what the job does not need "
        "in a .rayignore there, or put the large files on the head."
    )


def point_at_upload(best: Path, folder: Path) -> None:
    """Rewrite `best`, the TOML file of a study's winner, so that it names the files of the uploaded `folder`.

    As it was fetched, it names their copies in the head's temporary folder.
    """
    here = os.path.relpath(folder.resolve(), best.parent.resolve())

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [moved(entry) for entry in value]
        return _UNPACKED.sub(lambda _: here, value) if isinstance(value, str) else value

    if best.exists():
        text = best.read_text("utf-8")
        heading = "".join(line for line in text.splitlines(keepends=True) if line.startswith("#"))
        write_text(best, heading + tomli_w.dumps(moved(tomllib.loads(text))))


def _walk(
    folder: Path, trail: list[Path], git_files: list[IgnoreFile], ray_files: list[IgnoreFile], left_out: list[Path]
) -> Iterator[Path]:
    """Yield the files to send, and add to `left_out` what the user may miss.

    `trail` has the real paths of the folders that led here, from the top of the upload. `git_files` and
    `ray_files` are the .gitignore and .rayignore files of the folders above.
    """
    git_files = git_files + read_ignore_file(folder / ".gitignore", folder)
    ray_files = ray_files + read_ignore_file(folder / ".rayignore", folder)
    for path in sorted(folder.iterdir()):
        is_generated = path.name in ("__pycache__", "venv") or os.path.exists(path / "pyvenv.cfg")
        ray_verdict = is_ignored(path, ray_files)
        if ray_verdict or is_generated or path.name.startswith(".") or not os.path.exists(path):
            continue
        if ray_verdict is None and (is_ignored(path, git_files) or not path.resolve().is_relative_to(trail[0])):
            left_out.append(path)
        elif path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in trail:
            yield from _walk(path, [*trail, path.resolve()], git_files, ray_files, left_out)


def _named_paths(root: Path, arguments: Sequence[str]) -> set[Path]:
    """Find what exists within `root` and is named by a command's arguments, or by a TOML file that those name."""
    paths = _paths_in(arguments[1:], root, root)
    for config in [path for path in paths if path.suffix == ".toml" and path.is_file()]:
        values = read_document(config).values
        values.pop("out", None)  # The job's own takes its place.
        paths |= _paths_in(list(_strings_in(values)), config.parent, root)
    return paths


def _paths_in(words: Sequence[str], base: Path, root: Path) -> set[Path]:
    """Find the paths in words such as FILE, --flag=FILE, FILE,FILE, FILE.py:NAME and FILE#SHEET."""
    names = set()
    for word in words:
        names.add(word.strip())
        names.update(part.strip() for part in re.split("[=,:#]", word))
    paths = set()
    for name in names - {""}:
        path = Path(os.path.normpath(base / name))
        is_folder = os.path.isdir(path) and name not in benchmark_names()
        if path.is_relative_to(root) and (is_folder or os.path.isfile(path)):
            paths.add(path)
    return paths


def _strings_in(value: Any) -> Iterator[str]:
    """Yield the strings within a value of a TOML file, however deep."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _strings_in(list(value.values()))
    elif isinstance(value, list):
        for entry in value:
            yield from _strings_in(entry)


def _is_in_rayignore(root: Path, path: Path) -> bool:
    parents = [parent for parent in reversed(path.parents) if parent.is_relative_to(root)]
    files = [file for parent in parents for file in read_ignore_file(parent / ".rayignore", parent)]
    return bool(is_ignored(path, files))


def _check_instances_are_sent(root: Path, folder: Path, sent: set[Path]) -> None:
    """Refuse a folder of instances of which the job would silently get only some."""
    instances = []
    with suppress(InputError):  # It holds none.
        instances = files_in(folder)
    missing = next((path for path in instances if path not in sent and not _is_in_rayignore(root, path)), None)
    if missing:
        raise InputError(
            f"{missing}: is in a folder that the command names, but is not uploaded, since it is hidden, ignored by "
            f"git or linked from outside. {_cure(root)} To do without it, list it there with no !."
        )


def _cure(root: Path) -> str:
    return f"To send a file or a folder, add a line !NAME to {root / '.rayignore'}."
