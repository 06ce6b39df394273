"""Where files live, and how one is written so that a crash leaves it whole."""

import io
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import platformdirs

from bfpa_ray.core.buckets import BucketPath, map_concurrently
from bfpa_ray.errors import InputError

StoragePath = Path | BucketPath
PICTURE_ENDINGS = (".png", ".pdf", ".svg")
T = TypeVar("T")
_PRIVATE_MODE = 0o600
_DRAFT = re.compile(r"\..+\.\d+\.draft", re.DOTALL)
_URI = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/+(.*)", re.DOTALL)  # A Path has made one slash of the two.


def is_uri(location: str | os.PathLike[str]) -> bool:
    """Tell whether a location begins with a scheme, such as s3://."""
    return bool(_URI.fullmatch(os.fspath(location)))


def storage_path(location: str | os.PathLike[str]) -> StoragePath:
    """Parse where a results folder is: a path, or s3://BUCKET/PATH."""
    uri = _URI.fullmatch(os.fspath(location))
    if not uri:
        return Path(location).expanduser()
    scheme, address = uri.groups()
    if scheme.lower() != "s3":
        raise InputError(f"{scheme}:// is not a place for results. Give a folder, or s3://BUCKET/PATH.")
    return BucketPath.parse(address)


def local_path(location: str | os.PathLike[str]) -> Path:
    """Parse a path on this machine, and refuse a URI."""
    if uri := _URI.fullmatch(os.fspath(location)):
        raise InputError(f"{uri[1]}:// cannot be used here. Give a path on this machine.")
    return Path(location).expanduser()


def distinct_paths(paths: Iterable[StoragePath]) -> list[StoragePath]:
    """Keep one path for each place, however it is spelt."""
    return list({path.resolve(): path for path in paths}.values())


def cache_folder() -> Path:
    """Return the folder that BFPA_CACHE names, or else the user's cache folder for this package."""
    return Path(os.environ.get("BFPA_CACHE") or platformdirs.user_cache_path("bfpa-ray"))


@contextmanager
def replacing(path: Path, durable: bool = True, private: bool = False) -> Iterator[Path]:
    """Yield the path of a draft to write. If the block ends without an error, the draft replaces `path` atomically.

    Args:
        path: The file to make or to replace.
        durable: Whether to wait until the file is on the disk, so that it survives a power cut.
        private: Whether only its owner may read it. If not, it has the mode of the file that it replaces.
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
    """Write a file so that it appears whole or not at all. `replacing` explains the options, which a bucket ignores."""
    if isinstance(path, BucketPath):
        path.write_bytes(content)
        return
    with replacing(path, durable, private) as draft:
        draft.write_bytes(content)


@contextmanager
def writing(path: StoragePath) -> Iterator[BinaryIO]:
    """Open a file to write bit by bit, so that it appears whole or not at all."""
    if isinstance(path, BucketPath):
        content = io.BytesIO()
        yield content
        path.write_bytes(content.getvalue())
        return
    with replacing(path) as draft, draft.open("wb") as file:
        yield file


def write_text(path: StoragePath, text: str, durable: bool = True) -> None:
    """Write UTF-8 text so that it appears whole or not at all."""
    write_bytes(path, text.encode(), durable)


def read_with(path: StoragePath, read: Callable[[BinaryIO], T]) -> T:
    """Open a file, and return what `read` makes of it. In a bucket, `read` may be called more than once."""
    if isinstance(path, BucketPath):
        return path.read_with(read)
    with path.open("rb") as file:
        return read(file)


def for_each(action: Callable[[StoragePath], T], paths: Sequence[StoragePath]) -> list[T]:
    """Apply an action to each path; concurrently, if they are in object storage."""
    if paths and isinstance(paths[0], BucketPath):
        return map_concurrently(action, paths)
    return [action(path) for path in paths]


def copy_tree(source: StoragePath, destination: StoragePath) -> None:
    """Copy a folder's files, if it exists, for their new owner alone to read.

    Links are not followed, since they may lead anywhere.
    """
    if not source.is_dir():
        return
    for path in source.iterdir():
        is_link = isinstance(path, Path) and path.is_symlink()
        if is_link or path.name in ("__pycache__", ".."):  # In a bucket, ".." is a name like any other.
            continue
        if path.is_dir():
            copy_tree(path, destination / path.name)
        else:
            write_bytes(destination / path.name, path.read_bytes(), private=True)


def cause_of(error: OSError) -> str:
    """Say in one line, without a full stop, why an operation on a file failed."""
    if error.errno:
        return os.strerror(error.errno)
    return str(error).partition("\n")[0].rstrip(".")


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
