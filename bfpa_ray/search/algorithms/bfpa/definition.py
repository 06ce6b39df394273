"""bFPA's parameters, with the paper's values."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

from bfpa_ray.core.wording import spell
from bfpa_ray.search.algorithms.definition import Advice, Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter, population_size
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

SCHEDULES = ("table1", "eq9")
PAPER = {
    "p": Parameter(0.75, 0, 1, help="Chance that the parent is the best solution, g*."),
    "xover_prob": Parameter(0.2, 0, 1, help="Chance that an offspring keeps the member's own bit."),
    "phi": Parameter(0.0025, 0, 1, tune=(0.0001, 0.1), log=True, help="How fast the step size decays."),
    "step_size": Parameter(
        "0.1n", tune=("0.005n", "0.5n"), log=True, help="Bits that mutation flips at first."
    ).with_changes(at_most_n=True),
    "pop_size": population_size("1n"),
    "schedule": Parameter(
        "table1",
        choices=SCHEDULES,
        tune=False,
        help="How the step size decays: as in the paper's Table 1, or by its Eq. 9.",
    ),
}
_LONGEST_SCHEDULE_CHECKED = 100_000  # In iterations.
_LARGE_BITS = 100  # From this size on, the advice names the preset for large instances.


def unused(*names: str) -> dict[str, Parameter]:
    """Declare parameters that have no effect on an algorithm, but are part of its stored runs' identity."""
    return {name: PAPER[name].with_changes(space=None, has_effect=False) for name in names}


class Bfpa(Definition):
    """The binary flower pollination algorithm (Ozsoydan and Kasirga 2024)."""

    name = "bfpa"
    title = "binary flower pollination"
    parameters = PAPER

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.search.algorithms.bfpa.kernel import advance
        from bfpa_ray.search.algorithms.bfpa.operators import breeding_of
        from bfpa_ray.search.algorithms.engine import Engine

        return Engine(advance, breeding_of(values), setup, scorer)

    def advice(self, values: Values, setup: Setup, problem: Problem) -> Advice | None:
        """Warn if the last iteration still flips several bits, so that the search cannot take its final steps."""
        iterations = setup.planned_evaluations() // (setup.pop_size * setup.islands) - 1
        if not 1 <= iterations <= _LONGEST_SCHEDULE_CHECKED:
            return None
        step_size = values["step_size"]
        decay = _whole_decay(values["phi"], values["schedule"], iterations)
        flips = math.ceil(step_size * decay)
        if flips <= 1:
            return None
        advised = math.floor(100 / decay) / 100  # The largest step size, to two decimals, that decays to one bit.
        cures = f"Lower {spell('step_size')} from {step_size:.4g} to {advised:g} or less, or raise {spell('phi')}"
        if values["phi"]:
            cures += " or the budget"
        if setup.n_bits >= _LARGE_BITS:
            cures += f"; {spell('preset', 'large')} suits most instances of this size"
        return Advice(
            flips,
            f"On {problem.name} the last iteration still flips {flips} bits, so the search cannot settle. {cures}.",
        )


class BfpaWithoutMutation(Definition):
    """bFPA with crossover only."""

    name = "bfpa-nm"
    title = "bFPA without mutation"
    parameters = PAPER | unused("phi", "step_size")

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        return Bfpa().engine({**values, "step_size": 0.0}, setup, scorer)


@lru_cache(maxsize=4096)
def _whole_decay(phi: float, schedule: str, iterations: int) -> float:
    from bfpa_ray.search.algorithms.bfpa.schedule import whole_decay

    return whole_decay(phi, schedule, iterations)
