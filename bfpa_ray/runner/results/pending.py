"""Finished runs that are safe on disk, but not yet in a Parquet part.

Each *piece* is an Arrow file with a row for each dataset of each batch of runs, as its worker encoded it. It is named
by the part that it will go into, and is deleted once that part exists.

A *part* is some runs, with a Parquet file of one name in each dataset, such as `runs` or `traces`.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.core.files import StoragePath, for_each, writing
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.encoding import Encoded
from bfpa_ray.runner.results.schema import PENDING

_PIECE = pa.schema([("dataset", pa.string()), ("size", pa.int64()), ("content", pa.large_binary())])


def piece_paths(folder: StoragePath) -> list[StoragePath]:
    return sorted((folder / PENDING).glob("[0-9]*-[0-9]*.arrow"))


def part_of(piece: StoragePath) -> int:
    """Return the number of the part that a piece will go into."""
    return int(piece.name.partition("-")[0])


def write_piece(folder: StoragePath, part: int, number: int, batches: Sequence[Encoded]) -> StoragePath:
    """Save some batches as the piece of this number for a part, and return its path."""
    path = folder / PENDING / f"{part:05}-{number:05}.arrow"
    # The rows are most of what a driver handles, and each copy of them costs as much as writing the file.
    with writing(path) as file, pa.ipc.new_stream(file, _PIECE) as writer:
        for batch in batches:
            for dataset, (size, data) in batch.items():
                offsets = pa.py_buffer(np.array([0, len(data)], np.int64))
                content = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, data])
                writer.write_batch(pa.record_batch([[dataset], [size], content], schema=_PIECE))
    return path


def read_pieces(paths: Sequence[StoragePath]) -> list[Encoded]:
    """Read the batches of some pieces. One that has been deleted meanwhile has none."""
    return [batch for batches in for_each(_read_piece, paths) for batch in batches]


def delete_pieces(paths: Sequence[StoragePath]) -> None:
    for_each(lambda path: path.unlink(missing_ok=True), paths)


def _read_piece(path: StoragePath) -> list[Encoded]:
    try:
        content = path.read_bytes()
    except FileNotFoundError:  # Its runs have just gone into a part.
        return []
    try:
        rows = pa.ipc.open_stream(content).read_all().to_pylist()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: cannot be read ({error}). Move it away, and its runs are done again.") from None
    return [{row["dataset"]: (row["size"], row["content"])} for row in rows]
