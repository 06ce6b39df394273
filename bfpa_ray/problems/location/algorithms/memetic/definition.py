"""The memetic algorithm's parameters."""

from types import MappingProxyType
from typing import TYPE_CHECKING

from bfpa_ray.problems.location.interfaces import NEIGHBOURHOOD
from bfpa_ray.search.algorithms.bfpa.definition import PAPER_PARAMETERS
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter, population_size
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

# A `space` or `tune` is the range that a study searches.
_PARAMETERS = PAPER_PARAMETERS | {
    "p": PAPER_PARAMETERS["p"].with_changes(default=0.4),
    "xover_prob": PAPER_PARAMETERS["xover_prob"].with_changes(default=0.65),
    "phi": PAPER_PARAMETERS["phi"].with_changes(default=0.0, space=None),
    "step_size": PAPER_PARAMETERS["step_size"].with_changes(default=4.0, space={"low": 1, "high": 30, "log": True}),
    "pop_size": population_size(15),
    "tabu_depth": Parameter(
        84, 0, tune=(5, 1000), log=True, help="a tabu search ends after this many moves without a better solution."
    ),
    "tabu_tenure": Parameter(
        15,
        1,
        10**6,
        tune=(1, 40),
        log=True,
        help="the most moves for which a site that has opened or closed may not change again.",
    ),
    "restart_after": Parameter(
        11,
        0,
        tune=(1, 100),
        log=True,
        help="the population is drawn anew after this many iterations without a better member.",
    ),
}


class Memetic(Definition):
    """Our memetic algorithm for facility location: bFPA breeds the offspring, and a tabu search improves each one.

    1. Draw `pop_size` random solutions, and improve each by the tabu search.
    2. In each iteration, give every member an offspring by the crossover and mutation of `bfpa`, and improve that too.
    3. The offspring replaces its member if it is strictly cheaper and is not a member already.
    4. After `restart_after` iterations in which the best member has not improved, go back to step 1. The best solution
       of all is kept aside, as the result.

    The tabu search makes moves that open, close or swap sites. It takes the best move even if that raises the cost. A
    site that has moved is then tabu, or barred from moving, for 1 to `tabu_tenure` moves. The search ends after
    `tabu_depth` moves without a new best. With capacities it tries the most promising moves first and keeps only gains,
    and it is a failed move that becomes tabu.

    One evaluation is a whole search of this kind, so measure its work with `--moves`. A `restart_after` of 0 leaves
    only the tabu search from random solutions, which shows what bFPA adds.

    The defaults were tuned by `tuning/memetic.toml`, on instances without capacities. Settings near them do about as
    well.
    """

    name = "memetic"
    title = "bFPA with tabu search"
    parameters = _PARAMETERS
    interface = NEIGHBOURHOOD  # It needs the moves of its local search.
    budget_unit = "moves"
    pilot = MappingProxyType({"iterations": 100})  # For runs whose result stands in for a missing best-known value.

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
        return moves * problem.work_each(self.interface)
