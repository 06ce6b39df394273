"""Scoring settings on problems, through the same sweep and store as a grid's runs.

A *cell* is a problem with a setting and a seed. The *scored columns* of a run are its cost and its counts of
iterations, evaluations and moves. A problem with no best-known value gets its first target from a *pilot*, which is
some runs of a strong setting. That target *moves* when a later run beats it. A *block* is some trials that a worker
runs and judges by itself.
"""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.cell import Cell, guess_seconds, json_with_target, make_cell, problem_key, settings_json
from bfpa_ray.runner.results.datasets import read_parts, rows_by_value
from bfpa_ray.runner.results.records import SCORED_COLUMNS
from bfpa_ray.runner.runtime.messages import BatchResult
from bfpa_ray.runner.runtime.sweep import Sweep
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.run_cache import RunCache
from bfpa_ray.tuning.seeds import Seeds
from bfpa_ray.tuning.targets import Targets
from bfpa_ray.tuning.trial_runs import ROW_BYTES, ScoringBasis, TrialRuns, cells_of, results_in, scoring_basis

_COST = SCORED_COLUMNS.index("cost")
_PILOT_REPLICATES = 8
_SECONDS_BETWEEN_STEPS = 0.05  # The longest that the sweep is left alone while there are runs to score.


class SettingFailed(RunError):
    """A run of the setting that was asked for keeps raising. The attribute `settings` is that setting."""

    settings: Settings


class OutOfTime(Exception):
    """The deadline passed before the runs that were asked for had finished."""


@dataclass
class SettingRuns:
    """A request for the runs of one setting on some problems, and how many replicates it has asked for."""

    problems: Sequence[Problem]
    cells: list[Cell]
    replicates: int = 0
    basis: ScoringBasis | None = None  # The targets and budgets that its runs were last measured against.
    basis_goals: Sequence[Goal] = ()  # The targets in that.

    def by_problem(self) -> list["SettingRuns"]:
        """Split it into requests of one problem each, which can be extended separately."""
        pairs = zip(self.problems, self.cells, strict=True)
        return [SettingRuns([problem], [cell], self.replicates) for problem, cell in pairs]


class Evaluator:
    """Runs settings through the study's sweep, and keeps the numbers by which their runs are scored.

    `enter` and `extend` only ask for runs. `wait` and `runs` let the sweep go on until those have finished.

    Attributes:
        on_block: Is called with what a worker has made of a block.
    """

    def __init__(self, sweep: Sweep, plan: StudyPlan, targets: Targets, seeds: Seeds) -> None:
        self._sweep = sweep
        self._plan = plan
        self.targets = targets
        self.seeds = seeds
        self.cache = RunCache()
        self.on_block: Callable[[BatchResult], None] = lambda _batch: None
        self._guessed_seconds: dict[tuple[Any, ...], list[float]] = {}
        self._last_step_time = -math.inf
        # These two go by a setting's JSON without its target, and are for the trials' seed alone. The rows of a block
        # are sorted into cells only when something asks for them, which for most trials is never.
        self._met: set[str] = set()  # The settings of which some run may be stored, or asked for.
        self._block_rows: dict[str, list[bytes]] = {}
        self._reused: dict[str, Sequence[int]] = {}  # By cell, the replicates that an earlier experiment ran.
        for part in read_parts(sweep.store.folder, "runs", ["cell", "replicate", "settings", *SCORED_COLUMNS]):
            self._load(part)
        sweep.on_batch = self._absorb
        sweep.driver.trials_in_flight = plan.options.in_flight

    def reuse(self, runs: pa.Table) -> None:
        """Take the runs of an earlier experiment, under the ids of the cells for which they stand."""
        self._load(runs)
        replicates = runs["replicate"].to_numpy()
        self._reused = {cell_id: replicates[rows].tolist() for cell_id, rows in rows_by_value(runs["cell"])}

    def run_pilots(self) -> None:
        """Give a first target to each problem that has no best-known value, from some runs of a strong setting."""
        pilots = []
        for problem in self._plan.without_goal():
            pilots.append(SettingRuns([problem], [make_cell(problem, self._plan.pilot(problem), self.seeds.pilot)]))
            self.extend(pilots[-1], _PILOT_REPLICATES)
        for pilot in pilots:
            self.targets.start_from(pilot.problems[0], self.wait(pilot)[0, :, _COST])

    def move_targets(self, requests: Iterable[SettingRuns]) -> bool:
        """Move each target that some runs have beaten, and tell whether any moved."""
        before = self.targets.times_moved
        for setting_runs in requests if self.targets.can_move() else ():
            if setting_runs.replicates:
                self.targets.keep_up(setting_runs.problems, self.wait(setting_runs)[:, :, _COST])
        return self.targets.times_moved > before

    def stops(self, problems: Sequence[Problem]) -> list[float | str | None]:
        """Return the cost at which the runs of each problem stop."""
        return [self.targets.stop_of(problem, self._plan.base) for problem in problems]

    def goals(self, problems: Sequence[Problem]) -> list[Goal]:
        """Return the present target of each problem."""
        return [self.targets.goals[problem_key(problem)] for problem in problems]

    def enter(self, settings: Settings, problems: Sequence[Problem], replicates: int, seed: int) -> SettingRuns:
        """Ask for the first replicates of a setting."""
        if seed == self.seeds.trials:
            self._meet(settings)
        setting_runs = SettingRuns(problems, self._cells_of(settings, problems, seed))
        self.extend(setting_runs, replicates)
        return setting_runs

    def extend(self, setting_runs: SettingRuns, replicates: int, is_urgent: bool = False) -> None:
        """Ask for the runs that bring a request up to so many replicates. Urgent ones go ahead of all others."""
        setting_runs.replicates = replicates
        missing = [(cell, new) for cell in setting_runs.cells if (new := self.cache[cell.id].ask(replicates))]
        if missing:
            # The cells whose runs are guessed to take longest go first.
            self._sweep.request_missing(sorted(missing, key=lambda pair: -pair[0].work), is_urgent)

    def may_have_runs_of(self, settings: Settings, as_json: str) -> bool:
        """Tell whether any run of a setting on the trials' seed may be stored, or asked for."""
        return _key_of(settings, as_json) in self._met

    def take_in(self, settings: Settings, as_json: str, rows: list[bytes]) -> None:
        """Keep the scored columns of the first replicates on each training problem, which a block has run."""
        key = _key_of(settings, as_json)
        self._met.add(key)
        self._block_rows[key] = rows

    def set_deadline(self, deadline: float) -> None:
        """Have `wait` raise OutOfTime from this moment of `time.monotonic` on."""
        self._sweep.driver.deadline = deadline

    def is_out_of_time(self) -> bool:
        return time.monotonic() >= self._sweep.driver.deadline

    def withdraw(self) -> None:
        """Take back all that has been asked for and has not come, and lift the deadline."""
        self._sweep.withdraw()
        self.cache.forget_requests()

    def runs_done(self) -> int:
        """Count the runs that this process has had done."""
        return self._sweep.runs_done

    def run_counts(self) -> dict[str, int]:
        """Count all the runs that the study has used, and those of them that an earlier experiment had done."""
        in_blocks = sum(len(content) for rows in self._block_rows.values() for content in rows) // ROW_BYTES
        reused = sum(
            replicate < self.cache[cell_id].asked
            for cell_id, replicates in self._reused.items()
            for replicate in replicates
        )
        return {"runs": in_blocks + sum(rows.asked for rows in self.cache.values()), "reused": reused}

    def lacking_cell(self, setting_runs: SettingRuns) -> str | None:
        """Return the id of a cell that has yet to get some runs of a request, or None if all have ended."""
        size = setting_runs.replicates * ROW_BYTES
        return next((cell.id for cell in setting_runs.cells if len(self.cache[cell.id].content) < size), None)

    def error_of(self, setting_runs: SettingRuns) -> str:
        """Return what the first failed run of a request raised, or "" if none has failed."""
        for cell in setting_runs.cells if self.cache.errors else ():
            errors = self.cache.errors.get(cell.id)
            if errors and min(errors) < setting_runs.replicates:
                return errors[min(errors)]
        return ""

    def step(self, wait: bool) -> None:
        """Let the sweep go on. Without `wait`, it does so only if it has been left alone for a while."""
        if wait or time.monotonic() - self._last_step_time > _SECONDS_BETWEEN_STEPS:
            self._sweep.step(wait)
            self._last_step_time = time.monotonic()

    def wait(self, setting_runs: SettingRuns) -> Floats:
        """Wait for the scored columns by problem and replicate. The runs of all other requests go on meanwhile."""
        self.step(wait=False)
        while self.lacking_cell(setting_runs):
            if self.is_out_of_time():
                raise OutOfTime
            self.step(wait=True)
        if error := self.error_of(setting_runs):
            raise self.failure(setting_runs.cells[0].settings, error)
        return results_in([self.cache[cell.id].content for cell in setting_runs.cells], setting_runs.replicates)

    def runs(self, setting_runs: SettingRuns, goals: Sequence[Goal] = ()) -> TrialRuns:
        """Wait for the runs, and measure them against some targets; by default, the present ones."""
        results = self.wait(setting_runs)
        problems = setting_runs.problems
        settings = setting_runs.cells[0].settings
        goals = goals or self.goals(problems)
        if not setting_runs.basis or setting_runs.basis_goals != goals:
            setting_runs.basis = scoring_basis(problems, goals, settings)
            setting_runs.basis_goals = goals
        return TrialRuns(problems, settings, setting_runs.basis, results)

    def failure(self, settings: Settings, error: str) -> SettingFailed:
        """Make the error for a setting that the study cannot do without."""
        failure = SettingFailed(
            f"Some runs failed that the study cannot do without; they are listed in "
            f"{self._sweep.store.folder / 'failures'}, and are tried again if you repeat the command. "
            f"They are of {settings}. The error:\n{error.rstrip()}"
        )
        failure.settings = with_values(settings, {"target": self._plan.base.target})
        return failure

    def _load(self, runs: pa.Table) -> None:
        self.cache.load(runs)
        self._met.update(json_with_target(text, None) for text in runs["settings"].unique().to_pylist())

    def _meet(self, settings: Settings) -> None:
        """Note that runs of a setting are asked for on the trials' seed, and bring out any that a block has done."""
        key = _key_of(settings, settings_json(settings))
        self._met.add(key)
        if block_rows := self._block_rows.pop(key, None):
            cells = self._cells_of(settings, self._plan.problems, self.seeds.trials)
            for cell, content in zip(cells, block_rows, strict=True):
                rows = self.cache[cell.id]
                rows.content = content
                rows.asked = rows.count()

    def _cells_of(self, settings: Settings, problems: Sequence[Problem], seed: int) -> list[Cell]:
        # One guess of the time does for all trials with the same budget, which most studies give to all.
        budget = (*map(id, problems), settings.algorithm, settings.evaluations, settings.moves)
        if budget not in self._guessed_seconds:
            self._guessed_seconds[budget] = [guess_seconds(problem, settings) for problem in problems]
        return cells_of(settings, problems, self.stops(problems), seed, self._guessed_seconds[budget])

    def _absorb(self, batch: BatchResult) -> None:
        """Take the scored columns and the failures of a batch that a worker has handed back."""
        start = 0
        for cell, replicates, _ in batch.finished:
            end = start + len(replicates) * ROW_BYTES
            self.cache.add(cell.id, replicates, batch.scored_columns[start:end])
            start = end
        for shard, error in batch.raised:
            self.cache.add_failure(shard.cell.id, shard.replicates[0], error)
        if batch.block:
            self.on_block(batch)


def _key_of(settings: Settings, as_json: str) -> str:
    """Return a setting's JSON without its target. `as_json` is that with it."""
    return as_json if settings.target is None else json_with_target(as_json, None)
