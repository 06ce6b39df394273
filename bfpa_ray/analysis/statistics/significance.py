"""Tests of whether samples differ: Welch's, Wilcoxon's, Mann and Whitney's, and Friedman's with Holm's correction.

Beside each is the least data with which it can reject at all.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bfpa_ray.analysis.statistics.estimates import ALPHA, error_of_summed_means
from bfpa_ray.analysis.statistics.permutation import permutation_p, typical_step
from bfpa_ray.core.arrays import Floats

LEAST_FOR_FRIEDMAN = 5  # With fewer instances its chi-squared approximation is not to be trusted.
LEAST_FOR_WELCH = 5  # Runs of each instance. Fewer may well be equal by chance, and show no spread.
_MOST_FOR_EXACT = 100
_POWER = 0.8


def welch(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Return the two-sided p-value of Welch's test on the means over strata."""
    difference = difference_of(first, second)
    error, freedom = error_of_summed_means([*first, *second])
    return float(2 * stats.t.sf(abs(difference) / error, freedom)) if error else float(difference == 0)


def means_differ(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Return the larger p-value of Welch's test and of the permutation test, on the means over strata.

    Runs end on few distinct costs, so a sample often has little spread by chance, and Welch's test alone is then far
    too sure. The other is exact with any ties, but needs the spreads of the samples to be alike.
    """
    p = welch(first, second)
    return max(p, permutation_p(first, second)) if p < 1 else 1.0


def replicates_needed(strata: int, tests: int, level: float = ALPHA) -> int:
    """Return the fewest runs in each stratum with which `means_differ` can reject, as one of so many tests."""
    return max(LEAST_FOR_WELCH, unpaired_runs_needed(tests, level, strata))


def replicates_to_show(first: Sequence[Floats], second: Sequence[Floats], tests: int, level: float = ALPHA) -> float:
    """Estimate the runs in each stratum that would show the observed difference, were it real, four times in five."""
    pairs = list(zip(first, second, strict=True))
    variance = sum(one.var(ddof=1) + other.var(ddof=1) + (one.mean() - other.mean()) ** 2 / 2 for one, other in pairs)
    z = _critical_z(tests, level) + stats.norm.ppf(_POWER)
    return float(z**2 * variance / difference_of(first, second) ** 2)


def difference_of(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Sum the differences of the means over the strata."""
    return sum(float(one.mean() - other.mean()) for one, other in zip(first, second, strict=True))


def _critical_z(tests: int, level: float) -> float:
    return float(stats.norm.isf(level / 2 / tests))


class Friedman(NamedTuple):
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
        quantile = float(stats.studentized_range.ppf(1 - level, len(self.ranks), np.inf))
        return quantile * self.standard_error() / math.sqrt(2)

    def blocks_needed(self, tests: int, level: float = ALPHA) -> int:
        """Return the fewest blocks with which even the first and the last of every block differ, by a z-test."""
        widest = (len(self.ranks) - 1) / self.standard_error()
        return math.floor(self.blocks * (_critical_z(tests, level) / widest) ** 2) + 1


def friedman(values: Floats) -> Friedman:
    """Run Friedman's test.

    Blocks in rows and treatments in columns; lower is better. Ties share ranks, and the test allows for them.
    """
    ranks = stats.rankdata(values, axis=1)
    if (ranks == ranks[:, :1]).all():
        return Friedman(ranks.mean(axis=0), len(values), 0.0, 1.0, 1.0)
    statistic, p = map(float, stats.friedmanchisquare(*ranks.T))
    freedom = _effective_freedom(ranks)
    corrected = float(stats.chi2.sf(statistic * freedom / (ranks.shape[1] - 1), freedom))
    if np.unique(ranks, axis=1).shape[1] == 2:  # In effect a sign test, whose p-value cannot be lower than this.
        corrected = max(corrected, 2.0 ** (1 - len(ranks)))
    return Friedman(ranks.mean(axis=0), len(values), statistic, p, max(p, corrected))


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
    treatment: int
    z: float
    p: float
    bonferroni: float
    holm: float


def against_control(test: Friedman, control: int, tests: int = 0) -> list[PostHoc]:
    """Test each other treatment against a control, two-sided, with the one furthest behind first.

    `tests` is how many to correct for, if more than these might have been made.
    """
    others = [int(at) for at in np.argsort(-test.ranks, kind="stable") if at != control]
    z = (test.ranks[others] - test.ranks[control]) / test.standard_error()
    p = 2 * stats.norm.sf(np.abs(z))
    tests = max(tests, len(others))
    return [PostHoc(*row) for row in zip(others, z, p, np.minimum(1, p * tests), holm(p, tests), strict=True)]


def holm(p: Floats, tests: int = 0) -> Floats:
    """Adjust p-values by Holm's method. If they are some of `tests` in all, the others count as not significant."""
    order = np.argsort(p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * (max(tests, len(p)) - np.arange(len(p)))))
    return adjusted


def wilcoxon(first: Floats, second: Floats) -> float:
    """Return the two-sided p-value of the signed-rank test. Equal pairs are left out."""
    return signed_rank(np.minimum(first, 1e300) - np.minimum(second, 1e300))[1]


def signed_rank(differences: Floats) -> tuple[float, float]:
    """Return the rank-biserial correlation of some differences, and the two-sided p-value of Wilcoxon's test.

    SciPy's test is exact with ties only up to 13 pairs. Runs are full of ties, and a correction for many tests reads
    the far tail, where the normal approximation is ten times too large.
    """
    differences = differences[differences != 0]
    if not len(differences):
        return 0.0, 1.0
    ranks = stats.rankdata(np.abs(differences))
    balance = float(np.sign(differences) @ ranks)
    if len(ranks) > _MOST_FOR_EXACT:
        # A change of sign moves the balance by twice a rank, so where ranks tie it moves in large steps.
        corrected = max(0.0, abs(balance) - typical_step(np.append(ranks, 0)))
        return balance / ranks.sum(), float(2 * stats.norm.sf(corrected / math.sqrt(ranks @ ranks)))
    chances = np.ones(1)  # Of each sum of doubled ranks, which are whole numbers even with ties.
    for rank in (2 * ranks).astype(int):
        chances = (np.append(chances, np.zeros(rank)) + np.append(np.zeros(rank), chances)) / 2
    return balance / ranks.sum(), min(1.0, 2 * float(chances[: round(ranks.sum() - abs(balance)) + 1].sum()))


def pairs_needed(tests: int = 1, level: float = ALPHA) -> int:
    """Return the fewest pairs with which the signed-rank test can reject, as one of so many tests."""
    return math.floor(math.log2(2 * tests / level)) + 1


def mann_whitney(first: Floats, second: Floats) -> float:
    """Return the two-sided p-value of the rank-sum test, as a permutation test that allows for ties."""
    ranks = stats.rankdata(np.append(first, second))
    return permutation_p([ranks[: len(first)]], [ranks[len(first) :]])


def unpaired_runs_needed(tests: int = 1, level: float = ALPHA, strata: int = 1) -> int:
    """Return the fewest runs in each sample with which a permutation test can reject, as one of so many tests."""
    return next(count for count in itertools.count(2) if 2 / math.comb(2 * count, count) ** strata * tests < level)


def superiority(first: Floats, second: Floats) -> float:
    """Return Vargha and Delaney's A12: the chance that a value of the first is the lower, with ties as half."""
    ordered = np.sort(first)
    below = np.searchsorted(ordered, second, "left") + np.searchsorted(ordered, second, "right")
    return float(below.sum() / (2 * len(first) * len(second)))
