"""A Gaussian process that predicts a trial's value from its point (Rasmussen and Williams 2006).

Points have Parzen's coordinates. The kernel is Matérn's of order 5/2, with a length for each dimension.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from threadpoolctl import ThreadpoolController

from bfpa_ray.core.arrays import Floats, Mask
from bfpa_ray.runner.experiment.space import Space

_USUAL_LENGTH = 0.8
_USUAL_NOISE = 0.02
# A fixed number, so that the last bits of linear algebra decide nothing.
_STEPS = 16
_STEP_SIZE = 0.25
_BOLDNESS = 1.5  # A candidate is judged so many standard deviations below its prediction.
_thread_pools = cache(ThreadpoolController)


def on_one_thread() -> AbstractContextManager[object]:
    """Keep linear algebra on one thread. On matrices this small, more would only spin on the workers' cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


class Surrogate:
    def __init__(self, space: Space, points: Floats, values: Floats, shares_of_runs: Floats) -> None:
        """Fit the process to some trials. One that had only a share of the runs counts for less."""
        self._is_choice = np.array([bool(one.choices) for one in space])
        self._points = points
        self._targets = _warped(values)
        self._noisiness = 1 / np.sqrt(shares_of_runs)
        self._fit()

    def most_promising(self, candidates: Floats, under_way: Floats, eligible: Mask) -> list[int]:
        """Choose a candidate among those that each row of `eligible` marks, by the lower end of what it may give.

        Points that are under way or chosen already are as good as known, which keeps the next away from them.
        """
        known = np.concatenate([self._points, under_way])
        noises = self._noise * np.append(self._noisiness, np.ones(len(under_way)))
        lower = np.linalg.cholesky(self._covariance(known, known) + np.diag(noises))
        reach = solve_triangular(lower, self._covariance(known, candidates), lower=True)
        ended = len(self._points)
        means = solve_triangular(lower[:ended, :ended], self._targets, lower=True) @ reach[:ended]
        chosen: list[int] = []
        for marked in eligible:
            variances = np.maximum(self._signal - (reach**2).sum(axis=0), 0)
            hopes = np.where(marked, means - _BOLDNESS * np.sqrt(variances), np.inf)
            hopes[chosen] = np.inf
            chosen.append(best := int(hopes.round(6).argmin()))
            shared = self._covariance(candidates[best : best + 1], candidates)[0] - reach[:, best] @ reach
            reach = np.vstack([reach, shared / np.sqrt(variances[best] + self._noise)])
        return chosen

    def _fit(self) -> None:
        """Climb the likelihood by Adam's method, from and towards the usual lengths, signal and noise."""
        usual = np.log([*[_USUAL_LENGTH] * len(self._is_choice), 1.0, _USUAL_NOISE])
        squares = np.array([*self._squared_distances(self._points, self._points)])
        logs = usual.copy()
        mean, spread = np.zeros((2, len(usual)))
        for step in range(1, _STEPS + 1):
            self._set(logs)
            slope = self._slope(squares) - (logs - usual)
            mean = 0.7 * mean + 0.3 * slope
            spread = 0.9 * spread + 0.1 * slope**2
            logs += _STEP_SIZE * mean / (1 - 0.7**step) / (np.sqrt(spread / (1 - 0.9**step)) + 0.1)
        self._set(logs)

    def _set(self, logs: Floats) -> None:
        self._weights = np.exp(-2 * logs[:-2])
        self._signal, self._noise = np.exp(logs[-2:])

    def _slope(self, squares: Floats) -> Floats:
        """Return the log likelihood's derivatives by the logarithms of the lengths, the signal and the noise."""
        distances = np.sqrt(5 * np.tensordot(self._weights, squares, 1))
        covariance = self._signal * _matern(distances)
        noises = self._noise * self._noisiness
        inverse = cho_solve(cho_factor(covariance + np.diag(noises)), np.eye(len(noises)))
        weights = inverse @ self._targets
        misfit = (np.outer(weights, weights) - inverse) / 2
        falling = self._signal * 5 / 3 * (1 + distances) * np.exp(-distances)
        lengths = self._weights * np.tensordot(squares, misfit * falling)
        return np.append(lengths, [(misfit * covariance).sum(), misfit.diagonal() @ noises])

    def _covariance(self, some: Floats, others: Floats) -> Floats:
        squares = sum(map(np.multiply, self._weights, self._squared_distances(some, others)))
        return self._signal * _matern(np.sqrt(5 * squares))

    def _squared_distances(self, some: Floats, others: Floats) -> Iterator[Floats]:
        """Yield a matrix for each dimension. A range that a point lacks is taken at its middle."""
        for is_choice, one, other in zip(self._is_choice, some.T, others.T, strict=True):
            apart = np.subtract.outer(np.nan_to_num(one, nan=0.5), np.nan_to_num(other, nan=0.5))
            yield (apart != 0).astype(float) if is_choice else apart**2


def _matern(distances: Floats) -> Floats:
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


def _warped(values: Floats) -> Floats:
    """Put values of any scale on a logarithmic one, so that the good ones differ as much as the bad."""
    finite = values[np.isfinite(values)]
    if not finite.size or not np.ptp(finite):
        return np.sign(values) * np.isinf(values)
    above = np.clip(values, finite.min(), finite.max()) - finite.min()
    logs = np.log(above + np.quantile(above[above > 0], 0.2))
    return (logs - logs.mean()) / logs.std()
