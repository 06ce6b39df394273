"""The memetic algorithm's parameters, with the values that tuning/memetic.toml chose."""

from types import MappingProxyType
from typing import TYPE_CHECKING

from bfpa_ray.problems.location.interfaces import NEIGHBOURHOOD
from bfpa_ray.search.algorithms.bfpa.definition import PAPER
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter, population_size
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

_PARAMETERS = PAPER | {
    "p": PAPER["p"].with_changes(default=0.4),
    "xover_prob": PAPER["xover_prob"].with_changes(default=0.65),
    "phi": PAPER["phi"].with_changes(default=0.0, space=None),
    "step_size": PAPER["step_size"].with_changes(default=4.0, space={"low": 1, "high": 30, "log": True}),
    "pop_size": population_size(15),
    "tabu_depth": Parameter(84, 0, tune=(5, 1000), log=True, help="moves without progress that end a local search."),
    "tabu_tenure": Parameter(15, 1, 10**6, tune=(1, 40), log=True, help="most moves that a flip stays tabu."),
    "restart_after": Parameter(11, 0, tune=(1, 100), log=True, help="iterations without progress before a restart."),
}


class Memetic(Definition):
    """A memetic algorithm: bFPA breeds the offspring, and a tabu search improves each of them."""

    name = "memetic"
    title = "bFPA with tabu search"
    parameters = _PARAMETERS
    needs = NEIGHBOURHOOD
    effort = "moves"
    pilot = MappingProxyType({"iterations": 100})

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.problems.location.algorithms.memetic.kernel import Parameters, advance
        from bfpa_ray.problems.location.algorithms.memetic.local_search import Tabu
        from bfpa_ray.search.algorithms.bfpa.operators import breeding_of
        from bfpa_ray.search.algorithms.engine import Engine

        tabu = Tabu(values["tabu_depth"], values["tabu_tenure"])
        parameters = Parameters(breeding_of(values), tabu, values["restart_after"])
        return Engine(advance, parameters, setup, scorer)

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        moves = min(setup.moves, setup.planned_evaluations() * (2 * values["tabu_depth"] + 20))
        return moves * problem.work_each(self.needs)
