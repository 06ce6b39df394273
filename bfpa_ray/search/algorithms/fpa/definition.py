"""FPA's parameters."""

from typing import TYPE_CHECKING

from bfpa_ray.core.values import Number
from bfpa_ray.search.algorithms.bfpa.definition import PAPER_PARAMETERS, unused
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

_WORK_PER_BIT = 4e-9  # The seconds that it takes to move one coordinate and make a bit of it.
_POSITIVE = Number(0, above=True)
# PAPER_PARAMETERS are bFPA's. The `unused` ones have no effect here, but are part of the ids of stored runs.
_PARAMETERS = {
    **PAPER_PARAMETERS,
    **unused("xover_prob", "phi", "step_size", "schedule"),
    "p": PAPER_PARAMETERS["p"].with_changes(
        default=0.84, help="chance that a member makes a Lévy flight towards the best solution."
    ),
    "levy_scale": Parameter(
        0.37, tune=(0.01, 10), log=True, help="the factor by which the steps of a Lévy flight are multiplied."
    ).with_changes(parse=_POSITIVE),
    "sigmoid_range": Parameter(15.9, tune=(1, 16), help="how far from 0 a member's real numbers may go.").with_changes(
        parse=_POSITIVE
    ),
}


class Fpa(Definition):
    """Yang's flower pollination algorithm, from which bFPA was derived (Algorithm 1 of bFPA's paper).

    It searches real numbers. Each member has a position, with one number for each bit, within ±`sigmoid_range`. A
    number x gives the bit 1 with probability 1 / (1 + exp(−x)).

    In each iteration, every member tries a new position. With probability `p` it makes a Lévy flight: each number moves
    by a random multiple of its distance from the best solution's. That multiple is mostly small and sometimes very
    large (the Lévy index is 1.5), and `levy_scale` scales it. Otherwise the member moves by a random share of the
    difference between two members. It keeps the new position if the solution is strictly cheaper.

    The defaults were tuned by `tuning/fpa.toml`, on the paper's instances and with bFPA's population and budget.
    """

    name = "fpa"
    title = "flower pollination on real numbers"
    parameters = _PARAMETERS

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.search.algorithms.engine import Engine
        from bfpa_ray.search.algorithms.fpa.kernel import Parameters, advance

        parameters = Parameters(**{name: values[name] for name in Parameters._fields})
        return Engine(advance, parameters, setup, scorer, memory_rows=setup.pop_size + 1)

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        return 8 * (setup.pop_size + 1) * setup.n_bits

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        return super().work(values, setup, problem) + setup.planned_evaluations() * _WORK_PER_BIT * setup.n_bits
