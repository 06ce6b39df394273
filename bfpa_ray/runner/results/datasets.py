"""Reading and writing the Parquet files of a results folder.

A *dataset* is a subfolder, such as `runs` or `traces`, and each of its files is a *part*. A `StoredPart` joins the
parts of one name, which hold the same runs. Rows are *pending* while they are safe on disk but in no part yet. A
*piece* is a file of pending runs, which is deleted once they are in a part.
"""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bfpa_ray.core.buckets import BucketPath
from bfpa_ray.core.files import StoragePath, cause_of, read_with, write_bytes
from bfpa_ray.core.retrying import StorageError
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.runner.results.encoding import Encoded, decode, parquet_file
from bfpa_ray.runner.results.pending import part_of, piece_paths, read_pieces
from bfpa_ray.runner.results.schema import FAILURES, LABELS, LOG_DATASETS, PENDING, RUN_DATASETS

SCHEMAS = RUN_DATASETS | {"failures": FAILURES, "labels": LABELS}
# The datasets of `bfpa scale`.
MEASUREMENTS = ("worker_scaling", "epoch_scaling", "island_scaling", "island_clock")
# Every release writes the same columns to a dataset. So what a measurement has gained is in a dataset beside it.
MEASUREMENT_DETAILS = {dataset: f"{dataset}_details" for dataset in MEASUREMENTS}
DATASETS = (*SCHEMAS, "trials", *MEASUREMENTS, *MEASUREMENT_DETAILS.values())
EMPTY = "empty.parquet"  # A file without rows, so that other programs can open a dataset that has no part yet.
# These change as a whole, so their one part is replaced only as a command ends.
REPLACED_DATASETS = ("failures", "trials")


def part_path(folder: StoragePath, dataset: str, number: int = 0) -> StoragePath:
    return folder / dataset / f"part-{number:05}.parquet"


def part_paths(folder: StoragePath, dataset: str) -> list[StoragePath]:
    """List a dataset's files, also those that a user has added. Hidden files and the empty one are left out."""
    return sorted(path for path in (folder / dataset).glob("[!._]*.parquet") if path.name != EMPTY)


def number_of(part: StoragePath) -> int:
    """Return a part's number. A file that a user has added has none, which is -1."""
    number = part.stem.removeprefix("part-")
    return int(number) if number.isdecimal() else -1


def write_part(path: StoragePath, table: pa.Table) -> None:
    write_bytes(path, parquet_file(table))


def save_pending_dataset(folder: StoragePath, dataset: str, table: pa.Table) -> None:
    """Save the present content of one of the REPLACED_DATASETS as pending, until those are published."""
    write_part(_pending_table(folder, dataset), table)


def publish_replaced_datasets(folder: StoragePath) -> None:
    """Replace the one part of each of the REPLACED_DATASETS by its pending content, if it has any."""
    for dataset in REPLACED_DATASETS:
        pending = _pending_table(folder, dataset)
        if pending.exists():
            write_bytes(part_path(folder, dataset), pending.read_bytes())
            pending.unlink()


def _pending_table(folder: StoragePath, dataset: str) -> StoragePath:
    return folder / PENDING / f"{dataset}.parquet"


def read_part(path: StoragePath, columns: Sequence[str] | None = None) -> pa.Table:
    """Read one file, with the types of its dataset. An error says what to do about a damaged one."""

    def read(file: Any) -> pa.Table:
        return pq.ParquetFile(file, pre_buffer=isinstance(path, BucketPath)).read(columns, use_threads=False)

    with _reading(path):
        table = read_with(path, read).replace_schema_metadata()
        if missing := set(columns or ()) - set(table.column_names):
            raise InputError(f"{path}: has no column {min(missing)}. {_cure_for(path)}")
        return with_stored_types(table, SCHEMAS.get(path.parent.name, pa.schema([])))


def read_parts(folder: StoragePath, dataset: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    """Read all of a dataset, with what is pending. Each row comes once, whatever a driver is doing meanwhile."""
    if dataset in REPLACED_DATASETS:
        with suppress(FileNotFoundError):
            content = pa.py_buffer(_pending_table(folder, dataset).read_bytes())
            yield pq.ParquetFile(content).read(columns).replace_schema_metadata()
            return
    # Pieces come first: one that is gone by now is in a part that the listing will show.
    pieces = piece_paths(folder) if dataset in RUN_DATASETS else []
    batches = read_pieces(pieces)
    paths = part_paths(folder, dataset)
    yield from (read_part(path, columns) for path in paths)
    if not batches:
        return
    rows = without_runs(decode(batches, dataset), run_ids_in_newer_parts(pieces, paths))
    if len(rows):
        yield rows.select([name for name in columns or rows.column_names if name in rows.column_names])


class StoredPart(NamedTuple):
    """Some runs with their rows in every dataset: the files of one name, or all that is pending."""

    files: dict[str, StoragePath]  # By dataset.
    pending: Sequence[Encoded] = ()

    def read(self, dataset: str, columns: Sequence[str]) -> pa.Table:
        if dataset in self.files:
            return read_part(self.files[dataset], columns)
        return decode(self.pending, dataset).select(columns)


def stored_parts(folder: StoragePath) -> list[StoredPart]:
    """List a folder's parts. While a driver is writing, a run may be both pending and in a file."""
    pending = read_pieces(piece_paths(folder))
    run_files = part_paths(folder, "runs")
    files_by_name: dict[str, dict[str, StoragePath]] = {path.name: {} for path in run_files}
    for dataset in RUN_DATASETS:
        for path in part_paths(folder, dataset):
            if path.name in files_by_name:
                files_by_name[path.name][dataset] = path
    parts = [StoredPart(files) for files in files_by_name.values()]
    if pending:
        parts.append(StoredPart({}, pending))
    return parts


def run_ids_in_newer_parts(pieces: Sequence[StoragePath], parts: Sequence[StoragePath]) -> pa.Array:
    """Collect the run_ids of those parts that are new enough to hold runs which are also in the pieces."""
    first_pending_part = min(map(part_of, pieces))
    return run_ids_in([path for path in parts if number_of(path) >= first_pending_part])


def run_ids_in(parts: Sequence[StoragePath]) -> pa.Array:
    """Collect the run_ids that some files have rows of."""
    run_ids = [read_part(path, ["run_id"])["run_id"].unique() for path in parts]
    return pa.chunked_array(run_ids, pa.string()).combine_chunks()


def without_runs(table: pa.Table, run_ids: pa.Array) -> pa.Table:
    return table.filter(pc.invert(pc.is_in(table["run_id"], run_ids))) if len(run_ids) else table


def schema_of(path: StoragePath) -> pa.Schema:
    with _reading(path):
        return read_with(path, pq.read_schema)


def column_names(path: StoragePath) -> list[str]:
    return schema_of(path).names


def is_pandas_index(column: str) -> bool:
    """Tell whether a column's name is one that pandas gives to the index of a table that it writes."""
    return column.startswith("__index_level_")


def with_stored_types(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Undo what pandas and its like do to a table that passes through them: other types, and an index."""
    table = table.drop_columns([name for name in table.column_names if is_pandas_index(name)])
    for index, field in enumerate(table.schema):
        if field.name in schema.names:
            stored_type = schema.field(field.name).type
            if field.type != stored_type:
                table = table.set_column(index, field.name, table.column(index).cast(stored_type))
    return table


@contextmanager
def _reading(path: StoragePath) -> Iterator[None]:
    """Turn a failure to read into an error that tells a fault of the storage from a damaged file."""
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        if isinstance(error, OSError) and _is_fault_of_storage(error):
            raise RunError(f"{path}: cannot be read: {cause_of(error)}. That is no sign of damage to it.") from None
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read ({cause}). {_cure_for(path)}") from None


def _is_fault_of_storage(error: OSError) -> bool:
    return isinstance(error, StorageError) or error.errno not in (None, errno.EINVAL)


def _cure_for(damaged: StoragePath) -> str:
    """Say what to do about a damaged part. Only a run that `runs` lacks is done again."""
    if damaged.parent.name == "runs":
        return "Move it away, and its runs are done again."
    if damaged.parent.name in LOG_DATASETS:
        return f"Move both it and runs/{damaged.name} away, and their runs are done again."
    return "Move it away, and repeat the command that wrote it."


def rows_by_value(column: pa.ChunkedArray | pa.Array) -> Iterator[tuple[Any, np.ndarray]]:
    """List each distinct value of a column, in order of first appearance, with the numbers of its rows."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_dictionary(column.type):
        values = column.dictionary.to_pylist()
        return ((values[code], rows) for code, rows in rows_by_value(column.indices))
    encoded = column.dictionary_encode()
    codes = encoded.indices.to_numpy()
    ends = np.cumsum(np.bincount(codes))
    groups = np.split(np.argsort(codes, kind="stable"), ends[:-1])
    return zip(encoded.dictionary.to_pylist(), groups, strict=False)
