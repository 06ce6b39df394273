"""The one loop of `solve`: stages in which the heuristics and the tree take turns, each twice as long as the last."""

import math
from contextlib import ExitStack

from bfpa_ray.experiment.options import SolveOptions, Where
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.runtime.signals import Signals
from bfpa_ray.solving import feasibility
from bfpa_ray.solving.incumbent import Incumbent
from bfpa_ray.solving.mip.proof import prove
from bfpa_ray.solving.parallel import Context
from bfpa_ray.solving.start import offer_start
from bfpa_ray.solving.stopping import Clock, StoppingRule
from bfpa_ray.solving.strategy import Strategy, strategy_for
from bfpa_ray.wording import logger

_SEARCH_SHARE_IF_EXACT = 0.25  # Of a time limit.
_SECONDS_FOR_A_FIRST_PLAN = 60.0
_WIDEST_RANGE = 2.0**14  # From the incumbent's cost to the greatest number in the heuristics' sums.

log = logger(__name__)


class Solver:
    """Whenever `run` ends, and however, the best answer so far is in `incumbent`."""

    def __init__(self, instance: Instance, options: SolveOptions, where: Where, clock: Clock, signals: Signals) -> None:
        self.instance, self._options, self._where = instance, options, where
        self.incumbent = Incumbent(seconds=clock.seconds)
        self.rule = StoppingRule(instance, self.incumbent, options, clock, signals)

    def run(self) -> None:
        incumbent, rule, exact, limit = self.incumbent, self.rule, self._options.exact, self.rule.limit
        with ExitStack() as stack:
            context = Context(incumbent, rule, self._options.seed, self._where, stack)
            strategy = strategy_for(self.instance, context)
            if self._options.start:
                offer_start(self._options.start, self.instance, incumbent, strategy.relaxation.assigner)
            if exact and limit < math.inf:
                rule.limit -= (1 - _SEARCH_SHARE_IF_EXACT) * max(0.0, rule.seconds_left())
            try:
                strategy = self._search(strategy, context)
            finally:
                rule.limit = limit
        if not rule.is_met() and (exact if incumbent.plan else self.instance.sourcing):
            seconds = rule.seconds_left() if exact else min(_SECONDS_FOR_A_FIRST_PLAN, rule.seconds_left())
            failure = prove(self.instance, strategy.relaxation, incumbent, seconds, rule.is_met)
            if failure and exact and incumbent.plan:
                log.warning("The answer is not proved optimal: %s.", failure)
        if not incumbent.plan:
            if rule.signals.received:
                raise KeyboardInterrupt
            raise feasibility.why_no_plan(self.instance, incumbent.is_closed(), incumbent.sites)

    def _search(self, strategy: Strategy, context: Context) -> Strategy:
        """Go through the stages, and return the strategy that they ended with."""
        incumbent, rule, dearest = self.incumbent, self.rule, strategy.dearest
        strategy.begin()
        if not incumbent.plan and not self.instance.sourcing and not rule.is_met():
            self._start_from_a_cover(strategy)
        work = strategy.first_work
        while not rule.is_met():
            if dearest > _WIDEST_RANGE * incumbent.cost:
                # The plan shows that costs so high are not needed, and their sums drown the costs that are.
                context.stack.close()
                strategy, dearest = strategy_for(self.instance, context, incumbent.cost), incumbent.cost
                strategy.begin()
                work = strategy.first_work
            before = incumbent.cost, incumbent.bound
            for take_turn in strategy.turns:
                if not rule.is_met():
                    take_turn(work)
            if not rule.is_met() and rule.has_stagnated(work, strategy.patience(), *before):
                break
            work *= 2
        return strategy

    def _start_from_a_cover(self, strategy: Strategy) -> None:
        """Find out how few sites can serve everyone, and make a plan of those if they are few enough."""
        assert self.instance.count
        most, seconds = self.instance.count.most, min(self.rule.seconds_left() / 2, _SECONDS_FOR_A_FIRST_PLAN)
        options = SolveOptions(time_limit=max(1e-3, seconds), exact=True, seed=self._options.seed)
        instance = feasibility.covering_of(self.instance)
        covering = Solver(instance, options, Where(local=True), Clock(), self.rule.signals)
        covering.rule.enough = most
        covering.run()
        cover = covering.incumbent
        if cover.bound > most:
            raise feasibility.impossible(self.instance, self.incumbent.sites, cover.bound, cover.cost)
        if cover.plan and cover.cost <= most:
            strategy.relaxation.assigner.try_sites(feasibility.filled_up(self.instance, cover.plan.sites))
