"""Stages of memetic search, of branch and bound and of the search for assignments, each twice as long as the last."""

import itertools
import math
from contextlib import ExitStack, suppress

import numpy as np

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.arrays import Indices
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.options import SolveOptions, Where
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.capacity.planner import Plan
from bfpa_ray.problems.problem import Interface
from bfpa_ray.problems.workspace import prepare
from bfpa_ray.runtime.launch import Signals
from bfpa_ray.solving.capacities.regions import Regions
from bfpa_ray.solving.capacities.search import Search
from bfpa_ray.solving.solver import Clock
from bfpa_ray.solving.staged import StagedSolver
from bfpa_ray.values import UNLIMITED

# These seconds are guessed from the work that is done, so that every machine decides alike.
_FIRST_STAGE_SECONDS, _SECONDS_TO_STAGNATE = 0.02, 2.0
# For each second of the tree. The race gets as long as that, as does the memetic search with split demand.
_MEMETIC_SECONDS_IF_SINGLE, _REGION_SECONDS = 0.2, 3.0
_FEW_SITES = 50
_FIRST_MEMETIC_STAGE, _HIGHS_STAGE = 3, 3  # Small instances are over by then, and need not compile or start those.
_LEAST_GAIN, _LEAST_GAIN_OF_THE_GAP = 5e-5, 0.25
_SMALL_MODEL_LINKS, _SMALL_MODEL_SECONDS, _SECONDS_FOR_A_FIRST_ANSWER = 2000, 3.0, 60.0


class BranchingSolver(StagedSolver):
    instance: CapacitatedInstance

    def __init__(self, instance: CapacitatedInstance, options: SolveOptions, clock: Clock, signals: Signals) -> None:
        super().__init__(instance, options, clock, signals, prepare(instance, [Interface.NEIGHBOURHOOD]))
        self._layout, self._search = instance.layout, Search(instance.layout, options.seed, self._should_stop)
        self.is_whole = self._search.is_whole
        self._plan: Plan | None = None  # The one that the answer was made from.
        self._ends = 0.0  # What is to be left of the time limit after the search.

    def solve(self, where: Where) -> None:
        try:
            self.search(where)
            if self.options.exact and not self.is_over():
                self._hand_to_highs(self.left())
            elif not self.has_answer() and not self.is_over() and not self._is_impossible():
                self._hand_to_highs(min(_SECONDS_FOR_A_FIRST_ANSWER, self.left()))
        finally:  # Even after a second Ctrl-C.
            self._take_news()
        if not self.has_answer():
            raise KeyboardInterrupt if self.signals.received else self._why_not()

    def search(self, where: Where) -> None:
        search = self._search
        self._ends = self.left() * 3 / 4 if self.options.exact and self.limit < math.inf else 0.0
        search.tree.climb_root()
        search.run_race(_FIRST_STAGE_SECONDS)
        if not search.best:
            self._try_the_largest_sites()
        regions = Regions(search, search.tree.root_prices(), self.options.seed, self._should_stop)
        with suppress(KeyboardInterrupt), ExitStack() as stack:
            for stage in itertools.count():
                if self._should_stop():
                    break
                seconds, cost, gap = _FIRST_STAGE_SECONDS * 2**stage, self.cost, self.cost - self.bound
                share = self._share_of_the_whole()
                search.branch(share * seconds)
                if self._layout.is_single:
                    search.run_race(share * seconds)
                    regions.improve(_REGION_SECONDS * seconds)
                if stage >= _FIRST_MEMETIC_STAGE and not search.tree.is_exhausted() and not self._should_stop():
                    memetic = seconds * (share * _MEMETIC_SECONDS_IF_SINGLE if self._layout.is_single else 1)
                    where = self.stage(self._settings(memetic), memetic, stage, where, stack)
                if stage == _HIGHS_STAGE and not self.options.exact and not self._should_stop():
                    self._hand_to_highs(min(_SMALL_MODEL_SECONDS, self.left() / 4), _SMALL_MODEL_LINKS)
                self._take_news()
                if stage >= _HIGHS_STAGE and self._has_stagnated(seconds, cost, gap):
                    break

    def offer(self, sites: Indices, cost: float) -> None:
        """What the memetic search has found."""
        if cost < math.inf:
            search, own = self._search, np.searchsorted(self.instance.candidates, sites)
            bound = search.try_sites(own)
            if self._layout.is_single and cost < self.cost:
                search.keep(search.planner.assignment(own))
                search.race.enter(own, cost, bound, level=1)

    def _share_of_the_whole(self) -> float:
        """The more sites are open, the less a search of the whole gains beside that of regions."""
        best = self._search.best
        return min(1.0, _FEW_SITES / len(best.sites)) if best and self._layout.is_single else 1.0

    def _try_the_largest_sites(self) -> None:
        """So that there is an answer, however short the time."""
        layout = self._layout
        largest = np.lexsort((-layout.capacity[:-1], ~layout.is_forced))[: layout.most]
        self._search.keep(self._search.planner.plan(np.sort(largest)))

    def _should_stop(self) -> bool:
        self._take_news()
        self.tell_news()
        return self.is_over() or self.left() <= self._ends or self._is_impossible()

    def _take_news(self) -> None:
        plan = self._search.best
        self.offer_bound(self._search.tree.bound())
        if plan and plan is not self._plan:
            sites, deliveries = self.instance.candidates[plan.sites], self.instance.deliveries_of(plan)
            self._plan, cost = plan, self.instance.cost_of(sites, deliveries)
            if cost < self.cost:
                self.sites, self.deliveries, self.cost = sites, deliveries, cost

    def _settings(self, seconds: float) -> Settings:
        return Settings(
            algorithm="memetic",
            iterations=UNLIMITED,
            patience=20,
            moves=math.ceil(seconds / self.instance.seconds_each(Interface.NEIGHBOURHOOD)),
            time_limit=None if self.limit == math.inf else max(1e-3, min(2 * seconds, self.left() - self._ends)),
            start=[self.instance.candidates[list(sites)].tolist() for sites in self._search.elite] or None,
        )

    def _has_stagnated(self, seconds: float, cost: float, gap: float) -> bool:
        """A time limit says that the time is there. Without one, a long stage must gain enough to be worth another."""
        if self._search.tree.is_exhausted() and self._search.race.is_empty():
            return True
        if (self.limit < math.inf and not self.options.exact) or seconds < _SECONDS_TO_STAGNATE:
            return False
        has_narrowed = self.cost - self.bound < (1 - _LEAST_GAIN_OF_THE_GAP) * gap
        return not self.has_answer() or not (has_narrowed or cost - self.cost > _LEAST_GAIN * self.cost)

    def _hand_to_highs(self, seconds: float, most_links: int | None = None) -> None:
        """With `most_links`, nobody has asked for a proof, so a failure is no news."""
        from bfpa_ray.solving.capacities.exact import prove_with_capacities

        search = self._search
        known = self._layout, search.tree.reduction(), search.best
        proof, plan = prove_with_capacities(*known, most_links, seconds, self.is_over)
        if plan:
            search.keep(plan)
        elif len(proof.open_sites):
            search.try_sites(proof.open_sites)
        self._take_news()
        is_met = self.cost <= proof.lower_bound * (1 + 1e-7)  # HiGHS's own answer may overload a site by its tolerance.
        failure = proof.failure if self.options.exact and self.has_answer() and not most_links else None
        self.take_bound_of(proof._replace(complete=proof.complete and is_met and self.has_answer(), failure=failure))

    def _is_impossible(self) -> bool:
        return not self.has_answer() and self.bound >= self._search.cutoff()

    def _why_not(self) -> InputError | RunError:
        instance, capacity = self.instance, self.instance.capacity[self.instance.candidates]
        if not self._is_impossible():
            return RunError(
                f"{instance.name}: no way was found to serve everyone within the capacities, though there may be one. "
                "A longer --time-limit may find it."
            )
        way = "each from one site" if self._layout.is_single else "by the links that there are"
        sites = f"{instance.count} of the {instance.n_bits:,} sites" if instance.count else "the sites"
        return InputError(
            f"{instance.name}: {sites} cannot serve all {instance.n_customers:,} customers, {way}, within their "
            f"capacities. The demand is {math.fsum(instance.demand):,.12g} in all and {instance.demand.max():,.12g} at "
            f"most; the capacities are {math.fsum(capacity):,.12g} in all and {capacity.max():,.12g} at most."
        )
