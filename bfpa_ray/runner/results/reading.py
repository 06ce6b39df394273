"""Stored results as users get them.

A *part* is one Parquet file of a dataset.
"""

import itertools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath, for_each, storage_path
from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import DATASETS, REPLACED_DATASETS, SCHEMAS, column_names, part_paths, read_parts
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.labels import read_labels
from bfpa_ray.search.algorithms.registry import BUILT_IN
from bfpa_ray.search.algorithms.settings import PARAMETERS, PARSERS


def read_results(
    folder: str | os.PathLike[str], dataset: str = "runs", *, columns: Sequence[str] | None = None
) -> pa.Table:
    """Read one dataset of a results folder, even while a driver is writing to it.

    Args:
        folder: A results folder, or an s3:// address.
        dataset: "runs", "traces", "quantities", "migrations", "diversity", "islands", "populations", "assignments",
            "labels", "failures", "trials", or one that `bfpa scale` wrote.
        columns: The columns to read; by default, all. In `runs`, these may be any settings.

    Returns:
        An Arrow table. In `runs`, each parameter of a user's algorithm has a column, and so has any `label`.

    Example:
        >>> _ = bfpa_ray.run("euclid:10:1", replicates=3, out="results/three", local=True)
        >>> len(bfpa_ray.read_results("results/three", columns=["cost", "iterations"]))
        3
    """
    if dataset not in DATASETS:
        raise InputError(f"{dataset} is not one of {', '.join(DATASETS)}.{suggestion(dataset, DATASETS)}")
    return read_dataset(storage_path(folder), dataset, columns)


def read_dataset(folder: StoragePath, dataset: str = "runs", columns: Sequence[str] | None = None) -> pa.Table:
    """Do what `read_results` does, for a path that is parsed already."""
    read_manifest(folder)  # This refuses what is not a results folder.
    schema = SCHEMAS.get(dataset, pa.schema([]))
    if columns is None:
        table = _joined(read_parts(folder, dataset), schema)
        return _with_settings(table, None, read_labels(folder)) if dataset == "runs" else table
    wanted = [columns] if isinstance(columns, str) else list(columns)
    are_standard = set(wanted) <= set(schema.names)
    stored = schema.names if are_standard else _stored_names(folder, dataset, schema)
    if not stored:
        return schema.empty_table()
    unstored = [name for name in wanted if name not in stored]  # These can only come from the JSON of the settings.
    to_read = [name for name in stored if name in wanted or (unstored and name == "settings")]
    table = _joined(read_parts(folder, dataset, to_read), schema)
    if unstored and dataset == "runs":
        table = _with_settings(table, unstored, read_labels(folder))
    for name in unstored:
        if name not in table.column_names:
            hint = suggestion(name, stored) or f" It has {', '.join(stored)}."
            raise InputError(f"{folder / dataset}: has no column {quoted(name)}.{hint}")
    return table.select(wanted)


def with_populations(runs: pa.Table, folder: StoragePath) -> pa.Table:
    """Add a column that lists each run's final members."""
    members = read_dataset(folder, "populations")
    rows = pc.index_in(members["run_id"], runs["run_id"].combine_chunks())
    members = members.append_column("row", rows).filter(rows.is_valid())
    members = members.sort_by([(name, "ascending") for name in ("row", "island", "member")])
    counts = np.bincount(members["row"].to_numpy(), minlength=len(runs))
    values = members.select(["island", "cost", "solution"]).to_struct_array().combine_chunks()
    offsets = np.append(0, np.cumsum(counts))
    lists = pa.ListArray.from_arrays(offsets, values, mask=pa.array(counts == 0))
    return runs.append_column("population", lists)


def _stored_names(folder: StoragePath, dataset: str, schema: pa.Schema) -> list[str]:
    """List the columns of a dataset's schema, and any others that its files have."""
    if dataset in REPLACED_DATASETS:
        names_by_part = [part.column_names for part in read_parts(folder, dataset)]
    else:
        names_by_part = for_each(column_names, part_paths(folder, dataset))
    return list(dict.fromkeys(itertools.chain(schema.names, *names_by_part)))


def _joined(parts: Iterable[pa.Table], schema: pa.Schema) -> pa.Table:
    tables = list(parts)
    return pa.concat_tables(tables, promote_options="default") if tables else schema.empty_table()


def _with_settings(runs: pa.Table, names: Sequence[str] | None, labels: Mapping[str, str]) -> pa.Table:
    """Add a column for each of some parameters; by default, for the label and those of users' algorithms.

    Files keep one schema, so that any reader opens them as one dataset. These columns come from the JSON.
    """
    if "settings" not in runs.column_names:
        return runs
    texts = runs["settings"].unique()
    settings: list[dict[str, Any]] = [{"label": labels.get(text)} | json.loads(text) for text in texts.to_pylist()]
    if names is None:
        names = sorted(_users_parameters(settings) | {"label"})
    for name in names:
        values = [setting.get(name) for setting in settings]
        is_known = name in PARSERS or any(value is not None for value in values)
        if is_known and name not in runs.column_names:
            column = _of_one_type(values).take(pc.index_in(runs["settings"], texts))
            runs = runs.append_column(name, column)
    return runs


def _users_parameters(settings: list[dict[str, Any]]) -> set[str]:
    """Collect the names of the parameters in those settings whose algorithm is a user's."""
    names = {name for setting in settings if setting["algorithm"] not in BUILT_IN for name in setting}
    # PARSERS has every argument of Settings, and PARAMETERS only those that belong to built-in algorithms.
    return {name for name in names if name in PARAMETERS or name not in PARSERS}


def _of_one_type(values: list[Any]) -> pa.Array:
    """Make an array of some values. If they mix numbers, text and booleans, as 3 and "0.1n" do, all become text."""
    types = {type(value) if isinstance(value, str | bool) else float for value in values if value is not None}
    if len(types) > 1:
        values = [None if value is None else str(value) for value in values]
    return pa.array(values)
