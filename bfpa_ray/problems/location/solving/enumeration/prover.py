"""Seeing a proof through, on this machine's cores or on a cluster, and saying how it goes."""

import math
from collections.abc import Generator
from contextlib import ExitStack, closing

from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.enumeration.checkpoint import Checkpoint
from bfpa_ray.problems.location.solving.enumeration.dealing import Dealer
from bfpa_ray.problems.location.solving.enumeration.forecast import in_words
from bfpa_ray.problems.location.solving.enumeration.outlook import Outlook
from bfpa_ray.problems.location.solving.enumeration.proof import Proof, Searcher
from bfpa_ray.problems.location.solving.enumeration.survey import Survey
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.problems.location.solving.stopping import StoppingRule
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.pool import Pool, ThreadPool

MOST_TIES = 1000  # Past so many equal plans, the first by its sites is no longer looked for.
_WORK_A_STAGE_REPAYS = 400
_FIRST_STAGE = 0.08
_LEAST_SAMPLING = 0.5
_MOST_SAMPLING = 3.0
_SURVEY_WORK_A_PAIR = 1e-7
_MOST_OPEN = 64  # With more open sites, even a forecast takes too long.
_WORK_FOR_A_CLUSTER = 8.0
_SECONDS_TO_SPEAK_OF = 3.0
_SECONDS_TO_WARN_OF = 1000 * 3600.0
_OUT_OF_REACH = 2.0
_LONGEST_WAIT = 1e6
_PASSES = 20
_GROWTH_A_PASS = 3.0

log = logger(__name__)


class Prover:
    def __init__(
        self,
        instance: Instance,
        incumbent: Incumbent,
        rule: StoppingRule,
        options: SolveOptions,
        resources: Resources,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._instance = instance
        self._incumbent = incumbent
        self._rule = rule
        self._seed = options.seed
        self._resources = resources
        self._checkpoint = checkpoint
        self._survey: Survey | None = None
        self._proof: Proof | None = None
        self._has_warned = False

    def resume(self) -> bool:
        """Take up the checkpoint's proof, plan and bound, and tell whether there are any."""
        if not (saved := self._checkpoint and self._checkpoint.load()):
            return False
        self._proof = proof = saved.proof
        self._incumbent.offer(saved.plan, wins_ties=True)
        self._incumbent.offer_bound(saved.bound)
        if not proof.found or proof.found.cost > self._incumbent.cost:
            proof.found, proof.limit = None, min(proof.limit, self._rule.limit_of_interest())
        log.info("Resuming after %s nodes and %s.", f"{proof.nodes:,}", in_words(proof.seconds, "core-"))
        return True

    def is_due(self, stage: float) -> bool:
        """Tell whether the proof looks so short that, after a stage of this work, a better start would not pay."""
        most = _WORK_A_STAGE_REPAYS * stage
        survey = _SURVEY_WORK_A_PAIR * math.prod(self._instance.service.shape)
        return stage >= max(_FIRST_STAGE, survey) and self.expected_work(max(stage, _LEAST_SAMPLING), most) <= most

    def expected_work(self, most_spent: float = _MOST_SAMPLING, of_interest: float = math.inf) -> float:
        """Forecast the proof's work, or give infinity if that cannot be done."""
        opened = len(self._incumbent.sites) - len(self._instance.already_open)
        if self._rule.is_met() or not self._incumbent.plan or opened > _MOST_OPEN:
            return math.inf
        return self._surveyed().expected_work(most_spent, of_interest)

    def prove(self, most_work: float = math.inf) -> None:
        """Search until the stopping rule is met, or for about so much work. If the cluster fails, go on without it."""
        resources = self._resources
        is_long = bool(self._proof.waiting) if self._proof else self.expected_work() >= _WORK_FOR_A_CLUSTER
        if resources.cluster_address() and not resources.local and is_long and not self._rule.is_over():
            with ExitStack() as stack:
                try:
                    driver = stack.enter_context(open_driver(resources, [], set(), signals=self._rule.signals))
                    return self._prove_on(driver.pool, most_work)
                except (InputError, RunError) as error:
                    log.warning("The proof goes on without the cluster. %s", error)
        with ThreadPool(resources.threads()) as pool:
            self._prove_on(pool, most_work)

    def _surveyed(self) -> Survey:
        if not self._survey or self._survey.cost != self._incumbent.cost or self._survey.is_cut_short:
            self._survey = Survey(self._instance, self._incumbent, self._rule, self._seed)
        return self._survey

    def _prove_on(self, pool: Pool, most_work: float) -> None:
        """Go on with the proof in hand, or begin one. A checkpoint's may have aimed at a wider gap than is wanted."""
        rule = self._rule
        if self._proof and self._proof.waiting:
            self._see_through(self._proof, CountedCosts(self._instance, self._proof.unit), pool, most_work)
        if not (self._proof and self._proof.waiting) and not rule.is_met():
            survey = self._surveyed()
            self._proof = Proof(survey.costs.unit, rule.limit_of_interest(), list(survey.roots))
            self._see_through(self._proof, survey.costs, pool, most_work)
        if most_work == math.inf and not rule.is_met():
            self._raise_the_bound(pool)

    def _see_through(self, proof: Proof, costs: CountedCosts, pool: Pool, most_work: float) -> None:
        """Search the proof's subtrees. Without a checkpoint, give up if they turn out to be out of reach."""
        rule = self._rule
        outlook = Outlook(costs, proof, self._survey.forecast if self._survey and not proof.nodes else None, self._seed)
        with closing(self._steps(proof, costs, pool, outlook)) as steps:
            for _ in steps:
                outlook.update(rule.is_over)
                self._describe(proof, outlook, len(pool.nodes))
                reach = min(rule.seconds_left(), _LONGEST_WAIT) * len(pool.nodes)
                is_out_of_reach = pool.nodes and outlook.seconds_to_go() > _OUT_OF_REACH * reach
                if is_out_of_reach and not self._checkpoint:
                    log.info("A proof is out of reach, at %s. The bound is raised instead.", outlook.in_words())
                    break
                if proof.work > most_work:
                    break
        rule.remark = ""
        if not proof.waiting and proof.seconds >= _SECONDS_TO_SPEAK_OF:
            log.info("The proof took %s nodes and %s core-seconds.", f"{proof.nodes:,}", f"{proof.seconds:,.0f}")

    def _raise_the_bound(self, pool: Pool) -> None:
        """Look only for plans a little above the bound, again and again.

        A search that goes depth first raises the bound only at its end, so this gives a far better one in a given time.
        """
        survey = self._surveyed()
        incumbent = self._incumbent
        rise = max((incumbent.cost - incumbent.bound) / _PASSES, survey.costs.unit)
        seconds = 0.0
        while not self._rule.is_met():
            limit = min(self._rule.limit_of_interest(), math.nextafter(incumbent.bound + rise, math.inf))
            proof = Proof(survey.costs.unit, limit, list(survey.roots))
            for _ in self._steps(proof, survey.costs, pool, _GROWTH_A_PASS * seconds):
                pass
            seconds = proof.seconds

    def _steps(
        self, proof: Proof, costs: CountedCosts, pool: Pool, to_go: Outlook | float
    ) -> Generator[None, None, None]:
        """Have the pool work on a proof, and yield whenever it may have moved."""
        dealer = Dealer(pool, Searcher(costs))
        try:
            while proof.open_subtrees() and not self._should_stop(proof):
                dealer.step(proof, to_go.seconds_to_go() if isinstance(to_go, Outlook) else to_go)
                self._offer(proof, costs)
                if self._checkpoint and self._checkpoint.is_due():
                    self._save(proof)
                yield
        finally:
            dealer.call_back(proof, halts=self._rule.is_met())
            self._offer(proof, costs)
            self._save(proof)

    def _save(self, proof: Proof) -> None:
        if self._checkpoint:
            self._checkpoint.save(proof, self._incumbent)

    def _should_stop(self, proof: Proof) -> bool:
        """Tell whether to stop. Which of equal plans is found first depends on the workers, so see them all."""
        is_seeking_ties = proof.found and proof.ties <= MOST_TIES and self._rule.reason() == "bound"
        return self._rule.is_met() and (not is_seeking_ties or self._rule.is_over())

    def _offer(self, proof: Proof, costs: CountedCosts) -> None:
        if proof.found:
            self._incumbent.offer(proof.found, wins_ties=True)
        if proof.ties > MOST_TIES:
            proof.limit = min(proof.limit, self._rule.limit_of_interest())
        lowest = min((subtree.bound for subtree in proof.open_subtrees()), default=None)
        beyond = math.nextafter(proof.limit, math.inf)
        self._incumbent.offer_bound(beyond if lowest is None else min(beyond, costs.cost_of(lowest)))

    def _describe(self, proof: Proof, outlook: Outlook, workers: int) -> None:
        self._rule.remark = f"; {proof.nodes:,} nodes, {outlook.in_words(max(1, workers))} to go"
        if outlook.seconds_to_go() >= _SECONDS_TO_WARN_OF and not self._has_warned:
            self._has_warned = True
            cure = "For a bound without it, give --time-limit or --gap, or press Ctrl-C."
            log.warning("A proof needs %s. %s", outlook.in_words(), cure)
