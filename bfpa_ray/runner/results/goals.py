"""Keeping the gaps and hits of stored runs in step with their best-known values."""

from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import problem_key
from bfpa_ray.runner.results.datasets import part_paths, read_part, rows_by_value, write_part
from bfpa_ray.search.problem import Problem


def restate_goals(folder: StoragePath, problems: Iterable[Problem]) -> int:
    """Judge stored runs by the best-known values that `problems` have now. Return how many rows that changed."""
    problems_by_key = {problem_key(problem): problem for problem in problems if problem.goal}
    if not problems_by_key:
        return 0
    return sum(_restate_file(path, problems_by_key) for path in part_paths(folder, "runs"))


def _restate_file(path: StoragePath, problems_by_key: Mapping[str, Problem]) -> int:
    """Rewrite one file of runs if any of its rows is out of date, and count those."""
    runs = read_part(path, ["instance_hash", "instance", "cost", "best_known", "gap"])
    keys = pc.binary_join_element_wise(runs["instance_hash"], runs["instance"], "/")
    costs = runs["cost"].to_numpy()
    best_known = runs["best_known"].to_numpy().copy()
    gaps = runs["gap"].to_numpy().copy()
    is_stale = np.zeros(len(runs), bool)
    for key, rows in rows_by_value(keys):
        problem = problems_by_key.get(key)
        if problem and problem.goal:
            new_gaps = problem.goal.gaps(costs[rows], problem.maximize)
            is_stale[rows] = (best_known[rows] != problem.goal.value) | (gaps[rows] != new_gaps)
            best_known[rows] = problem.goal.value
            gaps[rows] = new_gaps
    if is_stale.any():
        runs = read_part(path)
        for name, values in {"best_known": best_known, "gap": gaps, "hit": gaps <= 0}.items():
            if name in runs.column_names:
                column = pa.array(values, mask=np.isnan(best_known))
                runs = runs.set_column(runs.column_names.index(name), name, column)
        write_part(path, runs)
    return int(is_stale.sum())
