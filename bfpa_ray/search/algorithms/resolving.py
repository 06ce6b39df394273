"""Working settings out for one problem, and refusing those that do not suit it."""

import math
from typing import NamedTuple

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.values import UNLIMITED, whole_amount
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Values
from bfpa_ray.search.algorithms.memory_limit import check_memory
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.topology_option import edges_in
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.problem import Problem


class IslandKind(NamedTuple):
    """What some of a run's islands search with, worked out for one problem."""

    settings: Settings
    setup: Setup
    values: Values  # Of the algorithm's parameters.


def resolve(settings: Settings, problem: Problem) -> tuple[Setup, list[IslandKind]]:
    """Work out a setting's sizes and budgets, and the kinds of island that take turns; or refuse it for the problem."""
    setup = setup_for(settings, problem.n_bits, _target(settings, problem))
    kinds = [
        IslandKind(kind_settings, kind_setup, parameter_values(kind_settings, setup.n_bits))
        for kind_settings, kind_setup in island_setups(settings, setup)
    ]
    for kind in kinds:
        _check_kind(kind.settings, kind.setup, problem)
        check_memory(kind.settings, kind.setup, kind.values, problem)
    _check_edges(settings)
    starting_solutions(settings, setup, problem)  # This refuses any that do not suit the problem.
    return setup, kinds


def make_setup(settings: Settings, problem: Problem) -> Setup:
    """Work out a setting's sizes and budgets, and refuse it if it does not suit the problem."""
    return resolve(settings, problem)[0]


def setup_for(settings: Settings, n_bits: int, target: float = -math.inf) -> Setup:
    """Work out a setting's sizes and budgets, with no checks."""
    return Setup(
        n_bits=n_bits,
        pop_size=_pop_size(settings, n_bits),
        islands=settings.islands,
        iterations=UNLIMITED if settings.iterations is None else settings.iterations,
        evaluations=min(UNLIMITED, whole_amount(settings.evaluations or UNLIMITED, n_bits)),
        moves=settings.moves or UNLIMITED,
        time_limit=settings.time_limit or math.inf,
        patience=settings.patience or UNLIMITED,
        target=target,
    )


def parameter_values(settings: Settings, n_bits: int) -> Values:
    """Return the value of each of the algorithm's parameters, with multiples of n worked out."""
    parameters = definition_of(settings.algorithm).parameters
    values = {name: parameter.worked_out(getattr(settings, name), n_bits) for name, parameter in parameters.items()}
    return values | {"pop_size": _pop_size(settings, n_bits)}


def island_setups(settings: Settings, setup: Setup) -> list[tuple[Settings, Setup]]:
    """List the settings and the setup of each kind of island. The islands take these in turn.

    The kinds differ in their parameters and sizes, and share the budgets.
    """
    if not settings.island_settings:
        return [(settings, setup)]
    return [
        (kind_settings, setup._replace(pop_size=_pop_size(kind_settings, setup.n_bits)))
        for kind_settings in settings.of_islands()
    ]


def starting_solutions(settings: Settings, setup: Setup, problem: Problem) -> list[Indices]:
    """Return the set bits of the solutions that a run starts from. They are dealt to its islands in turn."""
    if not settings.start:
        return []
    smallest_island = min(kind_setup.pop_size for _, kind_setup in island_setups(settings, setup))
    return settings.start.for_problem(problem, smallest_island * setup.islands)


def _pop_size(settings: Settings, n_bits: int) -> int:
    return max(2, whole_amount(settings.pop_size, n_bits))


def _target(settings: Settings, problem: Problem) -> float:
    """Return the cost, as the search minimises it, at or below which a run has reached its target."""
    if settings.target is None:
        return -math.inf
    goal = problem.goal if isinstance(settings.target, str) else Goal.exactly(settings.target)
    if goal is None:
        raise InputError(f"{problem.name}: no best-known value exists for these numbers. Give target a cost.")
    cost = -goal.value if problem.maximize else goal.value
    return cost + goal.tolerance


def _check_edges(settings: Settings) -> None:
    """Refuse a topology, given as pairs of islands, that names an island which the run lacks."""
    edges = edges_in(settings.topology)
    if not edges:
        return
    highest = max(map(max, edges))
    if highest >= settings.islands:
        raise InputError(f"topology has an island {highest}, but islands is {settings.islands}; they count from 0.")


def _check_kind(settings: Settings, setup: Setup, problem: Problem) -> None:
    """Refuse a kind of island whose algorithm does not suit the problem, or whose sizes do not suit each other."""
    definition = definition_of(settings.algorithm)
    members = setup.pop_size * setup.islands
    if definition.interface not in problem.offers:
        cause = f"the {definition.name} algorithm is for {definition.interface.offered_by} only. Use bfpa"
    elif migrates(settings) and settings.migrants >= setup.pop_size:
        cause = f"migrants is {settings.migrants}; it must be below the pop_size of {setup.pop_size}"
    elif setup.evaluations < members:
        cause = f"evaluations is {setup.evaluations}, fewer than the {members} of the initial population"
    else:
        return
    raise InputError(f"{problem.name}: {cause}.")
