"""Summaries, intervals and tests, against published values, SciPy and simulation."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bfpa_ray.analysis.statistics.estimates import (
    expected_effort,
    mean_gap,
    mean_of,
    mean_over_strata,
    mean_ratio,
    rate_of,
)
from bfpa_ray.analysis.statistics.significance import (
    against_control,
    friedman,
    holm,
    mann_whitney,
    means_differ,
    pairs_needed,
    ranks_of,
    replicates_needed,
    replicates_to_show,
    signed_rank,
    superiority,
    unpaired_runs_needed,
    wilcoxon,
)
from bfpa_ray.analysis.statistics.tally import Tally


def test_the_papers_mean_and_std_for_cap133():
    tally = Tally()
    costs = np.array([893076.713] * 26 + [893782.113] * 4)
    for part in (costs[:7], costs[7:]):
        tally.add(part, part - 893076.713)
    best, mean, worst, std = tally.best_mean_worst_std(maximize=False)
    assert (best, round(mean, 3), worst, round(std, 2), tally.hits) == (893076.713, 893170.766, 893782.113, 243.89, 26)


@given(st.lists(st.sampled_from([-1.5, 0, 1, 2, math.inf]) | st.floats(allow_nan=False), min_size=1))
def test_ranks_are_scipys(values):
    assert ranks_of(np.array(values, float)).tolist() == stats.rankdata(np.array(values, float)).tolist()


def test_holm():
    assert holm(np.array([0.04, 0.01, 0.03, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.9])


def test_friedman_with_ties_and_nemenyis_tabulated_value():
    test = friedman(np.array([[1, 1, 2]] * 6))
    assert (test.ranks.tolist(), test.statistic) == ([1.5, 1.5, 3], pytest.approx(12))
    assert test.critical_difference() == pytest.approx(2.343 * math.sqrt(12 / 36), abs=1e-3)
    assert friedman(np.zeros((6, 3))).p == 1


def test_wilcoxon_leaves_equal_pairs_out():
    first = np.array([1, 2, 3, 4, 5, 6, 0, np.inf])
    second = np.array([0, 0, 0, 0, 0, 0, 0, np.inf])
    assert wilcoxon(first, second) == pytest.approx(2 / 64)
    assert wilcoxon(np.ones(9), np.ones(9)) == 1


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(600):
        needed = rng.exponential(100, 60)  # With no memory, restarts leave the expected effort at 100.
        effort = expected_effort(np.minimum(needed, 80), needed < 80)
        rate = rate_of(int((needed < 80).sum()), 60)
        covered.append([effort.low < 100 < effort.high, rate.low < 1 - math.exp(-0.8) < rate.high])
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.03)
    assert expected_effort(np.ones(3), np.zeros(3, bool)).value == math.inf


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=11))
def test_the_signed_rank_test_is_exact_with_ties(differences):
    differences = np.array(differences, float)
    ranks = stats.rankdata(np.abs(differences[differences != 0]))
    seen = np.sign(differences[differences != 0]) @ ranks
    sums = np.array(list(itertools.product((-1, 1), repeat=len(ranks)))) @ ranks
    assert signed_rank(differences) == pytest.approx((seen / max(1, ranks.sum()), np.mean(np.abs(sums) >= abs(seen))))


@pytest.mark.parametrize("count", [30, 300])
def test_the_signed_rank_test_is_scipys_without_ties(count):
    differences = np.random.default_rng(0).normal(0.2, 1, count)
    assert signed_rank(differences)[1] == pytest.approx(stats.wilcoxon(differences, correction=True).pvalue)


@given(*[st.lists(st.integers(0, 5), min_size=1, max_size=9)] * 2)
def test_a12_counts_the_pairs_that_the_first_wins(first, second):
    wins = [(value < other) + (value == other) / 2 for value in first for other in second]
    assert superiority(np.array(first), np.array(second)) == pytest.approx(np.mean(wins))


@pytest.mark.parametrize("tests", [1, 7, 1000, 10**6])
def test_the_least_data_that_a_test_asks_for_is_just_enough(tests):
    def apart(count):
        return np.arange(count) / 1e3, 9 + np.arange(count) / 1e2

    def ranked_alike(blocks):
        return friedman(np.tile(np.arange(5.0), (blocks, 1)))

    for needed, p_value in (
        (pairs_needed(tests), lambda count: wilcoxon(*apart(count))),
        (unpaired_runs_needed(tests), lambda count: mann_whitney(*apart(count))),
        (ranked_alike(9).blocks_needed(tests), lambda count: against_control(ranked_alike(count), 0)[0].p),
        (replicates_needed(1, tests), lambda count: means_differ(*zip(apart(count))) if count >= 5 else 1),
    ):
        assert p_value(needed) * tests < 0.05 <= p_value(needed - 1) * tests


def test_the_replicates_that_are_advised_show_a_real_lead_four_times_in_five():
    rng = np.random.default_rng(0)
    count = round(replicates_to_show([rng.normal(0, 1, 10**5)], [rng.normal(0.5, 1, 10**5)], 3))
    draws = rng.normal([[0], [0.5]], 1, (1000, 2, count))
    is_shown = [means_differ([first], [second], tests=3) < 0.05 for first, second in draws]
    assert np.mean(is_shown) == pytest.approx(0.8, abs=0.05)


def test_intervals_of_gaps_and_speed_ups_stay_above_zero():
    one_miss = np.array([0.0] * 29 + [3])
    assert (mean_of(one_miss).low < 0, mean_gap(one_miss).low, mean_over_strata([one_miss]).low) == (True, 0, 0)
    assert mean_gap(one_miss - 0.01).low < 0  # A new record.
    speed_ups = np.array([0.9, 1.9])
    assert mean_of(speed_ups).low < 0 < mean_ratio(speed_ups).low
    draws = np.random.default_rng(0).gamma(20, 0.1, (2000, 3))
    assert np.mean([low < 2 < high for _, low, high in map(mean_ratio, draws)]) == pytest.approx(0.95, abs=0.02)
