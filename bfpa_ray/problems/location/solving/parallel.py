"""Running a heuristic's turn. A long one becomes cooperating islands, on threads or on a cluster."""

import itertools
import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.stopping import StoppingRule
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.options import Resources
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

log = logger(__name__)


class Context(NamedTuple):
    """What all the parts of one solve share."""

    incumbent: Incumbent
    rule: StoppingRule
    seed: int
    resources: Resources
    stack: ExitStack  # It keeps a cluster's workers until the solve is over.


class Runner:
    """Runs an algorithm on an instance, and gives its plans to `offer`."""

    def __init__(self, instance: Instance, needs: Interface, offer: Callable[[Plan], None], context: Context) -> None:
        self.instance = instance
        self.offer = offer
        self.incumbent, self.rule, self._seed, self._resources, self._stack = context
        self._prepared = prepare(instance, [needs])
        self._replicates = itertools.count()
        self.tables = self._prepared.tables[needs]
        self._workspace = Workspace(self._prepared)
        self._driver: Driver | None = None

    def run(self, starts: Iterable[Indices], work: float, seconds: float = math.inf, **given: Any) -> Snapshot | None:
        """Do a run of about so much work, within `seconds`. Return its islands, if they are in this process."""
        resources = self._resources
        left = self.rule.seconds_left()
        given["start"] = [self.instance.candidates[sites].tolist() for sites in starts if len(sites)] or None
        if resources.cluster_address() and not resources.local and min(work, left / 2) >= _WORK_FOR_A_CLUSTER:
            try:
                self._run_on_the_cluster(Settings(**given))
                return None
            except (InputError, RunError) as error:
                log.warning("The search goes on without the cluster. %s", error)
                self._resources = replace(resources, address="local")
        threads = 1 if work < _WORK_FOR_THREADS else resources.threads()
        settings = Settings(time_limit=None if left == math.inf else max(1e-3, min(seconds, left)), **given)
        archipelago = Archipelago(self._workspace, _with_islands(settings, threads))
        run = Run(archipelago, self._seed, next(self._replicates), threads=threads)
        offered = math.inf

        def should_pause() -> bool:
            nonlocal offered
            best = min(island.status["best_cost"][0] for island in run.snapshot.islands.values())
            if best < offered and self.rule.is_progress_due():  # The true cost of a large plan takes time.
                offered = best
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
            self._driver = self._stack.enter_context(opening)
            self._driver.share(self._prepared)
        driver = self._driver
        cell = make_cell(self.instance, _with_islands(settings, driver.pool.capacity()), self._seed)
        driver.backlog.put_back([Shard(cell, [next(self._replicates)])])
        while driver.is_busy():
            for batch in driver.step():
                for run in decode([batch.records], "runs").to_pylist():
                    self.offer(Plan(np.searchsorted(self.instance.candidates, run["solution"]), run["cost"]))
                for paused in filter(None, (shard.snapshot for shard in batch.unfinished)):
                    self._offer_best_of(paused)
            if self.rule.is_met():
                driver.halt()

    def _offer_best_of(self, snapshot: Snapshot) -> None:
        if snapshot.iterations():
            outcome = outcome_of(snapshot, self.instance)
            self.offer(Plan(np.searchsorted(self.instance.candidates, outcome.solution), outcome.cost))


def _with_islands(settings: Settings, islands: int) -> Settings:
    """Spread a run over islands, each with the budget and the starting solutions that one would have."""
    if islands == 1:
        return settings
    islands = min(islands, _MOST_ISLANDS)
    start = settings.start and parse_start([one for one in settings.start.portable() for _ in range(islands)])
    ties = {"topology": "torus", "migration_interval": 8, "migration_delay": 1}
    return replace(settings, islands=islands, start=start, moves=settings.moves and settings.moves * islands, **ties)  # type: ignore[arg-type]
