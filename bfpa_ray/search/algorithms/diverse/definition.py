"""The parameters of bfpa-diverse."""

import math
from typing import TYPE_CHECKING

from bfpa_ray.search.algorithms.bfpa.definition import PAPER_PARAMETERS
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter, population_size
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

_REMEMBERED_SOLUTIONS = 2**15  # On each island.
# A parameter whose `space` is None is left out of studies by default.
_PARAMETERS = PAPER_PARAMETERS | {
    "p": PAPER_PARAMETERS["p"].with_changes(default=0.26),
    "xover_prob": PAPER_PARAMETERS["xover_prob"].with_changes(default=0.57),
    "phi": PAPER_PARAMETERS["phi"].with_changes(space=None),
    "step_size": PAPER_PARAMETERS["step_size"].with_changes(default=1.0, space=None),
    "pop_size": population_size(16),
    "niche_radius": Parameter(
        0.5,
        0,
        tune=(0.05, 1),
        help="how far apart members are kept at first, where 1 is as far as random solutions; 0 switches this off.",
    ),
    "mating_prob": Parameter(0.31, 0, 1, help="chance that an offspring is made by crossover."),
    "mutation_prob": Parameter(0.26, 0, 1, help="chance that an offspring which crossover has changed is mutated too."),
    "swap_prob": Parameter(0.88, 0, 1, help="chance that a step of mutation swaps a 1 and a 0."),
    "balanced": Parameter(True, tune=False, help="whether a flip takes a 1 as often as a 0, however rare either is."),
    "avoid_repeats": Parameter(
        True, tune=False, help="whether an offspring that was evaluated recently is bred again."
    ),
}


class DiverseBfpa(Definition):
    """Our variant of bFPA that keeps its members apart, as bFPA's paper proposes for future work.

    It makes five changes to `bfpa`:

    1. Members compete with similar ones. Two solutions are near if they differ in fewer bits than a radius. An
       offspring is refused if a near member is no worse. Otherwise it replaces the nearest of them or, if there is
       none, the worst member if it beats that. A `niche_radius` of 0 switches this off.
    2. Crossover and mutation are separate. An offspring is crossed with probability `mating_prob`. If that changes it,
       it is mutated only with probability `mutation_prob`. Setting both to 1 switches this off.
    3. A step of mutation may swap a 1 and a 0. A `swap_prob` of 0 switches this off.
    4. Any other step flips a 1 as often as a 0, which helps where ones are rare. Setting `balanced` to false switches
       this off.
    5. An offspring that was evaluated recently is bred again. Setting `avoid_repeats` to false switches this off.

    With all five off, it is `bfpa` with other defaults.

    The radius begins at `niche_radius` times the mean distance between random solutions that have as many ones as the
    best solution. It shrinks evenly over the budget, but never below 1. So give a run only the budget that you mean to
    spend.

    The defaults were tuned by `tuning/diverse.toml`, on other instances than OR-Library's and Kratica's.
    """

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
        """Estimate a run's seconds. Offspring lie far from the best member, so most need their full cost."""
        return 4 * super().work(values, setup, problem)


def _memory_rows(values: Values, setup: Setup) -> int:
    """Return the rows, of n numbers each, that the hashes of an island's latest offspring take."""
    return math.ceil(_REMEMBERED_SOLUTIONS / setup.n_bits) if values["avoid_repeats"] else 0
