"""Finished runs that are safe on disk, but not yet in a Parquet part.

Each *piece* is an Arrow file with a row for each dataset of each batch, as its worker encoded it. It is named by the
part that it will go into, and is deleted once that part exists.
"""

from collections.abc import Sequence
from contextlib import suppress

import pyarrow as pa

from bfpa_ray.core.files import StoragePath, for_each, write_bytes
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.encoding import Encoded
from bfpa_ray.runner.results.schema import PENDING

_PIECE = pa.schema([("dataset", pa.string()), ("size", pa.int64()), ("content", pa.large_binary())])


def piece_paths(folder: StoragePath) -> list[StoragePath]:
    return sorted((folder / PENDING).glob("[0-9]*-[0-9]*.arrow"))


def part_of(piece: StoragePath) -> int:
    return int(piece.name.partition("-")[0])


def write_piece(folder: StoragePath, part: int, number: int, batches: Sequence[Encoded]) -> StoragePath:
    sink = pa.BufferOutputStream()
    path = folder / PENDING / f"{part:05}-{number:05}.arrow"
    with pa.ipc.new_stream(sink, _PIECE) as writer:
        # As bytes, since Arrow never lets go of a memoryview that it is given.
        rows = [(dataset, size, data.to_pybytes()) for batch in batches for dataset, (size, data) in batch.items()]
        writer.write_batch(pa.record_batch([*map(list, zip(*rows, strict=True))], _PIECE))
    write_bytes(path, sink.getvalue())
    return path


def read_pieces(paths: Sequence[StoragePath]) -> list[Encoded]:
    return [batch for batches in for_each(_read_piece, paths) for batch in batches]


def _read_piece(path: StoragePath) -> list[Encoded]:
    with suppress(FileNotFoundError):  # Its runs have just gone into a part.
        content = path.read_bytes()
        try:
            rows = pa.ipc.open_stream(content).read_all().to_pylist()
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path}: cannot be read ({error}). Move it away, and its runs are done again.") from None
        return [{row["dataset"]: (row["size"], row["content"])} for row in rows]
    return []
