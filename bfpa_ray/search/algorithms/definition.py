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
    severity: float  # Of all the advice on an experiment, only the most severe is given.
    text: str


class Definition:
    """What the rest of the package knows of an algorithm.

    Only `engine` may import Numba, so that `bfpa --help` need not.
    """

    name: str
    title = ""  # What --help calls it.
    parameters: Mapping[str, Parameter]  # pop_size among them.
    needs = OBJECTIVE
    effort = "evaluations"  # The budget that measures its work.
    is_compiled = True  # Whether it runs without the interpreter lock, so that threads can share the work.
    steady = True  # Whether every iteration has one evaluation for each member, whatever the parameters.
    follows_budget = False  # Whether its search depends on how much of the budget is spent.
    pilot: Mapping[str, Any] | None = None  # Settings with which it can stand in for a best-known value.
    code: Identity | None = None  # Of the user's own code, if it is theirs.

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        raise NotImplementedError

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        """Return what an island keeps beside its members."""
        return 0

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        """Guess the work of a whole run."""
        return setup.planned_evaluations() * problem.work_each(self.needs)

    def advice(self, values: Values, setup: Setup, problem: Problem) -> Advice | None:
        """Return a warning, if the setting is known to search badly."""
        return None

    def default_space(self) -> dict[str, Any]:
        return {name: parameter.space for name, parameter in self.parameters.items() if parameter.space}
