"""Solving one instance: stages in which the heuristics and the tree take turns, and then any proof that is wanted.

Three rules keep "optimal" true. Every bound allows for rounding. Every plan reaches the incumbent with its cost on the
user's own numbers. And a heuristic's rounded or capped costs decide nothing but where it searches.

A *stage* has twice the work of the last. The proof is left to HiGHS or to a `Prover`, which searches the *counted
tree*: a second branch and bound, with a root for each number of sites. An instance has a `sourcing` if its capacities
are heeded, and a `count` if its number of open sites is limited. A strategy's *patience* is the least work of a stage
by which stagnation is judged. With a `sufficient_cost`, the only question is whether some plan costs no more than that.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bfpa_ray.core.files import storage_path
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving import feasibility
from bfpa_ray.problems.location.solving.context import SolveContext
from bfpa_ray.problems.location.solving.enumeration.checkpoint import open_checkpoint
from bfpa_ray.problems.location.solving.enumeration.choice import ONLY_HIGHS, ONLY_THE_TREE, ProofBudgets, budgets_for
from bfpa_ray.problems.location.solving.enumeration.counted_tree import can_enumerate
from bfpa_ray.problems.location.solving.enumeration.prover import Prover
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.mip.proof import prove_with_highs
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.start import offer_start
from bfpa_ray.problems.location.solving.stopping import Clock, StoppingRule
from bfpa_ray.problems.location.solving.strategy import Strategy, strategy_for
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.signals import Signals

_SEARCH_SHARE_IF_EXACT = 0.25  # Of a time limit.
_SECONDS_FOR_A_FIRST_PLAN = 60.0
_WIDEST_RANGE = 2.0**14  # The greatest number in the heuristics' sums may be so many times the incumbent's cost.

log = logging.getLogger(__name__)


class Solver:
    """Solves one instance. Whenever `run` ends, and however, the best answer so far is in `incumbent`."""

    def __init__(
        self, instance: Instance, options: SolveOptions, resources: Resources, clock: Clock, signals: Signals
    ) -> None:
        self.instance = instance
        self._options = options
        self._resources = resources
        self.incumbent = Incumbent(seconds=clock.seconds)
        self.rule = StoppingRule(instance, self.incumbent, options, clock, signals)

    def run(self) -> None:
        """Search for a plan, and prove it optimal if that is asked for. Raises an error if there is no plan."""
        incumbent = self.incumbent
        with self._open_prover() as prover:
            with ExitStack() as cleanup:
                # Islands would make the plan that a proof starts from, and so the answer, depend on the workers.
                resources = Resources(local=True) if prover else self._resources
                context = SolveContext(incumbent, self.rule, self._options.seed, resources, cleanup)
                strategy = strategy_for(self.instance, context)
                if self._options.start:
                    offer_start(self._options.start, self.instance, incumbent, strategy.relaxation.assigner)
                has_resumed = prover is not None and prover.resume()
                if not has_resumed:
                    with self._leaving_time_for_a_proof():
                        strategy = self._search(strategy, context, prover)
            self._prove(strategy, prover)
        if not incumbent.plan:
            if self.rule.signals.received:
                raise KeyboardInterrupt
            raise feasibility.no_plan_error(self.instance, is_proved=incumbent.is_gap_closed(), tried=incumbent.sites)
        self.instance.check_precision(incumbent.cost)

    @contextmanager
    def _open_prover(self) -> Iterator[Prover | None]:
        """Make the counted tree's prover and hold its checkpoint, if the solve is exact and the instance allows one."""
        instance = self.instance
        options = self._options
        if options.checkpoint and not can_enumerate(instance):
            raise InputError(
                f"{instance.name}: {spell('checkpoint')} needs a matrix of costs or up to a million pairs, "
                "and no capacities. This proof is left to HiGHS, which cannot resume."
            )
        if not options.exact or not can_enumerate(instance) or self.rule.sufficient_cost is not None:
            yield None
        elif options.checkpoint:
            with open_checkpoint(storage_path(options.checkpoint), instance) as checkpoint:
                yield Prover(instance, self.incumbent, self.rule, options.seed, self._resources, checkpoint)
        else:
            yield Prover(instance, self.incumbent, self.rule, options.seed, self._resources)

    @contextmanager
    def _leaving_time_for_a_proof(self) -> Iterator[None]:
        """Within a `with` block, cut the time limit of an exact solve down to the search's share."""
        rule = self.rule
        full_limit = rule.time_limit
        if self._options.exact and full_limit < math.inf:
            rule.time_limit -= (1 - _SEARCH_SHARE_IF_EXACT) * max(0.0, rule.seconds_left())
        try:
            yield
        finally:
            rule.time_limit = full_limit

    def _search(self, strategy: Strategy, context: SolveContext, prover: Prover | None) -> Strategy:
        """Go through the stages, and return the strategy that they ended with."""
        incumbent = self.incumbent
        rule = self.rule
        strategy.begin()
        if not incumbent.plan and not self.instance.sourcing and not rule.is_met():
            self._start_from_a_cover(strategy)
        largest_cost = strategy.largest_cost
        while not rule.is_met():
            if largest_cost > _WIDEST_RANGE * incumbent.cost:
                # The plan shows that costs so high are not needed, and their sums drown the costs that are.
                context.cleanup.close()
                strategy = strategy_for(self.instance, context, known_cost=incumbent.cost)
                largest_cost = incumbent.cost
                strategy.begin()
            work = strategy.next_work
            cost_before = incumbent.cost
            bound_before = incumbent.bound
            strategy.run_stage()
            if rule.is_met() or rule.has_stagnated(work, strategy.patience(), cost_before, bound_before):
                break
            if prover and prover.is_due(work):
                break
        return strategy

    def _start_from_a_cover(self, strategy: Strategy) -> None:
        """Find out how few sites can serve everyone, and make a plan of those if they are few enough."""
        assert self.instance.count
        most_sites = self.instance.count.most
        seconds = min(self.rule.seconds_left() / 2, _SECONDS_FOR_A_FIRST_PLAN)
        options = SolveOptions(time_limit=max(1e-3, seconds), exact=True, seed=self._options.seed)
        covering = feasibility.covering_of(self.instance)
        solver = Solver(covering, options, Resources(local=True), Clock(), self.rule.signals)
        solver.rule.sufficient_cost = most_sites
        solver.run()
        cover = solver.incumbent  # Its cost is its number of sites.
        if cover.bound > most_sites:
            tried = self.incumbent.sites
            raise feasibility.too_few_sites_error(self.instance, tried, needed=cover.bound, enough=cover.cost)
        if cover.plan and cover.cost <= most_sites:
            strategy.relaxation.assigner.try_sites(feasibility.with_enough_sites(self.instance, cover.plan.sites))

    def _prove(self, strategy: Strategy, prover: Prover | None) -> None:
        """Give what the stages have left to HiGHS, to the counted tree, or to each in turn."""
        incumbent = self.incumbent
        has_checkpoint = bool(self._options.checkpoint)
        budgets = ONLY_HIGHS
        if prover and incumbent.plan and not self.rule.is_met():
            budgets = ONLY_THE_TREE if has_checkpoint else budgets_for(self.instance, incumbent, prover)
            if budgets.first_tree_work:
                prover.prove(budgets.first_tree_work)
        failure = self._try_highs(strategy, budgets)
        if prover and incumbent.plan and (has_checkpoint or prover.expected_work() < math.inf):
            prover.prove()
        elif failure and self._options.exact and incumbent.plan:
            log.warning("The answer is not proved optimal: %s.", failure)

    def _try_highs(self, strategy: Strategy, budgets: ProofBudgets) -> str | None:
        """Give HiGHS its turn, if there is a call for one. Return the cause, if it fails."""
        rule = self.rule
        exact = self._options.exact
        # It proves a plan on request. With capacities, it also looks for one where the search has found none.
        is_needed = exact if self.incumbent.plan else bool(self.instance.sourcing)
        if not budgets.highs_seconds or rule.is_met() or not is_needed:
            return None
        seconds = min(rule.seconds_left(), budgets.highs_seconds if exact else _SECONDS_FOR_A_FIRST_PLAN)
        if budgets.most_links_for_a_brief_try:  # HiGHS then gets only a brief try, on a model of at most so many links.
            seconds = min(seconds, rule.seconds_left() / 4)
        return prove_with_highs(
            self.instance,
            strategy.relaxation,
            self.incumbent,
            seconds,
            rule.is_met,
            most_links=budgets.most_links_for_a_brief_try,
        )
