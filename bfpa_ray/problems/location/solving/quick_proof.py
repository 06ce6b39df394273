"""The optimum of a small instance, for reports to measure gaps from.

Only work limits the proof, and never the clock, so that a report is the same on a slow machine and a fast one.
"""

import math
from contextlib import ExitStack

import numpy as np

from bfpa_ray.errors import InputError
from bfpa_ray.problems.knapsack.problem import Knapsack
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.parallel import Context
from bfpa_ray.problems.location.solving.stopping import Clock, StoppingRule
from bfpa_ray.problems.location.solving.strategy import strategy_for
from bfpa_ray.runner.experiment.options import SolveOptions, Where
from bfpa_ray.runner.runtime.signals import Signals
from bfpa_ray.search.problem import Problem

_MOST_PAIRS = 250_000
_LONGEST_STAGE = 0.1
_MOST_KNAPSACK_STEPS = 100_000_000
_MOST_KNAPSACK_CAPACITY = 5_000_000


class _SilentRule(StoppingRule):
    def is_progress_due(self) -> bool:
        return False


def quick_optimum(problem: Problem) -> float | None:
    """Return a problem's optimum if about a second's work proves it, and otherwise None."""
    if isinstance(problem, Knapsack):
        return _knapsack_optimum(problem)
    # The proofs for capacities have steps that are limited in seconds.
    if isinstance(problem, Instance) and not problem.sourcing and problem.n_bits * problem.n_customers <= _MOST_PAIRS:
        return _location_optimum(problem)
    return None


def _location_optimum(instance: Instance) -> float | None:
    """Go through the first few stages of `solve`."""
    options = SolveOptions()
    incumbent = Incumbent()
    rule = _SilentRule(instance, incumbent, options, Clock(), Signals())
    with ExitStack() as stack:
        strategy = strategy_for(instance, Context(incumbent, rule, options.seed, Where(local=True), stack))
        strategy.begin()
        work = strategy.first_work
        while work <= _LONGEST_STAGE:
            for take_turn in strategy.turns:
                if not rule.is_met():
                    take_turn(work)
            work *= 2
    if not incumbent.plan or not incumbent.is_closed():
        return None
    try:
        instance.check_precision(incumbent.cost)
    except InputError:  # Rounding may have hidden a better plan.
        return None
    return incumbent.cost


def _knapsack_optimum(knapsack: Knapsack) -> float | None:
    """Use Bellman's recursion over the capacity, which needs whole weights."""
    capacity = math.floor(knapsack.capacity)
    if capacity > min(_MOST_KNAPSACK_CAPACITY, _MOST_KNAPSACK_STEPS / knapsack.n_bits) or (knapsack.weights % 1).any():
        return None
    best = np.zeros(capacity + 1)  # The greatest profit within each weight.
    for profit, weight in zip(knapsack.profits, map(int, knapsack.weights), strict=True):
        if weight <= capacity:
            best[weight:] = np.maximum(best[weight:], best[: len(best) - weight] + profit)
    return float(best[-1])
