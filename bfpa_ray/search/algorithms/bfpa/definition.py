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
# The public class BFPA has these objects too. Their help texts can thus enter the stored hashes of users' code.
PAPER_PARAMETERS = {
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
    return {name: PAPER_PARAMETERS[name].with_changes(space=None, has_effect=False) for name in names}


class Bfpa(Definition):
    """The binary flower pollination algorithm, or bFPA (Ozsoydan and Kasirga 2024).

    It begins with `pop_size` random solutions, which are its members. In each iteration, every member in turn gets one
    offspring:

    1. Choose a parent. With probability `p` that is the best solution, and otherwise it is another member, at random.
    2. Cross the two. The offspring takes each bit from the member with probability `xover_prob`, and otherwise from the
       parent.
    3. Mutate the offspring. This flips as many distinct bits as the step size, rounded up.
    4. If the offspring is strictly cheaper than the member, it replaces the member at once.

    The best solution is updated at the end of the iteration.

    The step size begins at `step_size`. Each later iteration t multiplies it by 1 − r × `phi`, whatever the budget. The
    paper's Eq. 9 does not give the step sizes of its Table 1, so `schedule` has two values:

    - With `table1`, r is exp(t / (t + 1)) − 2. This is our fit to that table, and it gives the published results.
    - With `eq9`, r is exp(−(t − 1) / t), as printed. The step size then falls about half as fast.

    The defaults are the paper's, and suit up to about 60 sites. On larger instances the last iterations still flip
    several bits, so use `--preset large` there.
    """

    name = "bfpa"
    title = "binary flower pollination"
    parameters = PAPER_PARAMETERS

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
    """bFPA without mutation, which its paper calls bFPAnm and uses to show what mutation adds.

    An offspring is made by the crossover of `bfpa` alone, and replaces its member if it is strictly cheaper. So once
    all the members agree on a bit, crossover cannot change it.

    The defaults are those of `bfpa`. The paper's results for bFPAnm are reproduced with a `pop_size` of 50, and not
    with this default.
    """

    name = "bfpa-nm"
    title = "bFPA without mutation"
    parameters = PAPER_PARAMETERS | unused("phi", "step_size", "schedule")

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        return Bfpa().engine({**values, "step_size": 0.0}, setup, scorer)


@lru_cache(maxsize=4096)
def _whole_decay(phi: float, schedule: str, iterations: int) -> float:
    """Return the share of the first step size that is left in the last iteration."""
    from bfpa_ray.search.algorithms.bfpa.schedule import whole_decay

    return whole_decay(phi, schedule, iterations)
