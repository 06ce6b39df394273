"""FPA's parameters, with the values that tuning/fpa.toml chose."""

from typing import TYPE_CHECKING

from bfpa_ray.core.values import Number
from bfpa_ray.search.algorithms.bfpa.definition import PAPER, unused
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

_WORK_PER_BIT = 4e-9  # The seconds that it takes to move one coordinate and make a bit of it.
_POSITIVE = Number(0, above=True)
_PARAMETERS = {
    **PAPER,
    **unused("xover_prob", "phi", "step_size"),
    "p": PAPER["p"].with_changes(
        default=0.84, help="chance that a member makes a Lévy flight towards the best solution, g*."
    ),
    "levy_scale": Parameter(
        0.37, tune=(0.01, 10), log=True, help="the scale of the steps of a Lévy flight."
    ).with_changes(parse=_POSITIVE),
    "sigmoid_range": Parameter(
        15.9, tune=(1, 16), help="the bound on each coordinate of a position, either side of 0."
    ).with_changes(parse=_POSITIVE),
}


class Fpa(Definition):
    """Yang's flower pollination algorithm on real numbers, which a sigmoid turns into bits."""

    name = "fpa"
    title = "flower pollination on real numbers"
    parameters = _PARAMETERS

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.search.algorithms.engine import Engine
        from bfpa_ray.search.algorithms.fpa.kernel import Parameters, advance

        parameters = Parameters(**{name: values[name] for name in Parameters._fields})
        return Engine(advance, parameters, setup, scorer, memory_rows=setup.pop_size + 1)

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        return 8 * setup.pop_size * setup.n_bits

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        return super().work(values, setup, problem) + setup.planned_evaluations() * _WORK_PER_BIT * setup.n_bits
