"""Twins on unequal terms are rarely said to differ, and a real difference is still found."""

import json
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from bfpa_ray.experiment.cell import cell_id
from bfpa_ray.results.datasets import part_path, write_part
from bfpa_ray.results.folder import write_manifest
from bfpa_ray.results.schema import FORMAT_VERSION
from bfpa_ray.statistics.comparability import equal_terms
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.standing import Standing
from tests.simulated import NOISES, grid, table_of
from tests.statistics.test_claims import claims

EXPERIMENTS = 60
TRACED_ITERATIONS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 22, 27, 33, 41, 51, 63, 78, 97, 100])


def with_ids(runs):
    """Give simulated runs the cells and run_ids that stored ones have."""
    pairs = zip(runs["instance"].to_pylist(), runs["settings"].to_pylist(), strict=True)
    cells = [cell_id(f"{name}/{name}", settings, 0, None) for name, settings in pairs]
    ids = [f"{cell}-{replicate}" for cell, replicate in zip(cells, runs["replicate"].to_pylist(), strict=True)]
    moves = pa.nulls(len(runs), pa.int64())
    return with_columns(runs, cell=cells, run_id=ids, moves=moves, moves_to_best=moves)


def with_columns(runs, **columns):
    return pa.table(dict(zip(runs.column_names, runs.columns, strict=True)) | columns)


def stored(folder, **datasets):
    write_manifest(folder, {"format": FORMAT_VERSION})
    for dataset, rows in datasets.items():
        write_part(part_path(folder, dataset), rows)
    return Runs([folder])


def unequal_budgets(rng, folder, handicap):
    """Two searches gain at one pace by the evaluation. The second makes 3.3 times as many, in larger iterations."""
    shape = (6, 2, 40)
    spent = np.array([10, 33])[:, None] * (TRACED_ITERATIONS + 1)
    gaps = rng.lognormal(0, 0.15, shape)[..., None] * 1000 / spent[:, None, :]
    gaps[:, 0] *= 1 + handicap
    ends = np.broadcast_to(spent[:, -1, None], shape)
    runs = with_ids(with_columns(table_of(grid(2), gaps[..., -1], ends), evaluations=ends.ravel()))
    traces = {
        "run_id": runs["run_id"].take(np.repeat(np.arange(len(runs)), len(TRACED_ITERATIONS))),
        "iteration": np.tile(TRACED_ITERATIONS, len(runs)),
        "evaluations": np.broadcast_to(spent[:, None, :], gaps.shape).ravel(),
        "best": 100 + gaps.ravel(),
        "diversity": np.zeros(gaps.size),
    }
    return stored(folder, runs=runs, traces=pa.table(traces))


def failures(rng, folder, handicap):
    """Each setting fails on a fifth of its runs."""
    gaps = NOISES["normal"](rng, (6, 2, 20))
    gaps[:, 0] *= 1 + handicap
    return with_failed(folder, gaps, rng.random(gaps.shape) < 0.2)


def with_failed(folder, gaps, has_failed):
    runs = with_ids(table_of(grid(2), gaps))
    return stored(folder, runs=runs.filter(~has_failed.ravel()), failures=runs.filter(has_failed.ravel()))


def unequal_replicates(rng, _folder, handicap):
    """Misses are so rare that the 5 runs of the second setting most often have none, unlike the 100 of the first."""
    chances = 0.03 + np.array([handicap, 0])[:, None]
    gaps = 1.0 * (rng.random((20, 2, 100)) < chances)
    gaps[:, 1, 5:] = np.nan
    return Runs([], loose=[table_of(grid(2), gaps)])


CASES = [unequal_budgets, failures, unequal_replicates]


def on_equal_terms(runs):
    terms = equal_terms(runs)
    assert terms.is_equal, terms.lead
    return terms.runs


@pytest.mark.parametrize("case", CASES)
def test_twins_are_rarely_said_to_differ(case, tmp_path):
    rng = np.random.default_rng(0)
    made = Counter()
    for _ in range(EXPERIMENTS):
        made.update(name for name, is_made in claims(on_equal_terms(case(rng, tmp_path, 0))).items() if is_made)
    most = stats.binom.isf(0.01, EXPERIMENTS, 0.05)  # A test at exactly 5% stays within this.
    assert {name: count for name, count in made.items() if count > most} == {}


@pytest.mark.parametrize("case", CASES)
def test_a_real_difference_is_still_found(case, tmp_path):
    runs = on_equal_terms(case(np.random.default_rng(0), tmp_path, 0.5))
    found = claims(runs)
    assert Standing(runs).order == [1, 0]
    assert found["lead"]
    assert found["pairs"]


def test_failing_on_the_worst_runs_wins_nothing(tmp_path):
    gaps = NOISES["normal"](np.random.default_rng(0), (6, 2, 30))
    has_failed = gaps > 10
    has_failed[:, 0] = False
    runs = with_failed(tmp_path, gaps, has_failed)
    assert Standing(runs).order == [1, 0]  # By the survivors alone.
    assert Standing(on_equal_terms(runs)).order == [0, 1]


def test_a_failure_is_no_hit_where_all_other_runs_hit(tmp_path):
    has_failed = np.zeros((1, 2, 10), bool)
    has_failed[0, 0, 3] = True
    runs = on_equal_terms(with_failed(tmp_path, np.zeros(has_failed.shape), has_failed))
    assert [int(runs.hit[runs.groups[0, setting]].sum()) for setting in (0, 1)] == [9, 10]


def test_a_table_of_survivors_is_not_compared():
    gaps = NOISES["normal"](np.random.default_rng(0), (1, 2, 30))
    gaps[0, 1, [4, 9]] = np.nan
    terms = equal_terms(Runs([], loose=[table_of(grid(2), gaps)]))
    assert not terms.is_equal
    assert "lack 2 replicates" in terms.lead[-1]


def timed(seconds, evaluations, **settings):
    """Runs of bfpa and of another setting, which took so many seconds and evaluations."""
    runs = table_of([{}, {}], NOISES["normal"](np.random.default_rng(0), (1, 2, 5)))
    texts = [
        json.dumps({"algorithm": "bfpa", "islands": 1} | {name: values[at] for name, values in settings.items()})
        for at in (0, 1)
    ]
    columns = {"settings": texts, "seconds": seconds, "evaluations": evaluations}
    columns |= {"seconds_to_best": seconds, "evaluations_to_best": evaluations}
    return Runs([], loose=[with_columns(runs, **{name: np.repeat(values, 5) for name, values in columns.items()})])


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
    terms = equal_terms(timed(**runs))
    assert terms.is_equal == (cure is None)
    assert cure is None or cure in terms.lead[-1]
