"""Running a heuristic's turn. A long one becomes cooperating islands, on threads or on a cluster.

The islands migrate, because on large maps that gives better plans than the best of as many independent searches.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.context import SolveContext
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.results.encoding import decode
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.messages import Shard
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.outcome import outcome_of
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.problem import Interface
from bfpa_ray.search.start import parse_start
from bfpa_ray.search.workspace import Workspace, prepare

_WORK_FOR_THREADS = 2.0
_WORK_FOR_A_CLUSTER = 8.0
_MOST_ISLANDS = 256

log = logging.getLogger(__name__)


class HeuristicRunner:
    """Runs an algorithm on an instance, again and again, each time with random numbers of its own.

    Args:
        instance: The instance to search.
        interface: What the algorithm needs of the instance, such as a neighbourhood.
        offer: Takes the best plan of each run, and from time to time that of a long run so far.
        context: The solve's incumbent, stopping rule, seed and resources.

    Attributes:
        tables: The arrays that the instance has built for the interface.
    """

    def __init__(
        self, instance: Instance, interface: Interface, offer: Callable[[Plan], None], context: SolveContext
    ) -> None:
        self.instance = instance
        self.incumbent = context.incumbent
        self.rule = context.rule
        self._offer = offer
        self._seed = context.seed
        self._resources = context.resources
        self._cleanup = context.cleanup
        self._prepared = prepare(instance, [interface])
        self.tables = self._prepared.tables[interface]
        self._workspace = Workspace(self._prepared)
        self._replicates = itertools.count()
        self._driver: Driver | None = None

    def run(
        self, starts: Iterable[Indices], work: float, seconds: float = math.inf, **settings: Any
    ) -> Snapshot | None:
        """Do one run, and return its islands if they are in this process. If the cluster fails, go on without it.

        Args:
            starts: The sets of sites to start from, numbered as the candidates. Empty ones are passed over.
            work: About what the run will take. This only decides where it is done; `settings` hold its budget.
            seconds: The most that it may take in this process, if the solve has a time limit.
            settings: The keywords of `Settings`.
        """
        resources = self._resources
        seconds_left = self.rule.seconds_left()
        start = [self.instance.candidates[sites].tolist() for sites in starts if len(sites)]
        settings["start"] = start or None
        is_long = min(work, seconds_left / 2) >= _WORK_FOR_A_CLUSTER
        if resources.cluster_address() and not resources.local and is_long:
            try:
                self._run_on_the_cluster(Settings(**settings))
                return None
            except (InputError, RunError) as error:
                log.warning("The search goes on without the cluster. %s", error)
                self._resources = replace(resources, address="local")
        threads = 1 if work < _WORK_FOR_THREADS else resources.threads()
        time_limit = None if seconds_left == math.inf else max(1e-3, min(seconds, seconds_left))
        return self._run_on_threads(Settings(time_limit=time_limit, **settings), threads)

    def _run_on_threads(self, settings: Settings, threads: int) -> Snapshot:
        archipelago = Archipelago(self._workspace, _with_islands(settings, threads))
        run = Run(archipelago, self._seed, next(self._replicates), threads=threads)
        offered_cost = math.inf

        def should_pause() -> bool:
            nonlocal offered_cost
            best_cost = min(island.status["best_cost"][0] for island in run.snapshot.islands.values())
            if best_cost < offered_cost and self.rule.progress.is_due():  # The true cost of a large plan takes time.
                offered_cost = best_cost
                self._offer_best_of(run.snapshot)
            return self.rule.is_met() and run.snapshot.iterations() > 0

        try:
            run.advance(should_pause)
        finally:  # Even after a second Ctrl-C.
            self._offer_best_of(run.snapshot)
        return run.snapshot

    def _run_on_the_cluster(self, settings: Settings) -> None:
        if self._driver is None:
            log.info("After %.0f s, starting more workers.", self.rule.clock.seconds())
            opening = open_driver(self._resources, [self.instance], {settings.algorithm}, signals=self.rule.signals)
            self._driver = self._cleanup.enter_context(opening)
            self._driver.share(self._prepared)
        driver = self._driver
        # A cell is an instance with a setting and a seed, and a shard is some of its replicates.
        cell = make_cell(self.instance, _with_islands(settings, driver.pool.capacity()), self._seed)
        driver.backlog.put_back([Shard(cell, [next(self._replicates)])])
        while driver.is_busy():
            for batch in driver.step():
                for run in decode([batch.records], "runs").to_pylist():
                    self._offer_sites(run["solution"], run["cost"])
                for shard in batch.unfinished:
                    if shard.snapshot:
                        self._offer_best_of(shard.snapshot)
            if self.rule.is_met():
                driver.halt()

    def _offer_best_of(self, snapshot: Snapshot) -> None:
        if snapshot.iterations():
            outcome = outcome_of(snapshot, self.instance)
            self._offer_sites(outcome.solution, outcome.cost)

    def _offer_sites(self, sites: Indices, cost: float) -> None:
        """Offer a run's solution. That numbers its sites as the instance's rows, and a plan as its candidates."""
        self._offer(Plan(np.searchsorted(self.instance.candidates, sites), cost))


def _with_islands(settings: Settings, islands: int) -> Settings:
    """Spread a run over islands, each with the budget and the starting solutions that one would have."""
    if islands == 1:
        return settings
    islands = min(islands, _MOST_ISLANDS)
    start = None
    if settings.start:
        start = parse_start([solution for solution in settings.start.portable() for _ in range(islands)])
    return replace(
        settings,
        islands=islands,
        start=start,
        moves=settings.moves and settings.moves * islands,
        topology="torus",
        migration_interval=8,
        migration_delay=1,
    )
