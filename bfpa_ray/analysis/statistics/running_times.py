"""When runs first reached a cost: each run's improvements, and its evaluations until it had any given gap.

A trace is either a *log*, with a row for each improvement, or *spaced*, with rows at set iterations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.traces import TracePart, read_traces
from bfpa_ray.core.arrays import Floats, Indices

_SUMMING_ERROR = 1e-12  # As a share of the cost.


class Improvements(NamedTuple):
    """Rows at which some runs' best costs changed, by run and then by evaluations."""

    run: Indices  # Places among the rows that were asked for.
    evaluations: Indices
    cost: Floats
    logged: Indices  # The runs that have a log. The others' traces show an improvement only at their next row.


def read_improvements(runs: Runs, rows: Indices) -> Iterator[Improvements]:
    """Read the improvements of some runs, a stored file at a time. Those of a run's islands are joined.

    Each run begins at evaluation 1, and ends with its own cost and evaluations_to_best.
    """
    is_read = np.zeros(len(rows), bool)
    for part in read_traces(runs, rows, ["best", "mean", "diversity"]):
        is_new = ~is_read[part.run]  # A folder that was put together by hand may hold a run twice.
        if is_new.any():
            is_read[part.run] = True
            new_part = TracePart(part.table.filter(is_new), part.run[is_new], part.evaluations[is_new])
            yield _improvements_in(new_part, runs, rows)


def running_times(runs: Runs, rows: Indices, targets: Floats) -> Floats:
    """Return the evaluations until each run first had each gap, as runs by targets; inf if it never had.

    `targets` are gaps, with a row for each instance. A run without a trace gets NaN.
    """
    times = np.full((len(rows), targets.shape[1]), np.nan)
    for run, evaluations, cost, _ in read_improvements(runs, rows):
        times[run] = np.inf
        gaps = runs.gaps_of(rows[run], cost)
        instances = runs.instance_of[rows[run]]
        for column in range(targets.shape[1]):
            is_reached = gaps <= targets[instances, column]
            np.minimum.at(times[:, column], run[is_reached], evaluations[is_reached].astype(float))
    return times


def _improvements_in(part: TracePart, runs: Runs, rows: Indices) -> Improvements:
    """Take each run's first cost, the rows of its trace before it had its final cost, and that final cost."""
    traced, first_rows = np.unique(part.run, return_index=True)
    is_spaced = part.is_spaced()[first_rows]
    best = part.table["best"].to_numpy()
    # A spaced trace does not say what came first. The initial population's mean is what it is expected to be.
    first_costs = np.where(is_spaced, part.table["mean"].to_numpy()[first_rows], best[first_rows])

    final_costs = runs.column("cost")[rows]
    final_evaluations = runs.column("evaluations_to_best")[rows]
    signs = runs.signs(rows)  # A cost times its sign is a loss, of which lower is always better.
    with np.errstate(invalid="ignore"):
        excess = signs[part.run] * (best - final_costs[part.run])
        is_above_final = excess > _SUMMING_ERROR * np.abs(final_costs[part.run])
    is_early = is_above_final & (part.evaluations < final_evaluations[part.run])

    run = np.concatenate([traced, part.run[is_early], traced])
    evaluations = np.concatenate([np.ones(len(traced)), part.evaluations[is_early], final_evaluations[traced]])
    evaluations = evaluations.astype(np.int64)
    cost = np.concatenate([first_costs, best[is_early], final_costs[traced]])
    kept = _new_bests(run, evaluations, signs[run] * cost)
    return Improvements(run[kept], evaluations[kept], cost[kept], logged=traced[~is_spaced])


def _new_bests(run: Indices, evaluations: Indices, losses: Floats) -> Indices:
    """Order rows by run and evaluations, and return those whose loss is below all before them in their run."""
    order = np.lexsort((losses, evaluations, run))
    _, ranks = np.unique(losses[order], return_inverse=True)
    # Each run's keys lie below all those of the one before, so a single running minimum serves them all.
    keys = ranks - run[order] * len(ranks)
    is_new_best = np.append(True, keys[1:] < np.minimum.accumulate(keys)[:-1])
    return order[is_new_best]
