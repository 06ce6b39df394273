"""What a study knows of one setting's runs, measured against the targets."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Floats
from bfpa_ray.runner.experiment.cell import Cell, cell_of, settings_json
from bfpa_ray.runner.results.records import SCORED_COLUMNS
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.resolving import setup_for
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.problem import Problem

ROW_BYTES = 8 * len(SCORED_COLUMNS)  # Of the numbers by which one run is scored.
_INFEASIBLE_GAP = 1e6


def cells_of(
    settings: Settings,
    problems: Sequence[Problem],
    stops: Sequence[float | str | None],
    seed: int,
    guessed_seconds: Sequence[float],
) -> list[Cell]:
    """Make a setting's cell on each problem, given the cost at which each one's runs stop and their guessed seconds."""
    with_stop = {stop: with_values(settings, {"target": stop}) for stop in set(stops)}
    as_json = {stop: settings_json(setting) for stop, setting in with_stop.items()}
    return [
        cell_of(problem, with_stop[stop], as_json[stop], seed, work)
        for problem, stop, work in zip(problems, stops, guessed_seconds, strict=True)
    ]


def results_in(rows: Sequence[bytes], replicates: int) -> Floats:
    """Arrange the scored columns of each problem's first replicates as an array, by problem and replicate."""
    content = b"".join(problem_rows[: replicates * ROW_BYTES] for problem_rows in rows)
    return np.frombuffer(content).reshape(len(rows), replicates, len(SCORED_COLUMNS))


class ScoringBasis(NamedTuple):
    """What one setting's runs are measured against. Each array is a column, with a row for each problem."""

    goals: Floats
    tolerances: Floats
    divisors: Floats  # Of a cost's distance from the goal. They are negative where higher is better.
    budgets: Floats
    budget_unit: str  # What the budgets count: "evaluations" or "moves".


def scoring_basis(problems: Sequence[Problem], goals: Sequence[Goal], settings: Settings) -> ScoringBasis:
    """Work out what a setting's runs are measured against on some problems, which have these goals."""
    budget_unit = definition_of(settings.algorithm).budget_unit
    budgets = {}
    rows = []
    for problem, goal in zip(problems, goals, strict=True):
        if problem.n_bits not in budgets:
            setup = setup_for(settings, problem.n_bits)
            budgets[problem.n_bits] = setup.moves if budget_unit == "moves" else setup.planned_evaluations()
        divisor = (abs(goal.value) or 1.0) * (-1 if problem.maximize else 1)
        rows.append((goal.value, goal.tolerance, divisor, budgets[problem.n_bits]))
    values, tolerances, divisors, planned = np.array(rows, float).T[:, :, None]
    return ScoringBasis(values, tolerances, divisors, planned, budget_unit)


class TrialRuns:
    """The runs of one setting, in arrays with a row for each problem and a column for each replicate.

    Attributes:
        gaps: How much worse each run ended than its problem's target, as a share of that.
    """

    def __init__(self, problems: Sequence[Problem], settings: Settings, basis: ScoringBasis, results: Floats) -> None:
        """`results` has each run's cost and its counts, in the order of SCORED_COLUMNS, by problem and replicate."""
        self.problems = problems
        self.settings = settings
        self.basis = basis
        self._results = results
        distances = self.column("cost") - basis.goals
        gaps = np.where(np.abs(distances) <= basis.tolerances, 0.0, distances / basis.divisors)
        self.gaps = np.minimum(gaps, _INFEASIBLE_GAP)

    def followed_by(self, more: "TrialRuns") -> "TrialRuns":
        """Add further replicates of the same setting on the same problems."""
        return TrialRuns(self.problems, self.settings, self.basis, np.hstack([self._results, more._results]))

    def column(self, name: str) -> Floats:
        return self._results[:, :, SCORED_COLUMNS.index(name)]

    def efforts(self) -> Floats:
        """Return the evaluations or the moves that each run took to its best solution, whichever the budget counts."""
        return self.column(f"{self.basis.budget_unit}_to_best")

    def table(self, replicates: Sequence[int]) -> pa.Table:
        """Make the table that a user's objective is given. The replicates are numbered anew, as some may repeat."""
        problems, count = self.gaps.shape
        rows = np.add.outer(count * np.arange(problems), np.array(replicates)).ravel()
        numbers = pa.array(np.tile(np.arange(len(replicates)), problems))
        return self._table.take(rows).add_column(1, "replicate", numbers)

    @cached_property
    def _table(self) -> pa.Table:
        count = self.gaps.shape[1]
        gaps = self.gaps.ravel()
        counts = [name for name in SCORED_COLUMNS if name != "cost"]
        return pa.table(
            {
                "instance": [problem.name for problem in self.problems for _ in range(count)],
                "cost": self.column("cost").ravel(),
                "target": self.basis.goals.repeat(count),
                "gap": gaps,
                "hit": gaps <= 0,
                **{name: pa.array(self.column(name).ravel(), from_pandas=True).cast(pa.int64()) for name in counts},
                "settings": pa.repeat(settings_json(with_values(self.settings, {"target": None})), len(gaps)),
            }
        )
