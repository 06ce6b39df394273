"""Opening users' files, however they are compressed and encoded."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bfpa_ray.errors import InputError

MAX_BYTES = 2 * 1024**3

_ENDINGS = (".txt", ".dat", ".csv", ".tsv", ".xlsx", ".parquet", ".geojson", ".json", ".shp", ".gpkg", ".fgb")
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open the decompressed bytes of a file. Trouble in reading them becomes an InputError."""
    try:
        with path.open("rb") as raw:
            start = raw.peek(8)
            opener = next((one for magic, one in _DECOMPRESSORS.items() if start.startswith(magic)), None)
            yield opener(raw) if opener else raw
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes prove, if they prove one."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 with no mark: digits and separators have a zero in every other byte.
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > len(start[:200]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    with open_bytes(path) as stream:
        blocks: list[bytes] = []
        size = 0
        too_large = path.stat().st_size > limit
        while not too_large and (block := stream.read(1 << 24)):
            blocks.append(block)
            size += len(block)
            too_large = size > limit
    if too_large:
        raise InputError(f"{path}: is past the limit of {limit // 1024**2:,} MiB, decompressed.")
    return b"".join(blocks)


def read_text(path: Path, limit: int) -> str:
    """Read a small file that is Unicode, or close enough for its names and numbers."""
    raw = read_bytes(path, limit)
    text = raw.decode(marked_encoding(raw) or "utf-8", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def stem(path: Path) -> str:
    """Return an instance's name. Only known endings go, since names such as B1.10 have a dot of their own."""
    name = path.name
    for endings in ((".gz", ".bz2", ".xz", ".zip"), _ENDINGS):
        if name.lower().endswith(endings):
            name = name.rpartition(".")[0] or name
    return name.encode(errors="replace").decode()
