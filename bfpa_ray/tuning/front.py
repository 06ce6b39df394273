"""Trials in order of merit, under one objective or two.

A trial's `values` are its scores, one for each objective. A *front* is a Pareto front.
"""

import math
from collections.abc import Iterable

from optuna.trial import TrialState

from bfpa_ray.tuning.trials import Trial


def front_of(trials: Iterable[Trial]) -> list[Trial]:
    """Keep the trials that no other matches in every objective, best first in the first. One objective leaves one."""
    front: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: (trial.values, trial.number)):
        if not front or trial.values[-1] < front[-1].values[-1]:
            front.append(trial)
    return front


def best_first(trials: Iterable[Trial]) -> list[Trial]:
    """Sort ended trials. Under two objectives the complete ones come front by front, as in NSGA-II."""
    ranked = sorted(trials, key=Trial.rank)  # Those with the most runs first, and among them the best.
    if not ranked or len(ranked[0].values) < 2:
        return ranked
    ordered: list[Trial] = []
    left = {trial for trial in ranked if trial.state == TrialState.COMPLETE}
    while left:
        front = front_of(left)
        ordered += by_crowding_distance(front)
        left.difference_update(front)
    return ordered + ranked[len(ordered) :]


def by_crowding_distance(front: list[Trial]) -> list[Trial]:
    """Sort a front by falling crowding distance, as NSGA-II does, so that its first few trials span it."""
    distances = dict.fromkeys(front, math.inf)
    spans = [abs(first - last) for first, last in zip(front[0].values, front[-1].values, strict=True)]
    for before, trial, after in zip(front, front[1:], front[2:], strict=False):
        sides = zip(before.values, after.values, spans, strict=True)
        distances[trial] = sum(abs(earlier - later) / span for earlier, later, span in sides if math.isfinite(span))
    return sorted(front, key=lambda trial: -distances[trial])
