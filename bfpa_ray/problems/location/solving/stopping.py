"""When a solve ends: at a proof, at a gap or a time limit that the user gave, on Ctrl-C, or when it stagnates.

A time limit includes reading and preparing the instance, but not compiling or writing the answer. It may be passed by
the time that reading and a first plan take.

The search goes in *stages*, each with twice the work of the last, and stagnation is judged after each. The
incumbent's *cutoff* is the bound at which no better plan is left. It `is_exact` if all costs are whole numbers that a
float holds exactly.
"""

import math
import time

from bfpa_ray.core.compiled.kernels import seconds_compiling
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.progress import ProgressLog
from bfpa_ray.runner.runtime.signals import Signals
from bfpa_ray.search.goal import Goal

# A stage is worth another if it lowers the cost by these shares of the cost and of the gap...
_LEAST_GAIN_OF_THE_COST = 5e-5
_LEAST_GAIN_OF_THE_GAP = 0.01
# ...or if it closes this share of the gap, and is short enough.
_LEAST_NARROWING = 0.25
_MOST_STAGE_WORK_FOR_A_PROOF = 8.0
_SECONDS_FOR_A_HOPELESS_SEARCH = 3.0


class Clock:
    """Counts the seconds since it was made. It stands still while kernels compile, which they do once on a machine."""

    def __init__(self) -> None:
        self._started = time.monotonic() - seconds_compiling()

    def seconds(self) -> float:
        return time.monotonic() - seconds_compiling() - self._started


class StoppingRule:
    """Decides from the incumbent, the clock and the signals whether a solve must end.

    Attributes:
        time_limit: In seconds on the clock. The search may be given less than the user's, to leave time for a proof.
        uses_its_time: Whether the user has given the search a time limit. Any gain then keeps it going.
        sufficient_cost: If it is set, the only question is whether some plan costs no more than this.
        progress: Shows the cost and the bound meanwhile.
    """

    def __init__(
        self, instance: Instance, incumbent: Incumbent, options: SolveOptions, clock: Clock, signals: Signals
    ) -> None:
        self.clock = clock
        self.signals = signals
        self.time_limit = options.time_limit or math.inf
        self.uses_its_time = options.time_limit is not None and not options.exact
        self.sufficient_cost: float | None = None
        self._incumbent = incumbent
        self._gap = options.gap or 0.0
        # In maximal covering, the cost is the demand that is not covered, but users see the gap in that which is.
        uncovered = instance.service.cost_function.uncovered
        self._total_demand = None if uncovered is None else math.fsum(uncovered)
        self.progress = ProgressLog(clock.seconds, cost_name="cost" if uncovered is None else "uncovered")

    def seconds_left(self) -> float:
        return self.time_limit - self.clock.seconds()

    def reason(self) -> str | None:
        """Say why the solve must end now, in the word that the answer reports, or return None if it may go on."""
        incumbent = self._incumbent
        if incumbent.is_gap_closed():  # Its bound leaves no room for a better plan.
            return "bound"
        if self._gap and incumbent.plan and incumbent.cost <= self._cost_within_the_gap():
            return "gap"
        if self.sufficient_cost is not None and self._is_answered(self.sufficient_cost):
            return "gap"
        if self.signals.received:
            return "interrupted"
        if self.seconds_left() <= 0:
            return "time_limit"
        return None

    def is_met(self) -> bool:
        """Tell whether the solve must end now. Everything that takes time asks this, so it also shows the progress."""
        incumbent = self._incumbent
        if incumbent.plan and self.sufficient_cost is None and self.progress.is_due():
            self.progress.show(incumbent.cost, min(incumbent.bound, incumbent.cost))
        return self.reason() is not None

    def is_out_of_time_or_interrupted(self) -> bool:
        """Tell whether the time is up or the user has interrupted, whatever the gap is."""
        return self.signals.received or self.seconds_left() <= 0

    def limit_of_interest(self) -> float:
        """Give a cost such that the solve would end if no plan turned out to cost that or less."""
        cost = self._incumbent.cost
        if self._total_demand is None:
            bound_within_the_gap = cost * (1 - self._gap)
        else:
            bound_within_the_gap = (cost - self._gap * self._total_demand) / (1 - self._gap)
        rounding = 1e-12 * (self._total_demand or cost)
        below_the_cutoff = math.nextafter(self._incumbent.cutoff(), -math.inf)
        return min(below_the_cutoff, bound_within_the_gap + rounding)

    def target(self) -> float:
        """Give the cost at which a heuristic's plan would end the solve, less the tolerance that any target gets."""
        slack = 0.5 if self._incumbent.is_exact() else 0.0  # No whole cost lies so little above the bound.
        cost = max(self._cost_within_the_gap(), self._incumbent.bound + slack)
        return cost - Goal.exactly(cost).tolerance

    def has_stagnated(self, work: float, patience: float, cost_before: float, bound_before: float) -> bool:
        """Tell whether a stage has gained too little to be worth another.

        Args:
            work: The stage's work.
            patience: A stage with less work than this is too short to judge by.
            cost_before: The incumbent's cost when the stage began.
            bound_before: Its bound at that time.
        """
        if work < patience:
            return False
        if not self._incumbent.plan:
            return True
        cost = self._incumbent.cost
        gap = cost - self._incumbent.bound
        may_prove = self.uses_its_time or work < _MOST_STAGE_WORK_FOR_A_PROOF
        if may_prove and gap < (1 - _LEAST_NARROWING) * (cost_before - bound_before):
            return False
        least_gain = 0.0 if self.uses_its_time else max(_LEAST_GAIN_OF_THE_COST * cost, _LEAST_GAIN_OF_THE_GAP * gap)
        return cost_before - cost <= least_gain

    def _is_answered(self, sufficient_cost: float) -> bool:
        """Tell whether it is known if some plan is cheap enough.

        If none is, the search goes on for a little, so that the message can say what a plan does cost.
        """
        if self._incumbent.cost <= sufficient_cost:
            return True
        return self._incumbent.bound > sufficient_cost and self.clock.seconds() > _SECONDS_FOR_A_HOPELESS_SEARCH

    def _cost_within_the_gap(self) -> float:
        """Give the highest cost whose gap from the present bound is as small as the user asked for."""
        bound = self._incumbent.bound
        if self._total_demand is None:
            return bound / (1 - self._gap)
        return bound + self._gap * (self._total_demand - bound)
