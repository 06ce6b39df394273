"""Reading and writing the Parquet files of a results folder."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bfpa_ray.errors import InputError, suggestion
from bfpa_ray.files import replacing
from bfpa_ray.results.folder import read_manifest, versions
from bfpa_ray.results.schema import FAILURES, FORMAT_KEY, FORMAT_VERSION, RUN_DATASETS

_SCHEMAS = RUN_DATASETS | {"failures": FAILURES}
DATASETS = (*_SCHEMAS, "trials", "worker_scaling", "island_scaling")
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
    try:
        # One open file, so that a driver that replaces the part meanwhile does no harm.
        with path.open("rb") as file:
            return pq.ParquetFile(file, pre_buffer=False).read(columns, use_threads=False).replace_schema_metadata()
    except (OSError, pa.ArrowException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read ({cause}). Move it away, and its runs are done again.") from None


def read_parts(folder: Path, dataset: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    return (read_part(path, columns) for path in part_paths(folder, dataset))


def read_results(
    folder: str | os.PathLike[str], dataset: str = "runs", *, columns: Sequence[str] | None = None
) -> pa.Table:
    """One dataset of a results folder, even while a driver is writing to it."""
    if dataset not in DATASETS:
        raise InputError(f"{dataset} is not one of {', '.join(DATASETS)}.{suggestion(dataset, DATASETS)}")
    folder = Path(folder).expanduser()
    read_manifest(folder)
    parts = list(read_parts(folder, dataset, columns))
    if parts:
        return pa.concat_tables(parts)
    empty = _SCHEMAS.get(dataset, pa.schema([])).empty_table()
    return empty.select(columns) if columns and dataset in _SCHEMAS else empty
