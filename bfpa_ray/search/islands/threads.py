"""Binding some of a run's islands to the compiled code that advances them, for one thread to call.

The *board* is an array in which each thread tells the others how far it is. Arguments are *pinned* by writing them once
into a row of words, which compiled code takes by its address. An *engine* is an algorithm's kernel with its arguments,
and the *archipelago* makes those for one setting on one problem.
"""

from collections.abc import Mapping

import numpy as np

from bfpa_ray.core.arrays import Indices, on_own_cache_lines
from bfpa_ray.core.compiled.cache import coming_first
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.search.algorithms.bookkeeping import close_trace
from bfpa_ray.search.algorithms.engine import Engine
from bfpa_ray.search.algorithms.state import ANY_TIMING, ERROR, RUNNING, Timing
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.epochs import EPOCHS_DONE, GAVE_UP, EpochSetup, ThreadIslands, run_epochs, step
from bfpa_ray.search.islands.migration import Arrivals, Log, policy_of
from bfpa_ray.search.islands.snapshot import MIGRATION_COLUMNS, Snapshot
from bfpa_ray.search.islands.topology import Senders
from bfpa_ray.search.problem import Scorer

_SPARE_LOG_ROWS = 4096


class SearchThread:
    """One thread's part of a run.

    Attributes:
        engines: The engine of each of its islands, by the island's number.
        row: Its row of the board: the epochs that it has done, the run's last epoch, and whether it has failed.
    """

    def __init__(self, snapshot: Snapshot, engines: dict[int, Engine], row: Indices) -> None:
        self.engines = engines
        self.row = row.data
        self._snapshot = snapshot
        self._stops = {number: snapshot.islands[number].status["stop"].data for number in engines}

    def count_epochs(self) -> None:
        """Read from the snapshot how far the islands are, at the start and after a rollback."""
        raise NotImplementedError

    def work(self, until: int, timing: Timing) -> BaseException | None:
        """Advance this thread's islands, at most `until` an epoch or an iteration.

        If something goes wrong, tell the other threads and return it.
        """
        try:
            self._search(until, timing)
            failures = self._failures()
        except BaseException as error:
            failures = [error]
        self.row[GAVE_UP] = len(failures)
        return failures[0] if failures else None

    def _search(self, until: int, timing: Timing) -> None:
        raise NotImplementedError

    def _failures(self) -> list[BaseException]:
        """List why islands have failed. Islands may share a scorer, which knows why the first of them failed."""
        first_failed: dict[Scorer, Engine] = {}
        for number, engine in self.engines.items():
            if self._stops[number][0] == ERROR:
                first_failed.setdefault(engine.scorer, engine)
        return [engine.failure() for engine in first_failed.values()]


class SinglePopulationThread(SearchThread):
    """The thread of a run that has one island. It works `until` an iteration.

    Such a run has no epochs, and so need not wait for their kernels to compile or load.
    """

    def __init__(self, snapshot: Snapshot, engine: Engine, row: Indices) -> None:
        super().__init__(snapshot, {0: engine}, row)
        self._island = Pinned(snapshot.islands[0])
        self.use(engine)
        self.count_epochs()

    def use(self, engine: Engine) -> None:
        """Advance the island with this engine from now on."""
        self.engines[0] = engine
        self._advance = engine.attach(self._island)

    def count_epochs(self) -> None:
        self.row[EPOCHS_DONE] = self._snapshot.epochs_of(0)

    def _search(self, until: int, timing: Timing) -> None:
        self._advance(until, timing)
        if self._stops[0][0] != RUNNING:
            self._snapshot.state.mailbox.final[0] = 1  # The epoch in which it stopped.
            self.row[EPOCHS_DONE] = UNLIMITED


class IslandsThread(SearchThread):
    """A thread that takes some of a run's islands through their epochs. It works `until` an epoch.

    Args:
        numbers: Its islands.
        senders: The senders of every island of the run.
        board, thread: The board that all the run's threads share, and this one's row of it.
    """

    _has_epoch_kernels = False  # Whether this process has compiled or loaded them.

    def __init__(
        self,
        archipelago: Archipelago,
        snapshot: Snapshot,
        numbers: list[int],
        senders: Senders,
        board: Indices,
        thread: int,
    ) -> None:
        engines = {number: archipelago.engine(number, thread, place) for place, number in enumerate(numbers)}
        super().__init__(snapshot, engines, board[thread])
        settings = archipelago.settings
        self._settings = settings
        self._interval = settings.migration_interval if archipelago.has_epochs() else UNLIMITED
        self._senders = senders
        self._board = board
        self._thread = thread

        arrival_counts = [settings.migrants * len(senders[number]) for number in numbers]
        # The islands of a thread take turns, so they share their working space for arrivals.
        self._arrival_costs = np.zeros(max(arrival_counts))
        self._arrival_order = np.zeros(max(arrival_counts), np.int64)

        self._log_rows_per_epoch = sum(arrival_counts) if archipelago.log_migrations else 0
        log_rows = self._log_rows_per_epoch + _SPARE_LOG_ROWS if self._log_rows_per_epoch else 0
        self._log = on_own_cache_lines(
            Log(rows=np.zeros((log_rows, len(MIGRATION_COLUMNS))), filled=np.zeros(1, np.int64))
        )

        self._pinned_mailbox = Pinned(snapshot.state.mailbox)
        self._pinned_policy = Pinned(policy_of(settings))
        self._pinned_log = Pinned(self._log)
        if not IslandsThread._has_epoch_kernels:
            self._compile_epochs_if_first()
        self._bind(engines)
        IslandsThread._has_epoch_kernels = True
        self.count_epochs()

    def count_epochs(self) -> None:
        self._islands.epochs[:] = [self._snapshot.epochs_of(number) for number in self.engines]
        self.row[EPOCHS_DONE] = int(self._islands.epochs.min())

    def _compile_epochs_if_first(self) -> None:
        """Compile the kernels of epochs before the algorithm's, unless another process is doing just that.

        Workers start together. This way one compiles the kernels of epochs while the next compiles the algorithm's.
        """
        with coming_first("epochs") as is_first:
            if is_first:
                self._bind(dict.fromkeys(self.engines))
                number, engine = next(iter(self.engines.items()))
                close_trace.ready_for(self._snapshot.islands[number], engine.scratch.counts)

    def _bind(self, engines: Mapping[int, Engine | None]) -> None:
        """Pin the arguments of `run_epochs`, and compile it if need be. Without engines, it cannot be run."""
        step_arguments = [self._step_arguments(number, engine) for number, engine in engines.items()]
        addresses = np.array([arguments.address for arguments in step_arguments])
        islands = ThreadIslands(
            thread=self._thread,
            delay=self._settings.migration_delay,
            step=entry_of(step, step_arguments[0], (ANY_TIMING,)).address,
            arguments=addresses,
            epochs=np.zeros_like(addresses),
            log_rows_per_epoch=self._log_rows_per_epoch,
        )
        self._islands = on_own_cache_lines(islands)
        self._arguments = Pinned((self._islands, self._board, self._pinned_log), keeping=step_arguments)
        self._run_epochs = entry_of(run_epochs, self._arguments, (0, ANY_TIMING))

    def _step_arguments(self, number: int, engine: Engine | None) -> Pinned:
        """Pin the arguments of `step` for one island."""
        island = self._snapshot.islands[number]
        pinned_island = Pinned(island)
        advance = engine.attach(pinned_island) if engine else None
        setup = EpochSetup(
            number=number,
            interval=self._interval,
            delay=self._settings.migration_delay,
            advance=advance.entry.address if advance else 0,
            arguments=advance.arguments.address if advance else 0,
        )
        senders = self._senders[number]
        count = len(senders) * self._settings.migrants
        arrivals = Arrivals(
            senders=senders,
            costs=self._arrival_costs[:count],
            order=self._arrival_order[:count],
            member_marks=np.zeros(len(island.costs)),
        )
        return Pinned(
            (
                pinned_island,
                setup,
                on_own_cache_lines(arrivals),
                self._pinned_mailbox,
                self._pinned_policy,
                self._pinned_log,
            ),
            keeping=advance,
        )

    def _search(self, until: int, timing: Timing) -> None:
        """Run epochs, and empty the log of migrations into the snapshot whenever it is full."""
        filled = self._log.filled.data
        was_log_full = True
        while was_log_full:
            filled[0] = 0
            was_log_full = self._run_epochs.call(self._arguments.address, (until, timing))
            if filled[0]:
                self._snapshot.state.migrations.append(self._log.rows[: filled[0]].copy())
