"""Whole runs, one after the other, for as long as a worker may keep them."""

import math
import traceback
from collections.abc import Callable

from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.experiment.options import Extras
from bfpa_ray.runner.results.records import Recorder
from bfpa_ray.runner.runtime.messages import BatchResult, Shard
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.algorithms.state import BUDGET, RUNNING, STAGNATION
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.outcome import Outcome
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.problem import UnsoundObjective


class Batch:
    def __init__(
        self,
        archipelago_of: Callable[[Cell], Archipelago],
        extras: Extras,
        seconds: float,
        is_halted: Callable[[], bool],
    ) -> None:
        self._archipelago_of = archipelago_of
        self._recorder = Recorder(extras)
        self._is_halted = is_halted
        self._started = now()
        self._seconds = seconds
        self._searched = 0.0
        self._finished: list[tuple[int, list[int], float | None]] = []
        self._unfinished: list[Shard] = []
        self._states: list[Shard] = []
        self._warnings: dict[tuple[str, str], str] = {}
        self._raised: list[tuple[Shard, str]] = []
        self._refusal = ""
        self._spare: Run | None = None  # The last run, if it has ended. The next one may take over its arrays.

    def work_on(self, shard: Shard, position: int) -> None:
        done = []
        searched_before = self._searched
        for at, replicate in enumerate(shard.replicates):
            # The very first run is begun however late it is, so that every batch gets somewhere.
            if self._refusal or self._is_halted() or ((at or position) and self._time_is_up()):
                self._unfinished.append(shard._replace(replicates=shard.replicates[at:]))
                break
            try:
                done += [replicate] if self._advance(shard, replicate, self._begin(shard, replicate, at > 0)) else []
            except UnsoundObjective as refusal:
                self._refusal = str(refusal)
                break
            except (Exception, SystemExit) as error:
                cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
                self._raised.append((shard._replace(replicates=[replicate]), cause))
        if done:
            self._finished.append((position, done, None if shard.snapshot else self._searched - searched_before))

    def result(self) -> BatchResult:
        if self._refusal:
            return BatchResult({}, [], [], [], 0.0, 0.0, refusal=self._refusal)
        records = self._recorder.encode()
        scored = self._recorder.scored_columns()
        seconds = self._searched, now() - self._started
        return BatchResult(
            records, self._finished, self._unfinished, self._raised, *seconds, scored, self._states, self._warnings
        )

    def _begin(self, shard: Shard, replicate: int, follows_in_shard: bool) -> Run:
        """Make a replicate's run, in the arrays of the last one if that can be."""
        cell = shard.cell
        spare = self._spare
        self._spare = None
        if spare and follows_in_shard:
            archipelago = spare.archipelago
            if spare.begin_again(cell.seed, replicate):
                return spare
        else:
            archipelago = self._archipelago_of(cell)
            if spare and not shard.snapshot and spare.begin_as(archipelago, cell.seed, replicate):
                return spare
        run = Run(archipelago, cell.seed, replicate, shard.snapshot)
        if not shard.snapshot and (len(shard.replicates) > 1 or cell.settings.islands == 1):
            run.remember_start()
        return run

    def _advance(self, shard: Shard, replicate: int, run: Run) -> bool:
        """Advance one replicate, and tell whether it has ended."""
        cell = shard.cell
        state = run.snapshot.state
        earlier = run.snapshot.state.seconds
        run.advance(self._time_is_up)
        self._searched += state.seconds - earlier
        if state.stop == RUNNING:
            self._unfinished.append(Shard(cell, [replicate], run.snapshot, shard.errors))
            return False
        outcome = self._recorder.add(cell, replicate, run)
        if run.archipelago.problem.code:
            run.archipelago.engine(0).scorer.check_result(outcome.solution, outcome.cost)
        self._warnings |= _warnings_of(run, outcome)
        if state.kept and state.stop == BUDGET:
            self._states.append(Shard(cell, [replicate], state.kept))
        self._spare = run
        return True

    def _time_is_up(self) -> bool:
        return self._is_halted() or now() - self._started > self._seconds


def _warnings_of(run: Run, outcome: Outcome) -> dict[tuple[str, str], str]:
    """Explain what is unusual in a finished run's row."""
    problem = run.archipelago.problem
    found = {}
    if math.isinf(outcome.cost):
        cure = (
            "let the objective return a penalty that shrinks towards feasibility" if problem.code else "search longer"
        )
        found[problem.name, "infeasible"] = (
            f"{problem.name}: some runs met no feasible solution, so their cost is {outcome.cost}. "
            f"Give one as --start, or {cure}."
        )
    if run.snapshot.state.stop == STAGNATION and run.settings.patience is None:
        name = name_in(run.settings.algorithm)
        found[name, "idle"] = (
            f"{name} stopped evaluating, so some runs would never have used up their evaluations. "
            'They have the stop "stagnation".'
        )
    return found
