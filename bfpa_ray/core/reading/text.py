"""Opening users' files, however they are compressed and encoded.

The standard library decompresses and decodes; this module only chooses how, by a file's first bytes.
`pyarrow.input_stream` chooses by its ending, so it misses a compressed file of another name, and it has no xz.
"""

import bz2
import gzip
import json
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.errors import InputError

MAX_BYTES = 2 * 1024**3

_SAVE_AS_UTF8 = "Save it as UTF-8."
_BLOCK_BYTES = 1 << 24
_END_OF_FILE_MARK = "\x1a"  # Ctrl-Z, as DOS programs write it.
_COMPRESSION_ENDINGS = (".gz", ".bz2", ".xz", ".zip")
_FORMAT_ENDINGS = (".txt", ".dat", ".csv", ".tsv", ".xlsx", ".parquet", ".geojson", ".json", ".shp", ".gpkg", ".fgb")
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
            magic = next(filter(start.startswith, _DECOMPRESSORS), None)
            yield _DECOMPRESSORS[magic](raw) if magic else raw
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}.") from None


def encoding_of(start: bytes, named: str | None = None) -> str:
    """Choose a file's encoding from its first bytes: that of its byte-order mark, else the named one, else UTF-8."""
    detected = json.detect_encoding(start)  # It looks at four bytes, and knows nothing that is particular to JSON.
    return named if named and detected == "utf-8" else detected


def decode(path: Path, content: bytes, encoding: str | None = None, cure: str = _SAVE_AS_UTF8) -> str:
    """Turn a file's bytes into text, or refuse them. `cure` ends the refusal."""
    encoding = encoding_of(content, encoding)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        refuse_doubtful(f"{path}, line {line}: is not {encoding.removesuffix('-sig').upper()} text. {cure}")
        text = content.decode(encoding, "replace")  # Only a preview gets here, since it lists doubts and goes on.
    return text.rstrip(_END_OF_FILE_MARK)


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Read and decompress a whole file. Refuse it as soon as it turns out to have more than `max_bytes`."""
    with open_bytes(path) as stream:
        blocks: list[bytes] = []
        size = 0
        too_large = path.stat().st_size > max_bytes
        while not too_large and (block := stream.read(_BLOCK_BYTES)):
            blocks.append(block)
            size += len(block)
            too_large = size > max_bytes
    if too_large:
        raise InputError(f"{path}: is past the limit of {max_bytes // 1024**2:,} MiB, decompressed.")
    return b"".join(blocks)


def read_text(path: Path, max_bytes: int) -> str:
    """Read a small file of Unicode text, with any line ends."""
    text = decode(path, read_bytes(path, max_bytes))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def stem(path: Path) -> str:
    """Return a file's name without its endings. Only known ones go, since names such as B1.10 have a dot too."""
    name = path.name
    for endings in (_COMPRESSION_ENDINGS, _FORMAT_ENDINGS):
        if name.lower().endswith(endings):
            name = name.rpartition(".")[0] or name
    return name.encode(errors="replace").decode()  # A file's name need not be valid Unicode.
