"""Tests of whether samples differ: Welch's, Wilcoxon's, Mann and Whitney's, and Friedman's with Holm's correction.

Beside each is the least data with which it can reject at all. A *stratum* is a part of the data within which two
samples are alike but for what is tested; in a report, it is an instance.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bfpa_ray.analysis.statistics.estimates import ALPHA, error_of_summed_means, per_sample
from bfpa_ray.analysis.statistics.permutation import permutation_p, typical_step
from bfpa_ray.core.arrays import Floats

LEAST_FOR_FRIEDMAN = 5  # With fewer instances its chi-squared approximation is not to be trusted.
LEAST_FOR_WELCH = 5  # Runs of each instance. Fewer may well be equal by chance, and show no spread.
_MOST_FOR_EXACT = 100  # Pairs, in the signed-rank test.
_POWER = 0.8


def without_infinities(gaps: Floats) -> Floats:
    """Replace infinite gaps by a huge one, so that two runs without a feasible solution differ by zero, not by NaN."""
    return np.minimum(gaps, 1e300)


def ranks_of(values: Floats) -> Floats:
    """Rank values from 1 up. Equal ones share the mean of their ranks.

    `stats.rankdata` gives the same, and is quicker for a million values. For a few dozen, which a report ranks
    thousands of times, it takes ten times as long.
    """
    ordered = np.sort(values)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") + 1) / 2


def welch(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Return the two-sided p-value of Welch's test on the means over strata."""
    difference = difference_of(first, second)
    error, freedom = error_of_summed_means([*first, *second])
    if not error:
        return float(difference == 0)
    return float(2 * special.stdtr(freedom, -abs(difference) / error))


def means_differ(first: Sequence[Floats], second: Sequence[Floats], tests: int = 1) -> float:
    """Return the larger p-value of Welch's test and of the permutation test, on the means over strata.

    Runs end on few distinct costs, so a sample often has little spread by chance, and Welch's test alone is then far
    too sure. The other is exact with any ties, but needs the spreads of the samples to be alike.

    The p-value has Bonferroni's correction for so many `tests`.
    """
    p = tests * welch(first, second)
    if p < 1:  # Otherwise the permutation test, which is far slower, could change nothing.
        p = max(p, tests * permutation_p(first, second))
    return min(1.0, p)


def replicates_needed(strata: int, tests: int, level: float = ALPHA) -> int:
    """Return the fewest runs in each stratum with which `means_differ` can reject, as one of so many tests."""
    return max(LEAST_FOR_WELCH, unpaired_runs_needed(tests, level, strata))


def replicates_to_show(first: Sequence[Floats], second: Sequence[Floats], tests: int, level: float = ALPHA) -> float:
    """Estimate the runs in each stratum that would show the observed difference, were it real, four times in five."""
    variance = sum(
        sample.var(ddof=1) + other.var(ddof=1) + (sample.mean() - other.mean()) ** 2 / 2
        for sample, other in zip(first, second, strict=True)
    )
    z = _critical_z(tests, level) + stats.norm.ppf(_POWER)
    return float(z**2 * variance / difference_of(first, second) ** 2)


def difference_of(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Sum the differences of the means over the strata."""
    differences = per_sample(np.mean, first) - per_sample(np.mean, second)
    return sum(differences.tolist())


def _critical_z(tests: int, level: float) -> float:
    return float(stats.norm.isf(level / 2 / tests))


@cache  # SciPy finds it by integrating, in milliseconds.
def _studentized_range_quantile(treatments: int, level: float) -> float:
    return float(stats.studentized_range.ppf(1 - level, treatments, np.inf))


class Friedman(NamedTuple):
    """The result of Friedman's test. In a report, the treatments are settings and the blocks are instances."""

    ranks: Floats  # Each treatment's mean rank; 1 is best.
    blocks: int
    statistic: float
    p: float
    p_if_alike: float  # Allowing for treatments that rise and fall together, by Huynh and Feldt's correction.

    def standard_error(self) -> float:
        """Return the standard error of the difference between two mean ranks."""
        return math.sqrt(len(self.ranks) * (len(self.ranks) + 1) / (6 * self.blocks))

    def critical_difference(self, level: float = ALPHA) -> float:
        """Return Nemenyi's critical difference, for comparing all pairs."""
        quantile = _studentized_range_quantile(len(self.ranks), level)
        return quantile * self.standard_error() / math.sqrt(2)

    def blocks_needed(self, tests: int, level: float = ALPHA) -> int:
        """Return the fewest blocks with which even the first and the last of every block differ, by a z-test."""
        largest_z = (len(self.ranks) - 1) / self.standard_error()
        return math.floor(self.blocks * (_critical_z(tests, level) / largest_z) ** 2) + 1


def friedman(values: Floats) -> Friedman:
    """Run Friedman's test.

    Blocks in rows and treatments in columns; lower is better. Ties share ranks, and the test allows for them.
    """
    blocks, treatments = values.shape
    ranks = stats.rankdata(values, axis=1)
    mean_ranks = ranks.mean(axis=0)
    if (ranks == ranks[:, :1]).all():
        return Friedman(mean_ranks, blocks, statistic=0.0, p=1.0, p_if_alike=1.0)
    statistic, p = map(float, stats.friedmanchisquare(*ranks.T))
    freedom = _effective_freedom(ranks)
    corrected = float(stats.chi2.sf(statistic * freedom / (treatments - 1), freedom))
    distinct_treatments = np.unique(ranks, axis=1).shape[1]
    if distinct_treatments == 2:  # In effect a sign test, whose p-value cannot be lower than this.
        corrected = max(corrected, 2.0 ** (1 - blocks))
    return Friedman(mean_ranks, blocks, statistic, p, p_if_alike=max(p, corrected))


def _effective_freedom(ranks: Floats) -> float:
    """Estimate in how many directions the ranks vary. Settings that make the same runs vary as one."""
    deviations = ranks - ranks.mean(axis=0)
    blocks, treatments = ranks.shape
    products = deviations @ deviations.T
    directions = np.trace(products) ** 2 / (products**2).sum() if products.any() else math.inf
    if directions >= blocks - 1:
        return treatments - 1
    return float(np.clip((blocks * directions - 2) / (blocks - 1 - directions), 1, treatments - 1))


class PostHoc(NamedTuple):
    """One treatment against the control, by a z-test of their mean ranks. With z above zero, the control is ahead."""

    treatment: int
    z: float
    p: float
    bonferroni: float
    holm: float


def against_control(test: Friedman, control: int, tests: int = 0) -> list[PostHoc]:
    """Test each other treatment against a control, two-sided, with the one furthest behind first.

    `tests` is how many to correct for, if more than these might have been made.
    """
    worst_first = np.argsort(-test.ranks, kind="stable").tolist()
    others = [treatment for treatment in worst_first if treatment != control]
    z = (test.ranks[others] - test.ranks[control]) / test.standard_error()
    p = 2 * stats.norm.sf(np.abs(z))
    tests = max(tests, len(others))
    bonferroni = np.minimum(1, p * tests)
    return list(map(PostHoc, others, z, p, bonferroni, holm(p, tests)))


def holm(p: Floats, tests: int = 0) -> Floats:
    """Adjust p-values by Holm's method. If they are some of `tests` in all, the others count as not significant."""
    order = np.argsort(p, kind="stable")
    tests_left = max(tests, len(p)) - np.arange(len(p))
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * tests_left))
    return adjusted


def wilcoxon(first: Floats, second: Floats) -> float:
    """Return the two-sided p-value of the signed-rank test. Equal pairs are left out."""
    _, p = signed_rank(without_infinities(first) - without_infinities(second))
    return p


def signed_rank(differences: Floats) -> tuple[float, float]:
    """Return the rank-biserial correlation of some differences, and the two-sided p-value of Wilcoxon's test.

    SciPy's test is exact with ties only up to 13 pairs. Runs are full of ties, and a correction for many tests reads
    the far tail, where the normal approximation is ten times too large.
    """
    differences = differences[differences != 0]
    if not len(differences):
        return 0.0, 1.0
    ranks = ranks_of(np.abs(differences))
    balance = float(np.sign(differences) @ ranks)  # The sum of the signed ranks.
    p = _exact_signed_rank_p(ranks, balance) if len(ranks) <= _MOST_FOR_EXACT else _normal_signed_rank_p(ranks, balance)
    return balance / ranks.sum(), p


def _exact_signed_rank_p(ranks: Floats, balance: float) -> float:
    """Return the share of all ways to give the ranks signs in which their sum is as far from zero as `balance`."""
    # Ranks are doubled, which makes them whole numbers even with ties.
    smaller_side = round(ranks.sum() - abs(balance))
    ways = np.zeros(smaller_side + 1)  # To choose ranks with each sum, up to that of the smaller side.
    ways[0] = 1
    for rank in (2 * ranks).astype(int).tolist():
        ways[rank:] = ways[rank:] + ways[:-rank]
    return min(1.0, 2 * float(ways.sum()) / 2 ** len(ranks))


def _normal_signed_rank_p(ranks: Floats, balance: float) -> float:
    """Approximate `_exact_signed_rank_p` by the normal distribution, with a correction for continuity."""
    # A change of sign moves the balance by twice a rank, so where ranks tie it moves in large steps.
    corrected = max(0.0, abs(balance) - typical_step(np.append(ranks, 0)))
    return float(2 * stats.norm.sf(corrected / math.sqrt(ranks @ ranks)))


def pairs_needed(tests: int = 1, level: float = ALPHA) -> int:
    """Return the fewest pairs with which the signed-rank test can reject, as one of so many tests."""
    return math.floor(math.log2(2 * tests / level)) + 1


def mann_whitney(first: Floats, second: Floats) -> float:
    """Return the two-sided p-value of the rank-sum test, as a permutation test that allows for ties."""
    ranks = ranks_of(np.append(first, second))
    return permutation_p([ranks[: len(first)]], [ranks[len(first) :]])


def unpaired_runs_needed(tests: int = 1, level: float = ALPHA, strata: int = 1) -> int:
    """Return the fewest runs in each sample with which a permutation test can reject, as one of so many tests."""

    def least_p(count: int) -> float:
        return 2 / math.comb(2 * count, count) ** strata

    return next(count for count in itertools.count(2) if least_p(count) * tests < level)


def superiority(first: Floats, second: Floats) -> float:
    """Return Vargha and Delaney's A12: the chance that a value of the first is the lower, with ties as half."""
    ordered = np.sort(first)
    doubled_wins = np.searchsorted(ordered, second, "left") + np.searchsorted(ordered, second, "right")
    return float(doubled_wins.sum() / (2 * len(first) * len(second)))
