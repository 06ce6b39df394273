"""Whether some settings get equal work, as far as that shows before they run.

*Work* here is what a run spends of its budget: evaluations, moves or measured seconds.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.core.wording import spell
from bfpa_ray.search.algorithms.island_settings_option import algorithms_in
from bfpa_ray.search.algorithms.registry import BUILT_IN, definition_of
from bfpa_ray.search.algorithms.resolving import island_setups, setup_for
from bfpa_ray.search.algorithms.settings import Settings

# Amounts of work within this factor count as equal. Whole iterations and the initial population make such differences.
SLACK = 1.05


class UnequalWork(NamedTuple):
    """The least and the most work that some settings get; both are None if only running them would tell."""

    unit: str  # evaluations, moves or seconds.
    least: float | None
    most: float | None


def budget_option(unit: str, amount: int | None = None) -> str:
    """Spell the option that gives every setting the same work in a unit, once it takes the place of other budgets."""
    return spell("time_limit" if unit == "seconds" else unit, amount)


def budget_of(settings: Settings) -> tuple[object, ...]:
    """Return all the budgets that a setting states, to compare with another's."""
    return settings.iterations, settings.evaluations, settings.moves, settings.time_limit


def unequal_work(settings: Sequence[Settings], n_bits: int) -> UnequalWork | None:
    """Say how the work of some settings differs on a problem of this size. Return None if it is equal."""
    if len(set(settings)) < 2:
        return None
    have_one_budget = len({budget_of(setting) for setting in settings}) == 1
    if have_one_budget and settings[0].time_limit and settings[0].iterations is None:
        return None
    unit = unit_of_work([setting.as_dict() for setting in settings])
    amounts = [planned_work(setting, n_bits, unit) for setting in settings]
    known = [amount for amount in amounts if amount is not None]
    if len(known) < len(amounts):
        return UnequalWork(unit, None, None)
    return UnequalWork(unit, min(known), max(known)) if max(known) > SLACK * min(known) else None


def planned_work(settings: Settings, n_bits: int, unit: str) -> float | None:
    """Return the work of a run that spends its whole budget. Return None if only running it would tell."""
    if unit == "seconds":
        return settings.time_limit if settings.iterations is None else None
    if unit == "moves":
        return settings.moves if settings.iterations is None and settings.evaluations is None else None
    setup = setup_for(settings, n_bits)
    evaluations = setup.evaluations
    if settings.iterations is not None:
        if not all(definition_of(algorithm).scores_each_member_once for algorithm in settings.algorithms()):
            return None
        kinds = island_setups(settings, setup)  # Islands may differ in their settings, and take these in turn.
        pop_sizes = [island_setup.pop_size for _, island_setup in kinds]
        members = sum(pop_sizes[island % len(kinds)] for island in range(settings.islands))
        evaluations = min(evaluations, (settings.iterations + 1) * members)  # The initial population counts too.
    return evaluations if evaluations < UNLIMITED else None


def unit_of_work(settings: Sequence[Mapping[str, Any]]) -> str:
    """Name the unit in which the work of some settings, given as dicts, is alike: evaluations, moves or seconds.

    Some algorithms search around each solution that they count. Their evaluations are alike only if that search is
    the same. Otherwise they go by their moves, and beside an algorithm without moves only the clock is left.
    """
    algorithms = {name for setting in settings for name in _algorithms_of(setting)}
    local_searches = [name for name in algorithms if _counts_moves(name)]
    if not local_searches:
        return "evaluations"
    parameters = {name for algorithm in local_searches for name in BUILT_IN[algorithm].parameters} - {"pop_size"}
    is_same_search = not _differ_in(settings, [*parameters, "algorithm", "island_settings"])
    if is_same_search and not any("moves" in setting for setting in settings):
        return "evaluations"
    return "moves" if len(local_searches) == len(algorithms) else "seconds"


def may_follow_budget(setting: Mapping[str, Any]) -> bool:
    """Tell whether a setting may pace its search by its budget. The start of its run is then no run of a smaller one.

    Stored runs do not say so of a user's algorithm, which therefore may.
    """
    return any(name not in BUILT_IN or BUILT_IN[name].follows_budget for name in _algorithms_of(setting))


def _algorithms_of(setting: Mapping[str, Any]) -> set[str]:
    return {setting["algorithm"], *algorithms_in([setting.get("island_settings")])}


def _counts_moves(algorithm: str) -> bool:
    return algorithm in BUILT_IN and BUILT_IN[algorithm].budget_unit == "moves"


def _differ_in(settings: Sequence[Mapping[str, Any]], names: Iterable[str]) -> bool:
    return any(len({setting.get(name) for setting in settings}) > 1 for name in names)
