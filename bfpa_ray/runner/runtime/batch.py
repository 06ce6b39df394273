"""A worker's batch: whole runs, one after the other, until its time is up.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. A *block*
is work that chooses its runs as it goes, such as some trials of a study. A run's *scored columns* are its cost and
its counts of work, as the bytes of floats, by which a study scores it.
"""

import math
import traceback
from collections.abc import Callable
from typing import Any

from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.records import Recorder
from bfpa_ray.runner.runtime.messages import BatchResult, NoFeasibleSolution, RunWarning, Shard, StoppedEvaluating
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.algorithms.state import BUDGET, RUNNING, STAGNATION
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.outcome import Outcome
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.problem import UnsoundObjective


class Batch:
    """Does the runs of some shards in turn, and collects what became of each.

    Args:
        archipelago_of: Sets up the islands of a cell.
        to_store: What is stored of a run beside its row.
        seconds: After this time, the run in hand is paused and the rest are handed back.
        is_halted: Tells whether the worker has been asked to hand back its work at once.
    """

    def __init__(
        self,
        archipelago_of: Callable[[Cell], Archipelago],
        to_store: WhatToStore,
        seconds: float,
        is_halted: Callable[[], bool],
    ) -> None:
        self._archipelago_of = archipelago_of
        self._recorder = Recorder(to_store)
        self._is_halted = is_halted
        self._started = now()
        self._seconds = seconds
        self._search_seconds = 0.0
        # For each shard: its position, the replicates done, and their seconds unless it was resumed.
        self._finished: list[tuple[int, list[int], float | None]] = []
        self._unfinished: list[Shard] = []
        self._states: list[Shard] = []  # Of finished runs, for a larger budget to go on from.
        self._warnings: list[RunWarning] = []
        self._raised: list[tuple[Shard, str]] = []  # Each run that raised an error, with its message or traceback.
        self._refusal = ""  # Why no more runs are to be done: the user's objective is unsound.
        self._last_run: Run | None = None  # Only if it has ended. The next run may take over its arrays.

    def work_on(self, shard: Shard, position: int) -> None:
        """Do as many of a shard's runs as there is time for. `position` is its place in the batch."""
        done = []
        searched_before = self._search_seconds
        for index, replicate in enumerate(shard.replicates):
            # The very first run is begun however late it is, so that every batch makes progress.
            is_first = index == 0 and position == 0
            if self._refusal or self._is_halted() or (not is_first and self._time_is_up()):
                self._unfinished.append(shard._replace(replicates=shard.replicates[index:]))
                break
            try:
                run = self._begin(shard, replicate, follows_in_shard=index > 0)
                if self._advance(shard, replicate, run):
                    done.append(replicate)
            except UnsoundObjective as refusal:
                self._refusal = str(refusal)
                break
            except (Exception, SystemExit) as error:
                cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
                self._raised.append((shard._replace(replicates=[replicate]), cause))
        if done:
            seconds = None if shard.snapshot else self._search_seconds - searched_before
            self._finished.append((position, done, seconds))

    def run_in_turn(self, cell: Cell, replicates: range) -> bytes:
        """Do some runs for a block, up to the first that raises or has no time. Return their scored columns.

        That run is forgotten. The driver asks for it again in a shard, which knows how to retry and to pause.
        """
        first = self._recorder.run_count()
        shard = Shard(cell, replicates)
        try:
            for index, replicate in enumerate(replicates):
                if self._refusal or self._time_is_up():
                    break
                if not self._advance(shard, replicate, self._begin(shard, replicate, follows_in_shard=index > 0)):
                    self._unfinished.pop()
                    break
        except UnsoundObjective as refusal:
            self._refusal = str(refusal)
        except (Exception, SystemExit):
            pass
        return self._recorder.scored_columns(first)

    def seconds_left(self) -> float:
        return -math.inf if self._is_halted() else self._seconds - (now() - self._started)

    def block_result(self, answer: Any) -> BatchResult:
        """Return the result of the runs that a block has had done, with the block's own answer."""
        return self.result()._replace(scored_columns=b"", block_runs=self._recorder.run_count(), answer=answer)

    def result(self) -> BatchResult:
        if self._refusal:
            return BatchResult.without_rows(refusal=self._refusal)
        records = self._recorder.encode()
        scored_columns = self._recorder.scored_columns()
        return BatchResult(
            records=records,
            finished=self._finished,
            unfinished=self._unfinished,
            raised=self._raised,
            search_seconds=self._search_seconds,
            busy_seconds=now() - self._started,
            scored_columns=scored_columns,
            states=self._states,
            warnings=self._warnings,
        )

    def _begin(self, shard: Shard, replicate: int, follows_in_shard: bool) -> Run:
        """Make a replicate's run, in the arrays of the last run where that is possible."""
        cell = shard.cell
        last_run = self._last_run
        self._last_run = None
        if last_run and follows_in_shard:
            archipelago = last_run.archipelago
            if last_run.begin_again(cell.seed, replicate):
                return last_run
        else:
            archipelago = self._archipelago_of(cell)
            if last_run and not shard.snapshot and last_run.begin_as(archipelago, cell.seed, replicate):
                return last_run
        run = Run(archipelago, cell.seed, replicate, shard.snapshot)
        if not shard.snapshot and (len(shard.replicates) > 1 or cell.settings.islands == 1):
            run.remember_start()  # So that the next run can begin in its arrays.
        return run

    def _advance(self, shard: Shard, replicate: int, run: Run) -> bool:
        """Advance one replicate, and tell whether it has ended."""
        cell = shard.cell
        state = run.snapshot.state
        seconds_before = state.seconds
        run.advance(self._time_is_up)
        self._search_seconds += state.seconds - seconds_before
        if state.stop == RUNNING:
            self._unfinished.append(Shard(cell, [replicate], run.snapshot, shard.errors))
            return False
        outcome = self._recorder.add(cell, replicate, run)
        if run.archipelago.problem.code:  # It has an objective of the user's.
            run.archipelago.engine(0).scorer.check_result(outcome.solution, outcome.cost)
        for warning in _warnings_of(run, outcome):
            if warning not in self._warnings:
                self._warnings.append(warning)
        if state.kept and state.stop == BUDGET:  # `kept` is a snapshot from just before the run's end.
            self._states.append(Shard(cell, [replicate], state.kept))
        self._last_run = run
        return True

    def _time_is_up(self) -> bool:
        return self._is_halted() or now() - self._started > self._seconds


def _warnings_of(run: Run, outcome: Outcome) -> list[RunWarning]:
    """Find what is unusual in a finished run's row."""
    problem = run.archipelago.problem
    warnings: list[RunWarning] = []
    if math.isinf(outcome.cost):
        warnings.append(NoFeasibleSolution(problem.name, outcome.cost, has_users_objective=bool(problem.code)))
    if run.snapshot.state.stop == STAGNATION and run.settings.patience is None:
        warnings.append(StoppedEvaluating(name_in(run.settings.algorithm)))
    return warnings
