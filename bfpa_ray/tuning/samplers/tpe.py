"""The tree-structured Parzen estimator (Bergstra et al. 2011), on a bounded history, several trials from one fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bfpa_ray.experiment.space import Dimension
from bfpa_ray.tuning.front import best_first
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.parzen import Parzen
from bfpa_ray.tuning.samplers.sampler import Sampler
from bfpa_ray.tuning.trials import Point, Trial

_RANDOM_TRIALS, _MOST_GOOD = 10, 25  # As Optuna has them.
_GOOD_SHARE, _CANDIDATES = 0.15, 24
# The first trials explore. Else all crowd around a lucky one, and the final has no choice. They have fewer candidates,
# some are random, and one that was pruned for being a little slow is a better lead than a complete one that misses.
# Among more trials than these, the lowest values are only those of the luckiest short ones.
_EXPLORING_TRIALS, _EXPLORING_CANDIDATES, _TRIALS_TO_A_RANDOM_ONE = 500, 8, 3
_MOST_RECENT, _MOST_OLDER, _MOST_RUNNING = 64, 64, 64
_FITS_IN_FLIGHT, _MOST_FROM_A_FIT = 4, 16


class Tpe(Sampler):
    def __init__(self, plan: StudyPlan) -> None:
        super().__init__(plan)
        self._batch = max(1, min(plan.options.in_flight // _FITS_IN_FLIGHT, _MOST_FROM_A_FIT))
        # Each algorithm gets its own random trials. Else the first to be lucky would be the only one ever tuned.
        self._algorithms = next((one.choices for one in plan.space if one.name == "algorithm"), ())
        self._random_trials = _RANDOM_TRIALS * max(1, len(self._algorithms))
        self._rows: dict[int, list[float]] = {}  # Each trial's point, in Parzen's coordinates.
        self._best: list[Trial] = []
        self._lowest: list[Trial] = []  # In value, pruned or not.
        self._ended: list[int] = []
        self._running: dict[int, None] = {}
        self._first = -1  # The number of the first trial that the present fit is for.
        self._history: tuple[list[int], list[int]] | None = None
        self._points: list[Point] = []

    def draw(self, trial: Trial) -> Point:
        self._turn_to(trial.number)
        if self._history is None:
            in_turn = {"algorithm": self._algorithms[trial.number % len(self._algorithms)]} if self._algorithms else {}
            return super().draw(trial) | in_turn
        if trial.number < _EXPLORING_TRIALS and trial.number % _TRIALS_TO_A_RANDOM_ONE == 0:
            return super().draw(trial)
        self._points = self._points or self._sample(*self._history)
        return self._points[trial.number - self._first]

    def began(self, trial: Trial) -> None:
        self._turn_to(trial.number)
        if self.plan.is_whole(trial.point):
            point = self.plan.active(trial.point)
            self._rows[trial.number] = [_coordinate(one, point.get(one.name)) for one in self.plan.space]
            self._running[trial.number] = None

    def ended(self, trial: Trial) -> None:
        if trial.number in self._running:
            del self._running[trial.number]
            self._ended.append(trial.number)
            self._best = best_first([*self._best, trial])[:_MOST_GOOD]
            if len(self._ended) <= _EXPLORING_TRIALS:
                self._lowest = sorted([*self._lowest, trial], key=lambda one: (one.values, one.number))[:_MOST_GOOD]

    def _turn_to(self, number: int) -> None:
        first = number - number % self._batch
        if first != self._first:
            self._first, self._points = first, []
            self._history = self._split() if len(self._ended) >= self._random_trials else None

    def _split(self) -> tuple[list[int], list[int]]:
        """Split the trials into good ones and others.

        Those under way count as others, which keeps new ones away from them.
        """
        by_value = len(self.plan.objectives) == 1 and len(self._ended) <= _EXPLORING_TRIALS
        ranked = self._lowest if by_value else self._best
        good = {trial.number for trial in ranked[: math.ceil(_GOOD_SHARE * len(self._ended))]}
        older = max(0, len(self._ended) - _MOST_RECENT)
        seen = self._ended[: older : -(-older // _MOST_OLDER) or 1] + self._ended[older:]
        return sorted(good), sorted({*seen, *list(self._running)[-_MOST_RUNNING:]} - good)

    def _sample(self, good: Sequence[int], others: Sequence[int]) -> list[Point]:
        """Draw each trial as the best of some candidates: likely among the good trials, and not among the others."""
        space, rng = self.plan.space, np.random.default_rng(self.seed_of(self._first))
        likely, unlikely = (Parzen(space, np.array([self._rows[one] for one in side])) for side in (good, others))
        each = _EXPLORING_CANDIDATES if self._first < _EXPLORING_TRIALS else _CANDIDATES
        candidates = likely.sample(rng, self._batch * each)
        points = None
        if self.plan.has_rules():
            points = [self.plan.active(self._point_at(row)) for row in candidates.tolist()]
            candidates[np.array([[one.name not in point for one in space] for point in points])] = np.nan
        promise = likely.log_density(candidates) - unlikely.log_density(candidates)
        if points:
            promise[[not self.plan.allows(point) for point in points]] = -np.inf
        best = promise.reshape(self._batch, -1).argmax(axis=1) + each * np.arange(self._batch)
        return [points[at] if points else self._point_at(candidates[at].tolist()) for at in best]

    def _point_at(self, row: list[float]) -> Point:
        pairs = zip(self.plan.space, row, strict=True)
        return {one.name: one.choices[int(at)] if one.choices else one.at(at) for one, at in pairs}


def _coordinate(dimension: Dimension, value: Any) -> float:
    if value is None:
        return math.nan
    return dimension.choices.index(value) if dimension.choices else dimension.share_of(value)
