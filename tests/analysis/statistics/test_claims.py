"""On pure noise, each kind of claim that a report makes is made in at most about one experiment in twenty."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from bfpa_ray.analysis.reports.comparison.finding import verdict
from bfpa_ray.analysis.statistics.effects import Analysis
from bfpa_ray.analysis.statistics.factors import largest_design
from bfpa_ray.analysis.statistics.other_columns import open_runs
from bfpa_ray.analysis.statistics.other_tools import OtherRuns
from bfpa_ray.analysis.statistics.pairwise import against_control_by_instance, compared_settings, pairwise_tests
from bfpa_ray.analysis.statistics.ranking import Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.significance import against_control, friedman
from tests.analysis.statistics.unequal_terms import UNEQUAL_TERMS, on_equal_terms
from tests.simulated import NOISES, grid, sample, table_of

# Settings, instances and replicates.
SHAPES = {
    "two settings": (grid(2), 8, 12),
    "a small grid": (grid(2, 3), 12, 14),
    "a large grid": (grid(6, 8), 1, 24),
    "no replicates": (grid(3, 3, 3), 6, 1),
    "a sample": (sample(40, 2), 5, 2),
}


def claims(runs):
    """Tell for each kind of claim that these runs allow whether a report would make it."""
    ranking = Ranking(runs)
    is_made = {
        "lead": "is significant" in verdict(runs, ranking),
        "by instance": any_significant(against_control_by_instance(runs, ranking)),
        "pairs": any_significant(pairwise_tests(ranking, compared_settings(runs, ranking))),
    }
    if ranking.is_by_rank and len(runs.settings) > 2:
        test = friedman(ranking.ranks)
        is_made["friedman"] = test.p_if_alike < 0.05
        is_made["post hoc"] = any_significant(
            against_control(test, ranking.control, ranking.comparisons_with_control())
        )
        is_made["critical difference"] = np.ptp(test.ranks) > test.critical_difference()
    analysis = Analysis(runs, largest_design(runs.settings), runs.gap)
    if analysis.has_model():
        is_made["effects"] = any(p < 0.05 for p in analysis.fit().p.values())
    return is_made


def any_significant(tests):
    return any(test.holm < 0.05 for test in tests)


def claims_made_too_often(make_runs, experiments, risk):
    """Count the claims of some experiments, and return the counts that a test at exactly 5% exceeds with this risk."""
    counts = Counter()
    for _ in range(experiments):
        counts.update(name for name, is_made in claims(make_runs()).items() if is_made)
    most = stats.binom.isf(risk, experiments, 0.05)
    return {name: count for name, count in counts.items() if count > most}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", NOISES)
def test_noise_is_rarely_called_significant(noise, shape):
    settings, instances, replicates = SHAPES[shape]
    size = (instances, len(settings), replicates)
    rng = np.random.default_rng(0)

    def make_runs():
        gaps = NOISES[noise](rng, size)
        return Runs([], tables_and_files=[table_of(settings, gaps, effort=rng.exponential(900, size))])

    assert claims_made_too_often(make_runs, experiments=100, risk=0.001) == {}


def test_every_kind_of_claim_is_made_of_a_real_difference():
    settings = grid(2, 3)
    rng = np.random.default_rng(0)
    gaps = NOISES["normal"](rng, (12, 6, 20)) + 2 * np.arange(6)[:, None]
    is_made = claims(Runs([], tables_and_files=[table_of(settings, gaps)]))
    assert is_made == dict.fromkeys(is_made, True)
    assert len(is_made) == 7


def other_tools(*gaps):
    """Make a table of unpaired runs from each algorithm's gaps, by instance and run."""
    parts = []
    for number, tool_gaps in enumerate(gaps):
        names = np.repeat([f"i{instance}" for instance in range(len(tool_gaps))], tool_gaps.shape[1])
        columns = {"instance": names, "algorithm": [f"tool{number}"] * tool_gaps.size, "cost": 100 + tool_gaps.ravel()}
        parts.append(pa.table(columns | {"best_known": np.full(tool_gaps.size, 100.0)}))
    return OtherRuns(open_runs(pa.concat_tables(parts)))


# Each case makes the tables of one experiment. A handicap of 0 makes twins; with 1, the first setting is best.


def ties(rng, handicap):
    """Four algorithms end on a few costs, and mostly on the best."""
    return [other_tools(*(rng.poisson(0.2 + 3 * handicap * number, (10, 20)) * 1.0 for number in range(4)))]


def one_miss_here_and_there(rng, handicap):
    """Of eight settings, all tie on most instances."""
    chances = 0.004 + 0.6 * handicap * (np.arange(8)[:, None] > 0)
    return [table_of(grid(8), 1.0 * (rng.random((16, 8, 30)) < chances))]


def rare_misses_in_unequal_samples(rng, handicap):
    many = rng.random((12, 400)) < 0.01
    few = rng.random((12, 10)) < 0.01 + 0.6 * handicap
    return [other_tools(1.0 * many, 1.0 * few)]


def heavy_tails_in_unequal_samples(rng, handicap):
    """Most runs hit, and the others end anywhere."""
    many = rng.lognormal(0, 1.5, (8, 150)) * (rng.random((8, 150)) < 0.05)
    few = rng.lognormal(2 * handicap, 1.5, (8, 8)) * (rng.random((8, 8)) < 0.05 + 0.9 * handicap)
    return [other_tools(many, few)]


def rounded_rival(rng, handicap):
    """Runs end in one of two local optima, whose costs the rival prints with two decimals, and so too low."""
    ours = 2.3449 + (rng.random((8, 1, 20)) < 0.1)
    theirs = 2.3449 + (rng.random((8, 20)) < 0.1 + 0.7 * handicap)
    return [table_of([{}], ours), other_tools(theirs.round(2))]


CASES = [ties, one_miss_here_and_there, rare_misses_in_unequal_samples, heavy_tails_in_unequal_samples, rounded_rival]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_twins_are_rarely_said_to_differ(case):
    rng = np.random.default_rng(0)
    assert claims_made_too_often(lambda: Runs([], tables_and_files=case(rng, 0)), experiments=60, risk=0.01) == {}


@pytest.mark.parametrize("case", CASES)
def test_a_real_difference_is_still_found(case):
    runs = Runs([], tables_and_files=case(np.random.default_rng(0), 1))
    is_made = claims(runs)
    assert Ranking(runs).order[0] == 0
    assert [name for name in ("lead", "by instance", "pairs") if not is_made[name]] == []


@pytest.mark.slow
@pytest.mark.parametrize("case", UNEQUAL_TERMS)
def test_twins_on_unequal_terms_are_rarely_said_to_differ(case, tmp_path):
    rng = np.random.default_rng(0)
    assert claims_made_too_often(lambda: on_equal_terms(case(rng, tmp_path, 0)), experiments=60, risk=0.01) == {}


@pytest.mark.parametrize("case", UNEQUAL_TERMS)
def test_a_real_difference_on_unequal_terms_is_still_found(case, tmp_path):
    runs = on_equal_terms(case(np.random.default_rng(0), tmp_path, 0.5))
    is_made = claims(runs)
    assert Ranking(runs).order == [1, 0]
    assert is_made["lead"]
    assert is_made["pairs"]
