"""Memetic search and the bound, in this process first and on every core if that is not enough."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.algorithms.state import RUNNING
from bfpa_ray.arrays import Indices
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.cell import make_cell
from bfpa_ray.experiment.options import SolveOptions, Where, core_count
from bfpa_ray.islands.archipelago import Archipelago
from bfpa_ray.islands.outcome import outcome_of
from bfpa_ray.islands.run import Run
from bfpa_ray.islands.snapshot import Snapshot
from bfpa_ray.problems.goal import RELATIVE_TOLERANCE, Goal
from bfpa_ray.problems.location.bound import Ascent, all_whole, certified
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.problem import Interface, Problem
from bfpa_ray.problems.workspace import Workspace, prepare
from bfpa_ray.results.encoding import decode
from bfpa_ray.runtime.launch import Signals, open_driver
from bfpa_ray.runtime.messages import Shard
from bfpa_ray.solving.solution import Solution
from bfpa_ray.values import UNLIMITED

SECONDS_ALONE = 8.0  # Ray takes seconds to start, which only a job that outlasts this can repay.
_FIRST_SEARCH_SHARE, _BOUND_SHARE = 0.1, 0.3  # Of the time limit, at most.

log = logging.getLogger(__name__)


def solve_instance(
    problem: Problem, options: SolveOptions, where: Where, deliver: Callable[[Solution], None] = lambda _: None
) -> Solution:
    """No Ctrl-C comes between the search and the end of `deliver`."""
    if not isinstance(problem, Instance):
        raise InputError(f"{problem.name}: solve is for facility location only. Use run for other problems.")
    solver = _Solver(problem, options)
    with solver.signals:
        try:
            solver.begin()
            solver.search(where)
            if options.exact and not solver.is_over():
                solver.prove()
            solver.signals.may_interrupt = False
        except (KeyboardInterrupt, MemoryError) as error:
            solver.signals.may_interrupt = False
            if not solver.has_answer():
                raise
            if isinstance(error, MemoryError):
                log.warning("Memory ran out. This is the best answer until then.")
        deliver(solution := solver.solution())
    return solution


class _Solver:
    def __init__(self, instance: Instance, options: SolveOptions) -> None:
        self.instance, self.options, self.signals = instance, options, Signals()
        self._costs = instance.unconstrained()
        self._whole = all_whole(*self._costs)
        self._prepared = prepare(instance, [Interface.NEIGHBOURHOOD])
        self._workspace = Workspace(self._prepared)
        self._sites, self._cost, self._bound, self._proven = np.zeros(0, np.int64), math.inf, 0.0, False
        self._limit = options.time_limit or math.inf
        Run(self._archipelago(), 0, 0)
        self._links = self._prepared.tables[Interface.NEIGHBOURHOOD]
        self._ascent = Ascent(self._links)
        self._started = time.monotonic()  # Compiling is not charged to the time limit.

    def begin(self) -> None:
        """A first population, and a bound that aims at its best."""
        share = None if self.options.time_limit is None else self._limit * _FIRST_SEARCH_SHARE
        self._run_here(self._archipelago(iterations=1, time_limit=share), 0, math.inf)
        self._raise_bound(self._limit * _BOUND_SHARE)

    def search(self, where: Where) -> None:
        if self.is_over():
            return
        cost_before = self._cost
        settings = {"iterations": UNLIMITED, "patience": self._patience(), "target": self._closing_cost()}
        share = 1 / 4 if self.options.exact else 1
        archipelago = self._archipelago(
            time_limit=None if self._limit == math.inf else self._left() * share, **settings
        )
        alone = where.local or (not where.cluster_address() and (where.workers or core_count()) == 1)
        worth_ray = not alone and not self.options.exact and self._left() > 2 * SECONDS_ALONE
        snapshot = self._run_here(archipelago, 1, SECONDS_ALONE if worth_ray else math.inf)
        if snapshot.state.stop == RUNNING and not self.is_over():
            try:
                self._run_everywhere(where, archipelago.settings, snapshot)
            except (InputError, RunError) as error:
                log.warning("The search goes on in this process alone. %s", error)
                self._run_here(archipelago, 1, math.inf, snapshot)
        if self._cost < cost_before and not self.is_over():
            self._raise_bound(self._left())

    def prove(self) -> None:
        from bfpa_ray.solving.exact import prove

        start = np.searchsorted(self.instance.candidates, self._sites)
        proof = prove(*self._costs, self._ascent.prices, start, self._left(), lambda: self.signals.received)
        self._offer(*self.instance.decode(proof.open_sites, math.nan))
        if proof.failure:
            log.warning("The answer is not proved optimal: %s.", proof.failure)
        self._proven = proof.complete
        self._bound = self._cost if proof.complete else max(self._bound, proof.lower_bound * (1 - RELATIVE_TOLERANCE))

    def has_answer(self) -> bool:
        return self._cost < math.inf

    def is_over(self) -> bool:
        return self._is_closed() or self._left() <= 0 or self.signals.received

    def solution(self) -> Solution:
        instance = self.instance
        serving = instance.assignment(self._sites)
        sites = np.union1d(serving, instance.already_open)  # A free site that serves nobody is no part of an answer.
        stop = "time_limit" if self._left() <= 0 else "stagnation"
        return Solution(
            cost=instance.cost(sites),
            lower_bound=min(self._bound, instance.cost(sites)),
            optimal=self._is_closed(),
            open=[*map(instance.site_label, sites)],
            assignment=[*map(instance.site_label, serving)],
            stop="bound" if self._is_closed() else "interrupted" if self.signals.received else stop,
            seconds=time.monotonic() - self._started,
            instance=instance,
            site_numbers=sites.tolist(),
        )

    def _is_closed(self) -> bool:
        exactly = self._whole and self._cost < 2**45
        return self._proven or self._cost <= self._bound * (1 if exactly else 1 + RELATIVE_TOLERANCE)

    def _closing_cost(self) -> float:
        """A target that, with the tolerance that any target gets, is reached just when the bound closes."""
        closing = self._bound + 0.5 if self._whole else self._bound * (1 + RELATIVE_TOLERANCE)
        return closing - Goal.exactly(closing).tolerance

    def _left(self) -> float:
        return self._limit - (time.monotonic() - self._started)

    def _patience(self) -> int:
        """Iterations without progress: a few seconds' worth, and more for many sites or a wide gap.

        Their length is guessed from the instance, not timed, so that every machine stops at the same one.
        """
        sites, gap = self.instance.n_bits, 1 - self._bound / self._cost
        seconds = (sites / 150 + 25 * gap) / (10 if self.options.exact else 1)
        seconds_each = 0.002 + len(self._links.site) * 2e-7
        return max(10 if self.options.exact else 40, min(50 * sites, round(seconds / seconds_each)))

    def _archipelago(self, **settings: Any) -> Archipelago:
        return Archipelago(self._workspace, Settings(algorithm="memetic", **settings))

    def _offer(self, sites: Indices, cost: float) -> None:
        if cost < self._cost:
            self._sites, self._cost = sites, cost

    def _raise_bound(self, seconds: float) -> None:
        ends = time.monotonic() + seconds
        self._ascent.climb(self._cost, lambda: time.monotonic() > ends or self.signals.received)
        self._bound = max(self._bound, certified(*self._costs, self._ascent.prices))

    def _run_here(
        self, archipelago: Archipelago, replicate: int, seconds: float, start: Snapshot | None = None
    ) -> Snapshot:
        run = Run(archipelago, self.options.seed, replicate, start)
        snapshot = run.snapshot
        try:
            run.advance(lambda: snapshot.state.seconds > seconds or self.is_over())
        finally:  # Even after a second Ctrl-C.
            if snapshot.iterations():
                outcome = outcome_of(snapshot, self.instance)
                self._offer(outcome.solution, outcome.cost)
        return snapshot

    def _run_everywhere(self, where: Where, settings: Settings, snapshot: Snapshot) -> None:
        """The search so far goes on, beside a fresh one for each other worker."""
        log.info("At %.10g after %.0f s; starting more workers.", self._cost, time.monotonic() - self._started)
        with (
            suppress(KeyboardInterrupt),
            open_driver(where, [self.instance], {"memetic"}, signals=self.signals) as driver,
        ):
            driver.share(self._prepared)
            searches = driver.pool.capacity()
            cell = make_cell(self.instance, replace(settings, time_limit=None), self.options.seed)
            driver.backlog.put_back(
                [Shard(cell, [1], snapshot), *(Shard(cell, [2 + one]) for one in range(searches - 1))]
            )
            while driver.is_busy():
                for batch in driver.step():
                    for run in decode([batch.records], "runs").to_pylist():
                        self._offer(np.array(run["solution"]), run["cost"])
                    for paused in filter(None, (shard.snapshot for shard in batch.unfinished)):
                        outcome = outcome_of(paused, self.instance)
                        self._offer(outcome.solution, outcome.cost)
                if self.is_over():
                    driver.halt()
