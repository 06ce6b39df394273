"""The parameters of bfpa-diverse, with the values that tuning/diverse.toml chose."""

import math
from typing import TYPE_CHECKING

from bfpa_ray.search.algorithms.bfpa.definition import PAPER
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter, population_size
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

_REMEMBERED_SOLUTIONS = 2**15  # On each island.
_PARAMETERS = PAPER | {
    "p": PAPER["p"].with_changes(default=0.26),
    "xover_prob": PAPER["xover_prob"].with_changes(default=0.57),
    "phi": PAPER["phi"].with_changes(space=None),
    "step_size": PAPER["step_size"].with_changes(default=1.0, space=None),
    "pop_size": population_size(16),
    "niche_radius": Parameter(0.5, 0, tune=(0.05, 1), help="how far apart members are kept; 0 gives bFPA's rule."),
    "mating_prob": Parameter(0.31, 0, 1, help="chance that an offspring is made by crossover."),
    "mutation_prob": Parameter(0.26, 0, 1, help="chance that an offspring which crossover has changed is mutated too."),
    "swap_prob": Parameter(0.88, 0, 1, help="chance that a step of mutation swaps a 1 and a 0."),
    "balanced": Parameter(True, tune=False, help="whether a flip takes a 1 as often as a 0, however rare either is."),
    "avoid_repeats": Parameter(True, tune=False, help="whether an offspring that was lately evaluated is bred again."),
}


class DiverseBfpa(Definition):
    """bFPA that keeps its members apart by Hamming distance, with swaps, balanced flips and few repeats."""

    name = "bfpa-diverse"
    title = "bFPA that keeps its members apart"
    follows_budget = True
    parameters = _PARAMETERS

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.search.algorithms.bfpa.operators import breeding_of
        from bfpa_ray.search.algorithms.diverse.breeding import Variation
        from bfpa_ray.search.algorithms.diverse.kernel import Parameters, advance
        from bfpa_ray.search.algorithms.engine import Engine

        variation = Variation(**{name: values[name] for name in Variation._fields})
        parameters = Parameters(breeding_of(values), variation, values["niche_radius"])
        return Engine(advance, parameters, setup, scorer, memory_rows=_memory_rows(values, setup))

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        return 8 * _memory_rows(values, setup) * setup.n_bits

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        """Estimate a run's seconds. Offspring lie far from g*, so few are rejected without their full cost."""
        return 4 * super().work(values, setup, problem)


def _memory_rows(values: Values, setup: Setup) -> int:
    """Return the rows, of n numbers each, that the hashes of an island's latest offspring take."""
    return math.ceil(_REMEMBERED_SOLUTIONS / setup.n_bits) if values["avoid_repeats"] else 0
