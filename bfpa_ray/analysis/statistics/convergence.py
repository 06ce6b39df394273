"""Curves of convergence and diversity over many runs, and the share of targets that those runs had reached.

A trace is either a *log* of every improvement, or *spaced*, with rows at set iterations. Only spaced rows record the
diversity. `rows`, as a variable or an attribute, holds runs instead, by their places in the table of runs.
"""

import math
import warnings
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.analysis.statistics.runs import InstanceAndSetting, Runs
from bfpa_ray.analysis.statistics.traces import TracePart, read_traces
from bfpa_ray.core.arrays import Floats, Indices, Mask

TARGETS_PER_INSTANCE = 21  # So many gaps are timed on each instance.
FAR_APART = 3  # A ratio of evaluations, beyond which two rows of a trace say too little of the time between them.
_MOST_RUNS_PER_CURVE = 2000
_MOST_RUNS = 250_000  # In all curves together.
_BIN_GROWTH = 1.1  # Finer than the traces, so that each of their rows has a bin of its own.
_MOST_DECADES = 5  # From the easiest target to the hardest above zero.


class Known(NamedTuple):
    """Where the traces are dense enough to tell the course of a curve.

    Attributes:
        at: For each point of the curve, whether its value is known.
        after: For each point, whether the stretch from there to the next is known. That of the last is without end.
    """

    at: Mask
    after: Mask


class Curve(NamedTuple):
    """The progress of the runs of one instance and setting. It has a point wherever some run's trace has a row.

    Attributes:
        iterations: The iteration at each point.
        evaluations: The evaluations at each point.
        gaps: The gap of each run's best cost as it was last recorded, as runs by points.
        diversity: The mean over runs and islands at each point. Logs of improvements have none, which gives NaN.
        known: Where the gaps are known.
    """

    iterations: Floats
    evaluations: Floats
    gaps: Floats
    diversity: Floats
    known: Known

    def is_exact(self) -> bool:
        """Tell whether all the runs logged every improvement."""
        return bool(np.isnan(self.diversity).all())


def most_runs_per_curve(curves: int) -> int:
    """Return how many runs a curve may rest on, when so many curves are read together."""
    return min(_MOST_RUNS_PER_CURVE, _MOST_RUNS // max(1, curves))


def read_curves(runs: Runs, pairs: Collection[InstanceAndSetting]) -> dict[InstanceAndSetting, Curve]:
    """Read the curves of some pairs of an instance and a setting. A pair that has no traces is left out."""
    most_runs = most_runs_per_curve(len(pairs))
    groups = [_thinned(runs.groups[pair], most_runs) for pair in pairs]
    binned = _BinnedTraces(runs, groups)
    for part in read_traces(runs, binned.rows, ["iteration", "best", "diversity"]):
        binned.add(part)
    curves = {pair: binned.curve(group) for group, pair in enumerate(pairs)}
    return {pair: curve for pair, curve in curves.items() if curve is not None}


def _thinned(rows: Indices, most_runs: int) -> Indices:
    stride = math.ceil(len(rows) / most_runs)
    return rows[::stride]


class _BinnedTraces:
    """The traces of some groups of runs, gathered into bins of evaluations that are even on a logarithmic scale.

    Memory thus grows with the runs, but hardly with the length of their traces.
    """

    def __init__(self, runs: Runs, groups: Sequence[Indices]) -> None:
        self._runs = runs
        self.rows = np.concatenate(groups)
        self._group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._is_spaced = np.zeros(len(self.rows), bool)
        bins = int(_bin_of(np.nanmax(runs.column("evaluations")[self.rows]))) + 1
        self._gaps = np.full((len(self.rows), bins), np.nan, np.float32)  # NaN where a run has no row in a bin.
        self._iterations = np.zeros((len(groups), bins))
        self._evaluations = np.zeros((len(groups), bins))
        self._diversity_sums = np.zeros((len(groups), bins))
        self._diversity_counts = np.zeros((len(groups), bins))

    def add(self, part: TracePart) -> None:
        bins = _bin_of(part.evaluations)
        gaps = self._runs.gaps_of(self.rows[part.run], part.table["best"].to_numpy())
        np.fmin.at(self._gaps, (part.run, bins), gaps.astype(np.float32))
        is_spaced = part.is_spaced()
        self._is_spaced[part.run[is_spaced]] = True
        group_and_bin = (self._group_of[part.run], bins)
        np.maximum.at(self._iterations, group_and_bin, part.table["iteration"].to_numpy().astype(float))
        np.maximum.at(self._evaluations, group_and_bin, part.evaluations.astype(float))
        np.add.at(self._diversity_sums, group_and_bin, part.table["diversity"].fill_null(0).to_numpy())
        np.add.at(self._diversity_counts, group_and_bin, is_spaced.astype(float))

    def curve(self, group: int) -> Curve | None:
        """Make a group's curve, with a point for each bin that is in use. Return None if it has no traces."""
        runs_of_group = np.flatnonzero(self._group_of == group)
        traced = runs_of_group[~np.isnan(self._gaps[runs_of_group]).all(axis=1)]
        if not len(traced):
            return None
        # A log's last row comes before the end of its run.
        end = self._runs.column("evaluations")[self.rows[traced]].max()
        self._evaluations[group, _bin_of(end)] = end
        used = np.flatnonzero(self._evaluations[group])
        evaluations = self._evaluations[group, used]
        iterations = np.maximum.accumulate(self._iterations[group, used])
        counts = self._diversity_counts[group, used]
        diversity = self._diversity_sums[group, used] / np.where(counts, counts, np.nan)

        recorded = self._gaps[traced]
        best_so_far = np.fmin.accumulate(recorded, axis=1)[:, used]
        gaps = np.nan_to_num(best_so_far, nan=np.inf, posinf=np.inf)
        is_spaced = self._is_spaced[traced]
        has_row = ~np.isnan(recorded[is_spaced][:, used])
        return Curve(iterations, evaluations, gaps, diversity, _known(evaluations, gaps[is_spaced], has_row))


def _bin_of(evaluations: np.ndarray) -> np.ndarray:
    return np.floor(np.log1p(evaluations) / np.log(_BIN_GROWTH)).astype(np.int64)


def _known(evaluations: Floats, gaps: Floats, has_row: Mask) -> Known:
    """Find where a curve is known: everywhere but between two rows, far apart, between which some run improved.

    `gaps` and `has_row` are of the runs with spaced traces, as runs by points.
    """
    points = np.arange(len(evaluations))
    last = points[-1]
    # For each run and point: the point of its latest row until then, and that of its first row after that.
    latest_row = np.maximum.accumulate(np.where(has_row, points, 0), axis=1)
    row_from_here = np.minimum.accumulate(np.where(has_row, points, last)[:, ::-1], axis=1)[:, ::-1]
    next_row = row_from_here[:, np.minimum(points + 1, last)]
    is_far = evaluations[next_row] > FAR_APART * evaluations[latest_row]
    improves = np.take_along_axis(gaps, next_row, axis=1) < gaps
    is_hidden = is_far & improves
    return Known(at=np.all(~is_hidden | has_row, axis=0), after=np.all(~is_hidden, axis=0))


def known_in_all(curves: Sequence[Curve], evaluations: Floats) -> Known:
    """Find where all of some curves are known. `evaluations` has all of their points."""
    known_at = np.ones(len(evaluations), bool)
    known_after = np.ones(len(evaluations), bool)
    for curve in curves:
        has_begun = evaluations >= curve.evaluations[0]
        latest = np.searchsorted(curve.evaluations, evaluations, "right") - 1
        is_own_point = curve.evaluations[latest] == evaluations
        known_at &= ~has_begun | np.where(is_own_point, curve.known.at[latest], curve.known.after[latest])
        known_after &= ~has_begun | curve.known.after[latest]
    return Known(known_at, known_after)


def quartiles(gaps: Floats) -> Floats:
    """Return the lower quartile, the median and the upper quartile over the runs, at each point of a curve."""
    with warnings.catch_warnings(action="ignore"):  # Runs with no feasible solution yet have infinite gaps.
        return np.percentile(gaps, [25, 50, 75], axis=0)


def target_gaps(curves: Sequence[Curve]) -> Floats:
    """Choose an instance's targets, as gaps in ascending order.

    The hardest is 0. The others rise in equal ratios, from the least gap that any run had to where runs begin.
    """
    all_gaps = np.concatenate([_positive_and_finite(curve.gaps) for curve in curves])
    if not len(all_gaps):
        return np.zeros(TARGETS_PER_INSTANCE)
    first_gaps = np.concatenate([_positive_and_finite(curve.gaps[:, 0]) for curve in curves])
    highest = float(np.median(first_gaps) if len(first_gaps) else all_gaps.max())
    lowest = max(float(all_gaps.min()), highest / 10**_MOST_DECADES)
    targets = np.geomspace(lowest, highest, TARGETS_PER_INSTANCE - 1)
    return np.append(0, targets * (1 + 2e-7))  # Curves are in single precision, which may have rounded a gap down.


def _positive_and_finite(gaps: Floats) -> Floats:
    return gaps[(gaps > 0) & np.isfinite(gaps)]


def share_of_targets(curves: Sequence[Curve], targets: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return evaluations, and the share of all pairs of a run and a target that had been reached by then.

    This is the empirical distribution of running times that COCO and IOHprofiler draw. Each curve has its own
    `targets`, and weighs the same.
    """
    evaluations = np.unique(np.concatenate([curve.evaluations for curve in curves]))
    shares = []
    for curve, curve_targets in zip(curves, targets, strict=True):
        targets_left = np.searchsorted(curve_targets, curve.gaps)  # As runs by points.
        share_reached = 1 - targets_left.mean(axis=0) / len(curve_targets)
        points_passed = np.searchsorted(curve.evaluations, evaluations, "right")
        shares.append(np.append(0, share_reached)[points_passed])
    return evaluations, np.mean(shares, axis=0)
