"""For the plain problem on a matrix: memetic search and the bound, here first and then on every core."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.algorithms.state import RUNNING
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.cell import make_cell
from bfpa_ray.experiment.options import SolveOptions, Where, core_count
from bfpa_ray.islands.archipelago import Archipelago
from bfpa_ray.islands.run import Run
from bfpa_ray.islands.snapshot import Snapshot
from bfpa_ray.problems.location.bound import Ascent, certified
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.problems.problem import Interface
from bfpa_ray.problems.workspace import Workspace, prepare
from bfpa_ray.runtime.launch import Signals, open_driver
from bfpa_ray.runtime.messages import Shard
from bfpa_ray.solving.solution import Proof
from bfpa_ray.solving.solver import Clock, Solver
from bfpa_ray.values import UNLIMITED

SECONDS_ALONE = 8.0  # Ray takes seconds to start, which only a job that outlasts this can repay.
_FIRST_SEARCH_SHARE, _BOUND_SHARE = 0.1, 0.3  # Of the time limit, at most.

log = logging.getLogger(__name__)


class MemeticSolver(Solver):
    def __init__(self, instance: Instance, options: SolveOptions, clock: Clock, signals: Signals) -> None:
        super().__init__(instance, options, clock, signals)
        self._costs = instance.unconstrained()
        self.is_whole = all_whole(self._costs[0], *self._costs[1])
        self._prepared = prepare(instance, [Interface.NEIGHBOURHOOD])
        self._workspace = Workspace(self._prepared)
        self._links = self._prepared.tables[Interface.NEIGHBOURHOOD]
        self._ascent = Ascent(self._links)

    def search(self, where: Where) -> None:
        """The bound aims at the best of a first population."""
        share = None if self.options.time_limit is None else self.limit * _FIRST_SEARCH_SHARE
        self.advance(Run(self._archipelago(iterations=1, time_limit=share), self.options.seed, 0))
        self._raise_bound(min(self.left(), self.limit * _BOUND_SHARE))
        if self.is_over():
            return
        cost_before = self.cost
        self._search_on(where)
        if self.cost < cost_before and not self.is_over():
            self._raise_bound(self.left())

    def prove(self) -> Proof:
        from bfpa_ray.solving.exact import prove

        start = np.searchsorted(self.instance.candidates, self.sites)
        return prove(*self._costs, self._ascent.prices, start, self.left(), lambda: self.signals.received)

    def _search_on(self, where: Where) -> None:
        settings = {"iterations": UNLIMITED, "patience": self._patience(), "target": self.closing_cost()}
        seconds = None if self.limit == math.inf else max(1e-3, self.left()) * (1 / 4 if self.options.exact else 1)
        run = Run(self._archipelago(time_limit=seconds, **settings), self.options.seed, 1)
        alone = where.local or (not where.cluster_address() and (where.workers or core_count()) == 1)
        worth_ray = not alone and not self.options.exact and self.left() > 2 * SECONDS_ALONE
        snapshot = self.advance(run, SECONDS_ALONE if worth_ray else math.inf)
        if snapshot.state.stop == RUNNING and not self.is_over():
            try:
                self._run_everywhere(where, run.settings, snapshot)
            except (InputError, RunError) as error:
                log.warning("The search goes on in this process alone. %s", error)
                self.advance(run)

    def _patience(self) -> int:
        """Iterations without progress: a few seconds' worth, and more for many sites or a wide gap.

        Their length is guessed from the instance, not timed, so that every machine stops at the same one.
        """
        sites, gap = self.instance.n_bits, 1 - self.bound / self.cost
        seconds = (sites / 150 + 25 * gap) / (10 if self.options.exact else 1)
        seconds_each = 0.002 + len(self._links.site) * 2e-7
        return max(10 if self.options.exact else 40, min(50 * sites, round(seconds / seconds_each)))

    def _archipelago(self, **settings: Any) -> Archipelago:
        return Archipelago(self._workspace, Settings(algorithm="memetic", **settings))

    def _raise_bound(self, seconds: float) -> None:
        ends = self.clock.seconds() + seconds

        def should_stop() -> bool:
            self.tell_news(bound=self._ascent.value())
            return self.clock.seconds() > ends or self.signals.received

        self._ascent.climb(self.cost, should_stop)
        self.offer_bound(certified(*self._costs, self._ascent.prices))

    def _run_everywhere(self, where: Where, settings: Settings, snapshot: Snapshot) -> None:
        """The search so far goes on, beside a fresh one for each other worker."""
        log.info("At %.10g after %.0f s; starting more workers.", self.cost, self.clock.seconds())
        with (
            suppress(KeyboardInterrupt),
            open_driver(where, [self.instance], {"memetic"}, signals=self.signals) as driver,
        ):
            driver.share(self._prepared)
            cell = make_cell(self.instance, replace(settings, time_limit=None), self.options.seed)
            fresh = (Shard(cell, [2 + one]) for one in range(driver.pool.capacity() - 1))
            self.drive(driver, [Shard(cell, [1], snapshot), *fresh])
