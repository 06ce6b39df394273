"""Some short trials that one worker takes through their stages, with no word from the driver in between.

A *stage* is some more replicates on each problem, after which a trial may be pruned. The *scored columns* of a run are
its cost and its counts of work. Workers import this module, so it needs no Optuna.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.runner.runtime.batch import Batch
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.judge import Judge, StageResult
from bfpa_ray.tuning.trial_runs import ROW_BYTES, TrialRuns, cells_of, results_in, scoring_basis

_MARGIN = 2  # A trial begins only with time for so many of the longest so far. One that is cut short costs more.


class TrialProgress(NamedTuple):
    """How far a worker has taken one trial. If the last stage `is_last`, that is to its end."""

    stages: list[StageResult]
    rows: list[bytes]  # For each problem, the scored columns of its first replicates.


class TrialBlock:
    """Some trials, each with what it is judged by.

    A trial that raises, or whose next stage would take too long, is left to the driver. That spreads its runs over all
    the workers, and comes to the same result.

    Args:
        trials: Each one's setting, and its judge, which scores its stages and decides whether it goes on.
        problem_keys: Those of the study's problems.
        stops: For each problem, the cost at which its runs stop.
        seed: That of all the runs.
    """

    def __init__(
        self,
        trials: list[tuple[Settings, Judge]],
        problem_keys: list[str],
        stops: Sequence[float | str | None],
        seed: int,
    ) -> None:
        self._trials = trials
        self._stops = stops
        self._seed = seed
        self.problem_keys = problem_keys
        self.least_runs = len(trials) * len(problem_keys) * trials[0][1].stage_ends[0]  # Those of the first stages.

    def carry_out(self, batch: Batch, problem_of: Callable[[str], Problem]) -> list[TrialProgress]:
        """Take the first trial through its stages, and as many more as there is time for."""
        problems = [problem_of(key) for key in self.problem_keys]
        progress: list[TrialProgress] = []
        longest_seconds = 0.0
        for settings, judge in self._trials:
            if progress and batch.seconds_left() < _MARGIN * longest_seconds:
                break
            started = now()
            progress.append(self._take_through(settings, judge, problems, batch))
            longest_seconds = max(longest_seconds, now() - started)
        return progress

    def _take_through(self, settings: Settings, judge: Judge, problems: list[Problem], batch: Batch) -> TrialProgress:
        cells = cells_of(settings, problems, self._stops, self._seed, guessed_seconds=[0.0] * len(problems))
        trial = TrialProgress(stages=[], rows=[b""] * len(problems))
        basis = None
        done = 0
        seconds_a_replicate = 0.0
        for end in judge.stage_ends:
            if seconds_a_replicate * (end - done) > batch.seconds_left():
                break
            started = now()
            for index, cell in enumerate(cells):
                trial.rows[index] += batch.run_in_turn(cell, range(done, end))
                if len(trial.rows[index]) < end * ROW_BYTES:
                    return trial
            seconds_a_replicate = (now() - started) / (end - done)
            done = end
            basis = basis or scoring_basis(problems, judge.goals, settings)
            trial.stages.append(judge.result_of(TrialRuns(problems, settings, basis, results_in(trial.rows, end))))
            if trial.stages[-1].is_last:
                break
        return trial
