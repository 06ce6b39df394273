"""Seeing a proof through, on this machine's cores or on a cluster, and saying how it goes.

A proof searches the *counted tree*, a branch and bound with a root for each number of open sites. Its `limit` is the
highest cost of a plan that it looks for. Before it, heuristics run in *stages*, each with twice the work of the last.
Work is in estimated seconds. `CountedCosts` are the instance's costs in whole multiples of a small cost, the `unit`.

The answer does not depend on the workers, since of equal plans the first by its sites is taken. That no longer holds if
more than `_MOST_TIES` plans tie, or if the proof stops early, as at a gap that the user asked for.
"""

import logging
import math
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing

from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.enumeration.checkpoint import Checkpoint
from bfpa_ray.problems.location.solving.enumeration.counted_tree import CountedTree
from bfpa_ray.problems.location.solving.enumeration.proof import Proof
from bfpa_ray.problems.location.solving.enumeration.remaining import TreeSizeEstimate, rough_duration
from bfpa_ray.problems.location.solving.enumeration.scheduler import Scheduler
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.problems.location.solving.stopping import StoppingRule
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.pool import Pool, ThreadPool

_MOST_TIES = 1000  # Past so many equal plans, the first by its sites is no longer looked for.
_WORK_FOR_A_CLUSTER = 8.0  # A shorter proof stays on this machine.

# When the proof begins.
_PROOF_WORK_PER_STAGE_WORK = 400  # Only a longer proof would gain enough from another stage of the heuristics.
_EARLIEST_STAGE_WORK = 0.08
_ROOT_WORK_PER_PAIR = 1e-7  # Of making the tree's roots, for each pair of a site and a customer.
_LEAST_SAMPLING_WORK = 0.5  # A forecast samples some of the tree's nodes.
_MOST_SAMPLING_WORK = 3.0
_MOST_OPEN_SITES = 64  # With more, even a forecast takes too long.

# What it says of a proof, by the processor time.
_SECONDS_TO_SPEAK_OF = 3.0
_SECONDS_TO_WARN_OF = 1000 * 3600.0

# A proof is out of reach if it needs so many times the time that is left, or that anyone would wait.
_OUT_OF_REACH_FACTOR = 2.0
_LONGEST_WAIT_SECONDS = 1e6
# The bound is then raised in passes, each of which aims to close an equal part of the gap.
_PASSES = 20
_GROWTH_PER_PASS = 3.0  # The time that a pass is expected to take, over that of the last.

log = logging.getLogger(__name__)


class Prover:
    """Proves the incumbent optimal, or finds the plan that is, by searching the counted tree on a pool of workers.

    It offers the incumbent each better plan and bound on the way.

    Args:
        instance: One with a matrix of costs, and no capacities to heed.
        incumbent: It must have a plan by the time of `prove`.
        rule: Ends the proof, and shows its progress. It is *met* once the search may end for any reason, and *over*
            only if the time is up or the user has interrupted.
        seed: The root of the random streams of the forecasts.
        resources: The threads or the cluster to use.
        checkpoint: Where to save the proof from time to time.
    """

    def __init__(
        self,
        instance: Instance,
        incumbent: Incumbent,
        rule: StoppingRule,
        seed: int,
        resources: Resources,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._instance = instance
        self._incumbent = incumbent
        self._rule = rule
        self._seed = seed
        self._resources = resources
        self._checkpoint = checkpoint
        self._tree: CountedTree | None = None
        self._proof: Proof | None = None
        self._has_warned = False

    def resume(self) -> bool:
        """Take up the checkpoint's proof, plan and bound, and tell whether there are any."""
        saved = self._checkpoint.load() if self._checkpoint else None
        if not saved:
            return False
        proof = saved.proof
        self._proof = proof
        self._incumbent.offer(saved.plan, wins_ties=True)
        self._incumbent.offer_bound(saved.bound)
        if not proof.best or proof.best.cost > self._incumbent.cost:
            proof.best = None
            proof.limit = min(proof.limit, self._rule.limit_of_interest())
        log.info("Resuming after %s nodes and %s.", f"{proof.nodes:,}", rough_duration(proof.seconds, prefix="core-"))
        return True

    def is_due(self, stage_work: float) -> bool:
        """Tell whether the proof looks so short that, after a stage of this work, a better start would not pay."""
        root_work = _ROOT_WORK_PER_PAIR * math.prod(self._instance.service.shape)
        if stage_work < max(_EARLIEST_STAGE_WORK, root_work):  # The forecast would take longer than the stage.
            return False
        short_work = _PROOF_WORK_PER_STAGE_WORK * stage_work
        most_sampling_work = max(stage_work, _LEAST_SAMPLING_WORK)
        return self._forecast_work(most_sampling_work, most_proof_work=short_work) <= short_work

    def expected_work(self) -> float:
        """Forecast the proof's work, or give infinity if that cannot be done in a few seconds."""
        return self._forecast_work(_MOST_SAMPLING_WORK, most_proof_work=math.inf)

    def prove(self, most_work: float = math.inf) -> None:
        """Search until the stopping rule is met, or for about so much work. If the cluster fails, go on without it."""
        resources = self._resources
        is_long = bool(self._proof.waiting) if self._proof else self.expected_work() >= _WORK_FOR_A_CLUSTER
        if (
            resources.cluster_address()
            and not resources.local
            and is_long
            and not self._rule.is_out_of_time_or_interrupted()
        ):
            with ExitStack() as stack:
                try:
                    driver = stack.enter_context(open_driver(resources, [], set(), signals=self._rule.signals))
                    self._prove_on(driver.pool, most_work)
                    return
                except (InputError, RunError) as error:
                    log.warning("The proof goes on without the cluster. %s", error)
        with ThreadPool(resources.threads()) as pool:
            self._prove_on(pool, most_work)

    def _forecast_work(self, most_sampling_work: float, most_proof_work: float) -> float:
        """Forecast the proof's work, until that has taken `most_sampling_work` or shows over `most_proof_work`."""
        n_opened = len(self._incumbent.sites) - len(self._instance.already_open)
        if self._rule.is_met() or not self._incumbent.plan or n_opened > _MOST_OPEN_SITES:
            return math.inf
        return self._current_tree().expected_work(most_sampling_work, most_proof_work)

    def _current_tree(self) -> CountedTree:
        """Return the tree for the present incumbent, which is made anew if that has changed."""
        if not self._tree or self._tree.incumbent_cost != self._incumbent.cost or self._tree.is_cut_short:
            self._tree = CountedTree(self._instance, self._incumbent, self._rule, self._seed)
        return self._tree

    def _prove_on(self, pool: Pool, most_work: float) -> None:
        """Go on with the proof in hand, or begin one. A checkpoint's may have aimed at a wider gap than is wanted."""
        rule = self._rule
        if self._proof and self._proof.waiting:
            self._search(self._proof, CountedCosts(self._instance, self._proof.unit), pool, most_work)
        is_unfinished = self._proof and self._proof.waiting
        if not is_unfinished and not rule.is_met():
            tree = self._current_tree()
            self._proof = Proof(tree.costs.unit, rule.limit_of_interest(), list(tree.roots))
            self._search(self._proof, tree.costs, pool, most_work)
        if most_work == math.inf and not rule.is_met():
            self._raise_the_bound(pool)

    def _search(self, proof: Proof, costs: CountedCosts, pool: Pool, most_work: float) -> None:
        """Search the proof's subtrees. Without a checkpoint, give up if they turn out to be out of reach."""
        first_forecast = self._tree.forecast if self._tree and not proof.nodes else None
        estimate = TreeSizeEstimate(costs, proof, first_forecast, self._seed)
        with closing(self._steps(proof, costs, pool, estimate.seconds_to_go)) as steps:
            for _ in steps:
                estimate.update(self._rule.is_out_of_time_or_interrupted)
                # `pool.nodes` gives the machine of each worker that is ready.
                self._describe(proof, estimate, workers=len(pool.nodes))
                if not self._checkpoint and self._is_out_of_reach(estimate, workers=len(pool.nodes)):
                    log.info("A proof is out of reach, at %s. The bound is raised instead.", estimate.time_to_go())
                    break
                if proof.work > most_work:
                    break
        self._rule.progress.remark = ""
        if not proof.waiting and proof.seconds >= _SECONDS_TO_SPEAK_OF:
            log.info("The proof took %s nodes and %s core-seconds.", f"{proof.nodes:,}", f"{proof.seconds:,.0f}")

    def _is_out_of_reach(self, estimate: TreeSizeEstimate, workers: int) -> bool:
        core_seconds_left = min(self._rule.seconds_left(), _LONGEST_WAIT_SECONDS) * workers
        return workers > 0 and estimate.seconds_to_go() > _OUT_OF_REACH_FACTOR * core_seconds_left

    def _raise_the_bound(self, pool: Pool) -> None:
        """Look only for plans a little above the bound, again and again.

        A search that goes depth first raises the bound only at its end, so this gives a far better one in a given time.
        """
        tree = self._current_tree()
        incumbent = self._incumbent
        rise = max((incumbent.cost - incumbent.bound) / _PASSES, tree.costs.unit)
        last_pass_seconds = 0.0

        def expected_seconds() -> float:
            return _GROWTH_PER_PASS * last_pass_seconds

        while not self._rule.is_met():
            limit = min(self._rule.limit_of_interest(), math.nextafter(incumbent.bound + rise, math.inf))
            proof = Proof(tree.costs.unit, limit, list(tree.roots))
            for _ in self._steps(proof, tree.costs, pool, expected_seconds):
                pass
            last_pass_seconds = proof.seconds

    def _steps(
        self, proof: Proof, costs: CountedCosts, pool: Pool, seconds_to_go: Callable[[], float]
    ) -> Generator[None, None, None]:
        """Have the pool work on a proof, and yield whenever it may have moved.

        However this ends, the workers' subtrees are taken back and the proof is saved.
        """
        scheduler = Scheduler(pool, proof, costs)
        try:
            while proof.open_subtrees() and not self._should_stop(proof):
                scheduler.step(seconds_to_go())
                self._update_incumbent(proof, costs)
                if self._checkpoint and self._checkpoint.is_due():
                    self._checkpoint.save(proof, self._incumbent)
                yield
        finally:
            scheduler.recall(halt=self._rule.is_met())
            self._update_incumbent(proof, costs)
            if self._checkpoint:
                self._checkpoint.save(proof, self._incumbent)

    def _should_stop(self, proof: Proof) -> bool:
        """Tell whether to stop. Which of equal plans is found first depends on the workers, so see them all."""
        is_seeking_ties = proof.best and proof.ties <= _MOST_TIES and self._rule.reason() == "bound"
        return self._rule.is_met() and (not is_seeking_ties or self._rule.is_out_of_time_or_interrupted())

    def _update_incumbent(self, proof: Proof, costs: CountedCosts) -> None:
        """Offer the proof's best plan and its bound. Once there are too many ties, look only for cheaper plans."""
        if proof.best:
            self._incumbent.offer(proof.best, wins_ties=True)
        if proof.ties > _MOST_TIES:
            proof.limit = min(proof.limit, self._rule.limit_of_interest())
        # A plan that has not been seen is above the limit, or in an open subtree.
        bound = math.nextafter(proof.limit, math.inf)
        if subtrees := proof.open_subtrees():
            bound = min(bound, costs.cost_of(min(subtree.bound for subtree in subtrees)))
        self._incumbent.offer_bound(bound)

    def _describe(self, proof: Proof, estimate: TreeSizeEstimate, workers: int) -> None:
        """Add the proof's state to the lines of progress, and warn once if it will take very long."""
        self._rule.progress.remark = f"; {proof.nodes:,} nodes, {estimate.time_to_go(max(1, workers))} to go"
        if estimate.seconds_to_go() >= _SECONDS_TO_WARN_OF and not self._has_warned:
            self._has_warned = True
            cure = f"For a bound without it, give {spell('time_limit')} or {spell('gap')}, or press Ctrl-C."
            log.warning("A proof needs %s. %s", estimate.time_to_go(), cure)
