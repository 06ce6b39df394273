"""Scoring settings on problems, through the same sweep and store as a grid's runs.

A *cell* is a problem with a setting and a seed. The *scored columns* of a run are its cost and its counts of
iterations, evaluations and moves. A problem with no best-known value gets its first target from a *pilot*, which is
some runs of a strong setting. That target *moves* when a later run beats it.
"""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.runner.experiment.cell import Cell, cell_of, guess_seconds, make_cell, settings_json
from bfpa_ray.runner.results.datasets import read_parts, rows_by_value
from bfpa_ray.runner.results.records import SCORED_COLUMNS
from bfpa_ray.runner.runtime.messages import BatchResult
from bfpa_ray.runner.runtime.sweep import Sweep
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.targets import Targets
from bfpa_ray.tuning.trial_runs import ScoringBasis, TrialRuns, scoring_basis

_ROW_BYTES = 8 * len(SCORED_COLUMNS)
_COST = SCORED_COLUMNS.index("cost")
_PILOT_REPLICATES = 8
_PILOT_SEED_OFFSET = 2**40  # Clear of the seeds that trials and the verdict use.
_SECONDS_BETWEEN_STEPS = 0.05  # The longest that the sweep is left alone while there are trials to judge.


@dataclass
class SettingRuns:
    """A request for the runs of one setting on some problems, and how many replicates it has asked for."""

    problems: Sequence[Problem]
    cells: list[Cell]
    replicates: int = 0
    basis: ScoringBasis | None = None  # The targets and budgets that its runs are measured against.
    basis_moves: int = 0  # How often the targets had moved when `basis` was worked out.

    def by_problem(self) -> list["SettingRuns"]:
        """Split it into requests of one problem each, which can be extended separately."""
        pairs = zip(self.problems, self.cells, strict=True)
        return [SettingRuns([problem], [cell], self.replicates) for problem, cell in pairs]


class _Results:
    """The scored columns of one cell's runs. Two trials can draw the same setting, and a run is done only once."""

    __slots__ = ("asked", "content", "early")

    def __init__(self) -> None:
        self.asked = 0
        self.content = b""  # Of the first replicates, up to one that is missing.
        self.early: dict[int, bytes] | None = None  # The rows that came before an earlier replicate's.

    def add(self, replicates: Sequence[int], content: bytes) -> None:
        """Take the rows of some replicates, which may come in any order."""
        have = len(self.content) // _ROW_BYTES
        if not self.early and replicates[0] == have and replicates[-1] == have + len(replicates) - 1:
            self.content += content
            return
        early = self.early = self.early or {}
        early |= {
            replicate: content[place * _ROW_BYTES : (place + 1) * _ROW_BYTES]
            for place, replicate in enumerate(replicates)
        }
        rows = [self.content]
        while have in early:
            rows.append(early.pop(have))
            have += 1
        self.content = b"".join(rows)


class Evaluator:
    """Runs settings through the study's sweep, and keeps the numbers by which their runs are scored.

    `enter` and `extend` only ask for runs. `wait` and `runs` let the sweep go on until those have finished.

    A run that fails stops the study, which then chooses nothing. That run is tried again when the study is resumed.
    """

    def __init__(self, sweep: Sweep, plan: StudyPlan, targets: Targets) -> None:
        self._sweep = sweep
        self._plan = plan
        self.targets = targets
        self._results: dict[str, _Results] = {}
        self._guessed_seconds: dict[tuple[Any, ...], float] = {}
        self._last_step_time = -math.inf
        for part in read_parts(sweep.store.folder, "runs", ["cell", "replicate", *SCORED_COLUMNS]):
            part = part.sort_by("replicate")
            replicates = part["replicate"].to_numpy()
            values = np.column_stack([part[name].to_numpy() for name in SCORED_COLUMNS]).astype(float)
            for cell_id, rows in rows_by_value(part["cell"]):
                self._results_of(cell_id).add(replicates[rows].tolist(), values[rows].tobytes())
        sweep.on_batch = self._absorb
        sweep.driver.trials_in_flight = plan.options.in_flight

    def run_pilots(self) -> None:
        """Give a first target to each problem that has no best-known value, from some runs of a strong setting."""
        plan = self._plan
        pilots = []
        for problem in plan.without_goal():
            cell = make_cell(problem, plan.pilot(problem), plan.repetition.seed + _PILOT_SEED_OFFSET)
            pilots.append(SettingRuns([problem], [cell]))
            self.extend(pilots[-1], _PILOT_REPLICATES)
        for pilot in pilots:
            self.targets.start_from(pilot.problems[0], self.wait(pilot)[0, :, _COST])

    def move_targets(self, requests: Iterable[SettingRuns]) -> bool:
        """Move each target that some runs have beaten, and tell whether any moved."""
        before = self.targets.times_moved
        for setting_runs in requests if self.targets.can_move() else ():
            self.targets.keep_up(setting_runs.problems, self.wait(setting_runs)[:, :, _COST])
        return self.targets.times_moved > before

    def enter(self, settings: Settings, problems: Sequence[Problem], replicates: int, seed: int) -> SettingRuns:
        """Ask for the first replicates of a setting."""
        by_target: dict[float | str | None, tuple[Settings, str]] = {}  # The settings with it, and their JSON.
        setting_runs = SettingRuns(problems, [])
        for problem in problems:
            target = self.targets.stop_of(problem, settings)  # The cost at which its runs stop.
            if target not in by_target:
                with_target = with_values(settings, {"target": target})
                by_target[target] = with_target, settings_json(with_target)
            # One guess of the time does for all trials with the same budget, which most studies give to all.
            budget = id(problem), settings.algorithm, settings.evaluations, settings.moves
            if budget not in self._guessed_seconds:
                self._guessed_seconds[budget] = guess_seconds(problem, settings)
            setting_runs.cells.append(cell_of(problem, *by_target[target], seed, self._guessed_seconds[budget]))
        self.extend(setting_runs, replicates)
        return setting_runs

    def extend(self, setting_runs: SettingRuns, replicates: int) -> None:
        """Ask for the runs that bring a request up to so many replicates."""
        setting_runs.replicates = replicates
        wanted = []
        for cell in setting_runs.cells:
            results = self._results_of(cell.id)
            if results.asked < replicates:
                wanted.append((cell, range(results.asked, replicates)))
                results.asked = replicates
        self._sweep.request_each(sorted(wanted, key=lambda pair: -pair[0].work))

    def runs_asked(self) -> int:
        return sum(results.asked for results in self._results.values())

    def is_ready(self, setting_runs: SettingRuns) -> bool:
        size = setting_runs.replicates * _ROW_BYTES
        return all(len(self._results[cell.id].content) >= size for cell in setting_runs.cells)

    def wait(self, setting_runs: SettingRuns) -> Floats:
        """Wait for the scored columns by problem and replicate. The runs of all other requests go on meanwhile."""
        while (
            not (is_ready := self.is_ready(setting_runs))
            or time.monotonic() - self._last_step_time > _SECONDS_BETWEEN_STEPS
        ):
            self._sweep.step(wait=not is_ready)
            self._last_step_time = time.monotonic()
            self._sweep.raise_failures()
        content = b"".join(
            self._results[cell.id].content[: setting_runs.replicates * _ROW_BYTES] for cell in setting_runs.cells
        )
        return np.frombuffer(content).reshape(len(setting_runs.cells), setting_runs.replicates, len(SCORED_COLUMNS))

    def runs(self, setting_runs: SettingRuns) -> TrialRuns:
        """Wait for the runs, and measure them against the present targets."""
        problems = setting_runs.problems
        settings = setting_runs.cells[0].settings
        targets = self.targets
        if not setting_runs.basis or setting_runs.basis_moves != targets.times_moved:
            goals = [targets.goals[cell.problem_key] for cell in setting_runs.cells]
            setting_runs.basis = scoring_basis(problems, goals, settings)
            setting_runs.basis_moves = targets.times_moved
        return TrialRuns(problems, settings, setting_runs.basis, self.wait(setting_runs))

    def _results_of(self, cell_id: str) -> _Results:
        return self._results.get(cell_id) or self._results.setdefault(cell_id, _Results())

    def _absorb(self, batch: BatchResult) -> None:
        """Take the scored columns of a batch that a worker has finished."""
        start = 0
        for cell, replicates, _ in batch.finished:
            end = start + len(replicates) * _ROW_BYTES
            self._results[cell.id].add(replicates, batch.scored_columns[start:end])
            start = end
