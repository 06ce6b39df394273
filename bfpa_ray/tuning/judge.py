"""Deciding whether a trial goes on. The driver and the workers both do it, by this one rule.

A trial gets its replicates in *stages*. The *leaders* are the best complete trial, or under two objectives the Pareto
front of the complete ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

from bfpa_ray.search.goal import Goal
from bfpa_ray.tuning.objective import Objective
from bfpa_ray.tuning.scores import Score, score_of
from bfpa_ray.tuning.trial_runs import TrialRuns


class StageResult(NamedTuple):
    """How a trial stands after one of its stages."""

    runs: int
    values: tuple[float, ...]  # Its score under each objective.
    gap: float  # The mean.
    hit_rate: float
    is_last: bool  # Whether the trial is now complete, or pruned.


class Judge(NamedTuple):
    """All that a trial is judged by. It is fixed when the trial is drawn, so no other trial's pace can matter."""

    objectives: Sequence[Objective]
    stage_ends: Sequence[int]  # The replicates that a trial has after each stage.
    goals: Sequence[Goal]  # The target of each problem.
    leaders: Sequence[Sequence[Score]]  # Each one's score under each objective.

    def result_of(self, runs: TrialRuns) -> StageResult:
        """Judge a trial's runs so far, which are measured against `goals`."""
        scores = [score_of(objective, runs) for objective in self.objectives]
        gaps = runs.gaps
        return StageResult(
            runs=gaps.size,
            values=tuple(score.value for score in scores),
            gap=float(gaps.mean()),
            hit_rate=float((gaps <= 0).mean()),
            is_last=gaps.shape[1] == self.stage_ends[-1] or self._is_hopeless(scores),
        )

    def _is_hopeless(self, scores: Sequence[Score]) -> bool:
        """Tell whether some leader is clearly ahead in every objective."""
        return any(
            all(score.is_hopeless(other) for score, other in zip(scores, leader, strict=True))
            for leader in self.leaders
        )
