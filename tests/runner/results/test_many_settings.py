"""Settings as columns, and runs that take over each other's arrays, against settings taken one at a time."""

import json

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Grid, Settings
from bfpa_ray.runner.experiment import design
from bfpa_ray.runner.experiment.cell import CELL_ID, make_cell
from bfpa_ray.runner.experiment.cells import ABSENT, Cells
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.runner.results.run_index import RunIndex
from bfpa_ray.search.algorithms.settings import settings_from
from tests.support import assert_same_results


class Sized(bfpa_ray.Algorithm):
    """Its first memory depends on a parameter, in its size and in its values."""

    first = bfpa_ray.Parameter(1, 1, 9)

    def memory(self, n_bits):
        return {"flips": np.full(1 + self.first // 3, self.first)}

    def iterate(self, population, rng):
        for member in range(self.pop_size):
            population.offspring[member] = population.members[member]
            rng.flip(population.offspring[member], int(population.memory.flips.sum()))
            population.offer(member, population.offspring[member])


MIXED = {
    "algorithm": ["bfpa", "memetic", Sized],
    "p": [0.2, 0.9],
    "first": [1, 2],
    "tabu_depth": [1, 3],
    "islands": [1, 2],
}


def test_a_grid_makes_the_settings_that_the_constructor_would():
    grid = Grid(**MIXED, migration_delay=[0, 1], step_size=[2, "0.1n"])
    for index, settings in enumerate(grid):
        assert [*vars(settings).items()] == [*vars(settings_from(grid.values_at(index))).items()]


def test_equal_starts_from_two_files_keep_their_own_paths(tmp_path):
    for path in (tmp_path / "one.csv", tmp_path / "other.csv"):
        path.write_text("site\n1\n2\n")
        assert Grid(start=path)[0].start.path == path


def test_the_columns_hold_each_distinct_cell_once_in_order():
    problems = [bfpa_ray.load("euclid:12:1"), bfpa_ray.load("euclid:30:2")]
    grid = Grid(**MIXED)
    expected = list(dict.fromkeys(make_cell(problem, settings, 7) for problem in problems for settings in grid))
    cells = Cells(problems, grid, Repetition(seed=7))
    assert [*cells] == expected and len(expected) < 2 * len(grid)
    asked = np.array([expected[5].id, "0" * 20, expected[-1].id, "g" * 20], CELL_ID)
    assert cells.places_of(asked).tolist() == [5, ABSENT, len(expected) - 1, ABSENT]


@given(
    st.lists(st.lists(st.tuples(st.sampled_from("bcd"), st.integers(0, 6)), max_size=9), max_size=3), st.integers(1, 8)
)
def test_the_run_index_knows_what_a_set_of_the_runs_would(parts, replicates):
    schema = pa.schema([("cell", pa.string()), ("replicate", pa.int64())])
    stored = {run for part in parts for run in part}
    run_index = RunIndex(
        pa.table([[20 * cell for cell, _ in part], [replicate for _, replicate in part]], schema=schema)
        for part in parts
    )
    for cell in "abcde":
        missing = [replicate for replicate in range(replicates) if (cell, replicate) not in stored]
        assert [*run_index.missing(20 * cell, range(replicates))] == missing
        assert [*run_index.missing(20 * cell, range(1, replicates))] == [
            replicate for replicate in missing if replicate
        ]
        assert run_index.counts(np.array([20 * cell], CELL_ID), replicates).tolist() == [replicates - len(missing)]


@pytest.mark.parametrize(
    "axes",
    [
        {"p": [0.1, 0.9], "step_size": [1, 3], "pop_size": [4, 6]},
        {"algorithm": ["bfpa", "bfpa-nm", "bfpa-diverse"], "xover_prob": [0.1, 0.9], "target": [0, 1e9]},
        {"patience": [2, 50], "algorithm": Sized, "first": [1, 2, 3, 4]},
        {"island_settings": ["p=0.1", "p=0.9"]},
        {"start": [[1, 2]], "p": [0.1, 0.9]},
    ],
)
def test_a_run_is_the_same_whatever_setting_its_worker_had_before(axes, tmp_path):
    options = {"replicates": 2, "local": True, "keep_population": True}
    grid = [*Grid(iterations=12, **axes), Settings(iterations=12)]
    bfpa_ray.run("euclid:20:1", grid, out=tmp_path / "together", **options)
    for settings in grid:
        bfpa_ray.run("euclid:20:1", settings, out=tmp_path / "apart", **options)
    assert_same_results(tmp_path / "together", tmp_path / "apart")


@pytest.mark.parametrize(
    "sample",
    [
        ("--design", "lhs:6", "--islands", "1,2"),
        (
            "--design",
            "sobol:9",
            "--space",
            "algorithm=bfpa|bfpa-nm,p=0:1,step_size=0.1n:0.3n:log when p<0.5,pop_size=3:9",
        ),
    ],
)
def test_a_large_sample_is_recorded_by_its_design_and_repeats(sample, bfpa, tmp_path, monkeypatch):
    monkeypatch.setattr(design, "_MOST_LISTED", 5)
    first = tmp_path / "first"
    again = tmp_path / "again"
    options = "--iterations", 5, "--replicates", 2, "--seed", 4, "--local"
    assert bfpa("run", "euclid:20:1", *sample, *options, "--out", first)[0] == 0
    (entry,) = json.loads((first / "bfpa.json").read_text())["experiments"]
    assert entry["design"] == f"{sample[1]}:4" and isinstance(entry["settings"], dict)
    assert bfpa("run", "--config", first, "--local", "--out", again)[0] == 0
    assert_same_results(again, first)


def test_the_summary_of_many_settings_counts_them_all_and_names_what_varies_further_down(bfpa, tmp_path):
    values = ",".join(str(step / 50) for step in range(50))
    config = tmp_path / "grid.toml"
    config.write_text(f"xover_prob = [0.1, 0.9]\np = [{values}]\niterations = 2")
    _, printed, _ = bfpa(
        "run", "euclid:12:1", "--config", config, "--replicates", 3, "--local", "--out", tmp_path / "out"
    )
    assert "300 runs in" in printed and "... and 80 more rows." in printed
    assert printed.count("xover_prob=") == printed.count(" p=") == 20
