"""For a number of sites, coverage and large maps: stages of annealing, with the bound between them."""

import itertools
import math
from contextlib import ExitStack, suppress

import numpy as np

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import Halted
from bfpa_ray.experiment.options import SolveOptions, Where
from bfpa_ray.problems.goal import RELATIVE_TOLERANCE
from bfpa_ray.problems.location.allocation.relaxation import Relaxation
from bfpa_ray.problems.location.allocation.state import choices_in
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.problem import Interface
from bfpa_ray.problems.workspace import prepare
from bfpa_ray.runtime.launch import Signals
from bfpa_ray.solving import feasibility
from bfpa_ray.solving.solution import Proof
from bfpa_ray.solving.solver import Clock
from bfpa_ray.solving.staged import StagedSolver

_FIRST_STAGE, _DESCENT = 16, 4  # Sweeps. After the descent, a stage of 16 (2^k - 1) ends with a round.
_LONGEST_ROUND = 1 << 16
_FIRST_STAGE_SHARE, _BOUND_SHARE = 0.5, 0.4  # Of the time left, at most.
_SWEEPS_A_CORE, _LEAST_CORES = 8, 12  # This gives the bound about half as long as the stage before it.
_SECONDS_TO_STAGNATE = 3.0  # By the guess of a stage's length, so that every machine decides alike.
_LEAST_GAIN, _LEAST_GAIN_OF_THE_GAP = 5e-5, 0.01
_LEAST_SECONDS_FOR_THE_BOUND = 60.0  # After each stage; or else as long as all before it.
_SECONDS_TO_PROVE_A_COVER = 60.0


class AnnealingSolver(StagedSolver):
    def __init__(self, instance: Instance, options: SolveOptions, clock: Clock, signals: Signals) -> None:
        self._searched = instance.without_matrix()
        super().__init__(instance, options, clock, signals, prepare(self._searched, [Interface.ALLOCATION]))
        self._layout = self._prepared.tables[Interface.ALLOCATION]
        self._relaxation, self.is_whole = Relaxation(self._layout), self._layout.is_whole
        self._gap_when_stalled: float | None = math.inf  # None while the bound is rising.

    def search(self, where: Where) -> None:
        self.stage_here(self._settings(_FIRST_STAGE, _FIRST_STAGE_SHARE), 0)
        if not self.has_answer() and not self.is_over():
            self._start_from_a_cover()
        self._raise_bound(_FIRST_STAGE)
        ends = self.left() * 3 / 4 if self.options.exact and self.limit < math.inf else 0.0
        with suppress(KeyboardInterrupt), ExitStack() as stack:
            for stage in itertools.count(1):
                if self.is_over() or self.left() <= ends:
                    break
                sweeps, before = _DESCENT + _FIRST_STAGE * (2 ** (stage + 1) - 1), self.cost
                settings = self._settings(sweeps, 1 - ends / self.left())
                where = self.stage(settings, self._guess_seconds(sweeps), stage, where, stack)
                self._raise_bound(sweeps)
                if self._has_stagnated(sweeps, before):
                    break
        if not self.has_answer():
            if self.signals.received:
                raise KeyboardInterrupt
            raise feasibility.not_found(self.instance, self.sites)

    def prove(self) -> Proof:
        from bfpa_ray.solving.exact import prove_allocation

        start = np.searchsorted(self.instance.candidates, self.sites)
        known = self._layout, self._relaxation, self.instance.service.tariff, start, self.cost
        return prove_allocation(*known, self.left(), self.is_over)

    def _settings(self, sweeps: int, share: float) -> Settings:
        # Overlapping circles join a whole map into one part, so coverage gains most from long rounds.
        has_two_rounds = self.instance.service.tariff.is_cover() and sweeps > _FIRST_STAGE
        return Settings(
            algorithm="annealing",
            iterations=sweeps,
            first_sweeps=min(_LONGEST_ROUND, (sweeps - _DESCENT) // 2) if has_two_rounds else None,
            time_limit=None if self.limit == math.inf else max(1e-3, share * self.left()),
            target=self.closing_cost(),
            start=[self.sites.tolist()] if len(self.sites) else None,
        )

    def _guess_seconds(self, sweeps: int) -> float:
        return sweeps * self.instance.n_bits * self._searched.seconds_each(Interface.ALLOCATION)

    def _has_stagnated(self, sweeps: int, before: float) -> bool:
        """A time limit says that the time is there. Without one, a long stage must gain enough to be worth another."""
        gain = before - self.cost if self.has_answer() else 0.0
        if sweeps >= 2000 + 20 * self.instance.n_bits and gain == 0:
            return True
        if (self.limit < math.inf and not self.options.exact) or self._guess_seconds(sweeps) < _SECONDS_TO_STAGNATE:
            return False
        return gain <= max(_LEAST_GAIN * self.cost, _LEAST_GAIN_OF_THE_GAP * (self.cost - self.bound))

    def _raise_bound(self, sweeps: int) -> None:
        """Once it has stalled, it is worth another try only when a better answer has halved the gap."""
        relaxation, now = self._relaxation, self.clock.seconds()
        is_spent = self._gap_when_stalled is not None and self.cost - self.bound > self._gap_when_stalled / 2
        if is_spent or not self.has_answer() or self.is_over():
            return
        ends = now + min(_BOUND_SHARE * self.left(), max(_LEAST_SECONDS_FOR_THE_BOUND, now))
        relaxation.pricing.is_halted = lambda: self.clock.seconds() > ends or self.signals.received
        with suppress(Halted):
            self._climb(max(_LEAST_CORES, sweeps // _SWEEPS_A_CORE))
            if self.cost * (1 - RELATIVE_TOLERANCE) <= relaxation.value and self._layout.errors.any():
                self.offer_bound(relaxation.certified_closely(self._true_costs))
        relaxation.pricing.is_halted = lambda: False
        self.offer_bound(relaxation.certified())

    def _climb(self, cores: int) -> None:
        relaxation = self._relaxation
        if self._gap_when_stalled is not None:
            solution = np.searchsorted(self.instance.candidates, self.sites)
            relaxation.begin(solution, choices_in(self._layout, solution))
            self._gap_when_stalled = None
        for _ in range(cores):
            if (self.is_whole and relaxation.value > self.cost - 0.99) or not relaxation.climb(self.cost):
                self._gap_when_stalled = self.cost - relaxation.value
                return
            self.tell_news(bound=relaxation.value)

    def _true_costs(self, sites: Indices, customers: Indices) -> Floats:
        return self.instance.service.costs(self.instance.candidates[sites], self._layout.customers[customers])

    def _start_from_a_cover(self) -> None:
        """The first stage has left someone unserved. Find out how few sites can serve everyone."""
        options = SolveOptions(
            time_limit=min(self.left() / 2, _SECONDS_TO_PROVE_A_COVER), exact=True, seed=self.options.seed
        )
        assert self.instance.count
        covering = _CoverSolver(feasibility.covering_of(self.instance), options, Clock(), self.signals)
        covering.enough = self.instance.count.most
        covering.solve(Where(local=True))
        if covering.bound > covering.enough:
            raise feasibility.impossible(self.instance, self.sites, covering.bound, covering.cost)
        if covering.cost <= covering.enough:
            sites = feasibility.filled_up(self.instance, covering.sites)
            self.offer(sites, self.instance.cost(sites))


class _CoverSolver(AnnealingSolver):
    """It ends as soon as `enough` sites serve everyone, and soon after it is known that they cannot."""

    enough = 0

    def is_over(self) -> bool:
        is_hopeless = self.bound > self.enough and self.clock.seconds() > _SECONDS_TO_STAGNATE
        return self.cost <= self.enough or is_hopeless or super().is_over()

    def tell_news(self, cost: float = math.inf, bound: float = 0.0) -> None:
        pass
