"""What the runner, the tuner and the reports know of an algorithm. They never ask which one they have."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from bfpa_ray.core.usercode.hashing import Identity
from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import OBJECTIVE, Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

Values = Mapping[str, Any]  # Of an algorithm's parameters, worked out for one problem.


class Advice(NamedTuple):
    """A warning that a setting will search badly."""

    severity: float  # Of all the advice on an experiment, only the most severe is given.
    text: str


class Definition:
    """What the rest of the package knows of an algorithm.

    Only `engine` may import Numba, so that `bfpa --help` need not.

    Attributes:
        title: What `--help` calls it.
        parameters: Its parameters by name, with pop_size among them.
        interface: The functions that a problem must offer it.
        budget_unit: The budget that measures its work: "evaluations" or "moves".
        is_compiled: Whether it runs without the interpreter lock, so that threads can share the work.
        scores_each_member_once: Whether every iteration has one evaluation for each member, whatever the parameters.
        follows_budget: Whether its search depends on how much of the budget is spent.
        pilot: Settings with which its result can stand in for a best-known value, if there are any.
        code: The hash of its code, if it is a user's algorithm.
    """

    name: str
    title = ""
    parameters: Mapping[str, Parameter]
    interface = OBJECTIVE
    budget_unit = "evaluations"
    is_compiled = True
    scores_each_member_once = True
    follows_budget = False
    pilot: Mapping[str, Any] | None = None
    code: Identity | None = None

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        """Make the engine: the kernel that advances islands, bound to these values of the parameters."""
        raise NotImplementedError

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        """Return the size of what an island keeps beside its members."""
        return 0

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        """Estimate the seconds that a whole run takes on a typical core."""
        return setup.planned_evaluations() * problem.work_each(self.interface)

    def advice(self, values: Values, setup: Setup, problem: Problem) -> Advice | None:
        """Return a warning, if the setting is known to search badly."""
        return None

    def default_space(self) -> dict[str, Any]:
        """Return what a study searches if it is given no space."""
        return {name: parameter.space for name, parameter in self.parameters.items() if parameter.space}
