"""Scoring settings on problems, through the same sweep and store as a grid's runs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.arrays import Floats
from bfpa_ray.errors import RunError
from bfpa_ray.experiment.cell import Cell, make_cell, problem_key
from bfpa_ray.problems.goal import Goal
from bfpa_ray.problems.problem import Problem
from bfpa_ray.results.datasets import read_parts, rows_by_value
from bfpa_ray.runtime.sweep import Sweep
from bfpa_ray.tuning.objective import Scores, score_runs
from bfpa_ray.tuning.plan import Plan

_EFFORTS = ("evaluations", "moves")
_COLUMNS = ["cell", "replicate", "cost", *(f"{effort}_to_best" for effort in _EFFORTS)]
_PILOT_REPLICATES = range(8)
_PILOT_SEED_OFFSET = 2**40  # Clear of the seeds that trials and the verdict use.


class Request(NamedTuple):
    problems: Sequence[Problem]
    cells: list[Cell]
    replicates: range


class Evaluator:
    def __init__(self, sweep: Sweep, plan: Plan) -> None:
        self._sweep, self._plan = sweep, plan
        self.goals: dict[str, Goal] = {}
        # By cell, a row for each replicate: cost, evaluations and moves. NaN while it is awaited.
        self._results: dict[str, Floats] = {}
        self._asked: set[tuple[str, int, int]] = set()
        for part in read_parts(sweep.store.folder, "runs", _COLUMNS):
            self._absorb(part)
        sweep.on_runs = self._absorb

    def find_goals(self, problems: Iterable[Problem]) -> None:
        """Where no best value is known, the best of some strong pilot runs stands in for it."""
        base, pilots = self._plan.base, []
        for problem in problems:
            if goal := Goal.exactly(base.target) if isinstance(base.target, float) else problem.goal:
                self.goals[problem_key(problem)] = goal
            else:
                cell = make_cell(problem, self._plan.pilot(problem), self._plan.repetition.seed + _PILOT_SEED_OFFSET)
                pilots.append(self._submit(Request([problem], [cell], _PILOT_REPLICATES)))
        for pilot in pilots:
            (problem,), costs = pilot.problems, self.wait(pilot)[0][:, 0]
            best = costs.max() if problem.maximize else costs.min()
            if not np.isfinite(best):
                raise RunError(f"{problem.name}: no pilot run found a feasible solution. Give it a best_known value.")
            self.goals[problem_key(problem)] = Goal.exactly(best)

    def request(self, settings: Settings, problems: Sequence[Problem], replicates: range, seed: int) -> Request:
        cells = [make_cell(problem, self._stopping_early(settings, problem), seed) for problem in problems]
        return self._submit(Request(problems, cells, replicates))

    def scores(self, request: Request) -> Scores:
        """Wait for a request, while the runs of all the others go on too."""
        rows, objective = [], self._plan.options.objective
        for problem, cell, results in zip(request.problems, request.cells, self.wait(request), strict=True):
            efforts = results[:, _EFFORTS.index(definition_of(cell.settings.algorithm).effort) + 1]
            rows.append(
                score_runs(objective, problem, self.goals[cell.problem_key], cell.settings, results[:, 0], efforts)
            )
        return Scores(*map(np.array, zip(*rows, strict=True)))

    def _stopping_early(self, settings: Settings, problem: Problem) -> Settings:
        if problem.goal and not isinstance(settings.target, float):
            return replace(settings, target="best-known")
        if self._plan.options.objective == "gap":  # A pilot's value can be beaten, and that should count.
            return settings
        return replace(settings, target=self.goals[problem_key(problem)].value)

    def _submit(self, request: Request) -> Request:
        span = request.replicates
        # Two trials can draw the same setting, and a run is stored only once.
        fresh = [cell for cell in request.cells if (cell.id, span.start, span.stop) not in self._asked]
        self._asked.update((cell.id, span.start, span.stop) for cell in fresh)
        self._sweep.request(sorted(fresh, key=lambda cell: -cell.work), span)
        return request

    def wait(self, request: Request) -> list[Floats]:
        span, results = request.replicates, []
        self._sweep.step(wait=False)
        for cell in request.cells:
            while np.isnan((rows := self._rows(cell.id, span.stop)[span.start : span.stop])[:, 0]).any():
                self._sweep.step()
                self._sweep.raise_failures()
            results.append(rows)
        return results

    def _rows(self, cell_id: str, count: int) -> Floats:
        rows = self._results.get(cell_id, np.zeros((0, 3)))
        if len(rows) < count:
            rows = self._results[cell_id] = np.vstack([rows, np.full((count - len(rows), 3), np.nan)])
        return rows

    def _absorb(self, runs: pa.RecordBatch | pa.Table) -> None:
        replicates, values = (
            runs["replicate"].to_numpy(),
            np.column_stack([runs[name].to_numpy() for name in _COLUMNS[2:]]),
        )
        for cell_id, rows in rows_by_value(runs["cell"]):
            self._rows(cell_id, replicates[rows].max() + 1)[replicates[rows]] = values[rows]
