"""Convergence and diversity over many runs, gathered from the traces one file at a time."""

import warnings
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from bfpa_ray.arrays import Floats
from bfpa_ray.results.datasets import read_parts
from bfpa_ray.statistics.runs import Runs

MOST_RUNS_A_CURVE = 2000
_SLOT_GROWTH = 1.15  # Finer than the traces, so that each of their rows has a slot of its own.


class Curve(NamedTuple):
    iterations: Floats
    evaluations: Floats
    gaps: Floats  # Of each run's best so far: one row a run.
    diversity: Floats  # The mean over runs and islands.


def read_curves(runs: Runs, pairs: Collection[tuple[int, int]]) -> dict[tuple[int, int], Curve]:
    """Read the curves of some of the groups, if their runs were stored with traces."""
    groups = [runs.groups[pair][:: -(-len(runs.groups[pair]) // MOST_RUNS_A_CURVE)] for pair in pairs]
    rows, group_of = np.concatenate(groups), np.repeat(np.arange(len(pairs)), [*map(len, groups)])
    slots = int(_slot(runs.column("evaluations")[rows].max())) + 1  # No run has more iterations than that.
    gaps = np.full((len(rows), slots), np.nan, np.float32)
    iterations, evaluations, diversity, counts = np.zeros((4, len(pairs), slots))
    goals = np.array([goal.value for goal in runs.goals])[runs.instance_of[rows]]
    scales = np.where(runs.column("maximize")[rows], -1, 1) / np.where(goals == 0, 1, np.abs(goals))
    for number, folder in enumerate(runs.folders):
        here = np.flatnonzero(runs.folder_of[rows] == number)
        run_ids = runs.table["run_id"].take(rows[here]).combine_chunks()
        for part in read_parts(folder, "traces", ["run_id", "iteration", "evaluations", "best", "diversity"]):
            found = pc.index_in(part["run_id"], run_ids)
            part, at = part.filter(found.is_valid()), here[found.drop_null().to_numpy()]
            slot = _slot(part["iteration"].to_numpy())
            np.fmin.at(gaps, (at, slot), ((part["best"].to_numpy() - goals[at]) * scales[at]).astype(np.float32))
            cell = group_of[at], slot
            np.maximum.at(iterations, cell, part["iteration"].to_numpy().astype(float))
            np.maximum.at(evaluations, cell, part["evaluations"].to_numpy() * runs.column("islands")[rows[at]] * 1.0)
            np.add.at(diversity, cell, part["diversity"].to_numpy())
            np.add.at(counts, cell, 1.0)
    gaps = np.fmin.accumulate(gaps, axis=1)
    curves = {}
    for group, pair in enumerate(pairs):
        seen = np.flatnonzero(counts[group])
        mean_diversity = diversity[group, seen] / counts[group, seen]
        if not len(seen):
            continue
        curves[pair] = Curve(
            iterations[group, seen],
            evaluations[group, seen],
            gaps[(group_of == group) & ~np.isnan(gaps[:, -1])][:, seen].astype(float),
            mean_diversity,
        )
    return curves


def quartiles(gaps: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # Runs with no feasible solution yet have infinite gaps.
        return np.percentile(gaps, [25, 50, 75], axis=0)


def _slot(iteration: np.ndarray) -> np.ndarray:
    return np.floor(np.log1p(iteration) / np.log(_SLOT_GROWTH)).astype(np.int64)
