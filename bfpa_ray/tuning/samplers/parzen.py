"""A density over a space, made of a kernel around each of some points and one that covers everything.

A kernel is here a small density, and nothing compiled. A range's coordinate is its *share*: how far along it a value
lies, from 0 to 1. A choice's is its number. The widths and weights follow Optuna's (Watanabe 2023), whose own code
takes about a millisecond for each trial that is drawn.

A coordinate that a point lacks is NaN. Its kernel covers that whole axis, and its density leaves the axis out.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from bfpa_ray.core.arrays import Floats
from bfpa_ray.runner.experiment.space import Dimension, Space

_NEWEST_AT_FULL_WEIGHT = 25
_LEAST_WIDTH = 0.01


class Parzen:
    """A Parzen estimator: a mixture with a kernel for each point. Older points weigh less."""

    def __init__(self, space: Space, points: Floats) -> None:
        """Fit the density to `points`, which has a row for each, oldest first."""
        older = max(0, len(points) - _NEWEST_AT_FULL_WEIGHT)
        weights = np.append(np.linspace(1 / len(points), 1, older), np.ones(len(points) - older + 1))
        self._weights = weights / weights.sum()
        self._axes = [
            (_Choices if dimension.choices else _Range)(dimension, column)
            for dimension, column in zip(space, points.T, strict=True)
        ]

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw some points, one to a row."""
        kernels = rng.choice(len(self._weights), count, p=self._weights)
        return np.column_stack([axis.sample(kernels, rng.random(count)) for axis in self._axes])

    def log_density(self, points: Floats) -> Floats:
        """Return the logarithm of the density, up to a constant."""
        # A kernel's logarithm is linear in a few features of each coordinate, so one product gives them all.
        features = [np.ones(len(points))]
        coefficients = [np.log(self._weights)]
        for axis, column in zip(self._axes, points.T, strict=True):
            features += axis.features(column)
            coefficients += axis.coefficients()
        logs = (np.transpose(coefficients) @ np.array(features)).astype(np.float32)
        # Sum over the kernels, with the largest factored out so that nothing underflows.
        highest = logs.max(axis=0)
        logs -= highest
        return np.log(np.exp(np.maximum(logs, -50, out=logs), out=logs).sum(axis=0)) + highest


class _Range:
    """Normal kernels cut off at the ends, each as wide as the way to its farther neighbour."""

    def __init__(self, dimension: Dimension, shares: Floats) -> None:
        order = np.argsort(shares, kind="stable")[: (~np.isnan(shares)).sum()]
        widths = np.ones(len(shares) + 1)
        gaps = np.diff(np.concatenate([shares[order[:1]], shares[order], shares[order[-1:]]]))
        spacing = dimension.spacing()  # Between two of its values, or 0 for reals.
        step = spacing / (dimension.high - dimension.low + (spacing or 1))
        widths[order] = np.maximum(np.maximum(gaps[:-1], gaps[1:]), max(_LEAST_WIDTH, 1 / (len(order) + 2), step / 3))
        self._dimension = dimension
        self._centres = np.append(np.where(np.isnan(shares), 0.5, shares), 0.5)
        self._widths = widths
        self._below = ndtr(-self._centres / widths)
        self._inside = ndtr((1 - self._centres) / widths) - self._below

    def sample(self, kernels: np.ndarray, uniforms: Floats) -> Floats:
        deviates = ndtri(self._below[kernels] + uniforms * self._inside[kernels])
        shares = np.clip(self._centres[kernels] + self._widths[kernels] * deviates, 0, 1)
        dimension = self._dimension
        if not dimension.spacing():
            return shares
        return np.array([dimension.fraction_of(dimension.at(share)) for share in shares.tolist()])

    def features(self, shares: Floats) -> list[Floats]:
        """Return the powers of some shares from 0 to 2. All are zero for a point that lacks the coordinate."""
        is_present = ~np.isnan(shares)
        present = np.where(is_present, shares, 0)
        return [is_present.astype(float), present, present**2]

    def coefficients(self) -> list[Floats]:
        """Return what each kernel's logarithm has of each feature."""
        scales = 0.5 / self._widths**2
        constants = -scales * self._centres**2 - np.log(self._widths * self._inside)
        return [constants, 2 * scales * self._centres, -scales]


class _Choices:
    """Categorical kernels, each of which favours its own point's choice."""

    def __init__(self, dimension: Dimension, numbers: Floats) -> None:
        chances = np.full((len(numbers) + 1, len(dimension.choices)), 1 / (len(numbers) + 1))
        known = np.flatnonzero(~np.isnan(numbers))
        chances[known, numbers[known].astype(int)] += 1
        self._chances = chances / chances.sum(axis=1, keepdims=True)

    def sample(self, kernels: np.ndarray, uniforms: Floats) -> Floats:
        return (self._chances[kernels].cumsum(axis=1)[:, :-1] < uniforms[:, None]).sum(axis=1)

    def features(self, numbers: Floats) -> list[Floats]:
        """Return for each choice whether some points have it."""
        return [(numbers == number).astype(float) for number in range(self._chances.shape[1])]

    def coefficients(self) -> list[Floats]:
        """Return what each kernel's logarithm has of each feature."""
        return [*np.log(self._chances).T]
