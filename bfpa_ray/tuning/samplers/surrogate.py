"""A Gaussian process that predicts a trial's score from its point (Rasmussen and Williams 2006).

A point has a coordinate for each dimension: how far along a range it lies, from 0 to 1, or the number of a choice, or
NaN if it does not apply. The kernel is Matérn's of order 5/2, with a length scale for each dimension.

The process only ranks candidates. So the last bits of its linear algebra, which differ between kinds of processor, can
change a trial only at a near tie.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotri
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

from bfpa_ray.core.arrays import Floats, Mask
from bfpa_ray.runner.experiment.space import Space

_USUAL_LENGTH = 0.8
_USUAL_NOISE = 0.02
# A fixed number, so that the last bits of linear algebra decide nothing.
_ADAM_STEPS = 16
_STEP_SIZE = 0.25
_EXPLORATION = 1.5  # A candidate is judged so many standard deviations below its prediction.
_thread_pools = cache(ThreadpoolController)


def on_one_thread() -> AbstractContextManager[object]:
    """Keep linear algebra on one thread. On matrices this small, more would only spin on the workers' cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


class GaussianProcess:
    """Predicts the values of points from those of the trials that have ended."""

    def __init__(self, space: Space, points: Floats, values: Floats, shares_of_runs: Floats) -> None:
        """Fit the process to some trials' scores, or `values`. One that had only a share of the runs counts less."""
        self._is_choice = np.array([bool(dimension.choices) for dimension in space])
        # A range has one axis. A choice has one for each of its values, and one for the 0.5 of a point that lacks it.
        axes = [
            (index, choice)
            for index, dimension in enumerate(space)
            for choice in ([*range(len(dimension.choices)), 0.5] if dimension.choices else [math.nan])
        ]
        self._dimension_of_axis, self._choice_of_axis = map(np.array, zip(*axes, strict=True))
        self._points = points
        self._values = _warped(values)
        self._noisiness = 1 / np.sqrt(shares_of_runs)
        self._fit()

    def most_promising(self, candidates: Floats, under_way: Floats, eligible: Mask) -> list[int]:
        """Choose one candidate for each row of `eligible`, by the lower confidence bound of its value.

        Points that are under way, or chosen already, count as known. That lowers the variance around them, which keeps
        the next ones away.
        """
        known = np.concatenate([self._points, under_way])
        noises = self._noise * np.append(self._noisiness, np.ones(len(under_way)))
        cholesky = np.linalg.cholesky(self._covariance(known, known) + np.diag(noises))
        whitened = solve_triangular(cholesky, self._covariance(candidates, known).T, lower=True, check_finite=False)
        ended = len(self._points)
        means = solve_triangular(cholesky[:ended, :ended], self._values, lower=True) @ whitened[:ended]
        variances = self._signal - np.einsum("ij,ij->j", whitened, whitened)
        added = np.zeros((len(eligible), len(candidates)))  # The rows by which the chosen points extend `whitened`.
        chosen: list[int] = []
        for marked, row in zip(eligible, added, strict=True):
            lower_bounds = np.where(marked, means - _EXPLORATION * np.sqrt(np.maximum(variances, 0)), np.inf)
            lower_bounds[chosen] = np.inf
            best = int(lower_bounds.round(6).argmin())
            chosen.append(best)
            explained = whitened[:, best] @ whitened + added[:, best] @ added
            posterior_covariance = self._covariance(candidates[best : best + 1], candidates)[0] - explained
            row[:] = posterior_covariance / np.sqrt(max(variances[best], 0) + self._noise)
            variances -= row**2
        return chosen

    def _fit(self) -> None:
        """Fit the lengths, the signal and the noise by Adam's method, with a prior around their usual values."""
        usual = np.log([*[_USUAL_LENGTH] * len(self._is_choice), 1.0, _USUAL_NOISE])
        squares = np.array([*self._squared_distances(self._points, self._points)])
        logs = usual.copy()
        first_moment, second_moment = np.zeros((2, len(usual)))
        for step in range(1, _ADAM_STEPS + 1):
            self._set_hyperparameters(logs)
            gradient = self._gradient(squares) - (logs - usual)
            first_moment = 0.7 * first_moment + 0.3 * gradient
            second_moment = 0.9 * second_moment + 0.1 * gradient**2
            logs += _STEP_SIZE * first_moment / (1 - 0.7**step) / (np.sqrt(second_moment / (1 - 0.9**step)) + 0.1)
        self._set_hyperparameters(logs)

    def _set_hyperparameters(self, logs: Floats) -> None:
        """Take the logarithms of the lengths, of the signal's variance and of the noise's."""
        self._inverse_square_lengths = np.exp(-2 * logs[:-2])
        self._signal, self._noise = np.exp(logs[-2:])

    def _gradient(self, squares: Floats) -> Floats:
        """Return the log likelihood's derivatives by the logarithms of the lengths, the signal and the noise."""
        distances = np.sqrt(5 * np.tensordot(self._inverse_square_lengths, squares, 1))
        decay = self._signal * np.exp(-distances)
        covariance = (1 + distances + distances**2 / 3) * decay
        noises = self._noise * self._noisiness
        inverse = _inverse_of(covariance + np.diag(noises))
        weights = inverse @ self._values
        misfit = (np.outer(weights, weights) - inverse) / 2
        kernel_slopes = 5 / 3 * (1 + distances) * decay
        by_lengths = self._inverse_square_lengths * np.tensordot(squares, misfit * kernel_slopes)
        return np.append(by_lengths, [(misfit * covariance).sum(), misfit.diagonal() @ noises])

    def _covariance(self, some: Floats, others: Floats) -> Floats:
        return self._signal * _matern(cdist(self._scaled(some), self._scaled(others)))

    def _scaled(self, points: Floats) -> Floats:
        """Place points so that their plain distances are those that the kernel takes."""
        columns = np.nan_to_num(points, nan=0.5)[:, self._dimension_of_axis]
        has_choice = columns == self._choice_of_axis
        coordinates = np.where(np.isnan(self._choice_of_axis), columns, has_choice / math.sqrt(2))
        return coordinates * np.sqrt(5 * self._inverse_square_lengths[self._dimension_of_axis])

    def _squared_distances(self, some: Floats, others: Floats) -> Iterator[Floats]:
        """Yield a matrix for each dimension. A range that a point lacks is taken at its middle."""
        for is_choice, column, other in zip(self._is_choice, some.T, others.T, strict=True):
            apart = np.subtract.outer(np.nan_to_num(column, nan=0.5), np.nan_to_num(other, nan=0.5))
            yield (apart != 0).astype(float) if is_choice else apart**2


def _inverse_of(covariance: Floats) -> Floats:
    lower = np.tril(dpotri(np.linalg.cholesky(covariance), lower=True)[0])
    return lower + lower.T - np.diag(lower.diagonal())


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
