"""A run under way in this process: all its islands or some of them, on one thread or several."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bfpa_ray.core.arrays import Indices, apart, bytes_of
from bfpa_ray.core.compiled.cache import coming_first
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.core.compiled.randomness import stream
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import Halted
from bfpa_ray.search.algorithms.bookkeeping import close_trace
from bfpa_ray.search.algorithms.engine import Engine
from bfpa_ray.search.algorithms.state import ERROR, RUNNING, Timing
from bfpa_ray.search.islands import epochs
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.census import census_of, next_census
from bfpa_ray.search.islands.epochs import BOARD_COLUMNS, EPOCHS_DONE, GAVE_UP, LAST_EPOCH, Course, Team
from bfpa_ray.search.islands.migration import Arrivals, Log, policy_of
from bfpa_ray.search.islands.snapshot import MIGRATION_COLUMNS, Snapshot, share_done
from bfpa_ray.search.islands.topology import Senders, senders_in
from bfpa_ray.search.problem import Scorer

_ANY_TIMING = Timing(0.0, 0.0, 0.0)
_SPARE_LOG_ROWS = 4096
_LOG_GROWTH = 4
_MOST_BYTES_REMEMBERED = 1024**2


class Run:
    """One search.

    Making one compiles its kernels, so that none compiles on its clock. It works on a copy of `snapshot`.
    """

    def __init__(
        self, archipelago: Archipelago, seed: int, replicate: int, snapshot: Snapshot | None = None, threads: int = 1
    ) -> None:
        self.archipelago = archipelago
        self.settings = archipelago.settings
        # Arrays that came through Ray are read-only, and a retry must find the originals untouched.
        self.snapshot = snapshot.copy() if snapshot else archipelago.new_snapshot(seed, replicate)
        self._senders = senders_in(self.settings, seed, replicate)
        self._thread_count = threads
        self._may_overfill = next(iter(self.snapshot.islands.values())).may_overfill_trace()
        self._is_whole = len(self.snapshot.islands) == self.settings.islands
        self._start: _Rollback | None
        self._make_threads()

    def advance(self, should_pause: Callable[[], bool], limit: int = UNLIMITED, breath: float = 0.1) -> None:
        """Go on until the run stops or has done `limit` epochs, or `should_pause`, asked every `breath` seconds."""
        snapshot = self.snapshot
        state = self.snapshot.state
        if self.settings.time_limit and not state.seconds:
            # With the values that earlier runs left, later replicates would search more in the same time.
            for scorer in {engine.scorer for thread in self._threads for engine in thread.engines.values()}:
                scorer.forget_values()
        while state.stop == RUNNING and self.epochs_done() < min(limit, state.last_epoch):
            census_due = self._census_due()
            until = UNLIMITED
            if self.archipelago.keep_state and self._is_whole:
                # Ever shorter steps, so that the state which is kept last is an iteration or an epoch from the end.
                state.kept = snapshot.to_keep()
                until = self._halfway_to_end()
            if self._rollback:
                self._rollback.mark()
            try:
                self._advance_briefly(until if self.settings.islands == 1 else min(limit, census_due, until), breath)
            except Halted:
                assert self._rollback
                self._go_back(self._rollback)
                break
            if self._may_overfill and self._outgrew_traces():
                continue
            if census_due < UNLIMITED and self.epochs_done() >= min(census_due, state.last_epoch):
                state.censuses.append(census_of(snapshot, self.archipelago.setup.n_bits))
            if should_pause():
                break
        if self._is_whole:
            snapshot.conclude()

    def remember_start(self) -> None:
        """Remember the first state, so that `begin_again` can return to it."""
        start = _Rollback(self.snapshot)
        if start.size() <= _MOST_BYTES_REMEMBERED:
            start.mark()
            self._start = start

    def begin_again(self, seed: int, replicate: int) -> bool:
        """Become another replicate in the same arrays, if that can be. New ones cost as much as a tiny run."""
        if not self._start or senders_in(self.settings, seed, replicate) is not self._senders:
            return False
        self._go_back(self._start)
        for number, island in self.snapshot.islands.items():
            island.rng[:] = stream(seed, self.archipelago.problem.fingerprint, replicate, number)
        return True

    def begin_as(self, archipelago: Archipelago, seed: int, replicate: int) -> bool:
        """Become a run of another setting in the same arrays, if that can be."""
        if not self._start or not archipelago.starts_like(self.archipelago) or not self.begin_again(seed, replicate):
            return False
        self.archipelago = archipelago
        self.settings = archipelago.settings
        (alone,) = self._threads
        assert isinstance(alone, _Alone)
        alone.use(archipelago.engine(0))
        return True

    def epochs_done(self) -> int:
        return min(thread.row[EPOCHS_DONE] for thread in self._threads)

    def close_traces(self) -> None:
        for thread in self._threads:
            for number, engine in thread.engines.items():
                close_trace(self.snapshot.islands[number], engine.scratch.counts)

    def _census_due(self) -> int:
        if not self.archipelago.log_islands:
            return UNLIMITED
        epochs_between = math.ceil(self.archipelago.trace_every / self.settings.migration_interval)
        return next_census(self.snapshot.state.censuses, epochs_between)

    def _halfway_to_end(self) -> int:
        """Guess the epoch that is halfway to where the first budget is used up. For one population, the iteration."""
        iteration = self.snapshot.iterations() // self.settings.islands - 1
        done = share_done(self.snapshot, self.settings)
        halfway = iteration + max(1, int(iteration * (1 - done) / done / 2) if done > 0 else 0)
        if self.settings.islands == 1:
            return halfway
        return max(self.epochs_done() + 1, halfway // self.settings.migration_interval)

    def _make_threads(self) -> None:
        """Share the islands out among threads, and bind the kernels to their arrays."""
        islands = self.snapshot.islands
        numbers = sorted(islands)
        count = min(self._thread_count, len(islands))
        groups = [numbers[at * len(numbers) // count : (at + 1) * len(numbers) // count] for at in range(count)]
        if len(groups) > 1:
            self._executor = ThreadPoolExecutor(len(groups) - 1)  # Its threads end when this run is dropped.
            islands.update({number: apart(island) for number, island in islands.items()})
        board = np.zeros((len(groups), BOARD_COLUMNS), np.int64)
        self._threads = [
            (_Thread if self.settings.islands > 1 else _Alone)(self, at, group, self._senders, board)
            for at, group in enumerate(groups)
        ]
        can_halt = any(engine.scorer.can_halt for thread in self._threads for engine in thread.engines.values())
        # An iteration that is given up half way, or that overfills a trace, is done again from the state before it.
        self._rollback = _Rollback(self.snapshot) if can_halt or self._may_overfill else None
        self._start = None

    def _outgrew_traces(self) -> bool:
        """Tell whether a trace has no row to spare. If so, go back to before that, with larger traces.

        Kernels cannot allocate, and nothing bounds the improvements or the iterations between two pauses.
        """
        islands = self.snapshot.islands
        if all(island.status["trace_rows"][0] < len(island.trace) for island in islands.values()):
            return False
        rows = _LOG_GROWTH * max(int(island.status["trace_rows"][0]) for island in islands.values())
        assert self._rollback
        self._rollback.go_back()
        islands.update({number: island.with_trace_rows(rows) for number, island in islands.items()})
        self.archipelago.trace_rows = rows
        self._make_threads()
        return True

    def _go_back(self, rollback: "_Rollback") -> None:
        rollback.go_back()
        for thread in self._threads:
            thread.count_epochs()

    def _advance_briefly(self, limit: int, seconds: float) -> None:
        state = self.snapshot.state
        first, *others = self._threads
        for thread in self._threads:
            thread.row[LAST_EPOCH] = state.last_epoch
            thread.row[GAVE_UP] = 0
        started = now()
        origin = started - state.seconds
        timing = Timing(origin, started + seconds, origin + (self.settings.time_limit or math.inf))
        futures = [self._executor.submit(thread.work, limit, timing) for thread in others]
        failures = [first.work(limit, timing), *(future.result() for future in futures)]
        state.seconds += (seconds := now() - started)
        state.searched += seconds * len(self._threads)
        for failure in sorted(filter(None, failures), key=lambda failure: isinstance(failure, Halted)):
            raise failure
        state.last_epoch = min(thread.row[LAST_EPOCH] for thread in self._threads)


class _Rollback:
    """A way back to an earlier state."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._state = snapshot.state
        self._views = [
            bytes_of(array) for parts in (*snapshot.islands.values(), self._state.mailbox) for array in parts
        ]

    def size(self) -> int:
        return sum(map(len, self._views))

    def mark(self) -> None:
        self._contents = [view.tobytes() for view in self._views]
        self._fields = vars(self._state).copy()
        self._logs = len(self._state.migrations)
        self._censuses = len(self._state.censuses)

    def go_back(self) -> None:
        """Restore the marked state in place, since the kernels have the arrays' addresses."""
        for view, content in zip(self._views, self._contents, strict=True):
            view[:] = content
        vars(self._state).update(self._fields)
        del self._state.migrations[self._logs :], self._state.censuses[self._censuses :]


class _Thread:
    """Some islands, and the compiled loop over their epochs."""

    _has_kernels = False  # Whether this process has compiled or loaded those of epochs.

    def __init__(self, run: Run, thread: int, numbers: list[int], senders: Senders, board: Indices) -> None:
        self.engines = {number: run.archipelago.engine(number, thread, at) for at, number in enumerate(numbers)}
        self._snapshot = run.snapshot
        self.row = board[thread].data
        self._stops = {number: run.snapshot.islands[number].status["stop"].data for number in numbers}
        self._attach(run, thread, senders, board)
        self.count_epochs()

    def count_epochs(self) -> None:
        self._team.epochs[:] = [*map(self._snapshot.epochs_of, self.engines)]
        self.row[EPOCHS_DONE] = int(self._team.epochs.min())

    def work(self, limit: int, timing: Timing) -> BaseException | None:
        """Advance this thread's islands. If something goes wrong, tell the other threads and return it."""
        try:
            self._search(limit, timing)
            failures = self._failures()
        except BaseException as error:
            failures = [error]
        self.row[GAVE_UP] = len(failures)
        return failures[0] if failures else None

    def _failures(self) -> list[BaseException]:
        """List why islands have failed. Islands may share a scorer, which knows why the first of them failed."""
        first_failed: dict[Scorer, Engine] = {}
        for number, engine in self.engines.items():
            if self._stops[number][0] == ERROR:
                first_failed.setdefault(engine.scorer, engine)
        return [engine.failure() for engine in first_failed.values()]

    def _attach(self, run: Run, thread: int, senders: Senders, board: Indices) -> None:
        settings = run.settings
        mailbox = run.snapshot.state.mailbox
        arriving = settings.migrants * sum(len(senders[number]) for number in self.engines)
        rows = arriving if run.archipelago.log_migrations else 0
        log_shape = rows and rows + _SPARE_LOG_ROWS, len(MIGRATION_COLUMNS)
        self._log = apart(Log(np.zeros(log_shape), np.zeros(1, np.int64)))
        log = Pinned(self._log)
        shared = Pinned(mailbox), Pinned(policy_of(settings)), log
        # The islands of a thread take turns, so they share their working space for arrivals.
        most_arrivals = settings.migrants * max(len(senders[number]) for number in self.engines)
        self._arrival_costs = np.zeros(most_arrivals)
        self._arrival_order = np.zeros(most_arrivals, np.int64)

        def bind(engines: Mapping[int, Engine | None]) -> None:
            steps = [self._step_arguments(run, at, engine, senders[at], shared) for at, engine in engines.items()]
            step = entry_of(epochs.step, steps[0], (_ANY_TIMING,))
            addresses = np.array([one.address for one in steps])
            team = Team(thread, settings.migration_delay, step.address, addresses, np.zeros_like(addresses), rows)
            self._team = apart(team)
            self._arguments = Pinned((self._team, board, log), keeping=steps)
            self._entry = entry_of(epochs.run_epochs, self._arguments, (0, _ANY_TIMING))

        if not _Thread._has_kernels:
            # Workers start together. One compiles the kernels of epochs while the next compiles the algorithm's.
            with coming_first("epochs") as is_first:
                if is_first:
                    bind(dict.fromkeys(self.engines))
                    number, engine = next(iter(self.engines.items()))
                    close_trace.ready_for(run.snapshot.islands[number], engine.scratch.counts)
        bind(self.engines)
        _Thread._has_kernels = True

    def _step_arguments(
        self, run: Run, number: int, engine: Engine | None, senders: Indices, shared: tuple[Pinned, ...]
    ) -> Pinned:
        """Pin the arguments of an island's step. Without an engine, they serve only to compile it."""
        settings = run.settings
        interval = settings.migration_interval if run.archipelago.has_epochs() else UNLIMITED
        island = self._snapshot.islands[number]
        count = len(senders) * settings.migrants
        pinned = Pinned(island)
        advance = engine.attach(pinned) if engine else None
        addresses = (advance.entry.address, advance.arguments.address) if advance else (0, 0)
        course = Course(number, interval, settings.migration_delay, *addresses)
        arrivals = Arrivals(
            senders, self._arrival_costs[:count], self._arrival_order[:count], np.zeros(len(island.costs))
        )
        return Pinned((pinned, course, apart(arrivals), *shared), keeping=advance)

    def _search(self, limit: int, timing: Timing) -> None:
        rows = self._log.rows
        count = self._log.filled.data
        goes_on = True
        while goes_on:
            count[0] = 0
            goes_on = self._entry.call(self._arguments.address, (limit, timing))
            if count[0]:
                self._snapshot.state.migrations.append(rows[: count[0]].copy())


class _Alone(_Thread):
    """A single population has no epochs, and so need not wait for their kernels to compile or load.

    Its limit is an iteration.
    """

    def count_epochs(self) -> None:
        self.row[EPOCHS_DONE] = self._snapshot.epochs_of(0)

    def _attach(self, run: Run, thread: int, senders: Senders, board: Indices) -> None:
        self._island = Pinned(run.snapshot.islands[0])
        self.use(self.engines[0])

    def use(self, engine: Engine) -> None:
        self.engines[0] = engine
        self._advance = engine.attach(self._island)

    def _search(self, limit: int, timing: Timing) -> None:
        self._advance(limit, timing)
        if self._stops[0][0] != RUNNING:
            self._snapshot.state.mailbox.final[0] = 1
            self.row[EPOCHS_DONE] = UNLIMITED
