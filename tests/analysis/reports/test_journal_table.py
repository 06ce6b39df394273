"""The table for a journal, and the test and the level that users choose."""

import re

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import bfpa_ray
from bfpa_ray import InputError
from tests.simulated import grid, table_of

pytestmark = pytest.mark.usefixtures("undrawn")


def runs_of(costs, **constants):
    """Make another tool's table of costs by instance, algorithm and run."""
    rows = [
        {"instance": f"map{instance}", "algorithm": f"method{algorithm:02}", "cost": cost, **constants}
        for (instance, algorithm, _), cost in np.ndenumerate(costs)
    ]
    return pa.Table.from_pylist(rows)


def spread_costs(instances, algorithms, runs, step=1.0):
    noise = np.random.default_rng(0).random((instances, algorithms, runs))
    return 100 + noise + step * np.arange(algorithms)[:, None]


def cells_of(path):
    lines = [line for line in path.read_text().splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines if "---" not in line]


@pytest.mark.parametrize("maximize", [False, True])
def test_best_mean_worst_and_the_optimum_come_as_rows_or_as_columns(maximize, tmp_path):
    costs = spread_costs(2, 2, 15)
    optimum = 103.0 if maximize else 100.0
    runs = runs_of(costs, best_known=optimum, maximize=maximize)
    names = ["best", "mean", "median", "worst"]
    expected = [summary(costs[:, 1], axis=1) for summary in (np.min, np.mean, np.median, np.max)]
    if maximize:
        expected = [expected[3], *expected[1:3], expected[0]]
    asked = {"statistics": ["optimum", *names], "control": "method00"}

    rows = bfpa_ray.report(runs, **asked).tables["comparison"]
    assert rows.column_names == ["instance", "optimum", "statistic", "method00", "method01"]
    assert rows["statistic"].to_pylist() == names * 2
    assert rows["method01"].to_pylist() == pytest.approx(np.transpose(expected).ravel())

    columns = bfpa_ray.report(runs, statistics_as="columns", out=tmp_path, **asked).tables["comparison"]
    assert columns.column_names == ["instance", "optimum", "setting", *names]
    assert set(rows["optimum"].to_pylist()) == set(columns["optimum"].to_pylist()) == {optimum}
    assert np.array([columns[name].to_pylist()[1::2] for name in names]) == pytest.approx(np.array(expected))
    header, control, rival, *_, totals = cells_of(tmp_path / "tables" / "comparison.md")
    assert header[1] == "best known"
    assert [cell.startswith("**") for cell in control[3:] + rival[3:]] == [not maximize] * 4 + [maximize] * 4
    assert rival[4].endswith("−" if maximize else "+")
    assert totals == ["+/=/−", "", "method01", "", "0/0/2" if maximize else "2/0/0", "", ""]


def test_the_best_of_the_runs_is_no_optimum_and_gives_no_hits(tmp_path):
    report = bfpa_ray.report(runs_of(spread_costs(1, 2, 3)), statistics="optimum,gap,hits", out=tmp_path)
    (row,) = report.tables["comparison"].to_pylist()
    assert (row["optimum"], row["statistic"]) == (None, "gap %")
    assert report.tables["means"]["target"].to_pylist() == [None]
    assert not {"hits", "hit %"} & set(report.tables["targets"].column_names)
    assert "gap to the best of these runs" in (tmp_path / "tables" / "comparison-note.tex").read_text()


def test_every_algorithm_is_compared_and_a_wide_table_comes_in_pages(tmp_path):
    report = bfpa_ray.report(runs_of(spread_costs(1, 23, 3)), out=tmp_path)
    names = report.tables["comparison"].column_names[2:]
    assert len(names) == 23
    assert len(report.tables["tests"]) == 22
    pages = [path.read_text() for path in sorted(tmp_path.glob("tables/comparison-page-*.tex"))]
    assert [name for page in pages for name in re.findall(r"method\d+", page)] == names
    assert [page.count("map0") for page in pages] == [1] * 4


@pytest.mark.parametrize(("compare", "count"), [(None, 8), (3, 3), ("all", 21)])
def test_a_large_sweep_compares_its_best_settings_or_as_many_as_are_asked(compare, count):
    runs = table_of(grid(21), spread_costs(1, 21, 1) - 100)
    assert bfpa_ray.report(runs, compare=compare).tables["comparison"].num_columns == 2 + count


@pytest.mark.parametrize(("decimals", "expected"), [(None, [{3}, {7}]), (2, [{2}, {2}])])
def test_the_costs_of_an_instance_have_equally_many_decimals(decimals, expected, tmp_path):
    costs = 100 + (spread_costs(2, 2, 5) - 100) * np.array([0.01, 5])[:, None]
    costs[1] *= 5e-6
    bfpa_ray.report(runs_of(costs), statistics="best,mean,std", decimals=decimals, out=tmp_path)
    for name, rows_each in (("comparison", 3), ("means", 1), ("costs", 2)):
        rows = cells_of(tmp_path / "tables" / f"{name}.md")[1:]
        texts = [str(rows[start : start + rows_each]) for start in (0, rows_each)]
        assert [{len(digits) for digits in re.findall(r"\.([\de-]+)", text)} for text in texts] == expected


def test_a_tiny_gap_does_not_look_like_a_hit(tmp_path):
    costs = np.array([[[100.0] * 3, [100.0001] * 3]])
    bfpa_ray.report(runs_of(costs, best_known=100.0), statistics="gap", decimals=2, out=tmp_path)
    assert cells_of(tmp_path / "tables" / "comparison.md")[1][2:] == ["**0.00**", r"\<0.01"]


@pytest.mark.parametrize(
    ("control", "tests", "words"),
    [(None, 18, "all 6 pairs of settings on 3 instances"), ("method00", 9, "against 3 other settings on 3 instances")],
)
def test_the_caption_states_the_correction_that_was_made(control, tests, words, tmp_path):
    report = bfpa_ray.report(runs_of(spread_costs(3, 4, 12, step=0.2)), control=control, out=tmp_path)
    surest = min(report.tables["tests"].to_pylist(), key=lambda row: row["p"])
    assert surest["Holm"] == pytest.approx(tests * surest["p"])
    for name in ("comparison", "tests"):
        caption = (tmp_path / "tables" / f"{name}-note.tex").read_text()
        assert f"Holm's correction for {tests} tests" in caption
        assert words in caption


@pytest.mark.parametrize(
    ("test", "name", "judge"),
    [
        ("signed-rank", "signed-rank test", stats.wilcoxon),
        ("rank-sum", "rank-sum test", lambda *samples: stats.mannwhitneyu(*samples, method="exact")),
        ("welch", "Welch's t-test", lambda *samples: stats.ttest_ind(*samples, equal_var=False)),
    ],
)
def test_the_chosen_test_is_made_and_named(test, name, judge, tmp_path):
    gaps = np.random.default_rng(0).lognormal([[[0], [1.5]]], 1, (1, 2, 14))
    report = bfpa_ray.report(table_of(grid(2), gaps), test=test, out=tmp_path)
    assert report.tables["tests"]["p"].to_pylist() == pytest.approx([judge(*gaps[0]).pvalue])
    assert name in (tmp_path / "tables" / "comparison-note.tex").read_text()


def test_a_chosen_level_holds_for_every_claim_on_the_page():
    runs = table_of(grid(3), spread_costs(6, 3, 25, step=0.15) - 100)
    claims = r"lead is significant|ahead of every|better in [1-9]|the settings differ|ahead of [1-9] of the 2 others"
    usual = bfpa_ray.report(runs)._repr_html_()
    assert len(re.findall(claims, usual)) == 5
    strict = bfpa_ray.report(runs, level=1e-6)._repr_html_()
    assert re.findall(claims, strict) == []
    assert set(re.findall(r"the (\S+) level", strict)) == {"0.0001%"}


def test_the_command_has_the_same_options(bfpa, tmp_path):
    runs = runs_of(spread_costs(2, 10, 12), best_known=100.0)
    runs.to_pandas().to_csv(tmp_path / "runs.csv", index=False)
    options = {"test": "welch", "level": "1%", "statistics": "optimum,worst", "statistics_as": "columns"}
    options |= {"decimals": 1, "compare": 3}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    status, output, _ = bfpa("report", tmp_path / "runs.csv", "--out", tmp_path / "command", *flags)
    assert status == 0
    assert re.search(r"map0 +100\.0 +method00 +100\.9", output)
    bfpa_ray.report(tmp_path / "runs.csv", out=tmp_path / "function", **options)
    assert (tmp_path / "command/report.html").read_text() == (tmp_path / "function/report.html").read_text()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("level", 0.95),
        ("level", 0),
        ("test", "t"),
        ("statistics", "optimum"),
        ("statistics", "mean,mode"),
        ("compare", 1),
    ],
)
def test_an_impossible_option_is_refused(name, value):
    with pytest.raises(InputError, match=f"^{name} is .*; it must be"):
        bfpa_ray.report(runs_of(spread_costs(1, 2, 2)), **{name: value})
