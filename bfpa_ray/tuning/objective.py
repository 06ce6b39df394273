"""What a study minimises: the mean of a score for each run, or a function of the user's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.usercode.hashing import identify
from bfpa_ray.core.usercode.loading import load_object, names_code
from bfpa_ray.core.values import items
from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError

BUDGET_OBJECTIVES = ("evaluations", "moves")
_MEANINGS = {
    "effort": "the mean share of the budget used to reach the target; a miss counts 10 or more, by its gap",
    "gap": "the mean gap to the target, in percent",
    "hits": "the share of runs that miss the target",
    **{name: f"the {name} that a run is given" for name in BUDGET_OBJECTIVES},
}


@dataclass(frozen=True)
class Objective:
    """One thing that a study minimises. It is built in, unless it has a user's `function` of a table of runs."""

    name: str
    function: Callable[[Any], Any] | None = None
    miss_penalty: float = 10.0  # Of the effort, in budgets, as in the PAR10 score of algorithm configuration.

    def meaning(self) -> str:
        return f"what {self.name} makes of the runs" if self.function else _MEANINGS[self.name]

    def identity(self) -> str:
        """Return a name that changes with the code of a user's function."""
        return f"{self.name}@{identify(self.function).digest[:12]}" if self.function else self.name


def parse_objectives(given: Any) -> tuple[Objective, ...]:
    """Parse one objective or two, each a name, a function or FILE.py:NAME."""
    objectives = tuple(map(_objective, [given] if callable(given) else items(given)))
    if len(objectives) not in (1, 2) or len(set(objectives)) < len(objectives):
        raise ValueError("one objective, or two different ones")
    if all(objective in map(Objective, BUDGET_OBJECTIVES) for objective in objectives):
        raise InputError(f"objective: the least budget would win. Weigh it against another: gap,{objectives[0].name}.")
    return objectives


def _objective(given: Any) -> Objective:
    if isinstance(given, Objective):
        return given
    if isinstance(given, str) and given in _MEANINGS:
        return Objective(given)
    function = load_object(given, "a function") if isinstance(given, str) and names_code(given) else given
    if not callable(function):
        hint = suggestion(str(given), _MEANINGS)
        raise InputError(f"objective: {quoted(given)} is not one of {', '.join(_MEANINGS)}, nor a function.{hint}")
    name = getattr(function, "__name__", "")
    return Objective(name if name.isidentifier() else "your function", function)
