"""When runs first reached a cost: each run's improvements, and the expected running time to any target."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bfpa_ray.analysis.statistics.convergence import read_traces
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats, Indices

_SUMMING_ERROR = 1e-12


class Improvements(NamedTuple):
    """Rows at which some runs' best costs changed, by run and then by evaluations."""

    run: Indices  # Places among the rows that were asked for.
    evaluations: Indices
    cost: Floats
    logged: Indices  # The runs that have a log. The others' traces show an improvement only at their next row.


def read_improvements(runs: Runs, rows: Indices) -> Iterator[Improvements]:
    """Read the improvements of some runs, a part at a time. Those of a run's islands are joined.

    Each run begins at evaluation 1, and ends with its own cost and evaluations_to_best.
    """
    done = np.zeros(len(rows), bool)
    for part, at, spent in read_traces(runs, rows, ["best", "mean", "diversity"]):
        new = ~done[at]  # A folder that was put together by hand may hold a run twice.
        part = part.filter(new)
        at = at[new]
        spent = spent[new]
        if not len(at):
            continue
        traced, first = np.unique(at, return_index=True)
        done[traced] = True
        is_spaced = part["diversity"].is_valid().to_numpy()[first]
        best = part["best"].to_numpy()
        # A spaced trace does not say what came first. The initial population's mean is what it is expected to be.
        opening = np.where(is_spaced, part["mean"].to_numpy()[first], best[first])
        final, final_spent = (runs.column(name)[rows] for name in ("cost", "evaluations_to_best"))
        sign = np.where(runs.column("maximize")[rows], -1.0, 1.0)
        with np.errstate(invalid="ignore"):
            is_early = sign[at] * (best - final[at]) > _SUMMING_ERROR * np.abs(final[at])
        is_early &= spent < final_spent[at]
        run = np.concatenate([traced, at[is_early], traced])
        spent = np.concatenate([np.ones(len(traced)), spent[is_early], final_spent[traced]]).astype(np.int64)
        cost = np.concatenate([opening, best[is_early], final[traced]])
        kept = _records(run, spent, sign[run] * cost)
        yield Improvements(run[kept], spent[kept], cost[kept], traced[~is_spaced])


def running_times(runs: Runs, rows: Indices, targets: Floats) -> Floats:
    """Return the evaluations until each run first had each gap, as runs by targets; inf if it never had.

    `targets` has a row for each instance. A run without a trace gets NaN.
    """
    times = np.full((len(rows), targets.shape[1]), np.nan)
    for run, evaluations, cost, _ in read_improvements(runs, rows):
        times[run], gaps = np.inf, runs.gaps_of(rows[run], cost)
        for column in range(targets.shape[1]):
            reached = gaps <= targets[runs.instance_of[rows[run]], column]
            np.minimum.at(times[:, column], run[reached], evaluations[reached].astype(float))
    return times


def _records(run: Indices, evaluations: Indices, cost: Floats) -> Indices:
    """Order rows by run and evaluations, and return those that beat all before them in their run."""
    order = np.lexsort((cost, evaluations, run))
    rank = np.unique(cost[order], return_inverse=True)[1]
    # Each run's keys lie below all those of the one before, so a single running minimum serves them all.
    keys = rank - run[order] * len(rank)
    return order[np.append(True, keys[1:] < np.minimum.accumulate(keys)[:-1])]
