"""What makes the terms of a comparison equal, and what cannot."""

import json

import numpy as np
import pytest

from bfpa_ray.analysis.statistics.comparability import equal_terms
from bfpa_ray.analysis.statistics.ranking import Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.wording import spelling_flags
from tests.analysis.statistics.unequal_terms import on_equal_terms, with_columns, with_failed
from tests.simulated import NOISES, grid, table_of


def test_failing_on_the_worst_runs_wins_nothing(tmp_path):
    gaps = NOISES["normal"](np.random.default_rng(0), (6, 2, 30))
    has_failed = gaps > 10
    has_failed[:, 0] = False
    runs = with_failed(tmp_path, gaps, has_failed)
    assert Ranking(runs).order == [1, 0]  # By the survivors alone.
    assert Ranking(on_equal_terms(runs)).order == [0, 1]


def test_a_failure_is_no_hit_where_all_other_runs_hit(tmp_path):
    has_failed = np.zeros((1, 2, 10), bool)
    has_failed[0, 0, 3] = True
    runs = on_equal_terms(with_failed(tmp_path, np.zeros(has_failed.shape), has_failed))
    assert [int(runs.hit[runs.groups[0, setting]].sum()) for setting in (0, 1)] == [9, 10]


def test_a_table_of_survivors_is_not_compared():
    gaps = NOISES["normal"](np.random.default_rng(0), (1, 2, 30))
    gaps[0, 1, [4, 9]] = np.nan
    terms = equal_terms(Runs([], tables_and_files=[table_of(grid(2), gaps)]))
    assert not terms.is_equal
    assert "lack 2 replicates" in terms.lead[-1]


def timed(seconds, evaluations, **settings):
    """Runs of bfpa and of another setting, which took so many seconds and evaluations."""
    runs = table_of([{}, {}], NOISES["normal"](np.random.default_rng(0), (1, 2, 5)))
    texts = [
        json.dumps({"algorithm": "bfpa", "islands": 1} | {name: values[setting] for name, values in settings.items()})
        for setting in (0, 1)
    ]
    columns = {"settings": texts, "seconds": seconds, "evaluations": evaluations}
    columns |= {"seconds_to_best": seconds, "evaluations_to_best": evaluations}
    return Runs(
        [], tables_and_files=[with_columns(runs, **{name: np.repeat(values, 5) for name, values in columns.items()})]
    )


@pytest.mark.parametrize(
    ("runs", "cure"),
    [
        ({"seconds": [1, 9], "evaluations": [2020, 2100], "p": [0, 1]}, None),
        ({"seconds": [1, 1.2], "evaluations": [900, 5000], "p": [0, 1], "time_limit": [1, 1]}, None),
        ({"seconds": [1, 1], "evaluations": [9, 5000], "algorithm": ["memetic", "ga"], "time_limit": [1, 1]}, None),
        ({"seconds": [1, 4], "evaluations": [900, 5000], "p": [0, 1], "time_limit": [60, 60]}, "--evaluations"),
        ({"seconds": [1, 4], "evaluations": [900, 5000], "p": [0, 1], "time_limit": [1, 4]}, "--evaluations"),
        ({"seconds": [9, 1], "evaluations": [500, 500], "algorithm": ["memetic", "ga"]}, "--time-limit"),
    ],
)
def test_work_is_counted_in_what_is_alike(runs, cure):
    with spelling_flags():
        terms = equal_terms(timed(**runs))
    assert terms.is_equal == (cure is None)
    assert cure is None or cure in terms.lead[-1]
