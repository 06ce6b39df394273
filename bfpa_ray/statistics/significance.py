"""Tests of whether samples differ: Welch's, Wilcoxon's, Mann and Whitney's, and Friedman's with Holm's correction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bfpa_ray.arrays import Floats
from bfpa_ray.statistics.estimates import ALPHA, error_of_summed_means

LEAST_FOR_FRIEDMAN = 5  # With fewer instances its chi-squared approximation is not to be trusted.
LEAST_FOR_WELCH = 5  # Runs of each instance. Fewer may well be equal by chance, and show no spread.
LEAST_FOR_WILCOXON = 6  # With fewer pairs no outcome at all is significant.


def welch(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Return the two-sided p-value of Welch's test on the means over strata."""
    difference = sum(float(one.mean() - other.mean()) for one, other in zip(first, second, strict=True))
    error, freedom = error_of_summed_means([*first, *second])
    return float(2 * stats.t.sf(abs(difference) / error, freedom)) if error else float(difference == 0)


class Friedman(NamedTuple):
    ranks: Floats  # Each treatment's mean rank; 1 is best.
    blocks: int
    statistic: float
    p: float

    def standard_error(self) -> float:
        """Return the standard error of the difference between two mean ranks."""
        return math.sqrt(len(self.ranks) * (len(self.ranks) + 1) / (6 * self.blocks))

    def critical_difference(self) -> float:
        """Return Nemenyi's critical difference, for comparing all pairs."""
        return (
            float(stats.studentized_range.ppf(1 - ALPHA, len(self.ranks), np.inf))
            * self.standard_error()
            / math.sqrt(2)
        )


def friedman(values: Floats) -> Friedman:
    """Run Friedman's test.

    Blocks in rows and treatments in columns; lower is better. Ties share ranks, and the test allows for them.
    """
    ranks = stats.rankdata(values, axis=1)
    if (ranks == ranks[:, :1]).all():
        return Friedman(ranks.mean(axis=0), len(values), 0.0, 1.0)
    return Friedman(ranks.mean(axis=0), len(values), *map(float, stats.friedmanchisquare(*ranks.T)))


class PostHoc(NamedTuple):
    treatment: int
    z: float
    p: float
    bonferroni: float
    holm: float


def against_control(test: Friedman, control: int) -> list[PostHoc]:
    """Test each other treatment against a control, two-sided, with the one furthest behind first."""
    others = [int(at) for at in np.argsort(-test.ranks, kind="stable") if at != control]
    z = (test.ranks[others] - test.ranks[control]) / test.standard_error()
    p = 2 * stats.norm.sf(np.abs(z))
    return [PostHoc(*row) for row in zip(others, z, p, np.minimum(1, p * len(others)), holm(p), strict=True)]


def holm(p: Floats) -> Floats:
    order, adjusted = np.argsort(p, kind="stable"), np.empty(len(p))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))
    return adjusted


def wilcoxon(first: Floats, second: Floats) -> float:
    """Return the two-sided p-value of the signed-rank test. Equal pairs are left out."""
    differing = first != second
    differences = np.nan_to_num(first[differing] - second[differing], posinf=1e300, neginf=-1e300)
    return float(stats.wilcoxon(differences).pvalue) if len(differences) > 1 else 1.0


def mann_whitney(first: Floats, second: Floats) -> float:
    """Return the two-sided p-value of the rank-sum test."""
    return float(stats.mannwhitneyu(first, second).pvalue) if len(np.unique([*first, *second])) > 1 else 1.0
