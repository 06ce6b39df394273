"""The one loop of `solve`: stages in which the heuristics and the tree take turns, each twice as long as the last."""

import math
from contextlib import ExitStack, nullcontext

from bfpa_ray.core.files import storage_path
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving import feasibility
from bfpa_ray.problems.location.solving.enumeration.checkpoint import open_checkpoint
from bfpa_ray.problems.location.solving.enumeration.choice import ONLY_HIGHS, ONLY_THE_TREE, turns_for
from bfpa_ray.problems.location.solving.enumeration.prover import Prover
from bfpa_ray.problems.location.solving.enumeration.survey import can_enumerate
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.mip.proof import prove
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.parallel import Context
from bfpa_ray.problems.location.solving.start import offer_start
from bfpa_ray.problems.location.solving.stopping import Clock, StoppingRule
from bfpa_ray.problems.location.solving.strategy import Strategy, strategy_for
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.signals import Signals

_SEARCH_SHARE_IF_EXACT = 0.25  # Of a time limit.
_SECONDS_FOR_A_FIRST_PLAN = 60.0
_WIDEST_RANGE = 2.0**14  # From the incumbent's cost to the greatest number in the heuristics' sums.

log = logger(__name__)


class Solver:
    """Whenever `run` ends, and however, the best answer so far is in `incumbent`."""

    def __init__(
        self, instance: Instance, options: SolveOptions, resources: Resources, clock: Clock, signals: Signals
    ) -> None:
        self.instance = instance
        self._options = options
        self._resources = resources
        self.incumbent = Incumbent(seconds=clock.seconds)
        self.rule = StoppingRule(instance, self.incumbent, options, clock, signals)

    def run(self) -> None:
        incumbent = self.incumbent
        rule = self.rule
        exact = self._options.exact
        limit = self.rule.limit
        with ExitStack() as whole, ExitStack() as stack:
            prover = self._prover(whole)
            # Islands would make the plan that a proof starts from, and so the answer, depend on the workers.
            context = Context(
                incumbent, rule, self._options.seed, Resources(local=True) if prover else self._resources, stack
            )
            strategy = strategy_for(self.instance, context)
            if self._options.start:
                offer_start(self._options.start, self.instance, incumbent, strategy.relaxation.assigner)
            if not (prover and prover.resume()):
                if exact and limit < math.inf:
                    rule.limit -= (1 - _SEARCH_SHARE_IF_EXACT) * max(0.0, rule.seconds_left())
                try:
                    strategy = self._search(strategy, context, prover)
                finally:
                    rule.limit = limit
            stack.close()
            self._settle(strategy, prover)
        if not incumbent.plan:
            if rule.signals.received:
                raise KeyboardInterrupt
            raise feasibility.why_no_plan(self.instance, incumbent.is_closed(), incumbent.sites)
        self.instance.check_precision(incumbent.cost)

    def _prover(self, stack: ExitStack) -> Prover | None:
        """Make the counted tree's prover, if the solve is exact and the instance allows one."""
        instance = self.instance
        options = self._options
        if options.checkpoint and not can_enumerate(instance):
            raise InputError(
                f"{instance.name}: --checkpoint needs a matrix of costs or up to a million pairs, and no capacities. "
                "This proof is left to HiGHS, which cannot resume."
            )
        if not options.exact or not can_enumerate(instance) or self.rule.enough is not None:
            return None
        opening = open_checkpoint(storage_path(options.checkpoint), instance) if options.checkpoint else nullcontext()
        return Prover(instance, self.incumbent, self.rule, options, self._resources, stack.enter_context(opening))

    def _settle(self, strategy: Strategy, prover: Prover | None) -> None:
        """Give what the stages have left to HiGHS, to the counted tree, or to each in turn."""
        incumbent = self.incumbent
        rule = self.rule
        exact = self._options.exact
        failure = None
        turns = ONLY_HIGHS
        if prover and incumbent.plan and not rule.is_met():
            turns = ONLY_THE_TREE if self._options.checkpoint else turns_for(self.instance, incumbent, prover)
            if turns.tree_first:
                prover.prove(turns.tree_first)
        if turns.highs and not rule.is_met() and (exact if incumbent.plan else self.instance.sourcing):
            seconds = min(rule.seconds_left(), turns.highs if exact else _SECONDS_FOR_A_FIRST_PLAN)
            seconds = min(seconds, rule.seconds_left() / 4) if turns.most_links else seconds
            failure = prove(self.instance, strategy.relaxation, incumbent, seconds, rule.is_met, turns.most_links)
        if prover and incumbent.plan and (self._options.checkpoint or prover.expected_work() < math.inf):
            prover.prove()
        elif failure and exact and incumbent.plan:
            log.warning("The answer is not proved optimal: %s.", failure)

    def _search(self, strategy: Strategy, context: Context, prover: Prover | None) -> Strategy:
        """Go through the stages, and return the strategy that they ended with."""
        incumbent = self.incumbent
        rule = self.rule
        dearest = strategy.dearest
        strategy.begin()
        if not incumbent.plan and not self.instance.sourcing and not rule.is_met():
            self._start_from_a_cover(strategy)
        work = strategy.first_work
        while not rule.is_met():
            if dearest > _WIDEST_RANGE * incumbent.cost:
                # The plan shows that costs so high are not needed, and their sums drown the costs that are.
                context.stack.close()
                strategy = strategy_for(self.instance, context, incumbent.cost)
                dearest = incumbent.cost
                strategy.begin()
                work = strategy.first_work
            before = incumbent.cost, incumbent.bound
            for take_turn in strategy.turns:
                if not rule.is_met():
                    take_turn(work)
            if rule.is_met() or rule.has_stagnated(work, strategy.patience(), *before):
                break
            if prover and prover.is_due(work):
                break
            work *= 2
        return strategy

    def _start_from_a_cover(self, strategy: Strategy) -> None:
        """Find out how few sites can serve everyone, and make a plan of those if they are few enough."""
        assert self.instance.count
        most = self.instance.count.most
        seconds = min(self.rule.seconds_left() / 2, _SECONDS_FOR_A_FIRST_PLAN)
        options = SolveOptions(time_limit=max(1e-3, seconds), exact=True, seed=self._options.seed)
        instance = feasibility.covering_of(self.instance)
        covering = Solver(instance, options, Resources(local=True), Clock(), self.rule.signals)
        covering.rule.enough = most
        covering.run()
        cover = covering.incumbent
        if cover.bound > most:
            raise feasibility.impossible(self.instance, self.incumbent.sites, cover.bound, cover.cost)
        if cover.plan and cover.cost <= most:
            strategy.relaxation.assigner.try_sites(feasibility.filled_up(self.instance, cover.plan.sites))
