"""Means, rates and expected efforts, each with its 95% interval."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bfpa_ray.analysis.statistics.tally import without_noise
from bfpa_ray.core.arrays import Floats

ALPHA = 0.05  # The usual significance level, and the chance that an interval misses.


class Estimate(NamedTuple):
    """A value and the ends of its 95% interval, which are NaN if it has none."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.value, factor * self.low, factor * self.high)

    def not_below_zero(self) -> "Estimate":
        """Cut the interval at zero, for a quantity that cannot be lower. It covers the truth as often as before."""
        return self._replace(low=max(self.low, 0.0)) if self.value >= 0 else self


def _t_quantile(freedom: float) -> float:
    """Return how many standard errors a 95% interval reaches to either side.

    `stats.t.ppf` gives the same, but its checks take 30 times as long, and a report asks once for each setting.
    """
    return float(special.stdtrit(freedom, 1 - ALPHA / 2))


def mean_of(values: Floats) -> Estimate:
    """Estimate a mean, with Student's interval, which is the same on both sides."""
    with np.errstate(invalid="ignore"):
        mean = float(values.mean())
    if len(values) < 2 or not math.isfinite(mean):
        return Estimate(mean)
    std = without_noise(float(values.std(ddof=1)), mean)  # What is only rounding error becomes zero.
    margin = _t_quantile(len(values) - 1) * std / math.sqrt(len(values))
    return Estimate(mean, mean - margin, mean + margin)


def mean_gap(gaps: Floats) -> Estimate:
    """Estimate a mean gap. Its interval reaches below zero only if a run did."""
    return mean_of(gaps) if gaps.min() < 0 else mean_of(gaps).not_below_zero()


def mean_ratio(ratios: Floats) -> Estimate:
    """Estimate the mean of positive ratios, such as speed-ups, with the delta method's interval on its logarithm."""
    mean, _, high = mean_of(ratios)
    reach = math.exp(high / mean - 1)
    return Estimate(mean, mean / reach, mean * reach)


def ratio_of(numerator: Estimate, denominator: Estimate) -> Estimate:
    """Divide two independent positive estimates whose intervals are symmetric in their logarithms."""
    if not (0 < numerator.value < math.inf and 0 < denominator.value < math.inf):
        return Estimate(math.nan)
    ratio = numerator.value / denominator.value
    reach = math.exp(
        math.hypot(math.log(numerator.high / numerator.value), math.log(denominator.high / denominator.value))
    )
    return Estimate(ratio, ratio / reach, ratio * reach)


def serial_fraction(speedup: float, workers: int, is_weak: bool = False) -> float | None:
    """Return the serial share that explains a speed-up: Karp and Flatt's, or Gustafson's if the work grew too."""
    if workers < 2:
        return None
    share_lost = (workers - speedup) / (workers - 1)
    return share_lost if is_weak else share_lost / speedup


def per_sample(statistic: Callable[..., Any], samples: Sequence[Floats], **keywords: Any) -> Floats:
    """Apply one of NumPy's statistics to each sample. Samples of one length take a single call, which is quicker."""
    if len({len(sample) for sample in samples}) == 1:
        return statistic(np.array(samples), axis=1, **keywords)
    return np.array([statistic(sample, **keywords) for sample in samples])


def mean_over_strata(samples: Sequence[Floats]) -> Estimate:
    """Estimate the mean of the samples' means, with Welch and Satterthwaite's interval.

    That reaches below zero only if a value does.
    """
    mean = sum(per_sample(np.mean, samples).tolist()) / len(samples)
    if min(map(len, samples)) < 2 or not math.isfinite(mean):
        return Estimate(mean)
    error, freedom = error_of_summed_means(samples)
    margin = _t_quantile(freedom) * error / len(samples)
    estimate = Estimate(mean, mean - margin, mean + margin)
    return estimate if np.concatenate(samples).min() < 0 else estimate.not_below_zero()


def error_of_summed_means(samples: Sequence[Floats]) -> tuple[float, float]:
    """Return the standard error of a sum of means, and its degrees of freedom."""
    sizes = np.array([len(sample) for sample in samples])
    with np.errstate(over="ignore"):
        variances = per_sample(np.var, samples, ddof=1) / sizes
    total = float(variances.sum())
    if not 0 < total < math.inf:
        return total, 1.0
    freedom = 1 / float(((variances / total) ** 2 / (sizes - 1)).sum())
    return math.sqrt(total), freedom


@lru_cache(maxsize=4096)
def rate_of(hits: int, runs: int) -> Estimate:
    """Estimate a rate, with Wilson's interval."""
    low, high = stats.binomtest(hits, runs).proportion_ci(1 - ALPHA, "wilson")
    return Estimate(hits / runs, float(low), float(high))


def expected_effort(spent: Floats, hits: np.ndarray) -> Estimate:
    """Estimate the effort until a first hit when missed runs are restarted: all that was spent, over the hits.

    The interval comes from the delta method on the logarithm of that ratio.
    """
    if not hits.any():
        return Estimate(math.inf)
    effort = float(spent.sum() / hits.sum())
    if effort == 0:
        return Estimate(0.0)
    # These have a mean of zero, so the upper end of their interval is its half-width.
    log_margin = mean_of(spent / spent.mean() - hits / hits.mean()).high
    return Estimate(effort, effort * math.exp(-log_margin), effort * math.exp(log_margin))
