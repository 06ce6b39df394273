"""Runs that had unequal budgets, as they stood when all had done the same work."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.convergence import read_traces
from bfpa_ray.analysis.statistics.labels import OTHER_TOOL, Setting
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.runner.experiment.equal_work import SLACK, may_follow_budget, unit_of_work
from bfpa_ray.search.algorithms.settings import BUDGETS

# Two rows of a trace tell of the run between them if their evaluations are within this factor. The default is 1.25.
_WIDEST_SPACING = 1.35
_GOLDEN_SECTION = (5**0.5 - 1) / 2


class Imbalance(NamedTuple):
    """An instance on which one setting did more work than another was allowed."""

    instance: int
    least: float
    most: float
    poorest: int  # The settings that had those amounts.
    richest: int


class Cut(NamedTuple):
    """Runs as they stood at the smallest budget of their instance."""

    runs: Runs
    is_exact: bool  # Whether no run was read from the rows on either side of that budget.
    unknown: Indices  # The runs of which nothing tells how they stood.
    paced: Indices  # The runs that may have been saving their strength for a larger budget.


def unit_of(settings: Sequence[Setting]) -> str:
    """Name the unit in which the work of some settings is alike, be they ours or another tool's."""
    ours = [setting for setting in settings if OTHER_TOOL not in setting]
    rivals = {setting["algorithm"] for setting in settings} - {setting["algorithm"] for setting in ours}
    return unit_of_work([*ours, *({"algorithm": OTHER_TOOL} for _ in rivals)])


def one_budget_each(runs: Runs, unit: str) -> list[int]:
    """Of settings that differ only in their budgets keep one, with the most work that all the others can match."""
    instances = ~np.isnan(runs.mean_gaps)
    families = defaultdict(list)
    for number, setting in enumerate(runs.settings):
        search = sorted((name, value) for name, value in setting.items() if name not in BUDGETS)
        families[repr(search), instances[:, number].tobytes()].append(number)
    work = np.full(len(runs.settings), np.nan)
    np.fmax.at(work, runs.setting_of, runs.column(unit))
    work[np.isnan(work)] = np.inf
    common = min(work[members].max() for members in families.values())
    enough = ([number for number in members if SLACK * work[number] >= common] for members in families.values())
    return sorted(min(members, key=work.__getitem__) for members in enough)


def imbalances(runs: Runs, unit: str) -> list[Imbalance]:
    """Find the instances on which the settings did unequal work. One time limit for all is equal work."""
    allowed, used = _work(runs, unit)
    if any("time_limit" in setting for setting in runs.settings):
        had_equal_time = _had_equal_time(runs)
    else:
        had_equal_time = np.zeros(len(runs.instances), bool)
    least = allowed.min(axis=1)
    most = used.max(axis=1)
    return [
        Imbalance(instance, least[instance], most[instance], allowed[instance].argmin(), used[instance].argmax())
        for instance in np.flatnonzero((most > SLACK * least) & ~had_equal_time).tolist()
    ]


def cut_to_smallest(runs: Runs, unit: str, unequal: Sequence[Imbalance]) -> Cut:
    """Take each run of some instances back to the smallest budget there. Only evaluations have traces."""
    limits = np.full(len(runs.instances), np.inf)
    for imbalance in unequal:
        limits[imbalance.instance] = imbalance.least
    limit = limits[runs.instance_of]
    rows = np.flatnonzero(runs.column(unit) > SLACK * limit)
    had_its_best = runs.column(f"{unit}_to_best")[rows] <= limit[rows]
    costs = runs.column("cost").copy()
    is_known = had_its_best
    is_exact = True
    if unit == "evaluations":
        traced, is_between = _traced_costs(runs, rows, limit[rows])
        is_known = had_its_best | ~np.isnan(traced)
        is_from_trace = ~np.isnan(traced) & ~(had_its_best & (runs.gap[rows] <= 0))
        costs[rows[is_from_trace]] = traced[is_from_trace]
        is_exact = not (is_between & is_from_trace).any()
    columns = {"cost": costs}
    for name in (unit, f"{unit}_to_best"):
        columns[name] = runs.column(name).astype(float)
        columns[name][rows] = np.minimum(columns[name][rows], limit[rows])
    is_paced = np.array([OTHER_TOOL not in setting and may_follow_budget(setting) for setting in runs.settings])
    paced = rows[is_paced[runs.setting_of[rows]] & ~had_its_best]
    return Cut(runs.revised(np.arange(len(runs)), runs.setting_of, columns), is_exact, rows[~is_known], paced)


def _work(runs: Runs, unit: str) -> tuple[Floats, Floats]:
    """Return the work that was allowed and the work that was used, as instances by settings.

    A run that reached its target had no use for more, so it says nothing of what was allowed.
    """
    stops_there = np.array(["target" in setting for setting in runs.settings])[runs.setting_of]
    is_done = runs.hit | (stops_there & (runs.gap <= 0))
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
    limits = np.array(
        [setting.get("time_limit", np.inf) if OTHER_TOOL not in setting else np.inf for setting in runs.settings]
    )
    was_timed = (np.isfinite(allowed) & (SLACK * allowed >= limits)).any(axis=1)
    # A run overshoots its limit by however long the clock goes unread.
    return was_timed & (np.minimum(used, limits).max(axis=1) <= SLACK * np.minimum(allowed, limits).min(axis=1))


def _traced_costs(runs: Runs, rows: Indices, limits: Floats) -> tuple[Floats, Mask]:
    """Read some runs' costs after so many evaluations, with NaN where the traces do not tell.

    A spaced trace rarely has a row just there, and the row before would cheat its setting of up to a fifth of the
    work. So the runs are shared between the rows on either side, such that on average they have made the evaluations
    that were asked for. The second array tells which runs that applied to.
    """
    signs = np.where(runs.column("maximize")[rows], -1.0, 1.0)
    before = np.zeros(len(rows))
    after = runs.column("evaluations")[rows].astype(float)
    loss_before = np.full(len(rows), np.inf)
    loss_after = signs * runs.column("cost")[rows]
    is_logged = np.zeros(len(rows), bool)
    for part, places, side_by_side in read_traces(runs, rows, ["iteration", "best", "diversity"]):
        is_improvement = part["diversity"].is_null().to_numpy()
        is_logged[places[is_improvement]] = True
        losses = signs[places] * part["best"].to_numpy()
        of_islands = pa.table(
            {"place": places, "iteration": part["iteration"], "spent": part["evaluations"], "loss": losses}
        )
        logged = (places[is_improvement], side_by_side[is_improvement], losses[is_improvement])
        for place, spent, loss in (logged, _of_whole_runs(of_islands.filter(~is_improvement), runs, rows)):
            is_early = spent <= limits[place]
            np.maximum.at(before, place[is_early], spent[is_early])
            np.minimum.at(loss_before, place[is_early], loss[is_early])
            np.minimum.at(after, place[~is_early], spent[~is_early])
            np.maximum.at(loss_after, place[~is_early], loss[~is_early])
    is_plain = is_logged | (before == limits) | (loss_before == loss_after)
    is_between = ~is_plain & (after <= _WIDEST_SPACING * before)
    is_known = (before > 0) & (is_plain | is_between | (SLACK * before >= limits))
    # Multiples of the golden section spread evenly, whatever the number of replicates.
    lots = (runs.column("replicate")[rows] + runs.instance_of[rows] + 0.5) * _GOLDEN_SECTION % 1
    takes_later = is_between & (lots < (limits - before) / (after - before))
    # When a run reached the target is stored exactly, so no row may bring that forward.
    takes_later &= runs.gaps_of(rows, signs * loss_after) > 0
    costs = signs * np.where(takes_later, loss_after, loss_before)
    return np.where(is_known, costs, np.nan), is_between


def _of_whole_runs(of_islands: pa.Table, runs: Runs, rows: Indices) -> tuple[Indices, Indices, Floats]:
    """Join the islands' rows of each iteration. Return the places of the runs, their evaluations and their losses."""
    joined = of_islands.group_by(["place", "iteration"]).aggregate(
        [("spent", "sum"), ("spent", "count"), ("loss", "min")]
    )
    joined = joined.filter(joined["spent_count"].to_numpy() == runs.column("islands")[rows[joined["place"].to_numpy()]])
    return joined["place"].to_numpy(), joined["spent_sum"].to_numpy(), joined["loss_min"].to_numpy()
