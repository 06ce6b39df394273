"""Stored results as users get them."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath, for_each, storage_path
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.runner.results.datasets import DATASETS, SCHEMAS, TABLES, column_names, part_paths, read_parts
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
    read_manifest(folder)
    schema = SCHEMAS.get(dataset, pa.schema([]))
    if columns is None:
        table = _joined([*read_parts(folder, dataset)], schema)
        return _with_settings(table, None, read_labels(folder)) if dataset == "runs" else table
    wanted = [columns] if isinstance(columns, str) else list(columns)
    stored = schema.names if set(wanted) <= set(schema.names) else _stored_names(folder, dataset, schema)
    if not stored:
        return schema.empty_table()
    others = [name for name in wanted if name not in stored]
    needed = [name for name in stored if name in wanted or (others and name == "settings")]
    table = _joined([*read_parts(folder, dataset, needed)], schema)
    table = _with_settings(table, others, read_labels(folder)) if others and dataset == "runs" else table
    for name in others:
        if name not in table.column_names:
            hint = suggestion(name, stored) or f" It has {', '.join(stored)}."
            raise InputError(f"{folder / dataset}: has no column {quoted(name)}.{hint}")
    return table.select(wanted)


def with_populations(runs: pa.Table, folder: StoragePath) -> pa.Table:
    """Add a column that lists each run's final members."""
    members = read_dataset(folder, "populations")
    owners = pc.index_in(members["run_id"], runs["run_id"].combine_chunks())
    members = members.append_column("row", owners).filter(owners.is_valid())
    members = members.sort_by([(name, "ascending") for name in ("row", "island", "member")])
    counts = np.bincount(members["row"].to_numpy(), minlength=len(runs))
    values = members.select(["island", "cost", "solution"]).to_struct_array().combine_chunks()
    lists = pa.ListArray.from_arrays(np.append(0, np.cumsum(counts)), values, mask=pa.array(counts == 0))
    return runs.append_column("population", lists)


def _stored_names(folder: StoragePath, dataset: str, schema: pa.Schema) -> list[str]:
    if dataset in TABLES:
        parts = [part.column_names for part in read_parts(folder, dataset)]
    else:
        parts = for_each(column_names, part_paths(folder, dataset))
    return list(dict.fromkeys([*schema.names, *(name for names in parts for name in names)]))


def _joined(parts: list[pa.Table], schema: pa.Schema) -> pa.Table:
    return pa.concat_tables(parts, promote_options="default") if parts else schema.empty_table()


def _with_settings(runs: pa.Table, names: Sequence[str] | None, labels: Mapping[str, str]) -> pa.Table:
    """Add a column for each setting, and for the label.

    Files keep one schema, so that any reader opens them as one dataset. These columns come from the JSON.
    """
    if "settings" not in runs.column_names:
        return runs
    texts = runs["settings"].unique()
    distinct: list[dict[str, Any]] = [{"label": labels.get(text)} | json.loads(text) for text in texts.to_pylist()]
    if names is None:
        of_users = (name for one in distinct if one["algorithm"] not in BUILT_IN for name in one)
        names = sorted({name for name in of_users if name in PARAMETERS or name not in PARSERS} | {"label"})
    for name in names:
        values = [one.get(name) for one in distinct]
        if name not in runs.column_names and (name in PARSERS or any(value is not None for value in values)):
            if len({isinstance(value, str | bool) and type(value) for value in values if value is not None}) > 1:
                values = [None if value is None else str(value) for value in values]
            runs = runs.append_column(name, pa.array(values).take(pc.index_in(runs["settings"], texts)))
    return runs
