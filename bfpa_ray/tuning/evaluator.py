"""Scoring settings on problems, through the same sweep and store as a grid's runs."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bfpa_ray.algorithms.settings import Settings, with_values
from bfpa_ray.arrays import Floats
from bfpa_ray.errors import RunError
from bfpa_ray.experiment.cell import Cell, cell_of, guess_seconds, make_cell, problem_key, settings_json
from bfpa_ray.problems.goal import Goal
from bfpa_ray.problems.problem import Problem
from bfpa_ray.results.datasets import read_parts, rows_by_value
from bfpa_ray.results.records import SCORED_COLUMNS
from bfpa_ray.runtime.messages import BatchResult
from bfpa_ray.runtime.sweep import Sweep
from bfpa_ray.tuning.objective import Scale, Scores, scale_of, score_runs
from bfpa_ray.tuning.plan import StudyPlan

_ROW_BYTES = 8 * len(SCORED_COLUMNS)
_PILOT_REPLICATES = 8
_PILOT_SEED_OFFSET = 2**40  # Clear of the seeds that trials and the verdict use.
_SECONDS_BETWEEN_STEPS = 0.05  # While there are trials to judge.


@dataclass
class Evaluation:
    """One setting on some problems, and how many of its replicates have been asked for."""

    problems: Sequence[Problem]
    cells: list[Cell]
    replicates: int = 0
    scale: Scale | None = None


class _Results:
    """The scored columns of one cell's runs. Two trials can draw the same setting, and a run is done only once."""

    __slots__ = ("asked", "content", "early")

    def __init__(self) -> None:
        self.asked = 0
        self.content = b""  # Of the first replicates, up to one that is missing.
        self.early: dict[int, bytes] | None = None

    def add(self, replicates: Sequence[int], content: bytes) -> None:
        have = len(self.content) // _ROW_BYTES
        if not self.early and replicates[0] == have and replicates[-1] == have + len(replicates) - 1:
            self.content += content
            return
        early = self.early = self.early or {}
        early |= {one: content[at * _ROW_BYTES : (at + 1) * _ROW_BYTES] for at, one in enumerate(replicates)}
        rows = [self.content]
        while have in early:
            rows.append(early.pop(have))
            have += 1
        self.content = b"".join(rows)


class Evaluator:
    def __init__(self, sweep: Sweep, plan: StudyPlan) -> None:
        self._sweep, self._plan = sweep, plan
        self.goals: dict[str, Goal] = {}
        self._results: dict[str, _Results] = {}
        self._guesses: dict[tuple[int, str], float] = {}
        self._stepped = -math.inf
        for part in read_parts(sweep.store.folder, "runs", ["cell", "replicate", *SCORED_COLUMNS]):
            part = part.sort_by("replicate")
            replicates = part["replicate"].to_numpy()
            values = np.column_stack([part[name].to_numpy() for name in SCORED_COLUMNS]).astype(float)
            for cell_id, rows in rows_by_value(part["cell"]):
                self._results_of(cell_id).add(replicates[rows].tolist(), values[rows].tobytes())
        sweep.on_batch, sweep.driver.trials_in_flight = self._absorb, plan.options.in_flight

    def find_goals(self, problems: Iterable[Problem]) -> None:
        """Find each problem's target.

        Where no best value is known, the best of some strong pilot runs stands in for it.
        """
        base, pilots = self._plan.base, []
        for problem in problems:
            if goal := Goal.exactly(base.target) if isinstance(base.target, float) else problem.goal:
                self.goals[problem_key(problem)] = goal
            else:
                seed = self._plan.repetition.seed + _PILOT_SEED_OFFSET
                pilots.append(Evaluation([problem], [make_cell(problem, self._plan.pilot(problem), seed)]))
                self.extend(pilots[-1], _PILOT_REPLICATES)
        for pilot in pilots:
            (problem,), costs = pilot.problems, self.wait(pilot)[0, :, 0]
            best = costs.max() if problem.maximize else costs.min()
            if not np.isfinite(best):
                raise RunError(f"{problem.name}: no pilot run found a feasible solution. Give it a best_known value.")
            self.goals[problem_key(problem)] = Goal.exactly(best)

    def enter(self, settings: Settings, problems: Sequence[Problem], replicates: int, seed: int) -> Evaluation:
        """Ask for the first replicates of a setting."""
        aimed: dict[float | str | None, tuple[Settings, str]] = {}
        evaluation = Evaluation(problems, [])
        for problem in problems:
            if (target := self._target(settings, problem)) not in aimed:
                aimed[target] = (own := with_values(settings, {"target": target})), settings_json(own)
            # Trials have equal budgets and stop early, so one guess does for all of them.
            if (kind := (id(problem), settings.algorithm)) not in self._guesses:
                self._guesses[kind] = guess_seconds(problem, settings)
            evaluation.cells.append(cell_of(problem, *aimed[target], seed, self._guesses[kind]))
        self.extend(evaluation, replicates)
        return evaluation

    def extend(self, evaluation: Evaluation, replicates: int) -> None:
        evaluation.replicates = replicates
        wanted = []
        for cell in evaluation.cells:
            if (results := self._results_of(cell.id)).asked < replicates:
                wanted.append((cell, range(results.asked, replicates)))
                results.asked = replicates
        self._sweep.request_each(sorted(wanted, key=lambda pair: -pair[0].work))

    def is_ready(self, evaluation: Evaluation) -> bool:
        size = evaluation.replicates * _ROW_BYTES
        return all(len(self._results[cell.id].content) >= size for cell in evaluation.cells)

    def wait(self, evaluation: Evaluation) -> Floats:
        """Wait for the scored columns by problem and replicate. The runs of all other evaluations go on meanwhile."""
        while not (is_ready := self.is_ready(evaluation)) or time.monotonic() - self._stepped > _SECONDS_BETWEEN_STEPS:
            self._sweep.step(wait=not is_ready)
            self._stepped = time.monotonic()
            self._sweep.raise_failures()
        content = b"".join(
            self._results[cell.id].content[: evaluation.replicates * _ROW_BYTES] for cell in evaluation.cells
        )
        return np.frombuffer(content).reshape(len(evaluation.cells), evaluation.replicates, len(SCORED_COLUMNS))

    def scores(self, evaluation: Evaluation) -> Scores:
        goals = [self.goals[cell.problem_key] for cell in evaluation.cells]
        evaluation.scale = evaluation.scale or scale_of(evaluation.problems, goals, evaluation.cells[0].settings)
        results = self.wait(evaluation)
        efforts = results[:, :, SCORED_COLUMNS.index(f"{evaluation.scale.effort}_to_best")]
        return score_runs(self._plan.options.objective, evaluation.scale, results[:, :, 0], efforts)

    def _target(self, settings: Settings, problem: Problem) -> float | str | None:
        """Choose the cost at which a run stops. Runs stop as soon as their score is known."""
        if problem.goal and not isinstance(settings.target, float):
            return "best-known"
        if self._plan.options.objective == "gap":  # A pilot's value can be beaten, and that should count.
            return settings.target
        return self.goals[problem_key(problem)].value

    def _results_of(self, cell_id: str) -> _Results:
        return self._results.get(cell_id) or self._results.setdefault(cell_id, _Results())

    def _absorb(self, batch: BatchResult) -> None:
        start = 0
        for cell, replicates, _ in batch.finished:
            end = start + len(replicates) * _ROW_BYTES
            self._results[cell.id].add(replicates, batch.scored_columns[start:end])
            start = end
