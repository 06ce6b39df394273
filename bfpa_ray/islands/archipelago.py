"""A run: islands that advance to a common iteration, exchange elites, and go on.

`RunState` gives orders and absorbs reports; an `Archipelago` carries an order out on its share of the
islands. It makes no difference to the result among how many processes they are shared, or where they pause.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bfpa_ray.algorithms.bookkeeping import close_trace
from bfpa_ray.algorithms.engine import Advance
from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.algorithms.setup import make_setup, migrates, parameter_values, starting_solutions
from bfpa_ray.algorithms.state import ERROR, RUNNING, TARGET, Island, Timing, new_island
from bfpa_ray.arrays import Floats
from bfpa_ray.compiled.intrinsics import now
from bfpa_ray.compiled.randomness import stream
from bfpa_ray.errors import Halted
from bfpa_ray.islands.migration import MIGRATION_COLUMNS, Elites, emigrate, immigrate, no_elites
from bfpa_ray.islands.topology import senders
from bfpa_ray.problems.workspace import Workspace
from bfpa_ray.values import UNLIMITED


class Order(NamedTuple):
    until: int
    arrivals: Elites | None  # Every island's elites; each island takes those of its senders.
    seconds: float  # The run's search time so far.


class EpochResult(NamedTuple):
    numbers: Sequence[int]
    arrived: bool  # False when the archipelago paused on the way.
    stops: list[int]
    elites: Elites | None
    migrations: list[Floats]
    seconds: float


@dataclass
class RunState:
    """All of a run's state that is not in its islands."""

    epoch: int = 1
    seconds: float = 0.0
    stop: int = RUNNING
    arrivals: Elites | None = None
    migrations: list[Floats] = field(default_factory=list)

    def order(self, settings: Settings) -> Order:
        until = self.epoch * settings.migration_interval if settings.islands > 1 else UNLIMITED
        return Order(until, self.arrivals, self.seconds)

    def absorb(self, reports: Sequence[EpochResult]) -> None:
        self.seconds += max(report.seconds for report in reports)
        self.arrivals = None
        self.migrations += [rows for report in reports for rows in report.migrations]
        if not all(report.arrived for report in reports):
            return
        stops = [stop for report in reports for stop in report.stops]
        if RUNNING not in stops or max(stops) >= TARGET:
            self.stop = TARGET if TARGET in stops else max(stops)
            return
        self.epoch += 1
        shares = [report.elites for report in reports if report.elites is not None]
        if shares:
            order = np.argsort([number for report in reports for number in report.numbers])
            self.arrivals = Elites(*(np.concatenate(parts)[order] for parts in zip(*shares, strict=True)))

    def copy(self) -> "RunState":
        return replace(self, migrations=[np.concatenate(self.migrations)] if self.migrations else [])

    def migration_log(self) -> Floats:
        rows = np.concatenate([np.zeros((0, len(MIGRATION_COLUMNS))), *self.migrations])
        return rows[np.lexsort((rows[:, 2], rows[:, 0]))]


class Snapshot(NamedTuple):
    """A run between two orders. It goes on from here exactly as if it had never paused."""

    state: RunState
    islands: dict[int, Island]


def share_done(snapshot: Snapshot, settings: Settings) -> float:
    """How near the run is to the first of its budgets."""
    status = snapshot.islands[0].status[0]
    return max(
        status["iteration"] / (settings.iterations or UNLIMITED),
        status["evaluations"] / status["max_evaluations"],
        status["moves"] / max(1, status["max_moves"]),
        snapshot.state.seconds / (settings.time_limit or math.inf),
    )


class Archipelago:
    """Advances islands of one problem and one setting, in this process."""

    def __init__(self, workspace: Workspace, settings: Settings, log_migrations: bool = False) -> None:
        self.problem, self.settings = workspace.problem, settings
        self.setup = make_setup(settings, self.problem)
        self.values = parameter_values(settings, self.problem.n_bits)
        definition = definition_of(settings.algorithm)
        self._engine = definition.engine(self.values, self.setup, workspace.scorer(definition.needs))
        self._scratch, self._log_migrations = self._engine.scratch, log_migrations
        self._attached: dict[int, tuple[Island, Advance]] = {}
        self._compiled = False

    def new_islands(self, seed: int, replicate: int, numbers: Iterable[int]) -> dict[int, Island]:
        islands, given = {}, starting_solutions(self.settings, self.setup, self.problem)
        for number in numbers:
            rng = stream(seed, self.problem.fingerprint, replicate, number)
            islands[number] = new_island(self.setup, number, rng, self._engine.new_memory())
            islands[number].start_from(given[number :: self.setup.islands])
        return islands

    def run(self, snapshot: Snapshot, should_pause: Callable[[], bool], breath: float = 0.1) -> None:
        """Take a whole run forward until it stops or `should_pause`, which is asked every `breath` seconds."""
        state = snapshot.state
        while state.stop == RUNNING:
            # An iteration that is given up half way is done again, from the state before it.
            before = [island.copy() for island in snapshot.islands.values()] if self._engine.scorer.can_halt else []
            try:
                state.absorb([self.follow(state.order(self.settings), snapshot.islands, breath)])
            except Halted:
                for island, copy in zip(snapshot.islands.values(), before, strict=True):
                    island.restore(copy)
                break
            if should_pause():
                break

    def follow(self, order: Order, islands: dict[int, Island], seconds: float) -> EpochResult:
        """Carry out an order, but pause after `seconds`."""
        self.compile()
        advances = {number: self._advance(number, island) for number, island in islands.items()}
        started = now()
        origin = started - order.seconds
        timing = Timing(origin, started + seconds, origin + (self.settings.time_limit or math.inf))
        migrations = []
        if order.arrivals is not None:
            arrivals = Elites(order.arrivals.members.copy(), order.arrivals.costs.copy())  # Ray's are read-only.
            migrations = [self._receive(number, island, arrivals, timing) for number, island in islands.items()]
        under_way = {number: island for number, island in islands.items() if _is_under_way(island, order.until)}
        for turn, (number, island) in enumerate(under_way.items()):
            # Islands that take turns in one process share what is left of the time.
            moment, waiting = now(), len(under_way) - turn
            shares = (moment + (end - moment) / waiting for end in (timing.pause, timing.deadline))
            advances[number](order.until, Timing(origin, *shares))
            if island.status["stop"][0] == ERROR:
                raise self._engine.failure()
        arrived = not any(_is_under_way(island, order.until) for island in under_way.values())
        return EpochResult(
            list(islands),
            arrived,
            [int(island.status["stop"][0]) for island in islands.values()],
            self._send(islands) if arrived and migrates(self.settings) else None,
            [rows for rows in migrations if rows is not None],
            now() - started,
        )

    def close(self, islands: dict[int, Island]) -> None:
        for island in islands.values():
            close_trace(island, self._scratch.counts)

    def compile(self) -> None:
        """Have every kernel of the run ready, so that none compiles on its clock."""
        if not self._compiled:
            island, timing, elites = self.new_islands(0, 0, [0])[0], Timing(0.0, 0.0, 0.0), no_elites(1, 1, 1)
            self._engine.attach(island)
            if migrates(self.settings):
                emigrate.ready_for(island, elites.members[0], elites.costs[0])
                immigrate.ready_for(island, elites, np.zeros(0, np.int64), np.zeros(0, bool), island.costs, timing)
            self._compiled = True

    def _advance(self, number: int, island: Island) -> Advance:
        if number not in self._attached or self._attached[number][0] is not island:
            self._attached[number] = island, self._engine.attach(island)
        return self._attached[number][1]

    def _send(self, islands: dict[int, Island]) -> Elites:
        elites = no_elites(len(islands), self.settings.migrants, self.setup.n_bits)
        for at, island in enumerate(islands.values()):
            emigrate.call(island, elites.members[at], elites.costs[at])
        return elites

    def _receive(self, number: int, island: Island, arrivals: Elites, timing: Timing) -> Floats | None:
        if island.status["stop"][0] != RUNNING:
            return None
        migrants, costs = self.settings.migrants, arrivals.costs.ravel()
        sources = senders(self.settings.topology, self.settings.islands)[number]
        chosen = (sources[:, None] * migrants + np.arange(migrants)).ravel()
        chosen = chosen[costs[chosen].argsort(kind="stable")]
        accepted = np.zeros(len(chosen), bool)
        immigrate.call(island, arrivals, chosen, accepted, self._scratch.child_costs, timing)
        if not self._log_migrations:
            return None
        iteration = island.status["iteration"][0]
        return np.column_stack(np.broadcast_arrays(iteration, chosen // migrants, number, costs[chosen], accepted))


def _is_under_way(island: Island, until: int) -> bool:
    return island.status["stop"][0] == RUNNING and island.status["iteration"][0] < until
