"""The tree-structured Parzen estimator (Bergstra et al. 2011), on a bounded history, several trials from one fit.

While the trials are few, a Gaussian process judges the candidates in its place.

A trial's *point* is the values drawn for it, and its *active* part is those that apply. *Rules* are the conditions and
the forbidden combinations of a space. Trials *in flight* are under way at once. *Parzen's coordinates* are how far
along a range a value lies, from 0 to 1, or the number of a choice, or NaN if it does not apply.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Mask
from bfpa_ray.runner.experiment.space import Dimension
from bfpa_ray.tuning.front import best_first
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.parzen import Parzen
from bfpa_ray.tuning.samplers.sampler import Sampler
from bfpa_ray.tuning.samplers.surrogate import GaussianProcess, on_one_thread
from bfpa_ray.tuning.trials import Point, Trial

# As Optuna has them.
_RANDOM_TRIALS = 10  # Those that a study begins with.
_MOST_GOOD = 25  # The good trials are the best so far, around which candidates are drawn.
_GOOD_SHARE = 0.15  # Of the ended trials.
_CANDIDATES = 24  # For each trial.
# A Gaussian process makes more of few trials, but its cost grows with their cube.
_MOST_FOR_SURROGATE = 160
_SURROGATE_CANDIDATES = 500
_REDRAWN_SHARE = 0.2  # Of those candidates' coordinates, which are drawn again from the whole space.
_RANDOM_CANDIDATES = 150
_TRIALS_TO_A_TURN = 3  # Every third trial goes to the algorithms in turn, whichever is ahead.
# Under two objectives the first trials explore instead, or the Pareto front would not reach its ends. They have
# fewer candidates, and some are random.
_EXPLORING_TRIALS = 500
_EXPLORING_CANDIDATES = 8
_TRIALS_TO_A_RANDOM_ONE = 3
# The density of the other trials has a bounded number of each kind, so that a draw costs the same in a long study.
_MOST_RECENT = 64
_MOST_OLDER = 64
_MOST_RUNNING = 64
_FITS_IN_FLIGHT = 4  # The trials in flight come from about so many batches.
_MOST_FROM_A_FIT = 16


class _History(NamedTuple):
    """The trials from which a batch is drawn, as they stood when its first one was."""

    good: list[int]
    others: list[int]
    running: list[int]
    for_surrogate: list[Trial]  # All that have ended, while they are few.


class Tpe(Sampler):
    """The default sampler. It fits a model once for each batch of consecutive trials, and draws them all from it.

    The first trials are random. A Gaussian process chooses the next ones, and Parzen estimators all the later ones.
    """

    def __init__(self, plan: StudyPlan) -> None:
        super().__init__(plan)
        self._batch_size = max(1, min(plan.options.in_flight // _FITS_IN_FLIGHT, _MOST_FROM_A_FIT))
        # Each algorithm gets its own random trials. Else the first to be lucky would be the only one ever tuned.
        self._algorithms = next((dimension.choices for dimension in plan.space if dimension.name == "algorithm"), ())
        self._random_trials = _RANDOM_TRIALS * max(1, len(self._algorithms))
        # Trials inherited from an earlier experiment do not stand in for those. They lie close together, and say
        # nothing of what is new here.
        self._random_trials += len(plan.inherited_points())
        self._rows: dict[int, list[float]] = {}  # Each trial's point, in Parzen's coordinates.
        self._best: list[Trial] = []  # Those of the last fit, and all that have ended since.
        self._early_trials: list[Trial] = []
        self._ended: list[int] = []
        self._running: dict[int, None] = {}  # A set that keeps its order.
        self._batch_start = -1  # The number of the present batch's first trial.
        self._history: _History | None = None
        self._points: list[Point] = []  # Of the present batch, once the first has been drawn.

    def draw(self, trial: Trial) -> Point:
        self._enter_batch_of(trial.number)
        if self._history is None:
            point = super().draw(trial)
            if self._algorithms:
                point["algorithm"] = self._algorithms[trial.number % len(self._algorithms)]
            return point
        if self._is_exploring() and trial.number % _TRIALS_TO_A_RANDOM_ONE == 0:
            return super().draw(trial)
        self._points = self._points or self._sample(self._history)
        return self._points[trial.number - self._batch_start]

    def began(self, trial: Trial) -> None:
        self._enter_batch_of(trial.number)
        if self.plan.has_every_parameter(trial.point):
            point = self.plan.active(trial.point)
            self._rows[trial.number] = [
                _coordinate(dimension, point.get(dimension.name)) for dimension in self.plan.space
            ]
            self._running[trial.number] = None

    def ended(self, trial: Trial) -> None:
        if trial.number in self._running:
            del self._running[trial.number]
            self._ended.append(trial.number)
            if trial.values:  # A failed trial is always among the others.
                self._best.append(trial)
            if len(self._ended) <= _MOST_FOR_SURROGATE:
                self._early_trials.append(trial)

    def _enter_batch_of(self, number: int) -> None:
        """If a trial is the first of a new batch, fix the history from which that batch is drawn."""
        first = number - number % self._batch_size
        if first != self._batch_start:
            self._batch_start = first
            self._points = []
            can_learn = self._best and len(self._ended) >= self._random_trials
            self._history = self._split_history() if can_learn else None

    def _is_exploring(self) -> bool:
        return len(self.plan.objectives) > 1 and self._batch_start < _EXPLORING_TRIALS

    def _split_history(self) -> _History:
        """Split the trials into good ones and others.

        Those under way count as others, which keeps new ones away from them.
        """
        are_few = len(self.plan.objectives) == 1 and len(self._ended) <= _MOST_FOR_SURROGATE
        few = [*self._early_trials] if are_few else []
        self._best = best_first(self._best)[:_MOST_GOOD]
        # Among few, a trial that was pruned for being a little slow is a better lead than a complete one that misses.
        scored = (trial for trial in few if trial.values)
        ranked = sorted(scored, key=lambda trial: (trial.values, trial.number)) or self._best
        good = {trial.number for trial in ranked[: math.ceil(_GOOD_SHARE * len(self._ended))]}
        older = max(0, len(self._ended) - _MOST_RECENT)
        running = list(self._running)[-_MOST_RUNNING:]
        stride = max(1, math.ceil(older / _MOST_OLDER))
        others = {*self._ended[:older:stride], *self._ended[older:], *running} - good
        return _History(sorted(good), sorted(others), running, few)

    def _sample(self, history: _History) -> list[Point]:
        """Draw the points of the present batch."""
        rng = np.random.default_rng(self.seed_of(self._batch_start))
        good_density = Parzen(self.plan.space, self._rows_of(history.good))
        choose = self._by_surrogate if history.for_surrogate else self._by_densities
        with on_one_thread():
            return choose(history, good_density, rng)

    def _by_densities(self, history: _History, good_density: Parzen, rng: np.random.Generator) -> list[Point]:
        """Draw each trial as the best of some candidates: likely among the good trials, and not among the others."""
        other_density = Parzen(self.plan.space, self._rows_of(history.others))
        each = _EXPLORING_CANDIDATES if self._is_exploring() else _CANDIDATES
        candidates = good_density.sample(rng, self._batch_size * each)
        active, allowed = self._with_rules_applied(candidates)
        log_ratios = np.where(allowed, good_density.log_density(active) - other_density.log_density(active), -np.inf)
        best = log_ratios.reshape(self._batch_size, -1).argmax(axis=1) + each * np.arange(self._batch_size)
        return [*map(self._point_at, candidates[best].tolist())]

    def _by_surrogate(self, history: _History, good_density: Parzen, rng: np.random.Generator) -> list[Point]:
        """Draw the trials as the best of many candidates, some of which stray from the good trials or lie anywhere."""
        space = self.plan.space
        trials = history.for_surrogate
        candidates = good_density.sample(rng, _SURROGATE_CANDIDATES)
        is_redrawn = rng.random(candidates.shape) < _REDRAWN_SHARE
        is_redrawn[:_RANDOM_CANDIDATES] = True
        anywhere = Parzen(space, np.full((1, len(space)), np.nan)).sample(rng, len(candidates))
        candidates[is_redrawn] = anywhere[is_redrawn]
        active, allowed = self._with_rules_applied(candidates)
        # For each trial of the batch, the candidates that it may take.
        eligible = np.tile(allowed, (self._batch_size, 1))
        for number, row in enumerate(eligible, self._batch_start):
            if self._algorithms and number % _TRIALS_TO_A_TURN == 0:
                column = candidates[:, [dimension.name for dimension in space].index("algorithm")]
                row &= column == number // _TRIALS_TO_A_TURN % len(self._algorithms)
        values = np.array([trial.values[0] if trial.values else math.inf for trial in trials])
        shares_of_runs = np.array([*map(self.plan.replicates_of, trials)]) / self.plan.repetition.replicates
        surrogate = GaussianProcess(space, self._rows_of([trial.number for trial in trials]), values, shares_of_runs)
        best = surrogate.most_promising(active, self._rows_of(history.running), eligible)
        return [*map(self._point_at, candidates[best].tolist())]

    def _with_rules_applied(self, candidates: Floats) -> tuple[Floats, Mask]:
        """Return the candidates without the coordinates that their trials would lack, and which are allowed."""
        if not self.plan.has_rules():
            return candidates, np.ones(len(candidates), bool)
        points = [self.plan.active(self._point_at(row)) for row in candidates.tolist()]
        is_active = [[dimension.name in point for dimension in self.plan.space] for point in points]
        return np.where(is_active, candidates, np.nan), np.array([*map(self.plan.allows, points)])

    def _rows_of(self, numbers: list[int]) -> Floats:
        return np.array([self._rows[number] for number in numbers]).reshape(-1, len(self.plan.space))

    def _point_at(self, row: list[float]) -> Point:
        """Turn a row of Parzen coordinates into a point."""
        return {
            dimension.name: dimension.choices[int(coordinate)] if dimension.choices else dimension.at(coordinate)
            for dimension, coordinate in zip(self.plan.space, row, strict=True)
        }


def _coordinate(dimension: Dimension, value: Any) -> float:
    """Return a value's Parzen coordinate: a choice's number, a range's share, or NaN if the point lacks it."""
    if value is None:
        return math.nan
    return dimension.choices.index(value) if dimension.choices else dimension.fraction_of(value)
