"""Rows as bytes. Workers encode them and make the Parquet files, so that the driver only passes them on.

A *dataset* is one table of a results folder, such as `runs` or `traces`.
"""

import io
import json
import zipfile
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import metadata
from platform import python_version

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bfpa_ray.runner.results.schema import FORMAT_KEY, FORMAT_VERSION, RUN_DATASETS
from bfpa_ray.version import __version__

# By dataset: the size of an Arrow batch, and that batch compressed. Ray passes Arrow's buffers on without copying.
Encoded = dict[str, tuple[int, pa.Buffer]]
Files = dict[str, pa.Buffer]  # By dataset: the content of a Parquet file.
# Their values seldom repeat, so a dictionary would only slow these.
_COLUMNS_WITHOUT_DICTIONARY = {"best", "mean", "seconds", "seconds_to_best"}


@cache
def versions() -> dict[str, str]:
    """Return the versions of this package, of Python and of the main libraries, for the record."""
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "pyarrow", "ray", "optuna")}
    return {"bfpa-ray": __version__, "python": python_version(), **libraries}


def encode(batches: dict[str, pa.RecordBatch]) -> Encoded:
    """Compress a batch of rows for each dataset."""
    plain = {dataset: batch.serialize() for dataset, batch in batches.items()}
    return {dataset: (len(data), pa.compress(data, "zstd")) for dataset, data in plain.items()}


def decoded_size(encoded: Encoded) -> int:
    """Count the bytes that encoded rows take in memory, once they are decoded."""
    return sum(size for size, _ in encoded.values())


def decode(batches: Iterable[Encoded], dataset: str) -> pa.Table:
    """Join the rows that some batches have of one dataset."""
    schema = RUN_DATASETS[dataset]
    decoded = []
    for batch in batches:
        if dataset in batch:
            size, compressed = batch[dataset]
            decoded.append(pa.ipc.read_record_batch(pa.decompress(compressed, size, "zstd"), schema))
    return pa.Table.from_batches(decoded, schema).combine_chunks()


def parquet_files(batches: Sequence[Encoded]) -> Files:
    """Make a file for each dataset that has rows, in the order of writing."""
    present = [dataset for dataset in RUN_DATASETS if any(dataset in batch for batch in batches)]
    return {dataset: parquet_file(decode(batches, dataset)) for dataset in present}


def parquet_file(table: pa.Table) -> pa.Buffer:
    """Make the content of a Parquet file, with the format and the versions in its metadata."""
    stamp = {FORMAT_KEY: str(FORMAT_VERSION), b"bfpa.versions": json.dumps(versions())}
    sink = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata(stamp),
        sink,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name not in _COLUMNS_WITHOUT_DICTIONARY],
        write_statistics=False,
    )
    return sink.getvalue()


def arrays_in(content: bytes) -> dict[str, np.ndarray]:
    """Decode a file of NumPy's arrays. Raises ValueError if it is damaged."""
    try:
        # NumPy stops reading an array where its header says, which may be before the checksum is looked at.
        if damaged := zipfile.ZipFile(io.BytesIO(content)).testzip():
            raise ValueError(f"{damaged} is damaged")
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            return dict(stored)
    except Exception as error:  # Damage to a zip file shows as many kinds of error.
        raise ValueError(str(error)) from None
