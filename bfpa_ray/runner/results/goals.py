"""Keeping the gaps and hits of stored runs in step with their best-known values."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import problem_key
from bfpa_ray.runner.results.datasets import part_paths, read_part, rows_by_value, write_part
from bfpa_ray.search.problem import Problem

_NUMBERS = ("cost", "best_known", "gap")


def restate_goals(folder: StoragePath, problems: Iterable[Problem]) -> int:
    """Judge stored runs by the values that `problems` have now. Returns how many rows that changed."""
    by_key = {problem_key(problem): problem for problem in problems if problem.goal}
    changed = 0
    for path in part_paths(folder, "runs") if by_key else ():
        runs = read_part(path, ["instance_hash", "instance", *_NUMBERS])
        costs, known, gaps = (runs[name].to_numpy().copy() for name in _NUMBERS)
        stale = np.zeros(len(runs), bool)
        for key, rows in rows_by_value(pc.binary_join_element_wise(runs["instance_hash"], runs["instance"], "/")):
            if (problem := by_key.get(key)) and problem.goal:
                right = problem.goal.gaps(costs[rows], problem.maximize)
                stale[rows] = (known[rows] != problem.goal.value) | (gaps[rows] != right)
                known[rows] = problem.goal.value
                gaps[rows] = right
        if stale.any():
            runs = read_part(path)
            changed = changed + int(stale.sum())
            for name, values in (("best_known", known), ("gap", gaps), ("hit", gaps <= 0)):
                if name in runs.column_names:
                    runs = runs.set_column(runs.column_names.index(name), name, pa.array(values, mask=np.isnan(known)))
            write_part(path, runs)
    return changed
