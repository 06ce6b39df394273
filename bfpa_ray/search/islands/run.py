"""A run under way in this process: all its islands or some of them, on one thread or several.

The *board* is an array in which each thread tells the others how far it is. An *archipelago* is what all runs of one
setting on one problem share. It makes the islands, and the *engines* that advance them: kernels with their arguments.
"""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bfpa_ray.core.arrays import bytes_of, on_own_cache_lines
from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.core.compiled.randomness import stream
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import Halted
from bfpa_ray.search.algorithms.bookkeeping import close_trace
from bfpa_ray.search.algorithms.state import RUNNING, Timing
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.diversity import diversity_row, next_row_epoch
from bfpa_ray.search.islands.epochs import BOARD_COLUMNS, EPOCHS_DONE, GAVE_UP, LAST_EPOCH
from bfpa_ray.search.islands.snapshot import Snapshot, share_done
from bfpa_ray.search.islands.threads import IslandsThread, SearchThread, SinglePopulationThread
from bfpa_ray.search.islands.topology import senders_in
from bfpa_ray.search.problem import Scorer

_TRACE_GROWTH = 4  # The factor by which a full trace is lengthened.
_MOST_BYTES_REMEMBERED = 1024**2  # Of a run's first state.


class Run:
    """One search. Making one compiles its kernels, so that none compiles on its clock.

    Args:
        snapshot: The state to go on from, which may have only some of the run's islands. The run works on a copy.
            By default it starts from the beginning, with all of them.
        threads: The most threads to share the islands among.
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
        self._may_overfill_trace = next(iter(self.snapshot.islands.values())).may_overfill_trace()
        self._is_whole = len(self.snapshot.islands) == self.settings.islands  # Whether all its islands are here.
        self._start: _Rollback | None  # The way back to the first state, if that is remembered.
        self._make_threads()

    def advance(self, should_pause: Callable[[], bool], limit: int = UNLIMITED, check_every: float = 0.1) -> None:
        """Go on until the run stops, or has done `limit` epochs, or `should_pause` says so.

        `should_pause` is asked every `check_every` seconds, or with 0 after each iteration.
        """
        state = self.snapshot.state
        if self.settings.time_limit and not state.seconds:
            # With the costs that earlier runs left in a cache, later replicates would search more in the same time.
            for scorer in self._scorers():
                scorer.forget_values()
        while state.stop == RUNNING and self.epochs_done() < min(limit, state.last_epoch):
            diversity_due = self._diversity_due()
            until = UNLIMITED
            if self.archipelago.keep_state and self._is_whole:
                # A larger budget can go on from the kept state. The steps get ever shorter, so that the one which is
                # kept last is an iteration or an epoch from the end.
                state.kept = self.snapshot.to_keep()
                until = self._halfway_to_end()
            if self.settings.islands > 1:  # For a single population `until` is an iteration, and not an epoch.
                until = min(until, limit, diversity_due)
            if self._rollback:
                self._rollback.mark()
            try:
                self._advance_briefly(until, check_every)
            except Halted:  # The worker was asked to hand back its work, and gave up an iteration half way.
                assert self._rollback
                self._go_back(self._rollback)
                break
            if self._may_overfill_trace and self._is_any_trace_full():
                self._go_back_with_longer_traces()
                continue
            if diversity_due < UNLIMITED and self.epochs_done() >= min(diversity_due, state.last_epoch):
                state.diversity_rows.append(diversity_row(self.snapshot, self.archipelago.setup.n_bits))
            if should_pause():
                break
        if self._is_whole:
            self.snapshot.conclude()

    def remember_start(self) -> None:
        """Remember the first state, unless it is large, so that `begin_again` can return to it."""
        start = _Rollback(self.snapshot)
        if start.size() <= _MOST_BYTES_REMEMBERED:
            start.mark()
            self._start = start

    def begin_again(self, seed: int, replicate: int) -> bool:
        """Start another replicate in the same arrays, and return whether that was possible.

        Making new arrays takes as long as a tiny run.
        """
        if not self._start or senders_in(self.settings, seed, replicate) is not self._senders:
            return False
        self._go_back(self._start)
        for number, island in self.snapshot.islands.items():
            island.rng[:] = stream(seed, self.archipelago.problem.fingerprint, replicate, number)
        return True

    def begin_as(self, archipelago: Archipelago, seed: int, replicate: int) -> bool:
        """Start a run of another setting in the same arrays, and return whether that was possible."""
        if not self._start or not archipelago.starts_like(self.archipelago):
            return False
        if not self.begin_again(seed, replicate):
            return False
        self.archipelago = archipelago
        self.settings = archipelago.settings
        (thread,) = self._threads
        assert isinstance(thread, SinglePopulationThread)
        thread.use(archipelago.engine(0))
        return True

    def epochs_done(self) -> int:
        """Count the epochs that all the islands here have finished. Once all have stopped, that is UNLIMITED."""
        return min(thread.row[EPOCHS_DONE] for thread in self._threads)

    def close_traces(self) -> None:
        """End each island's trace with a row for its last iteration."""
        for thread in self._threads:
            for number, engine in thread.engines.items():
                close_trace(self.snapshot.islands[number], engine.scratch.counts)

    def _scorers(self) -> set[Scorer]:
        return {engine.scorer for thread in self._threads for engine in thread.engines.values()}

    def _diversity_due(self) -> int:
        """Return the epoch after which the diversity is next to be measured."""
        if not self.archipelago.log_islands:
            return UNLIMITED
        epochs_between = math.ceil(self.archipelago.trace_every / self.settings.migration_interval)
        return next_row_epoch(self.snapshot.state.diversity_rows, epochs_between)

    def _halfway_to_end(self) -> int:
        """Guess the epoch that is halfway to where the first budget is used up. For one population, the iteration."""
        iteration = self.snapshot.iterations() // self.settings.islands - 1
        done = share_done(self.snapshot, self.settings)
        iterations_left = iteration * (1 - done) / done if done > 0 else 0
        halfway = iteration + max(1, int(iterations_left / 2))
        if self.settings.islands == 1:
            return halfway
        return max(self.epochs_done() + 1, halfway // self.settings.migration_interval)

    def _make_threads(self) -> None:
        """Share the islands out among threads, and bind the kernels to their arrays."""
        islands = self.snapshot.islands
        count = min(self._thread_count, len(islands))
        if count > 1:
            self._executor = ThreadPoolExecutor(count - 1)  # Its threads end when this run is dropped.
            islands.update({number: on_own_cache_lines(island) for number, island in islands.items()})
        board = np.zeros((count, BOARD_COLUMNS), np.int64)
        self._threads: list[SearchThread]
        if self.settings.islands == 1:
            self._threads = [SinglePopulationThread(self.snapshot, self.archipelago.engine(0), board[0])]
        else:
            self._threads = [
                IslandsThread(self.archipelago, self.snapshot, numbers, self._senders, board, thread)
                for thread, numbers in enumerate(_split_evenly(sorted(islands), count))
            ]
        can_halt = any(scorer.can_halt for scorer in self._scorers())
        # An iteration that is given up half way, or that overfills a trace, is done again from the state before it.
        self._rollback = _Rollback(self.snapshot) if can_halt or self._may_overfill_trace else None
        self._start = None

    def _is_any_trace_full(self) -> bool:
        return any(island.status["trace_rows"][0] >= len(island.trace) for island in self.snapshot.islands.values())

    def _go_back_with_longer_traces(self) -> None:
        """Return to the last pause, with more room in the traces.

        Kernels cannot allocate, and nothing bounds the improvements or the iterations between two pauses.
        """
        islands = self.snapshot.islands
        rows = _TRACE_GROWTH * max(int(island.status["trace_rows"][0]) for island in islands.values())
        assert self._rollback
        self._rollback.go_back()
        islands.update({number: island.with_trace_rows(rows) for number, island in islands.items()})
        self.archipelago.trace_rows = rows
        self._make_threads()

    def _go_back(self, rollback: "_Rollback") -> None:
        rollback.go_back()
        for thread in self._threads:
            thread.count_epochs()

    def _advance_briefly(self, until: int, seconds: float) -> None:
        """Let all the threads work for about `seconds`, and then raise whatever went wrong in any of them.

        They go no further than `until`, which is an epoch, or for a single population an iteration.
        """
        state = self.snapshot.state
        for thread in self._threads:
            thread.row[LAST_EPOCH] = state.last_epoch
            thread.row[GAVE_UP] = 0
        started = now()
        origin = started - state.seconds
        timing = Timing(origin, pause=started + seconds, deadline=origin + (self.settings.time_limit or math.inf))
        first, *others = self._threads
        futures = [self._executor.submit(thread.work, until, timing) for thread in others]
        results = [first.work(until, timing), *(future.result() for future in futures)]
        elapsed = now() - started
        state.seconds += elapsed
        state.searched += elapsed * len(self._threads)  # The seconds of all threads together.
        failures = [failure for failure in results if failure]
        if failures:
            errors = [failure for failure in failures if not isinstance(failure, Halted)]
            raise (errors or failures)[0]  # A halt must not hide an error.
        state.last_epoch = min(thread.row[LAST_EPOCH] for thread in self._threads)


def _split_evenly(numbers: list[int], count: int) -> list[list[int]]:
    """Cut a list into `count` parts of nearly equal length."""
    cuts = [part * len(numbers) // count for part in range(count + 1)]
    return [numbers[start:end] for start, end in itertools.pairwise(cuts)]


class _Rollback:
    """A way back to an earlier state of a snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._state = snapshot.state
        holders = (*snapshot.islands.values(), snapshot.state.mailbox)
        self._views = [bytes_of(array) for holder in holders for array in holder]

    def size(self) -> int:
        """Return the bytes that `mark` copies."""
        return sum(map(len, self._views))

    def mark(self) -> None:
        """Remember the present state."""
        self._contents = [view.tobytes() for view in self._views]
        self._fields = vars(self._state).copy()
        self._migration_count = len(self._state.migrations)
        self._diversity_row_count = len(self._state.diversity_rows)

    def go_back(self) -> None:
        """Restore the marked state in place, since the kernels have the arrays' addresses."""
        for view, content in zip(self._views, self._contents, strict=True):
            view[:] = content
        vars(self._state).update(self._fields)
        del self._state.migrations[self._migration_count :]
        del self._state.diversity_rows[self._diversity_row_count :]
