"""What a whole report concludes, on runs whose truth is known."""

import logging
import math
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from tests.simulated import grid, sample, table_of

SHORT = {"iterations": 5, "pop_size": 6, "step_size": 1}


def printed(report, capsys):
    report.print()
    return " ".join(capsys.readouterr().out.split())


def named(*names):
    return [{"algorithm": name} for name in names]


def test_the_answer_the_control_and_the_diagram_agree_on_who_is_best(capsys):
    means = np.array([[1, 2, 3]] * 7 + [[50, 2, 40]], float)
    gaps = means[:, :, None] + np.random.default_rng(0).normal(0, 0.01, (8, 3, 12))
    report = bfpa_ray.report(table_of(named("pso", "ga", "fpa"), gaps))
    text = printed(report, capsys)
    assert text.startswith("The best setting is pso, with a mean rank of 1.25 and a mean gap of 7.1")
    assert "The lowest mean gap, 2%, is that of ga" in text
    assert report.tables["post-hoc"]["setting"][0].as_py() == report.tables["comparison"].column_names[2] == "pso"
    (axes,) = report.figures["critical-difference"].axes
    assert [label.get_text() for label in axes.texts if label.get_fontweight() == "bold"] == ["pso"]
    assert [line.get_xdata()[0] for line in axes.lines if len(line.get_xdata()) == 3] == [1.25, 1.875, 2.875]
    bars = [line.get_xdata() for line in axes.lines if line.get_linewidth() > 2]
    assert np.allclose(bars, [[1.25, 1.875], [1.875, 2.875]], atol=0.03)  # Nemenyi's difference is 1.17.


def test_settings_that_always_hit_are_told_apart_by_effort_everywhere(capsys):
    effort = np.array([3000, 1000, 2000])[:, None] + np.random.default_rng(0).integers(0, 99, (9, 3, 8))
    runs = table_of(named("pso", "ga", "fpa"), np.zeros((9, 3, 8)), effort).to_pandas()
    runs["seconds_to_best"] = 1 / runs["evaluations_to_best"]  # The implementations' speeds say the opposite.
    report = bfpa_ray.report(runs)
    assert re.search(
        r"best setting is ga, with .* effort to the target of 1,0\d\d evaluations", printed(report, capsys)
    )
    ranks = report.tables["post-hoc"].select(["setting", "mean rank"]).to_pydict()
    assert ranks == {"setting": ["ga", "fpa", "pso"], "mean rank": [1, 2, 3]}
    runs["settings"] = runs["settings"].str.replace("fpa", "memetic")  # Its evaluations hold a local search each.
    assert re.search(r"best setting is pso, with .* time to the target", printed(bfpa_ray.report(runs), capsys))


def test_a_control_that_the_runs_chose_is_corrected_for_all_pairs():
    runs = table_of(grid(10), np.random.default_rng(0).random((12, 10, 1)) + np.arange(10)[:, None])
    for control, tests in ((None, 45), ("p=0", 9)):
        last = bfpa_ray.report(runs, control=control).tables["post-hoc"].to_pylist()[-1]
        assert last["Holm"] == last["Bonferroni"] == pytest.approx(tests * last["p"])


def test_the_comparison_has_each_statistic_with_signs_and_totals(undrawn, tmp_path):
    noise = np.random.default_rng(0).random((3, 2, 20))
    gaps = noise + np.array([[0, 2], [2, 0], [0, 0]])[:, :, None]
    gaps[2] = np.where(noise[2, 0] < 0.5, 0, 1)
    report = bfpa_ray.report(table_of(named("pso", "ga"), gaps), control="ga", out=tmp_path)
    table = report.tables["comparison"]
    assert table.column_names == ["instance", "statistic", "ga", "pso"]
    expected = [[100 + runs.mean(), runs.std(ddof=1), runs.mean(), (runs == 0).sum()] for runs in gaps[:, 0]]
    assert table["pso"].to_pylist() == pytest.approx(np.ravel(expected))
    lines = [line.split(" | ") for line in (tmp_path / "tables" / "comparison.md").read_text().splitlines()]
    means = [line[2:] for line in lines if line[1:2] == ["mean"]]
    assert [(ours.startswith("**"), theirs.startswith("**"), theirs[-3]) for ours, theirs in means] == [
        (False, True, "−"),
        (True, False, "+"),
        (True, True, "="),
    ]
    assert ["| +/=/−", "", "", "1/1/1 |"] in lines
    tests = report.tables["tests"].to_pydict()
    assert tests["A12"] == [0, 1, 0.5]
    assert tests["Holm"][0] == pytest.approx(3 * stats.wilcoxon(*gaps[0]).pvalue)


def test_tests_that_cannot_reject_say_what_they_need(undrawn, capsys):
    gaps = np.arange(8.0)[:, None] * 10 + np.random.default_rng(0).random((5, 8, 6))
    report = bfpa_ray.report(table_of(grid(8), gaps))
    text = printed(report, capsys)
    assert "cannot find any difference with so few runs; they need at least 13 replicates" in text  # 140 tests.
    assert "+/=/−" not in text
    assert "With fewer than 11 instances, these tests cannot find any difference" in report._repr_html_()
    text = printed(bfpa_ray.report(table_of(grid(200), np.random.default_rng(0).random((1, 200, 6)))), capsys)
    assert "each setting needs at least 12 replicates on each instance" in text


def test_a_run_counts_once(undrawn, capsys, tmp_path):
    settings = Grid(p=[0.2, 0.8], **SHORT)
    first, second = (
        bfpa_ray.run("kg-b:40:1", settings, replicates=n, local=True, out=tmp_path / f"{n}") for n in (3, 4)
    )
    theirs = pd.concat([runs.select(["run_id", "instance", "p", "cost"]).to_pandas() for runs in (first, second)])
    for report in (
        bfpa_ray.report(pa.concat_tables([first, second])),
        bfpa_ray.report(theirs),
        bfpa_ray.report(tmp_path / "3", tmp_path / "4", pool=True),
        bfpa_ray.report(tmp_path / "3", second, pool=True),
    ):
        assert report.tables["costs"]["runs"].to_pylist() == [4, 4]
        assert "counts once, which leaves out 6 repeated rows" in printed(report, capsys)
    assert "have 6 runs in common" in printed(bfpa_ray.report(tmp_path / "3", tmp_path / "4"), capsys)


def test_where_chooses_runs_and_says_so(undrawn, bfpa, tmp_path):
    bfpa_ray.run(["kg-b:9:1", "kg-a:9:1"], Grid(p=[0.2, 0.5, 0.8], **SHORT), replicates=2, local=True, out=tmp_path)
    output = bfpa("report", tmp_path, "--where", "p<0.6,instance=kg-b*")[1]
    assert 'only the runs with "p<0.6,instance=kg-b*"' in output
    assert "4 runs of 1 instance and 2 settings" in output
    output = bfpa("report", tmp_path, "--where", "cost>0")[1]
    assert "No setting is ranked or tested. Choosing runs by their cost biases" in output
    with pytest.raises(InputError, match=r'^`where` has "stepsize".*Did you mean step_size\?'):
        bfpa_ray.report(tmp_path, where="stepsize=1")


def test_starting_from_stored_runs_is_not_passed_over_in_silence(caplog, capsys):
    first = bfpa_ray.run("kg-b:30:1", Settings(**SHORT), replicates=4, local=True)
    with caplog.at_level(logging.WARNING):
        again = bfpa_ray.run("kg-b:30:1", Settings(start=first, **SHORT), replicates=4, local=True)
    assert "every replicate begins from the best of all the stored solutions" in caplog.text
    assert "No setting is ranked or tested" in printed(bfpa_ray.report(first, again), capsys)


def test_no_parameter_reads_as_a_p_value(capsys):
    text = printed(bfpa_ray.report(table_of(grid(3), np.random.default_rng(0).random((6, 3, 9)))), capsys)
    assert "bfpa p=0.5" in text
    assert "(p-value " in text
    assert not re.search(r"(?<!bfpa )\bp ?= ?\d", text)


def test_a_report_on_1500_settings_prints_one_screen_with_a_key(capsys):
    settings = sample(1500, 4)
    truth = np.array([1 + 9 * setting["phi"] + setting["p"] for setting in settings])
    gaps = truth[:, None] + np.random.default_rng(0).random((5, 1500, 2))
    report = bfpa_ray.report(table_of(settings, gaps, sizes=[10, 20, 20, 30, 30]))
    report.print()
    lines = [line.rstrip() for line in capsys.readouterr().out.splitlines()]
    assert sum(max(1, math.ceil(len(line) / 120)) for line in lines) <= 42
    best = report.tables["ranking"].to_pylist()[0]
    assert re.fullmatch(r"bfpa #\d+", best["setting"])
    assert any(line.startswith(best["setting"]) and line.endswith(best["values"]) for line in lines)
    assert float(re.search(r"phi=(\S+)", best["values"])[1]) < 0.05
    collections = report.figures["main-effects"].axes[0].collections
    (dots,) = [collection for collection in collections if len(collection.get_offsets()) > 1]
    assert sorted(dots.get_offsets()[:, 0]) == sorted(setting["phi"] for setting in settings)  # On a true axis.
