import math

import numpy as np
import pytest

from bfpa_ray.statistics.estimates import expected_effort, rate_of
from bfpa_ray.statistics.significance import friedman, holm, wilcoxon
from bfpa_ray.statistics.tally import Tally


def test_the_papers_mean_and_std_for_cap133():
    tally, costs = Tally(), np.array([893076.713] * 26 + [893782.113] * 4)
    for part in (costs[:7], costs[7:]):
        tally.add(part, part - 893076.713)
    best, mean, worst, std = tally.best_mean_worst_std(maximize=False)
    assert (best, round(mean, 3), worst, round(std, 2), tally.hits) == (893076.713, 893170.766, 893782.113, 243.89, 26)


def test_holm():
    assert holm(np.array([0.04, 0.01, 0.03, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.9])


def test_friedman_with_ties_and_nemenyis_tabulated_value():
    test = friedman(np.array([[1, 1, 2]] * 6))
    assert (test.ranks.tolist(), test.statistic) == ([1.5, 1.5, 3], pytest.approx(12))
    assert test.critical_difference() == pytest.approx(2.343 * math.sqrt(12 / 36), abs=1e-3)
    assert friedman(np.zeros((6, 3))).p == 1


def test_wilcoxon_leaves_equal_pairs_out():
    assert wilcoxon(np.array([1, 2, 3, 4, 5, 6, 0, np.inf]), np.array([0, 0, 0, 0, 0, 0, 0, np.inf])) == pytest.approx(
        2 / 64
    )
    assert wilcoxon(np.ones(9), np.ones(9)) == 1


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        needed = rng.exponential(100, 60)  # With no memory, restarts leave the expected effort at 100.
        effort, rate = expected_effort(np.minimum(needed, 80), needed < 80), rate_of(int((needed < 80).sum()), 60)
        covered.append([effort.low < 100 < effort.high, rate.low < 1 - math.exp(-0.8) < rate.high])
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.03)
    assert expected_effort(np.ones(3), np.zeros(3, bool)).value == math.inf
