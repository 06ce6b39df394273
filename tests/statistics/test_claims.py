"""On pure noise, each kind of claim that a report makes is made in at most about one experiment in twenty."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from bfpa_ray.reports.comparison.finding import _lead
from bfpa_ray.statistics.duels import duels_with_control, pairings
from bfpa_ray.statistics.effects import Analysis
from bfpa_ray.statistics.factors import largest_family
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.significance import against_control, friedman
from bfpa_ray.statistics.standing import Standing
from tests.simulated import NOISES, grid, sample, table_of

EXPERIMENTS = 100
# Settings, instances and replicates.
SHAPES = {
    "two settings": (grid(2), 8, 12),
    "a small grid": (grid(2, 3), 12, 14),
    "a large grid": (grid(6, 8), 1, 24),
    "no replicates": (grid(3, 3, 3), 6, 1),
    "a sample": (sample(40, 2), 5, 2),
}


def claims(runs):
    standing = Standing(runs)
    lead = _lead(runs, standing)
    found = {
        "lead": "is significant" in lead,
        "by instance": any(one.holm < 0.05 for one in duels_with_control(runs, standing)),
    }
    found["pairs"] = any(one.holm < 0.05 for one in pairings(standing))
    if standing.is_by_rank and len(runs.settings) > 2:
        test = friedman(standing.ranks)
        post_hoc = against_control(test, standing.control, standing.comparisons_with_control())
        found |= {"friedman": test.p_if_alike < 0.05, "post hoc": any(one.holm < 0.05 for one in post_hoc)}
        found["critical difference"] = np.ptp(test.ranks) > test.critical_difference()
    if (analysis := Analysis(runs, largest_family(runs.settings), runs.gap)).terms:
        found["effects"] = any(p < 0.05 for p in analysis.fit([*analysis.replicates]).p.values())
    return found


def claims_on_noise(noise, shape, experiments):
    (settings, instances, replicates), rng, made = SHAPES[shape], np.random.default_rng(0), Counter()
    for _ in range(experiments):
        size = instances, len(settings), replicates
        made.update(
            {
                name: int(was)
                for name, was in claims(
                    Runs([], loose=[table_of(settings, NOISES[noise](rng, size), rng.exponential(900, size))])
                ).items()
            }
        )
    return made


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", NOISES)
def test_noise_is_rarely_called_significant(noise, shape):
    most = stats.binom.isf(0.001, EXPERIMENTS, 0.05)  # A test at exactly 5% stays within this.
    made = claims_on_noise(noise, shape, EXPERIMENTS)
    assert {name: count for name, count in made.items() if count > most} == {}


def test_every_kind_of_claim_is_made_of_a_real_difference():
    settings, rng = grid(2, 3), np.random.default_rng(0)
    gaps = NOISES["normal"](rng, (12, 6, 20)) + 2 * np.arange(6)[:, None]
    found = claims(Runs([], loose=[table_of(settings, gaps)]))
    assert found == dict.fromkeys(found, True)
    assert len(found) == 7
