"""What some runs are worth under an objective, and how sure that is.

The objective *effort* is the share of its budget that a run took to reach the target. A run that misses it counts
`miss_penalty` budgets or more. A *leader* is a best trial so far, against which others are pruned.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, stdtrit

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import RunError
from bfpa_ray.tuning.objective import BUDGET_OBJECTIVES, Objective
from bfpa_ray.tuning.pruning import PRUNING_LEVEL, is_hopeless
from bfpa_ray.tuning.trial_runs import TrialRuns

_SMALL_GAP = 1e-4  # Beyond this, each tenfold gap adds about one more `miss_penalty`.
_RESAMPLES_TO_DECIDE = 40
_RESAMPLES_FOR_AN_INTERVAL = 999

Estimate = tuple[float, float, float]  # A value, and the ends of its 95% interval.


class Score(Protocol):
    """What some runs are worth. Lower is better, and a replicate on all their problems is one observation."""

    @property
    def value(self) -> float: ...

    def standard_error(self) -> float: ...

    def estimate(self, less: Any = None) -> Estimate:
        """Estimate the value, or its difference from another score of the same kind on the same seeds."""

    def is_hopeless(self, leader: Any) -> bool:
        """Tell whether it is clearly behind a score of the same kind, whose first replicates are the same as its."""


def score_of(objective: Objective, runs: TrialRuns) -> Score:
    """Score some runs under an objective."""
    return FunctionScore(objective, runs) if objective.function else MeanScore(run_scores(objective, runs))


def run_scores(objective: Objective, runs: TrialRuns) -> Floats:
    """Score each run by a built-in objective. No score depends on an instance's scale of costs."""
    gaps = runs.gaps
    if objective.name == "effort":
        # Misses are graded by their gap, so that settings differ even where none reaches the target.
        missed = objective.miss_penalty * (1 + np.log10(1 + np.maximum(gaps, 0) / _SMALL_GAP))
        return np.where(gaps <= 0, runs.efforts() / runs.basis.budgets, missed).round(12)
    if objective.name in BUDGET_OBJECTIVES:  # The score is the budget itself.
        return np.broadcast_to(runs.basis.budgets, gaps.shape)
    return 100 * gaps if objective.name == "gap" else (gaps > 0).astype(float)


class MeanScore:
    """The mean of the runs' scores, which have a row for each problem and a column for each replicate."""

    def __init__(self, scores: Floats) -> None:
        self.scores = scores
        self.value = float(scores.mean())

    def standard_error(self) -> float:
        by_replicate = self.scores.mean(axis=0)
        return float(by_replicate.std(ddof=1)) / math.sqrt(len(by_replicate)) if len(by_replicate) > 1 else 0.0

    def estimate(self, less: "MeanScore | None" = None) -> Estimate:
        mean = MeanScore(self.scores - less.scores) if less else self
        margin = float(stdtrit(mean.scores.shape[1] - 1, 0.975)) * mean.standard_error()
        return mean.value, mean.value - margin, mean.value + margin

    def is_hopeless(self, leader: "MeanScore") -> bool:
        return is_hopeless(self.scores, leader.scores)


class FunctionScore:
    """A user's function of the runs. Its uncertainty comes from a bootstrap of the replicates."""

    def __init__(self, objective: Objective, runs: TrialRuns) -> None:
        self._objective = objective
        self._runs = runs
        self._replicates = runs.gaps.shape[1]

    @cached_property
    def value(self) -> float:
        return self._of(range(self._replicates))

    def standard_error(self) -> float:
        values = [*filter(math.isfinite, map(self._of, self._resamples(_RESAMPLES_TO_DECIDE)))]
        return float(np.std(values)) if values else 0.0

    def estimate(self, less: "FunctionScore | None" = None) -> Estimate:
        values = [self._value_minus(less, chosen) for chosen in self._resamples(_RESAMPLES_FOR_AN_INTERVAL)]
        # The percentiles of a bootstrap lie too close with few replicates. Hesterberg (2015) widens them to Student's.
        count = self._replicates
        tail = float(ndtr(math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.025)))
        low, high = np.quantile(values, [tail, 1 - tail], method="nearest").tolist()
        return self._value_minus(less, range(count)), low, high

    def is_hopeless(self, leader: "FunctionScore") -> bool:
        if self._value_minus(leader, range(self._replicates)) <= 0:
            return False
        not_behind = sum(self._value_minus(leader, chosen) <= 0 for chosen in self._resamples(_RESAMPLES_TO_DECIDE))
        return not_behind < PRUNING_LEVEL * _RESAMPLES_TO_DECIDE

    def _resamples(self, count: int) -> list[list[int]]:
        return np.random.default_rng(0).integers(self._replicates, size=(count, self._replicates)).tolist()

    def _value_minus(self, other: "FunctionScore | None", replicates: Sequence[int]) -> float:
        """Return its value on some replicates, less that of another score if there is one."""
        value = self._of(replicates)
        other_value = other._of(replicates) if other else 0.0
        return 0.0 if value == other_value else value - other_value  # Both may be infinite.

    def _of(self, replicates: Sequence[int]) -> float:
        """Call the user's function on the table of some replicates."""
        name = self._objective.name
        function = self._objective.function
        table = self._runs.table(replicates)
        assert function
        try:
            returned = function(table)
        except Exception as error:
            raise RunError(
                f"objective: {name} raised {type(error).__name__}: {error}. "
                f"It is given an Arrow table with the columns {', '.join(table.column_names)}."
            ) from error
        value = returned.as_py() if hasattr(returned, "as_py") else returned
        if not isinstance(value, Real) or math.isnan(value):
            raise RunError(
                f"objective: {name} returned {value!r:.60} for {self._runs.settings}. "
                "It must return a number, where lower is better; infinity will do for the worst."
            )
        return float(value)
