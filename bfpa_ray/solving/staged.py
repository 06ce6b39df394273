"""A solver whose search goes in stages. Long ones run as cooperating islands, on threads or on a cluster."""

import logging
from contextlib import ExitStack
from dataclasses import replace

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.experiment.cell import make_cell
from bfpa_ray.experiment.options import SolveOptions, Where, core_count
from bfpa_ray.inputs.start import parse_start
from bfpa_ray.islands.archipelago import Archipelago
from bfpa_ray.islands.run import Run
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.workspace import Prepared, Workspace
from bfpa_ray.runtime.driver import Driver
from bfpa_ray.runtime.launch import Signals, open_driver
from bfpa_ray.runtime.messages import Shard
from bfpa_ray.solving.solver import Clock, Solver

# By the guess of a stage's length, so that every machine decides alike.
_SECONDS_FOR_THREADS, _SECONDS_FOR_A_CLUSTER = 2.0, 8.0
_MOST_ISLANDS = 256

log = logging.getLogger(__name__)


class StagedSolver(Solver):
    def __init__(
        self, instance: Instance, options: SolveOptions, clock: Clock, signals: Signals, prepared: Prepared
    ) -> None:
        super().__init__(instance, options, clock, signals)
        self._prepared, self._workspace = prepared, Workspace(prepared)
        self._driver: Driver | None = None

    def stage(self, settings: Settings, seconds: float, number: int, where: Where, stack: ExitStack) -> Where:
        """`seconds` is a guess at its length. Returns where the next may run."""
        if where.cluster_address() and not where.local and min(seconds, self.left() / 2) >= _SECONDS_FOR_A_CLUSTER:
            try:
                self._stage_on_the_cluster(settings, number, where, stack)
                return where
            except (InputError, RunError) as error:
                log.warning("The search goes on without the cluster. %s", error)
                where = replace(where, address="local")
        cores = 1 if where.local or seconds < _SECONDS_FOR_THREADS else min(where.workers or core_count(), core_count())
        self.stage_here(_with_islands(settings, cores), number)
        return where

    def stage_here(self, settings: Settings, number: int) -> None:
        self.advance(Run(Archipelago(self._workspace, settings), self.options.seed, number, threads=settings.islands))

    def _stage_on_the_cluster(self, settings: Settings, number: int, where: Where, stack: ExitStack) -> None:
        problem = self._prepared.problem
        if self._driver is None:
            log.info("At %.10g after %.0f s; starting more workers.", self.cost, self.clock.seconds())
            self._driver = stack.enter_context(
                open_driver(where, [problem], {settings.algorithm}, signals=self.signals)
            )
            self._driver.share(self._prepared)
        settings = _with_islands(replace(settings, time_limit=None), self._driver.pool.capacity())
        self.drive(self._driver, [Shard(make_cell(problem, settings, self.options.seed), [number])])


def _with_islands(settings: Settings, islands: int) -> Settings:
    """Each has the budget that one would have."""
    if islands == 1:
        return settings
    islands = min(islands, _MOST_ISLANDS)
    # Starting solutions are dealt to the islands in turn.
    start = settings.start and parse_start([one for one in settings.start.portable() for _ in range(islands)])
    ties = {"topology": "torus", "migration_interval": 8, "migration_delay": 1}
    return replace(settings, islands=islands, start=start, moves=settings.moves and settings.moves * islands, **ties)  # type: ignore[arg-type]
