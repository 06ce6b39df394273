"""The tests of two samples hold with ties and with unequal sizes. SciPy's exact and permutation tests are the judge."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bfpa_ray.analysis.statistics import permutation
from bfpa_ray.analysis.statistics.permutation import permutation_p
from bfpa_ray.analysis.statistics.significance import mann_whitney, means_differ, signed_rank

SMALL_SAMPLES = st.lists(st.integers(0, 4), min_size=2, max_size=6).map(lambda values: np.array(values, float))


def missing(misses, runs):
    """Make the gaps of so many runs, of which the first few miss."""
    return 1.0 * (np.arange(runs) < misses)


def by_every_deal(first, second):
    def distance(sample, other, axis):
        return np.abs(sample.mean(axis=axis) - other.mean(axis=axis)).round(9)

    return stats.permutation_test((first, second), distance, n_resamples=np.inf, alternative="greater").pvalue


def test_one_miss_in_ten_is_no_proof_against_five_in_a_thousand():
    exact = stats.fisher_exact([[995, 5], [9, 1]]).pvalue
    assert exact == pytest.approx(0.058, abs=5e-4)
    assert mann_whitney(missing(5, 1000), missing(1, 10)) == pytest.approx(exact)
    assert mann_whitney(missing(1, 10), missing(5, 1000)) == pytest.approx(exact)


@settings(max_examples=40)
@given(SMALL_SAMPLES, SMALL_SAMPLES)
def test_the_rank_sum_test_is_exact_with_ties(first, second):
    ranks = np.split(stats.rankdata(np.append(first, second)), [len(first)])
    assert mann_whitney(first, second) == pytest.approx(by_every_deal(*ranks))


@settings(max_examples=40)
@given(SMALL_SAMPLES, SMALL_SAMPLES)
def test_the_permutation_test_of_means_is_exact_with_ties(first, second):
    assert permutation_p([first], [second]) == pytest.approx(by_every_deal(first, second))


@pytest.mark.parametrize(
    ("sizes", "tolerance"), [((30, 30), 1e-9), ((4, 90), 1e-9), ((60, 60), 0.01), ((8, 600), 0.02)]
)
@pytest.mark.parametrize("shift", [0.2, 1.2])
def test_the_rank_sum_test_is_scipys_exact_one_without_ties(sizes, tolerance, shift):
    rng = np.random.default_rng(0)
    first = rng.normal(shift, 1, sizes[0])
    second = rng.normal(0, 1, sizes[1])
    exact = stats.mannwhitneyu(first, second, method="exact").pvalue
    assert mann_whitney(first, second) == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize("most_additions", [permutation._MOST_ADDITIONS, 0], ids=["counted", "saddlepoint"])
def test_hits_on_several_instances_add_up_as_hypergeometric_counts(most_additions, monkeypatch):
    monkeypatch.setattr(permutation, "_MOST_ADDITIONS", most_additions)
    misses = [(2, 9), (1, 4), (0, 12), (3, 6)]
    chances = np.ones(1)
    for in_small, in_large in misses:
        chances = np.convolve(chances, stats.hypergeom.pmf(np.arange(11), 210, in_small + in_large, 10))
    small = [missing(in_small, 10) for in_small, _ in misses]
    large = [missing(in_large, 200) for _, in_large in misses]
    p = permutation_p(small, large)
    assert p == pytest.approx(chances[6:].sum(), rel=1e-9 if most_additions else 0.15)


def test_a_small_sample_without_spread_is_no_surer_than_its_chance():
    chance = stats.hypergeom.pmf(5, 1005, 305, 5)
    assert means_differ([missing(5, 5)], [missing(300, 1000)]) == pytest.approx(chance)


def test_samples_far_apart_differ_however_unlike_the_scales_of_their_instances():
    rng = np.random.default_rng(0)
    scales = 10.0 ** rng.uniform(-6, 6, 40)
    first = [scale * rng.normal(0, 1, 30) for scale in scales]
    second = [scale * rng.normal(100, 1, 30) for scale in scales]
    assert permutation_p(first, second) < 1e-17


@pytest.mark.parametrize(("wins", "losses"), [(62, 41), (80, 40), (540, 460)])
def test_the_signed_rank_test_of_many_tied_pairs_is_the_sign_test(wins, losses):
    exact = stats.binomtest(wins, wins + losses).pvalue
    p = signed_rank(np.repeat([1.0, -1.0, 0.0], [wins, losses, 500]))[1]
    assert exact <= p < 1.2 * exact
