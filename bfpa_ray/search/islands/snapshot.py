"""A run as a value: its islands, and the elites that are on their way between them.

Epoch e is the iterations up to e times the migration interval. At its end an island puts its *elites*, the members
that it sends, into the mailbox. Before epoch e + 1 it takes in those of its senders from epoch e - delay, where delay
is `migration_delay`. So it needs no other island to have got further than that, and the result does not depend on
where the islands are, or on when they pause.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import word_count
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.state import RUNNING, TARGET, Island

MIGRATION_COLUMNS = ("iteration", "from_island", "to_island", "cost", "accepted")


class Mailbox(NamedTuple):
    """Each island's elites of its last few epochs, indexed by island, by epoch modulo the depth, and by rank."""

    members: Words
    costs: Floats
    final: Indices  # The epoch in which each island stopped, if it has. Its elites then stay those of that epoch.


def new_mailbox(settings: Settings, n_bits: int) -> Mailbox:
    # An island may be delay + 1 epochs ahead of one that still needs its elites of `delay` epochs earlier.
    depth = 2 * settings.migration_delay + 2  # The epochs that are held.
    migrants = settings.migrants if migrates(settings) else 0
    shape = (settings.islands, depth, migrants)
    return Mailbox(
        members=np.zeros((*shape, word_count(n_bits)), np.uint64),
        costs=np.full(shape, math.inf),
        final=np.full(settings.islands, UNLIMITED),
    )


@dataclass
class RunState:
    """All of a run's state that is not in its islands.

    Attributes:
        seconds: How long the run has taken, without its pauses.
        searched: The seconds of all its threads together, less workers' waiting for one another. It is not stored.
        stop: Why the whole run has ended, or RUNNING.
        last_epoch: Set once an island reaches the target or the time limit, to `delay` epochs after that.
        migrations: The log of migrations, as blocks of rows in no particular order.
        diversity_rows: The diversity within and between the islands, each time that it was measured.
        kept: The latest state that a larger budget could go on from. It is not stored.
    """

    mailbox: Mailbox
    seconds: float = 0.0
    searched: float = 0.0
    stop: int = RUNNING
    last_epoch: int = UNLIMITED
    migrations: list[Floats] = field(default_factory=list)
    diversity_rows: list[Floats] = field(default_factory=list)
    kept: "Snapshot | None" = None

    def copy(self) -> "RunState":
        members, costs, final = self.mailbox
        mailbox = Mailbox(members.copy(), costs.copy(), final.copy())
        return replace(
            self, mailbox=mailbox, migrations=list(self.migrations), diversity_rows=list(self.diversity_rows)
        )

    def migration_log(self) -> Floats:
        """Return all the migrations, in the order of their iterations and then of the islands that they came to."""
        rows = np.concatenate([np.zeros((0, len(MIGRATION_COLUMNS))), *self.migrations])
        iteration, _, to_island, _, _ = rows.T
        return rows[np.lexsort((to_island, iteration))]


class Snapshot(NamedTuple):
    """A run, or some of its islands, at a pause. It goes on from here exactly as if it had never paused."""

    state: RunState
    islands: dict[int, Island]

    def copy(self) -> "Snapshot":
        return Snapshot(self.state.copy(), {number: island.copy() for number, island in self.islands.items()})

    def epochs_of(self, number: int) -> int:
        """Count the epochs for which an island's elites are known. Once it has stopped, that is all of them."""
        has_stopped = self.state.mailbox.final[number] < UNLIMITED
        return UNLIMITED if has_stopped else int(self.islands[number].status["epochs"][0])

    def epochs_done(self) -> int:
        """Count the epochs that every island has finished."""
        return min(map(self.epochs_of, self.islands))

    def epochs_begun(self) -> int:
        """Count the epochs that any island has begun."""
        return max(int(island.status["epochs_begun"][0]) for island in self.islands.values())

    def iterations(self) -> int:
        """Count the iterations of all islands, the initial populations included."""
        return sum(int(island.status["iteration"][0]) + 1 for island in self.islands.values())

    def stops(self) -> set[int]:
        """Collect the reasons why islands have stopped, with RUNNING if any has not."""
        return {int(island.status["stop"][0]) for island in self.islands.values()}

    def to_keep(self) -> "Snapshot | None":
        """Copy a whole run, if nothing in it depends on its budgets yet. Else return what was kept before."""
        # An island knows its budget once its algorithm has asked how much of it is spent.
        knows_budget = any(island.status["knows_budget"][0] for island in self.islands.values())
        if knows_budget or self.stops() != {RUNNING}:
            return self.state.kept
        kept = self.copy()
        kept.state.kept = None
        return kept

    def conclude(self) -> None:
        """Stop a run that has all its islands here, if nothing is left to do."""
        if self.epochs_done() >= self.state.last_epoch:
            stops = self.stops()
            self.state.stop = TARGET if TARGET in stops else max(stops)


def share_done(snapshot: Snapshot, settings: Settings) -> float:
    """Return how much the run has spent, from 0 to 1, of whichever budget is nearest its end."""
    statuses = np.concatenate([island.status for island in snapshot.islands.values()])
    return max(
        statuses["iteration"].mean() / (settings.iterations or UNLIMITED),
        (statuses["evaluations"] / statuses["max_evaluations"]).mean(),
        (statuses["moves"] / np.maximum(1, statuses["max_moves"])).mean(),
        snapshot.state.seconds / (settings.time_limit or math.inf),
    )
