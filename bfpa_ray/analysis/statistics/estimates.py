"""Means, rates and expected efforts, each with its 95% interval."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from bfpa_ray.analysis.statistics.tally import without_noise
from bfpa_ray.core.arrays import Floats

ALPHA = 0.05


class Estimate(NamedTuple):
    value: float
    low: float = math.nan
    high: float = math.nan

    def times(self, factor: float) -> "Estimate":
        return Estimate(*(factor * part for part in self))

    def not_below_zero(self) -> "Estimate":
        """Cut the interval at zero, for a quantity that cannot be lower. It covers the truth as often as before."""
        return self._replace(low=max(self.low, 0.0)) if self.value >= 0 else self


@lru_cache(maxsize=1024)
def _t_quantile(count: int) -> float:
    return float(stats.t.ppf(1 - ALPHA / 2, count - 1))


def mean_of(values: Floats) -> Estimate:
    """Estimate a mean, with Student's interval, which is the same on both sides."""
    with np.errstate(invalid="ignore"):
        mean = float(values.mean())
    if len(values) < 2 or not math.isfinite(mean):
        return Estimate(mean)
    margin = _t_quantile(len(values)) * without_noise(float(values.std(ddof=1)), mean) / math.sqrt(len(values))
    return Estimate(mean, mean - margin, mean + margin)


def mean_gap(gaps: Floats) -> Estimate:
    """Estimate a mean gap. Its interval reaches below zero only if a run did."""
    return mean_of(gaps) if gaps.min() < 0 else mean_of(gaps).not_below_zero()


def mean_ratio(ratios: Floats) -> Estimate:
    """Estimate the mean of positive ratios, such as speed-ups, with the delta method's interval on its logarithm."""
    mean, _, high = mean_of(ratios)
    return Estimate(mean, mean / math.exp(high / mean - 1), mean * math.exp(high / mean - 1))


def ratio_of(above: Estimate, below: Estimate) -> Estimate:
    """Divide two independent positive estimates whose intervals are symmetric in their logarithms."""
    if not (0 < above.value < math.inf and 0 < below.value < math.inf):
        return Estimate(math.nan)
    ratio = above.value / below.value
    reach = math.exp(math.hypot(math.log(above.high / above.value), math.log(below.high / below.value)))
    return Estimate(ratio, ratio / reach, ratio * reach)


def serial_fraction(speedup: float, workers: int, is_weak: bool = False) -> float | None:
    """Return the serial share that explains a speed-up: Karp and Flatt's, or Gustafson's if the work grew too."""
    if workers < 2:
        return None
    return (workers - speedup) / (workers - 1) / (1 if is_weak else speedup)


def mean_over_strata(samples: Sequence[Floats]) -> Estimate:
    """Estimate the mean of the samples' means, with Welch and Satterthwaite's interval.

    That reaches below zero only if a value does.
    """
    mean = sum(float(sample.mean()) for sample in samples) / len(samples)
    if min(map(len, samples)) < 2 or not math.isfinite(mean):
        return Estimate(mean)
    error, freedom = error_of_summed_means(samples)
    margin = float(stats.t.ppf(1 - ALPHA / 2, freedom)) * error / len(samples)
    estimate = Estimate(mean, mean - margin, mean + margin)
    return estimate if any(sample.min() < 0 for sample in samples) else estimate.not_below_zero()


def error_of_summed_means(samples: Sequence[Floats]) -> tuple[float, float]:
    """Return the standard error of a sum of means, and its degrees of freedom."""
    sizes = np.array([*map(len, samples)])
    with np.errstate(over="ignore"):
        variances = np.array([sample.var(ddof=1) for sample in samples]) / sizes
    if not 0 < (total := float(variances.sum())) < math.inf:
        return total, 1.0
    return math.sqrt(total), 1 / float(((variances / total) ** 2 / (sizes - 1)).sum())


@lru_cache(maxsize=4096)
def rate_of(hits: int, runs: int) -> Estimate:
    """Estimate a rate, with Wilson's interval."""
    return Estimate(hits / runs, *map(float, stats.binomtest(hits, runs).proportion_ci(1 - ALPHA, "wilson")))


def expected_effort(spent: Floats, hits: np.ndarray) -> Estimate:
    """Estimate the effort until a first hit when missed runs are restarted: all that was spent, over the hits.

    The interval comes from the delta method on the logarithm of that ratio.
    """
    if not hits.any():
        return Estimate(math.inf)
    effort = float(spent.sum() / hits.sum())
    if effort == 0:
        return Estimate(0.0)
    error = mean_of(spent / spent.mean() - hits / hits.mean()).high
    return Estimate(effort, effort * math.exp(-error), effort * math.exp(error))
