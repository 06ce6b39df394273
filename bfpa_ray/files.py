"""Where caches live, and how a file is written so that a crash leaves it whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("BFPA_CACHE") or platformdirs.user_cache_path("bfpa-ray"))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write; it becomes `path` at once, and only if the block ends well."""
    if path.exists() and not path.is_file():  # A pipe or device is written to, never replaced.
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    # Readers of Parquet datasets pass over names with a leading dot or another ending.
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        yield draft
        _sync(draft)
        draft.replace(path)
        _sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
