"""When a solve ends, and what it says meanwhile."""

import math
import time

from bfpa_ray.core.compiled.kernels import seconds_compiling
from bfpa_ray.core.wording import logger
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.runner.runtime.signals import Signals
from bfpa_ray.search.goal import Goal

_SECONDS_BETWEEN_PROGRESS = 3.0
_SHARE_BETWEEN_PROGRESS = 0.1
_LEAST_GAIN = 5e-5
_LEAST_GAIN_OF_THE_GAP = 0.01
_LEAST_NARROWING = 0.25
_LONGEST_STAGE_FOR_A_PROOF = 8.0

log = logger(__name__)


class Clock:
    """It stands still while kernels compile, which they do once on each machine."""

    def __init__(self) -> None:
        self._started = time.monotonic() - seconds_compiling()

    def seconds(self) -> float:
        return time.monotonic() - seconds_compiling() - self._started


class StoppingRule:
    def __init__(
        self, instance: Instance, incumbent: Incumbent, options: SolveOptions, clock: Clock, signals: Signals
    ) -> None:
        self.clock = clock
        self.signals = signals
        self._incumbent = incumbent
        self._gap = options.gap
        self.limit = options.time_limit or math.inf  # The search may be given less, to leave time for HiGHS.
        self.uses_its_time = options.time_limit is not None and not options.exact
        self.enough: float | None = None  # If given, the only question is whether some plan costs no more.
        uncovered = instance.service.cost_function.uncovered
        self._total_demand = None if uncovered is None else math.fsum(uncovered)
        self.remark = ""  # It ends each line of progress.
        self._shown = (math.inf, 0.0, "")
        self._shown_at = 0.0

    def seconds_left(self) -> float:
        return self.limit - self.clock.seconds()

    def reason(self) -> str | None:
        """Say why the solve must end now, if it must."""
        if self._incumbent.is_closed():
            return "bound"
        if self._gap and self._incumbent.plan and self._incumbent.cost <= self._cost_within_the_gap():
            return "gap"
        if self.enough is not None and self._is_answered(self.enough):
            return "gap"
        return "interrupted" if self.signals.received else "time_limit" if self.seconds_left() <= 0 else None

    def is_met(self) -> bool:
        """Tell whether the solve must end now. Everything that takes time asks this, so it also shows the progress."""
        if self._incumbent.plan and self.enough is None and self.is_progress_due():
            self._show_progress(self._incumbent.cost, min(self._incumbent.bound, self._incumbent.cost))
        return self.reason() is not None

    def is_over(self) -> bool:
        """Tell whether the time or the user's patience has ended, whatever the gap is."""
        return self.signals.received or self.seconds_left() <= 0

    def limit_of_interest(self) -> float:
        """Give a cost such that the solve would end if no plan turned out to cost that or less."""
        cost = self._incumbent.cost
        gap = self._gap or 0.0
        whole = self._total_demand
        within_the_gap = cost * (1 - gap) if whole is None else (cost - gap * whole) / (1 - gap)
        return min(math.nextafter(self._incumbent.cutoff(), -math.inf), within_the_gap + 1e-12 * (whole or cost))

    def is_progress_due(self) -> bool:
        seconds = self.clock.seconds()
        return seconds - self._shown_at >= max(_SECONDS_BETWEEN_PROGRESS, _SHARE_BETWEEN_PROGRESS * seconds)

    def target(self) -> float:
        """Give the cost at which a heuristic's plan would end the solve, less the tolerance that any target gets."""
        cost = max(self._cost_within_the_gap(), self._incumbent.bound + 0.5 * self._incumbent.is_exact())
        return cost - Goal.exactly(cost).tolerance

    def has_stagnated(self, work: float, patience: float, cost_before: float, bound_before: float) -> bool:
        """Tell whether a stage of so much work has gained too little to be worth another."""
        cost = self._incumbent.cost
        gap = self._incumbent.cost - self._incumbent.bound
        if work < patience or not self._incumbent.plan:
            return work >= patience
        may_prove = self.uses_its_time or work < _LONGEST_STAGE_FOR_A_PROOF
        if may_prove and gap < (1 - _LEAST_NARROWING) * (cost_before - bound_before):
            return False
        least_gain = 0.0 if self.uses_its_time else max(_LEAST_GAIN * cost, _LEAST_GAIN_OF_THE_GAP * gap)
        return cost_before - cost <= least_gain

    def _show_progress(self, cost: float, bound: float) -> None:
        if cost > 0 and (cost, bound, self.remark) != self._shown:
            self._shown = (cost, bound, self.remark)
            self._shown_at = self.clock.seconds()
            amounts = (f"{value:,.0f}" if value >= 1e6 else f"{value:,.7g}" for value in (cost, bound))
            what = "cost" if self._total_demand is None else "uncovered"
            gap = 100 * (1 - bound / cost)
            log.info("%.0f s: %s %s, lower bound %s, gap %.3g%%%s", self._shown_at, what, *amounts, gap, self.remark)

    def _is_answered(self, enough: float) -> bool:
        """After a no, go on for a little, so that the message can say how much would be enough."""
        is_hopeless = self._incumbent.bound > enough and self.clock.seconds() > _SECONDS_BETWEEN_PROGRESS
        return self._incumbent.cost <= enough or is_hopeless

    def _cost_within_the_gap(self) -> float:
        bound = self._incumbent.bound
        gap = self._gap or 0.0
        if self._total_demand is None:
            return bound / (1 - gap)
        return bound + gap * (self._total_demand - bound)  # Users are shown the gap in the demand that is covered.
