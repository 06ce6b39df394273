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

# An island keeps two numbers for each site: whether it is open in the solution that is being annealed, and how many
# sweeps are yet to pass it over.
_MEMORY_ROWS = 2


class Annealing(Definition):
    """Our simulated annealing for facility location without capacities, made for large maps or a number of sites.

    An iteration is one sweep over the sites. It tries closing the open sites, and opening the closed ones, perhaps in
    place of another. At the temperature T, a move that changes the cost by Δ is made with probability
    1 / (1 + exp(Δ / T)). A run begins with four sweeps at a temperature of zero, and then goes in rounds:

    1. Start from the best solution, at a temperature of about `heat` times what one more site would save.
    2. Sweep while the temperature falls to zero.
    3. Split the differences between the result and the best solution into parts that share no customer, and keep the
       cheaper side of each part. So a round that improves one region and spoils ten is still a gain. This is partition
       crossover (Whitley, Hains and Howe).

    The first rounds have `first_sweeps` sweeps. After every four rounds their length doubles, up to `sweeps`.

    It improves only one solution. The other members hold migrants from other islands, which are merged into it as in
    step 3. One evaluation is a whole sweep, so measure its work with `--moves`, which counts the sites that it tried to
    open.

    The defaults were not tuned by a study.
    """

    name = "annealing"
    title = "simulated annealing for maps"
    parameters = MappingProxyType(
        {
            "pop_size": population_size(5),
            "heat": Parameter(
                0.1,
                0,
                tune=(0.01, 1),
                log=True,
                help="the temperature at which a round begins, as a share of what one more site would save.",
            ),
            "first_sweeps": Parameter(
                4, 4, 10**6, tune=(4, 256), log=True, help="the length of the first rounds, in sweeps over the sites."
            ),
            "sweeps": Parameter(
                512,
                4,
                10**6,
                tune=(8, 4096),
                log=True,
                help="the length of the longest rounds, in sweeps over the sites.",
            ),
        }
    )
    interface = ALLOCATION  # It needs each customer's two best open sites, kept current.
    budget_unit = "moves"
    scores_each_member_once = False

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.problems.location.algorithms.annealing.kernel import Parameters, advance
        from bfpa_ray.problems.location.allocation.partition_crossover import new_parts
        from bfpa_ray.search.algorithms.engine import Engine

        allocation: Any = scorer.objective(1)
        parameters = Parameters(values["heat"], values["first_sweeps"], values["sweeps"], new_parts(allocation))
        return Engine(advance, parameters, setup, scorer, _MEMORY_ROWS)

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        return 8 * _MEMORY_ROWS * setup.n_bits

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        sweeps = min(setup.evaluations, (setup.iterations + 1) * setup.islands)
        work_per_move = problem.work_each(self.interface)
        return min(setup.moves, sweeps * setup.n_bits) * work_per_move
