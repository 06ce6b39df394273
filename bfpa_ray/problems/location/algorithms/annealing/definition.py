"""The annealing algorithm's parameters."""

from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from bfpa_ray.problems.location.interfaces import ALLOCATION
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter, population_size
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

_MEMORY_ROWS = 2  # The solution that is being annealed, and how long each site is yet to rest.


class Annealing(Definition):
    """Simulated annealing in short rounds, whose results are merged into the best solution by partition crossover."""

    name = "annealing"
    title = "simulated annealing for maps"
    parameters = MappingProxyType(
        {
            "pop_size": population_size(5),
            "heat": Parameter(0.1, 0, tune=(0.01, 1), log=True, help="the temperature at which rounds begin."),
            "first_sweeps": Parameter(4, 4, 10**6, tune=(4, 256), log=True, help="iterations of the first rounds."),
            "sweeps": Parameter(512, 4, 10**6, tune=(8, 4096), log=True, help="iterations up to which rounds grow."),
        }
    )
    needs = ALLOCATION
    effort = "moves"
    scores_each_member_once = False

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.problems.location.algorithms.annealing.kernel import Parameters, advance
        from bfpa_ray.problems.location.allocation.partition_crossover import new_parts
        from bfpa_ray.search.algorithms.engine import Engine

        current: Any = scorer.objective(1)
        parameters = Parameters(values["heat"], values["first_sweeps"], values["sweeps"], new_parts(current))
        return Engine(advance, parameters, setup, scorer, _MEMORY_ROWS)

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        return 8 * _MEMORY_ROWS * setup.n_bits

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        sweeps = min(setup.evaluations, (setup.iterations + 1) * setup.islands)
        return min(setup.moves, sweeps * setup.n_bits) * problem.work_each(self.needs)
