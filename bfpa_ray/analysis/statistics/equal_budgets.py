"""Runs that had unequal budgets, as they stood when all had done the same work.

*Work* here is what a run spent, in a `unit`: evaluations, moves or seconds. Amounts within the factor SLACK count as
equal. A trace is either a *log* of every improvement, or *spaced*, with rows at set iterations. But the variable
`rows` holds runs, by their places in the table of runs.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.labels import OTHER_TOOL, Setting
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.traces import TracePart, read_traces
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.runner.experiment.equal_work import SLACK, may_follow_budget, unit_of_work
from bfpa_ray.search.algorithms.settings import BUDGETS

# Two rows of a trace tell of the run between them if their evaluations are within this factor. The default is 1.25.
_WIDEST_SPACING = 1.35
_GOLDEN_SECTION = (5**0.5 - 1) / 2


class Imbalance(NamedTuple):
    """An instance on which one setting did more work than another was allowed."""

    instance: int
    least: float  # The least work that a setting was allowed.
    most: float  # The most that one did.
    poorest: int  # The settings that had those amounts.
    richest: int


class Cut(NamedTuple):
    """Runs as they stood at the smallest budget of their instance."""

    runs: Runs
    is_exact: bool  # Whether no run was read from the rows on either side of that budget.
    unknown: Indices  # The runs of which nothing tells how they stood.
    paced: Indices  # The runs whose algorithm may have paced its search by its larger budget.


def work_unit_of(settings: Sequence[Setting]) -> str:
    """Name the unit in which the work of some settings is alike, be they ours or another tool's."""
    ours = [setting for setting in settings if OTHER_TOOL not in setting]
    rivals = {setting["algorithm"] for setting in settings} - {setting["algorithm"] for setting in ours}
    # Another tool's algorithm counts as one that has no moves, unless it has the name of one of ours.
    stand_ins = [{"algorithm": OTHER_TOOL}] if rivals else []
    return unit_of_work([*ours, *stand_ins])


def one_budget_each(runs: Runs, unit: str) -> list[int]:
    """Of settings that differ only in their budgets keep one, with the most work that all the others can match."""
    has_run = ~np.isnan(runs.mean_gaps)
    by_search = defaultdict(list)  # The settings that are alike but for their budgets, and have run the same instances.
    for number, setting in enumerate(runs.settings):
        search = sorted((name, value) for name, value in setting.items() if name not in BUDGETS)
        by_search[repr(search), has_run[:, number].tobytes()].append(number)
    work = np.full(len(runs.settings), np.nan)
    np.fmax.at(work, runs.setting_of, runs.column(unit))
    work[np.isnan(work)] = np.inf
    common_work = min(work[alike].max() for alike in by_search.values())
    kept = []
    for alike in by_search.values():
        with_enough = [number for number in alike if SLACK * work[number] >= common_work]
        kept.append(min(with_enough, key=lambda number: work[number]))
    return sorted(kept)


def imbalances(runs: Runs, unit: str) -> list[Imbalance]:
    """Find the instances on which the settings did unequal work. One time limit for all is equal work."""
    allowed, used = _work(runs, unit)
    if any("time_limit" in setting for setting in runs.settings):
        had_equal_time = _had_equal_time(runs)
    else:
        had_equal_time = np.zeros(len(runs.instances), bool)
    least = allowed.min(axis=1)
    most = used.max(axis=1)
    poorest = allowed.argmin(axis=1)
    richest = used.argmax(axis=1)
    is_unequal = (most > SLACK * least) & ~had_equal_time
    return [
        Imbalance(instance, least[instance], most[instance], poorest[instance], richest[instance])
        for instance in np.flatnonzero(is_unequal).tolist()
    ]


def cut_to_smallest(runs: Runs, unit: str, unequal: Sequence[Imbalance]) -> Cut:
    """Take each run of some instances back to the smallest budget there. Only evaluations have traces."""
    instance_limits = np.full(len(runs.instances), np.inf)
    for imbalance in unequal:
        instance_limits[imbalance.instance] = imbalance.least
    rows = np.flatnonzero(runs.column(unit) > SLACK * instance_limits[runs.instance_of])
    limits = instance_limits[runs.instance_of[rows]]
    had_its_best = runs.column(f"{unit}_to_best")[rows] <= limits

    costs = runs.column("cost").copy()
    is_known = had_its_best
    is_exact = True
    if unit == "evaluations":
        traced_costs, is_between = _traced_costs(runs, rows, limits)
        is_traced = ~np.isnan(traced_costs)
        had_hit = had_its_best & (runs.gap[rows] <= 0)
        is_from_trace = is_traced & ~had_hit
        costs[rows[is_from_trace]] = traced_costs[is_from_trace]
        is_known = had_its_best | is_traced
        is_exact = not (is_between & is_from_trace).any()

    columns = {"cost": costs}
    for name in (unit, f"{unit}_to_best"):
        columns[name] = runs.column(name).astype(float)
        columns[name][rows] = np.minimum(columns[name][rows], limits)
    is_paced = np.array([OTHER_TOOL not in setting and may_follow_budget(setting) for setting in runs.settings])
    return Cut(
        runs.revised(np.arange(len(runs)), runs.setting_of, columns),
        is_exact,
        unknown=rows[~is_known],
        paced=rows[is_paced[runs.setting_of[rows]] & ~had_its_best],
    )


def _work(runs: Runs, unit: str) -> tuple[Floats, Floats]:
    """Return the work that was allowed and the work that was used, as instances by settings.

    A run that reached its target had no use for more, so it says nothing of what was allowed. Both are
    therefore the lower median of what the misses spent. Without misses, no limit is known, and the work that was used
    is that of the slowest hit.
    """
    stops_at_target = np.array(["target" in setting for setting in runs.settings])[runs.setting_of]
    is_done = runs.hit | (stops_at_target & (runs.gap <= 0))
    spent = runs.column(unit)
    to_best = runs.column(f"{unit}_to_best")
    allowed = np.full((len(runs.instances), len(runs.settings)), np.inf)
    used = np.zeros_like(allowed)
    for pair, rows in runs.groups.items():
        misses = np.sort(spent[rows[~is_done[rows]]])
        if not len(misses):
            used[pair] = to_best[rows].max()
        else:
            allowed[pair] = misses[(len(misses) - 1) // 2]
            used[pair] = allowed[pair]
    return np.where(np.isnan(allowed), np.inf, allowed), np.nan_to_num(used)


def _had_equal_time(runs: Runs) -> Mask:
    """Tell for each instance whether a time limit ended the runs, and no setting had longer or shorter."""
    allowed, used = _work(runs, "seconds")
    time_limits = np.array(
        [setting.get("time_limit", np.inf) if OTHER_TOOL not in setting else np.inf for setting in runs.settings]
    )
    was_timed = (np.isfinite(allowed) & (SLACK * allowed >= time_limits)).any(axis=1)
    # A run overshoots its limit by however long the clock goes unread.
    longest = np.minimum(used, time_limits).max(axis=1)
    shortest = np.minimum(allowed, time_limits).min(axis=1)
    return was_timed & (longest <= SLACK * shortest)


def _traced_costs(runs: Runs, rows: Indices, limits: Floats) -> tuple[Floats, Mask]:
    """Read some runs' costs after so many evaluations, with NaN where the traces do not tell.

    A spaced trace rarely has a row just there, and the row before would cheat its setting of up to a fifth of the
    work. So the runs are shared between the rows on either side, such that on average they have made the evaluations
    that were asked for. The second array tells which runs that applied to.
    """
    nearest = _NearestRows(runs, rows, limits)
    before = nearest.evaluations_before
    after = nearest.evaluations_after
    is_certain = nearest.is_logged | (before == limits) | (nearest.loss_before == nearest.loss_after)
    is_between = ~is_certain & (after <= _WIDEST_SPACING * before)
    is_known = (before > 0) & (is_certain | is_between | (SLACK * before >= limits))
    # Multiples of the golden section spread evenly, whatever the number of replicates.
    lots = (runs.column("replicate")[rows] + runs.instance_of[rows] + 0.5) * _GOLDEN_SECTION % 1
    takes_later = is_between & (lots < (limits - before) / (after - before))
    # When a run reached the target is stored exactly, so no row may bring that forward.
    signs = runs.signs(rows)
    takes_later &= runs.gaps_of(rows, signs * nearest.loss_after) > 0
    costs = signs * np.where(takes_later, nearest.loss_after, nearest.loss_before)
    return np.where(is_known, costs, np.nan), is_between


class _NearestRows:
    """For each of some runs, the last row of its trace within a limit of evaluations, and the first row beyond it.

    A loss is a cost, or its negative where higher is better. Without a row within the limit, `evaluations_before` is
    zero. Without one beyond it, the end of the run stands in.

    Attributes:
        is_logged: For each run, whether its trace is a log of every improvement.
    """

    def __init__(self, runs: Runs, rows: Indices, limits: Floats) -> None:
        self._limits = limits
        signs = runs.signs(rows)
        self.evaluations_before = np.zeros(len(rows))
        self.loss_before = np.full(len(rows), np.inf)
        self.evaluations_after = runs.column("evaluations")[rows].astype(float)
        self.loss_after = signs * runs.column("cost")[rows]
        self.is_logged = np.zeros(len(rows), bool)
        islands = runs.column("islands")[rows]
        for part in read_traces(runs, rows, ["iteration", "best", "diversity"]):
            losses = signs[part.run] * part.table["best"].to_numpy()
            is_logged = ~part.is_spaced()
            self.is_logged[part.run[is_logged]] = True
            self._add(part.run[is_logged], part.evaluations[is_logged], losses[is_logged])
            self._add_spaced(part, losses, islands)

    def _add_spaced(self, part: TracePart, losses: Floats, islands: Indices) -> None:
        """Join the islands' rows of each iteration into one, and add those for which every island has a row."""
        columns = {"run": part.run, "iteration": part.table["iteration"], "spent": part.table["evaluations"]}
        of_islands = pa.table(columns | {"loss": losses}).filter(part.is_spaced())
        by_iteration = of_islands.group_by(["run", "iteration"])
        joined = by_iteration.aggregate([("spent", "sum"), ("spent", "count"), ("loss", "min")])
        has_every_island = joined["spent_count"].to_numpy() == islands[joined["run"].to_numpy()]
        joined = joined.filter(has_every_island)
        self._add(joined["run"].to_numpy(), joined["spent_sum"].to_numpy(), joined["loss_min"].to_numpy())

    def _add(self, run: Indices, evaluations: Indices, losses: Floats) -> None:
        is_within = evaluations <= self._limits[run]
        np.maximum.at(self.evaluations_before, run[is_within], evaluations[is_within])
        np.minimum.at(self.loss_before, run[is_within], losses[is_within])
        np.minimum.at(self.evaluations_after, run[~is_within], evaluations[~is_within])
        np.maximum.at(self.loss_after, run[~is_within], losses[~is_within])
