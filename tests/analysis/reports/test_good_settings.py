"""A large sweep's report says where the good settings lie, and writes the best one."""

import json
import tomllib

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import Grid, Settings
from bfpa_ray.analysis.statistics.range_ends import crowded_end
from tests.simulated import grid, sample, table_of

pytestmark = pytest.mark.usefixtures("undrawn")


def report_on(settings, gap_of, capsys):
    truth = np.array([gap_of(**setting) for setting in settings])
    gaps = 5 + truth[None, :, None] + np.random.default_rng(0).normal(0, 0.01, (1, len(settings), 3))
    report = bfpa_ray.report(table_of(settings, gaps))
    report.print()
    return report, capsys.readouterr().out


def narrowed(settings):
    """Keep p within 0.2 to 0.7, so that there is room beyond both ends."""
    return [setting | {"p": 0.2 + setting["p"] / 2} for setting in settings]


@pytest.mark.parametrize("settings", [grid(11, 11), sample(256, 2)], ids=["grid", "sample"])
def test_the_good_settings_lie_around_the_true_best(settings, capsys):
    report, said = report_on(settings, lambda p, xover_prob: (p - 0.3) ** 2 * 9 + (xover_prob - 0.6) ** 2 * 9, capsys)
    assert next(iter(report.tables)) == next(iter(report.figures)) == "good-settings"
    for row, best in zip(report.tables["good-settings"].to_pylist(), (0.3, 0.6), strict=True):
        low, high = map(float, [*row.values()][2].split(" to "))
        assert best - 0.21 < low < best < high < best + 0.21
    assert "partly luck" in said
    assert "widen the range" not in said


@pytest.mark.parametrize("settings", [grid(6, 6), sample(256, 2)], ids=["grid", "sample"])
def test_it_says_when_they_lie_at_an_end_that_is_no_limit(settings, capsys):
    assert "the high end of p. Better" in report_on(narrowed(settings), lambda p, xover_prob: -p, capsys)[1]
    assert "the low end of p. Better" in report_on(narrowed(settings), lambda p, xover_prob: p, capsys)[1]
    for sign in (1, -1):  # No p lies beyond 0 or 1.
        assert "widen" not in report_on(settings, lambda p, xover_prob, sign=sign: sign * p, capsys)[1]


@pytest.mark.parametrize("values", [np.linspace(0.2, 0.7, 100), np.repeat([0.2, 0.4, 0.6], 12)], ids=["sample", "grid"])
def test_chance_seldom_puts_them_at_an_end(values):
    rng = np.random.default_rng(0)
    good = round(len(values) ** 0.5)
    claims = [crowded_end("p", values, rng.permutation(len(values)) < good, parameters=1) for _ in range(400)]
    assert 400 - claims.count(None) <= 20


def test_settings_that_all_tie_have_no_good_place():
    settings = narrowed(grid(6, 6))
    assert "good-settings" not in bfpa_ray.report(table_of(settings, np.ones((1, 36, 3)))).tables


def test_best_toml_runs_the_best_setting_on_fresh_seeds(tmp_path, bfpa):
    sweep = tmp_path / "sweep"
    bfpa_ray.run("kg-b:30:1", Grid(step_size=[1, 20], iterations=20), replicates=4, seed=10**6, out=sweep, local=True)
    bfpa_ray.report(sweep)
    assert bfpa("run", "--config", sweep / "best.toml", "--local", "--out", tmp_path / "again")[0] == 0
    (run, *_) = bfpa_ray.read_results(tmp_path / "again").to_pylist()
    assert Settings(**json.loads(run["settings"])) == Settings(step_size=1, iterations=20)
    assert (run["instance"], run["seed"]) == ("kg-b-30x30-1", 10**6 + 1)

    # Only a report that has a winner replaces it, and none replaces a file of the user's.
    bfpa_ray.report(sweep, where="step_size=20")
    assert tomllib.loads((sweep / "best.toml").read_text())["step_size"] == 1
    bfpa_ray.run("kg-b:30:1", Settings(step_size=1, p=0.7, iterations=20), replicates=4, seed=0, out=sweep, local=True)
    bfpa_ray.report(sweep, where="not p=0.75,step_size=1")
    assert tomllib.loads((sweep / "best.toml").read_text())["p"] == 0.7
    (sweep / "best.toml").write_text("p = 0.1")
    bfpa_ray.report(sweep)
    assert (sweep / "best.toml").read_text() == "p = 0.1"


def test_best_toml_names_the_kept_copies_of_an_algorithm_and_a_start(tmp_path, bfpa):
    (tmp_path / "mine.py").write_text("import bfpa_ray\n\n\nclass Mine(bfpa_ray.BFPA):\n    pass\n")
    (tmp_path / "start.txt").write_text("1 2\n")
    flags = ["--algorithm", f"{tmp_path}/mine.py:Mine", "--start", tmp_path / "start.txt", "--step-size", "1,9"]
    small = ["--iterations", 3, "--replicates", 2, "--local"]
    assert bfpa("run", "kg-b:12:1", *flags, *small, "--out", tmp_path / "sweep")[0] == 0
    (tmp_path / "mine.py").unlink()
    (tmp_path / "start.txt").unlink()
    bfpa_ray.report(tmp_path / "sweep", out=tmp_path / "report")
    assert tomllib.loads((tmp_path / "report" / "best.toml").read_text())["algorithm"].startswith("../sweep/kept/")
    assert bfpa("run", "--config", tmp_path / "report" / "best.toml", *small, "--out", tmp_path / "again")[0] == 0


def test_best_toml_keeps_the_constraints(tmp_path, bfpa):
    bfpa_ray.run("kg-b:12:1", Grid(p=[0.1, 0.9], iterations=3), n_open=3, replicates=2, out=tmp_path / "a", local=True)
    bfpa_ray.report(tmp_path / "a")
    assert bfpa("run", "--config", tmp_path / "a" / "best.toml", "--local", "--out", tmp_path / "b")[0] == 0
    assert {*map(len, bfpa_ray.read_results(tmp_path / "b")["solution"].to_pylist())} == {3}
