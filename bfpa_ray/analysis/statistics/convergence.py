"""Convergence and diversity over many runs, gathered from the traces one file at a time."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.runner.results.datasets import read_parts

_MOST_RUNS_A_CURVE = 2000
_MOST_RUNS = 250_000
_SLOT_GROWTH = 1.1  # Finer than the traces, so that each of their rows has a slot of its own.
TARGETS = 21
_MOST_DECADES = 5
FAR_APART = 3  # A ratio of evaluations, beyond which two rows of a trace say too little of the time between them.


class Known(NamedTuple):
    """Where traces are dense enough to tell what a curve is."""

    at: Mask  # For each point.
    after: Mask  # For the stretch from each point to the next. That of the last point is without end.


class Curve(NamedTuple):
    """The runs of one instance and setting, at each number of evaluations at which some trace has a row."""

    iterations: Floats
    evaluations: Floats
    gaps: Floats  # Of each run's best as last recorded: one row a run.
    diversity: Floats  # The mean over runs and islands. A log of improvements has none, which is NaN.
    known: Known  # Of the gaps.

    def is_exact(self) -> bool:
        return bool(np.isnan(self.diversity).all())


def most_runs_a_curve(curves: int) -> int:
    return min(_MOST_RUNS_A_CURVE, _MOST_RUNS // max(1, curves))


def read_traces(runs: Runs, rows: Indices, columns: Sequence[str]) -> Iterator[tuple[pa.Table, Indices, Indices]]:
    """Read the traces of some runs, a part at a time.

    With each row come its run's place among `rows`, and the evaluations of all islands, as if side by side.
    """
    for number, folder in enumerate(runs.folders):
        here = np.flatnonzero(runs.folder_of[rows] == number)
        run_ids = runs.table["run_id"].take(rows[here]).combine_chunks()
        for part in read_parts(folder, "traces", ["run_id", "evaluations", *columns]) if len(here) else ():
            coded = part["run_id"].combine_chunks().dictionary_encode()
            # A part has few runs beside all that are wanted, so it is the one to look things up in.
            found = pc.index_in(run_ids, coded.dictionary)
            places = np.full(len(coded.dictionary), -1)
            places[found.drop_null().to_numpy()] = here[found.is_valid().to_numpy(zero_copy_only=False)]
            at = places[coded.indices.to_numpy()]
            part = part.drop_columns("run_id").filter(at >= 0)
            at = at[at >= 0]
            total = part["evaluations"].to_numpy() * runs.column("islands")[rows[at]]
            yield part, at, np.minimum(total, runs.column("evaluations")[rows[at]]).astype(np.int64)


def read_curves(runs: Runs, pairs: Collection[tuple[int, int]]) -> dict[tuple[int, int], Curve]:
    """Read the curves of some of the groups, if their runs were stored with traces."""
    most = most_runs_a_curve(len(pairs))
    groups = [runs.groups[pair][:: -(-len(runs.groups[pair]) // most)] for pair in pairs]
    rows = np.concatenate(groups)
    group_of = np.repeat(np.arange(len(pairs)), [*map(len, groups)])
    slots = int(_slot(np.nanmax(runs.column("evaluations")[rows]))) + 1
    gaps = np.full((len(rows), slots), np.nan, np.float32)
    is_spaced = np.zeros(len(rows), bool)
    iterations, evaluations, diversity, counts = np.zeros((4, len(pairs), slots))
    for part, at, spent in read_traces(runs, rows, ["iteration", "best", "diversity"]):
        cell = group_of[at], _slot(spent)
        np.fmin.at(gaps, (at, cell[1]), runs.gaps_of(rows[at], part["best"].to_numpy()).astype(np.float32))
        np.maximum.at(iterations, cell, part["iteration"].to_numpy().astype(float))
        np.maximum.at(evaluations, cell, spent.astype(float))
        np.add.at(diversity, cell, part["diversity"].fill_null(0).to_numpy())
        np.add.at(counts, cell, part["diversity"].is_valid().to_numpy().astype(float))
        is_spaced[at[part["diversity"].is_valid().to_numpy()]] = True
    has_row = ~np.isnan(gaps)
    np.fmin.accumulate(gaps, axis=1, out=gaps)
    curves = {}
    for group, pair in enumerate(pairs):
        if len(traced := np.flatnonzero((group_of == group) & ~np.isnan(gaps[:, -1]))):
            end = runs.column("evaluations")[rows[traced]].max()  # A log's last row comes before the end of its run.
            evaluations[group, _slot(end)] = end
            seen = np.flatnonzero(evaluations[group])
            own: Any = np.nan_to_num(gaps[traced][:, seen], nan=np.inf, posinf=np.inf)
            means = diversity[group, seen] / np.where(counts[group, seen], counts[group, seen], np.nan)
            spent = evaluations[group, seen]
            known = _known(spent, own[is_spaced[traced]], has_row[traced[is_spaced[traced]]][:, seen])
            curves[pair] = Curve(np.maximum.accumulate(iterations[group, seen]), spent, own, means, known)
    return curves


def _known(evaluations: Floats, gaps: Floats, has_row: Mask) -> Known:
    """Find where no run with a spaced trace improved, at some unknown moment, between two rows that are far apart."""
    points = np.arange(len(evaluations))
    last = points[-1]
    # For each run and point: its latest row until then, and its first row after that.
    before = np.maximum.accumulate(np.where(has_row, points, 0), axis=1)
    from_here = np.minimum.accumulate(np.where(has_row, points, last)[:, ::-1], axis=1)[:, ::-1]
    after = from_here[:, np.minimum(points + 1, last)]
    is_far = evaluations[after] > FAR_APART * evaluations[before]
    is_hidden = is_far & (np.take_along_axis(gaps, after, axis=1) < gaps)
    return Known(at=np.all(~is_hidden | has_row, axis=0), after=np.all(~is_hidden, axis=0))


def quartiles(gaps: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # Runs with no feasible solution yet have infinite gaps.
        return np.percentile(gaps, [25, 50, 75], axis=0)


def target_gaps(curves: Sequence[Curve]) -> Floats:
    """Choose an instance's targets, as gaps in ascending order.

    The hardest is 0. The others rise in equal ratios, from the least gap that any run had to where runs begin.
    """
    begun = np.concatenate([curve.gaps[:, 0] for curve in curves])
    seen = np.concatenate([curve.gaps[(curve.gaps > 0) & np.isfinite(curve.gaps)] for curve in curves])
    if not len(seen):
        return np.zeros(TARGETS)
    begun = begun[(begun > 0) & np.isfinite(begun)]
    highest = float(np.median(begun) if len(begun) else seen.max())
    targets = np.geomspace(max(float(seen.min()), highest / 10**_MOST_DECADES), highest, TARGETS - 1)
    return np.append(0, targets * (1 + 2e-7))  # Curves are in single precision, which may have rounded a gap down.


def share_of_targets(curves: Sequence[Curve], targets: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return evaluations, and the share of all pairs of a run and a target that had been reached by then.

    This is the empirical distribution of running times that COCO and IOHprofiler draw. Each curve weighs the same.
    """
    evaluations = np.unique(np.concatenate([curve.evaluations for curve in curves]))
    shares = []
    for curve, own in zip(curves, targets, strict=True):
        reached = 1 - np.searchsorted(own, curve.gaps).mean(axis=0) / len(own)
        shares.append(np.append(0, reached)[np.searchsorted(curve.evaluations, evaluations, "right")])
    return evaluations, np.mean(shares, axis=0)


def known_in_all(curves: Sequence[Curve], evaluations: Floats) -> Known:
    """Find where all of some curves are known. `evaluations` has all of their points."""
    at = np.ones(len(evaluations), bool)
    after = np.ones(len(evaluations), bool)
    for curve in curves:
        has_begun = evaluations >= curve.evaluations[0]
        latest = np.searchsorted(curve.evaluations, evaluations, "right") - 1
        is_own_point = curve.evaluations[latest] == evaluations
        at &= ~has_begun | np.where(is_own_point, curve.known.at[latest], curve.known.after[latest])
        after &= ~has_begun | curve.known.after[latest]
    return Known(at, after)


def _slot(evaluations: np.ndarray) -> np.ndarray:
    return np.floor(np.log1p(evaluations) / np.log(_SLOT_GROWTH)).astype(np.int64)
