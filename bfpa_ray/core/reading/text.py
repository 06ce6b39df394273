"""Opening users' files, however they are compressed and encoded."""

import bz2
import gzip
import json
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bfpa_ray.core.doubts import doubt
from bfpa_ray.errors import InputError

MAX_BYTES = 2 * 1024**3

_SAVE_AS_UTF8 = "Save it as UTF-8."
_ENDINGS = (".txt", ".dat", ".csv", ".tsv", ".xlsx", ".parquet", ".geojson", ".json", ".shp", ".gpkg", ".fgb")
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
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


def encoding_of(start: bytes, given: str | None = None) -> str:
    """Return the encoding of a file that starts so: that of its byte-order mark, else the given one, else UTF-8."""
    marked = json.detect_encoding(start)  # It looks at four bytes, and knows nothing that is particular to JSON.
    return given if given and marked == "utf-8" else marked


def decode(path: Path, content: bytes, encoding: str | None = None, cure: str = _SAVE_AS_UTF8) -> str:
    """Turn a file's bytes into text, or refuse them. `cure` ends the refusal."""
    encoding = encoding_of(content, encoding)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        doubt(f"{path}, line {line}: is not {encoding.removesuffix('-sig').upper()} text. {cure}")
        text = content.decode(encoding, "replace")
    return text.rstrip("\x1a")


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
    """Read a small file of Unicode text, with any line ends."""
    return decode(path, read_bytes(path, limit)).replace("\r\n", "\n").replace("\r", "\n")


def stem(path: Path) -> str:
    """Return an instance's name. Only known endings go, since names such as B1.10 have a dot of their own."""
    name = path.name
    for endings in ((".gz", ".bz2", ".xz", ".zip"), _ENDINGS):
        if name.lower().endswith(endings):
            name = name.rpartition(".")[0] or name
    return name.encode(errors="replace").decode()
