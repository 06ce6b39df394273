"""What every way of solving has: the best answer and bound so far, a clock, and the means to run a search."""

import logging
import math
import time

import numpy as np

from bfpa_ray.arrays import Indices
from bfpa_ray.compiled.kernels import seconds_compiling
from bfpa_ray.experiment.options import SolveOptions, Where
from bfpa_ray.islands.outcome import outcome_of
from bfpa_ray.islands.run import Run
from bfpa_ray.islands.snapshot import Snapshot
from bfpa_ray.problems.goal import RELATIVE_TOLERANCE, Goal
from bfpa_ray.problems.location.deliveries import Deliveries
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.results.encoding import decode
from bfpa_ray.runtime.driver import Driver
from bfpa_ray.runtime.launch import Signals
from bfpa_ray.runtime.messages import Shard
from bfpa_ray.solving.solution import Proof, Solution, solution_of

_SECONDS_BETWEEN_NEWS, _SHARE_BETWEEN_NEWS = 3.0, 0.1

log = logging.getLogger(__name__)


class Clock:
    """It stands still while kernels compile, which they do once on each machine."""

    def __init__(self) -> None:
        self._started = time.monotonic() - seconds_compiling()

    def seconds(self) -> float:
        return time.monotonic() - seconds_compiling() - self._started


class Solver:
    is_whole = False  # Whether every cost is a whole number.

    def __init__(self, instance: Instance, options: SolveOptions, clock: Clock, signals: Signals) -> None:
        self.instance, self.options, self.clock, self.signals = instance, options, clock, signals
        self.sites, self.cost, self.bound = np.zeros(0, np.int64), math.inf, 0.0
        self.deliveries: Deliveries | None = None  # Unless each customer simply goes to its cheapest open site.
        self.limit, self._is_proven = options.time_limit or math.inf, False
        self._news: tuple[float, float] | None = None
        self._news_seconds = 0.0

    def solve(self, where: Where) -> None:
        self.search(where)
        if self.options.exact and not self.is_over():
            proof = self.prove()
            self.offer(*self.instance.decode(proof.open_sites, math.nan))
            self.take_bound_of(proof)

    def search(self, where: Where) -> None:
        """Find an answer and a bound."""
        raise NotImplementedError

    def prove(self) -> Proof:
        raise NotImplementedError

    def has_answer(self) -> bool:
        return self.cost < math.inf

    def left(self) -> float:
        return self.limit - self.clock.seconds()

    def is_over(self) -> bool:
        return self._is_closed() or self.left() <= 0 or self.signals.received

    def solution(self) -> Solution:
        stop = "time_limit" if self.left() <= 0 else "stagnation"
        stop = "bound" if self._is_closed() else "interrupted" if self.signals.received else stop
        return solution_of(self.instance, self.sites, self.deliveries, self.bound, stop, self.clock.seconds())

    def closing_cost(self) -> float:
        """A target that, with the tolerance that any target gets, is reached just when the bound closes."""
        closing = self.bound + 0.5 if self.is_whole else self.bound * (1 + RELATIVE_TOLERANCE)
        return closing - Goal.exactly(closing).tolerance

    def offer(self, sites: Indices, cost: float) -> None:
        if cost < self.cost or not self.has_answer():
            self.sites, self.cost = sites, cost

    def offer_bound(self, bound: float) -> None:
        self.bound = max(self.bound, float(math.ceil(bound)) if self.is_whole else bound)

    def tell_news(self, cost: float = math.inf, bound: float = 0.0) -> None:
        """Of a long solve. The arguments are what a step under way has reached."""
        seconds, cost = self.clock.seconds(), min(cost, self.cost)
        bound = min(max(bound, self.bound), cost)
        is_due = seconds - self._news_seconds >= max(_SECONDS_BETWEEN_NEWS, _SHARE_BETWEEN_NEWS * seconds)
        if is_due and self.has_answer() and cost > 0 and (cost, bound) != self._news:
            self._news, self._news_seconds = (cost, bound), seconds
            what = "uncovered" if self.instance.service.tariff.is_max_cover() else "cost"
            news = what, _amount(cost), _amount(bound), 100 * (1 - bound / cost)
            log.info("%.0f s: %s %s, lower bound %s, gap %.3g%%", seconds, *news)

    def advance(self, run: Run, seconds: float = math.inf) -> Snapshot:
        """In this process, for at most so long."""
        snapshot = run.snapshot

        def should_pause() -> bool:
            self.tell_news(min(island.status["best_cost"][0] for island in snapshot.islands.values()))
            return snapshot.state.seconds > seconds or (self.is_over() and snapshot.iterations() > 0)

        try:
            run.advance(should_pause)
        finally:  # Even after a second Ctrl-C.
            self._offer_best_of(snapshot)
        return snapshot

    def drive(self, driver: Driver, shards: list[Shard]) -> None:
        """On the driver's workers, until the runs or the solve are over."""
        driver.backlog.put_back(shards)
        while driver.is_busy():
            for batch in driver.step():
                for run in decode([batch.records], "runs").to_pylist():
                    self.offer(np.array(run["solution"]), run["cost"])
                for paused in filter(None, (shard.snapshot for shard in batch.unfinished)):
                    self._offer_best_of(paused)
            self.tell_news()
            if self.is_over():
                driver.halt()

    def _offer_best_of(self, snapshot: Snapshot) -> None:
        if snapshot.iterations():
            outcome = outcome_of(snapshot, self.instance)
            self.offer(outcome.solution, outcome.cost)

    def take_bound_of(self, proof: Proof) -> None:
        if proof.failure:
            log.warning("The answer is not proved optimal: %s.", proof.failure)
        self._is_proven = proof.complete
        self.bound = self.cost if proof.complete else max(self.bound, proof.lower_bound * (1 - RELATIVE_TOLERANCE))

    def _is_closed(self) -> bool:
        if not self.has_answer():
            return False
        exactly = self.is_whole and self.cost < 2**45
        return self._is_proven or self.cost <= self.bound * (1 if exactly else 1 + RELATIVE_TOLERANCE)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e6 else f"{value:,.7g}"
