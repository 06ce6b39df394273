"""Whole runs, one after the other, for as long as a worker may keep them."""

import traceback
from collections.abc import Callable

from bfpa_ray.algorithms.state import RUNNING
from bfpa_ray.compiled.intrinsics import now
from bfpa_ray.experiment.cell import Cell
from bfpa_ray.experiment.options import Extras
from bfpa_ray.islands.archipelago import Archipelago
from bfpa_ray.islands.run import Run
from bfpa_ray.results.records import Recorder
from bfpa_ray.runtime.messages import BatchResult, Shard


class Batch:
    def __init__(
        self,
        archipelago_of: Callable[[Cell], Archipelago],
        extras: Extras,
        seconds: float,
        is_halted: Callable[[], bool],
    ) -> None:
        self._archipelago_of, self._recorder, self._is_halted = archipelago_of, Recorder(extras), is_halted
        self._started, self._seconds, self._searched = now(), seconds, 0.0
        self._finished: list[tuple[int, list[int], float | None]] = []
        self._unfinished: list[Shard] = []
        self._raised: list[tuple[Shard, str]] = []

    def work_on(self, shard: Shard, position: int) -> None:
        done, searched_before, ended = [], self._searched, None
        for at, replicate in enumerate(shard.replicates):
            # The very first run is begun however late it is, so that every batch gets somewhere.
            if self._is_halted() or ((at or position) and self._time_is_up()):
                self._unfinished.append(shard._replace(replicates=shard.replicates[at:]))
                break
            try:
                ended = self._advance(shard, replicate, ended)
                done += [replicate] if ended else []
            except (Exception, SystemExit):
                self._raised.append((shard._replace(replicates=[replicate]), traceback.format_exc()))
                ended = None
        if done:
            self._finished.append((position, done, None if shard.snapshot else self._searched - searched_before))

    def result(self) -> BatchResult:
        records, scored = self._recorder.encode(), self._recorder.scored_columns()
        seconds = self._searched, now() - self._started
        return BatchResult(records, self._finished, self._unfinished, self._raised, *seconds, scored)

    def _advance(self, shard: Shard, replicate: int, run: Run | None) -> Run | None:
        """Advance one replicate. `run` is one of this shard that has ended. Return this replicate's, if it ends too."""
        cell = shard.cell
        if not run or not run.begin_again(cell.seed, replicate):
            run = Run(run.archipelago if run else self._archipelago_of(cell), cell.seed, replicate, shard.snapshot)
            if len(shard.replicates) > 1:
                run.remember_start()
        state, earlier = run.snapshot.state, run.snapshot.state.seconds
        run.advance(self._time_is_up)
        self._searched += state.seconds - earlier
        if state.stop == RUNNING:
            self._unfinished.append(Shard(cell, [replicate], run.snapshot, shard.errors))
            return None
        self._recorder.add(cell, replicate, run)
        return run

    def _time_is_up(self) -> bool:
        return self._is_halted() or now() - self._started > self._seconds
