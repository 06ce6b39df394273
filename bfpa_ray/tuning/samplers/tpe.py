"""Optuna's tree-structured Parzen estimator, on a bounded history, with several trials drawn from one fit."""

import bisect
from collections.abc import Sequence

import numpy as np
from optuna.samplers import TPESampler
from optuna.samplers._tpe.parzen_estimator import _ParzenEstimator
from optuna.samplers._tpe.sampler import default_gamma

from bfpa_ray.tuning.plan import Plan
from bfpa_ray.tuning.samplers.sampler import Sampler
from bfpa_ray.tuning.trials import Point, Trial, distribution

_RANDOM_TRIALS, _CANDIDATES, _MOST_GOOD = 10, 24, 25  # As Optuna has them.
_MOST_RECENT, _MOST_OLDER, _MOST_RUNNING = 64, 64, 64
_FITS_IN_FLIGHT, _MOST_FROM_A_FIT = 4, 16


class Tpe(Sampler):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._space = {dimension.name: distribution(dimension) for dimension in plan.space}
        self._parameters = TPESampler()._parzen_estimator_parameters
        self._batch = max(1, min(plan.options.in_flight // _FITS_IN_FLIGHT, _MOST_FROM_A_FIT))
        self._rows: dict[int, list[float]] = {}  # Each trial's point, as Optuna's numbers.
        self._best: list[Trial] = []
        self._ended: list[int] = []
        self._running: dict[int, None] = {}
        self._first = -1  # The number of the first trial that the present fit is for.
        self._history: tuple[list[int], list[int]] | None = None
        self._points: list[Point] = []

    def draw(self, trial: Trial) -> Point:
        self._turn_to(trial.number)
        if self._history is None:
            return super().draw(trial)
        self._points = self._points or self._sample(*self._history)
        return self._points[trial.number - self._first]

    def began(self, trial: Trial) -> None:
        self._turn_to(trial.number)
        # The base setting may lie outside the space.
        if trial.point.keys() == self._space.keys():
            self._rows[trial.number] = [kind.to_internal_repr(trial.point[name]) for name, kind in self._space.items()]
            self._running[trial.number] = None

    def ended(self, trial: Trial) -> None:
        if trial.number in self._running:
            del self._running[trial.number]
            self._ended.append(trial.number)
            bisect.insort(self._best, trial, key=Trial.rank)
            del self._best[_MOST_GOOD:]

    def _turn_to(self, number: int) -> None:
        first = number - number % self._batch
        if first != self._first:
            self._first, self._points = first, []
            self._history = self._split() if len(self._ended) >= _RANDOM_TRIALS else None

    def _split(self) -> tuple[list[int], list[int]]:
        """The good trials and the others. Those under way count as others, which keeps new ones away from them."""
        good = {trial.number for trial in self._best[: default_gamma(len(self._ended))]}
        older = max(0, len(self._ended) - _MOST_RECENT)
        seen = self._ended[: older : -(-older // _MOST_OLDER) or 1] + self._ended[older:]
        return sorted(good), sorted({*seen, *list(self._running)[-_MOST_RUNNING:]} - good)

    def _sample(self, good: Sequence[int], others: Sequence[int]) -> list[Point]:
        likely, unlikely = self._estimator(good), self._estimator(others)
        candidates = likely.sample(np.random.RandomState(self.seed_of(self._first)), self._batch * _CANDIDATES)
        promise = (likely.log_pdf(candidates) - unlikely.log_pdf(candidates)).reshape(self._batch, _CANDIDATES)
        chosen = promise.argmax(axis=1) + _CANDIDATES * np.arange(self._batch)
        return [
            {
                one.name: one.within(self._space[one.name].to_external_repr(candidates[one.name][at].item()))
                for one in self.plan.space
            }
            for at in chosen
        ]

    def _estimator(self, numbers: Sequence[int]) -> _ParzenEstimator:
        columns = np.array([self._rows[number] for number in numbers]).T
        return _ParzenEstimator(dict(zip(self._space, columns, strict=True)), self._space, self._parameters)
