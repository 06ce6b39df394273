"""Whether another tool's costs, which may be rounded, reach a target.

A cost is a hit if it equals the target as far as it is printed. Two things are refused: a cost that beats a proven
optimum, and costs with so few decimals that one of our own misses would be printed as a hit.

*Stored* runs are our own. An instance has a *fingerprint*, the hash of its numbers, only if some of those are on it.

A best-known value is at hand while the table is read. So its hits take that very value, and an error can name its
row. An optimum that a report proves comes later, when the costs are settled, so its tolerance is widened instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.other_instances import NamedInstance
from bfpa_ray.analysis.statistics.rounding import PrintedCosts
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.reading.sheets.sheet import Sheet
from bfpa_ray.errors import InputError
from bfpa_ray.search.best_known import benchmark_with
from bfpa_ray.search.goal import Goal


class InstanceRows(NamedTuple):
    """The runs that another tool's table has on one instance."""

    instance: NamedInstance
    sheet: Sheet
    rows: Indices  # Of the sheet, in ascending order.
    costs: Floats
    roundings: Floats  # How far each cost may be from the true one.


def hits_of_best_known(theirs: InstanceRows, target: float, stated_optimum: Goal | None, stored: pa.Table) -> Mask:
    """Tell which of some costs equal a best-known value as far as they are printed.

    Args:
        theirs: The other tool's runs.
        target: The best-known value.
        stated_optimum: The optimum that the table itself states, if any. A published, proven one goes before it.
        stored: Our own runs, of any instances.
    """
    published = benchmark_with(theirs.instance.fingerprint)
    optimum = published.goal() if published and published.proven else stated_optimum
    if optimum is not None:
        _refuse_better_than(optimum, theirs)
    is_hit = np.abs(theirs.costs - target) <= theirs.roundings
    if is_hit.any() and theirs.instance.fingerprint:
        tolerance = max(Goal.exactly(target).tolerance, published.tolerance if published else 0)
        _refuse_doubtful_hit(theirs, int(is_hit.argmax()), Goal(target, tolerance), stored)
    return is_hit


def goal_of_proved_optimum(
    optimum: float, maximize: bool, printed: Sequence[PrintedCosts], our_costs: Floats, label: str
) -> Goal:
    """Make the goal for an optimum, with a tolerance that takes in that optimum as other tools print it.

    Args:
        optimum: The optimum that was proved for this report.
        maximize: Whether higher is better.
        printed: The costs that each other tool's table has for the instance.
        our_costs: The costs of our own runs on it.
        label: What the report calls it.
    """
    exact = Goal.exactly(optimum)
    tolerance = exact.tolerance
    for theirs in printed:
        distances = np.abs(theirs.costs - optimum)
        is_hit = distances <= theirs.roundings + exact.tolerance
        impossible = theirs.costs[~is_hit & (exact.gaps(theirs.costs, maximize) < 0)]
        if len(impossible):
            raise InputError(
                f"{theirs.instance}: another tool's run has {impossible[0]:,.15g}, which is better than the optimum, "
                f"{optimum:,.15g}. Check that it had the same numbers and constraints, or take that run out."
            )
        tolerance = float(distances.max(where=is_hit, initial=tolerance))
    widened = Goal(optimum, tolerance)
    misses = _misses_among(our_costs[widened.gaps(our_costs, maximize) <= 0], exact, maximize)
    if len(misses):
        raise InputError(
            f"{label}: another tool's costs have too few decimals to tell a hit ({optimum:.15g}) from a stored "
            f"run's miss ({misses[0]:.15g}). Write them with more decimals, even if those are zeros."
        )
    return widened


def _refuse_better_than(optimum: Goal, theirs: InstanceRows) -> None:
    leads = theirs.costs - optimum.value if theirs.instance.maximize else optimum.value - theirs.costs
    is_impossible = leads > theirs.roundings + optimum.tolerance
    if is_impossible.any():
        run = is_impossible.argmax()
        raise InputError(
            f"{theirs.sheet.file_and_line(theirs.rows[run])}: {theirs.costs[run]:,.15g} is better than the optimum of "
            f"{theirs.instance.name}, which is {optimum.value:,.15g}. Write inf for a run that failed, and rename the "
            "instance if it is another one."
        )


def _refuse_doubtful_hit(theirs: InstanceRows, run: int, goal: Goal, stored: pa.Table) -> None:
    """Refuse a cost that rounds to the target, if a stored run that missed it would be printed alike."""
    instance = theirs.instance
    cost = theirs.costs[run]
    our_costs = stored["cost"].filter(pc.equal(stored["instance_hash"], instance.fingerprint)).to_numpy()
    printed_alike = our_costs[np.abs(our_costs - cost) < theirs.roundings[run]]
    misses = _misses_among(printed_alike, goal, bool(instance.maximize))
    if len(misses):
        raise InputError(
            f"{theirs.sheet.file_and_line(theirs.rows[run])}: {cost:.15g} has too few decimals to tell a hit on "
            f"{instance.name} ({goal.value:.15g}) from a stored run's miss ({misses[0]:.15g}). Write the costs with "
            "more decimals, even if those are zeros."
        )


def _misses_among(costs: Floats, goal: Goal, maximize: bool) -> Floats:
    return costs[goal.gaps(costs, maximize) > 0]
