"""The optimum of a small instance, for reports to measure gaps from.

Only work limits the proof, and never the clock, so that a report is the same on a slow machine and a fast one.
"""

from contextlib import ExitStack

from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.context import SolveContext
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.stopping import Clock, StoppingRule
from bfpa_ray.problems.location.solving.strategy import strategy_for
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.signals import Signals

_MOST_PAIRS = 250_000
_MOST_WORK_OF_A_STAGE = 0.1


def quick_optimum(instance: Instance) -> float | None:
    """Return an instance's optimum if the first few stages of `solve` prove it, and otherwise None.

    In a stage, the heuristics and the branch and bound each take a turn, with twice the work of the last stage.
    """
    # An instance has a `sourcing` if its capacities are heeded. Such proofs have steps limited in seconds.
    if instance.sourcing or instance.n_bits * instance.n_customers > _MOST_PAIRS:
        return None
    options = SolveOptions()
    incumbent = Incumbent()
    rule = StoppingRule(instance, incumbent, options, Clock(), Signals())
    rule.progress.is_silent = True  # A line that fell due would also make a heuristic offer its plan early.
    with ExitStack() as cleanup:
        strategy = strategy_for(instance, SolveContext(incumbent, rule, options.seed, Resources(local=True), cleanup))
        strategy.begin()
        while strategy.next_work <= _MOST_WORK_OF_A_STAGE:
            strategy.run_stage()
    if not incumbent.plan or not incumbent.is_gap_closed():  # A gap is left between its cost and its bound.
        return None
    try:
        instance.check_precision(incumbent.cost)
    except InputError:  # Rounding may have hidden a better plan.
        return None
    return incumbent.cost
