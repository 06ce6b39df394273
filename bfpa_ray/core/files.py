"""Where files live, and how one is written so that a crash leaves it whole."""

import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import platformdirs

from bfpa_ray.core.buckets import BucketPath, side_by_side
from bfpa_ray.errors import InputError

StoragePath = Path | BucketPath
PICTURE_ENDINGS = (".png", ".pdf", ".svg")
T = TypeVar("T")
_PRIVATE_MODE = 0o600
_DRAFT = re.compile(r"\..+\.\d+\.draft", re.DOTALL)
_URI = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/+(.*)", re.DOTALL)  # A Path has made one slash of the two.


def is_uri(given: str | os.PathLike[str]) -> bool:
    return bool(_URI.fullmatch(os.fspath(given)))


def storage_path(given: str | os.PathLike[str]) -> StoragePath:
    """Parse where a results folder is: a path, or s3://BUCKET/PATH."""
    if not (uri := _URI.fullmatch(os.fspath(given))):
        return Path(given).expanduser()
    if uri[1].lower() != "s3":
        raise InputError(f"{uri[1]}:// is not a place for results. Give a folder, or s3://BUCKET/PATH.")
    return BucketPath.parse(uri[2])


def local_path(given: str | os.PathLike[str]) -> Path:
    if uri := _URI.fullmatch(os.fspath(given)):
        raise InputError(f"{uri[1]}:// cannot be used here. Give a path on this machine.")
    return Path(given).expanduser()


def distinct_paths(paths: Iterable[StoragePath]) -> list[StoragePath]:
    """Keep one path for each place, however it is spelt."""
    return list({path.resolve(): path for path in paths}.values())


def cache_folder() -> Path:
    return Path(os.environ.get("BFPA_CACHE") or platformdirs.user_cache_path("bfpa-ray"))


@contextmanager
def replacing(path: Path, durable: bool = True, private: bool = False) -> Iterator[Path]:
    """Yield a draft to write; it becomes `path` at once, and only if the block ends well.

    Unless it is `durable`, it may not survive a power cut. It has the mode of the file that it replaces, and if it is
    `private`, only its owner may read it.
    """
    if path.exists() and not path.is_file():  # A pipe or device is written to, never replaced.
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    # Readers of Parquet datasets pass over names with a leading dot or another ending.
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        mode = _PRIVATE_MODE if private else _mode_of(path)
        if mode is not None:
            draft.touch(_PRIVATE_MODE)  # So that it is never more open than it ends up.
        yield draft
        if mode is not None:
            with suppress(PermissionError):  # Some file systems have no modes.
                draft.chmod(mode)
        if durable:
            _sync(draft)
        draft.replace(path)
        if durable:
            _sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def is_draft(name: str) -> bool:
    """Tell whether a file's name is one that `replacing` gives."""
    return bool(_DRAFT.fullmatch(name))


def write_bytes(path: StoragePath, content: bytes, durable: bool = True, private: bool = False) -> None:
    if isinstance(path, BucketPath):
        return path.write_bytes(content)
    with replacing(path, durable, private) as draft:
        draft.write_bytes(content)


def write_text(path: StoragePath, text: str, durable: bool = True) -> None:
    write_bytes(path, text.encode(), durable)


def read_with(path: StoragePath, read: Callable[[BinaryIO], T]) -> T:
    if isinstance(path, BucketPath):
        return path.read_with(read)
    with path.open("rb") as file:
        return read(file)


def for_each(action: Callable[[StoragePath], T], paths: Sequence[StoragePath]) -> list[T]:
    """Apply an action to each path; side by side, if they are in object storage."""
    return side_by_side(action, paths) if paths and isinstance(paths[0], BucketPath) else [*map(action, paths)]


def copy_tree(source: StoragePath, destination: StoragePath) -> None:
    """Copy a folder's files, if it exists, for their new owner alone to read.

    Links are not followed, since they may lead anywhere.
    """
    for path in source.iterdir() if source.is_dir() else ():
        if path.name in ("__pycache__", "..") or (isinstance(path, Path) and path.is_symlink()):
            continue
        if path.is_dir():
            copy_tree(path, destination / path.name)
        else:
            write_bytes(destination / path.name, path.read_bytes(), private=True)


def cause_of(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error).partition("\n")[0].rstrip(".")


def _mode_of(path: Path) -> int | None:
    try:
        return stat.S_IMODE(path.stat().st_mode)
    except FileNotFoundError:
        return None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
