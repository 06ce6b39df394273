"""A sweep says before it starts if its settings would get unequal work by accident."""

import re

import pytest

import bfpa_ray
from bfpa_ray import Grid


@pytest.mark.parametrize("varied", ["--islands 1,4", "--pop-size 10,30", "--algorithm bfpa,ea"])
def test_the_flag_that_it_shows_evens_the_work(bfpa, caplog, tmp_path, varied):
    command = ["run", "euclid:20:1", *varied.split(), "--replicates", 2, "--local"]
    assert bfpa(*command, "--iterations", 50, "--dry-run", "--out", tmp_path / "uneven")[0] == 0
    amount = re.search(r"To even it, give (?:one --evaluations|--evaluations (\d+))", caplog.text)[1] or 500
    caplog.clear()
    assert bfpa(*command, "--evaluations", amount, "--out", tmp_path / "even")[0] == 0
    assert "To even it" not in caplog.text
    assert set(bfpa_ray.read_results(tmp_path / "even")["evaluations"].to_pylist()) == {int(amount)}


def test_the_figures_are_those_of_the_runs(caplog):
    runs = bfpa_ray.run("euclid:20:1", Grid(islands=[1, 4], iterations=9), replicates=1, local=True)
    least, most = runs["evaluations"].to_pylist()
    assert f"from {least} to {most} evaluations a run" in caplog.text
    assert f"give evaluations={least} as" in caplog.text


@pytest.mark.parametrize("grid", [Grid(p=[0.2, 0.8], iterations=5), Grid(islands=[1, 2], evaluations=[200, 400])])
def test_budgets_that_are_equal_or_differ_on_purpose_pass_in_silence(caplog, grid):
    bfpa_ray.run("euclid:20:1", grid, replicates=1, local=True)
    assert "To even it" not in caplog.text
