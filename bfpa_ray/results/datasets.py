"""Reading and writing the Parquet files of a results folder."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bfpa_ray.errors import InputError
from bfpa_ray.files import replacing
from bfpa_ray.results.folder import versions
from bfpa_ray.results.schema import FAILURES, FORMAT_KEY, FORMAT_VERSION, RUN_DATASETS

SCHEMAS = RUN_DATASETS | {"failures": FAILURES}
DATASETS = (*SCHEMAS, "trials", "worker_scaling", "epoch_scaling", "island_scaling", "island_clock")
_DISTINCT = {"best", "mean", "diversity", "seconds", "seconds_to_best"}  # A dictionary would only slow these.


def part_path(folder: Path, dataset: str, number: int = 0) -> Path:
    return folder / dataset / f"part-{number:05}.parquet"


def part_paths(folder: Path, dataset: str) -> list[Path]:
    return sorted((folder / dataset).glob("[!._]*.parquet"))


def write_part(path: Path, table: pa.Table) -> None:
    stamp = {FORMAT_KEY: str(FORMAT_VERSION), b"bfpa.versions": json.dumps(versions())}
    with replacing(path) as draft, draft.open("wb") as file:
        pq.write_table(
            table.replace_schema_metadata(stamp),
            file,
            compression="zstd",
            use_dictionary=[name for name in table.column_names if name not in _DISTINCT],
            write_statistics=False,
        )


def read_part(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    # One open file, so that a driver that replaces the part meanwhile does no harm.
    with _reading(path), path.open("rb") as file:
        table = pq.ParquetFile(file, pre_buffer=False).read(columns, use_threads=False).replace_schema_metadata()
        for name in sorted(set(columns or ()) - set(table.column_names)):
            raise InputError(f"{path}: has no column {name}. Put it back; or move the file away, to do its runs again.")
        return with_stored_types(table, SCHEMAS.get(path.parent.name, pa.schema([])))


def read_parts(folder: Path, dataset: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    return (read_part(path, columns) for path in part_paths(folder, dataset))


def column_names(path: Path) -> list[str]:
    with _reading(path), path.open("rb") as file:
        return pq.read_schema(file).names


def with_stored_types(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Undo what pandas and its like do to a table that passes through them: other types, and an index."""
    table = table.drop_columns([name for name in table.column_names if name.startswith("__index_level_")])
    for at, field in enumerate(table.schema):
        if field.name in schema.names and field.type != schema.field(field.name).type:
            table = table.set_column(at, field.name, table.column(at).cast(schema.field(field.name).type))
    return table


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read ({cause}). Move it away, and its runs are done again.") from None


def rows_by_value(column: pa.ChunkedArray | pa.Array) -> Iterator[tuple[Any, np.ndarray]]:
    """Each distinct value of a column, in order of first appearance, with the numbers of its rows."""
    encoded = (column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column).dictionary_encode()
    codes = encoded.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return zip(encoded.dictionary.to_pylist(), groups, strict=False)
