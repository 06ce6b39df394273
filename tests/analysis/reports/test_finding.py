"""The answer that a report leads with, on runs whose costs are chosen here."""

import math
import re

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.analysis.statistics.estimates import mean_over_strata
from bfpa_ray.analysis.statistics.significance import welch

NOISE = np.array([0.0, 1, 2, 3, 4, 5])


def rows(algorithm, instance, costs, best_known=100, **columns):
    """Make another tool's runs of one algorithm on one instance."""
    shared = {"algorithm": algorithm, "instance": instance, "best_known": best_known, **columns}
    return [shared | {"cost": float(cost)} for cost in costs]


@pytest.fixture
def lead(capsys, monkeypatch):
    """A function that reports on some groups of rows, and returns the text before the first table."""
    # That section only takes time here.
    monkeypatch.setattr("bfpa_ray.analysis.reports.report.progress_section", lambda *_: None)

    def lead_of(*groups):
        bfpa_ray.report(pa.Table.from_pylist([row for group in groups for row in group])).print()
        return capsys.readouterr().out.partition("The settings, best first")[0]

    return lead_of


def test_welch_on_one_instance_is_scipys():
    first, second = np.random.default_rng(0).normal([[0], [1]], [[1], [3]], (2, 9))
    assert welch([first], [second]) == pytest.approx(stats.ttest_ind(first, second, equal_var=False).pvalue)
    interval = stats.ttest_1samp(first, 0).confidence_interval()
    assert mean_over_strata([first]) == pytest.approx((first.mean(), *interval))


def test_welch_over_unlike_instances_errs_one_time_in_twenty():
    draws = np.random.default_rng(0).normal([[0], [50], [7]], [[1], [5], [0.1]], (2000, 2, 3, 8))
    assert np.mean([welch([*first], [*second]) < 0.05 for first, second in draws]) == pytest.approx(0.05, abs=0.015)


def test_a_clear_lead_is_named_with_its_size(lead):
    text = lead(rows("slow", "a", 110 + NOISE), rows("quick", "a", 100 + NOISE))
    assert text.startswith(
        "The best setting is quick, with a mean gap of 2.5% over 1 instance, against 12.5% for slow."
    )
    p = float(re.search(r"that lead is significant \(p-value (.*?)\)", text)[1])
    assert p == pytest.approx(2 / math.comb(12, 6), abs=0.001)  # Only two ways to deal the runs part them so.


def test_a_lead_within_the_noise_is_not_called_significant(lead):
    text = lead(rows("x", "a", 100.5 + NOISE), rows("y", "a", 100 + NOISE), rows("z", "a", 120 + NOISE))
    assert "The best setting is y" in text
    assert "is not significant" in text
    assert "ahead of 1 of the 2 other settings" in text


def test_too_few_runs_get_no_test(lead):
    text = lead(rows("x", "a", [101]), rows("y", "a", [150]))
    assert "To tell whether that is chance, each setting needs at least 5 replicates" in text
    assert "significant" not in text


def test_the_highest_is_best_where_the_problem_is_maximised(lead):
    text = lead(rows("low", "a", 80 + NOISE, maximize=True), rows("high", "a", 90 + NOISE, maximize=True))
    assert text.startswith("The best setting is high, with a mean gap of 7.5%")


def test_settings_that_always_hit_are_ranked_by_time(lead):
    groups = [rows(name, "a", [100] * 6, seconds=seconds) for name, seconds in (("slow", 2.0), ("quick", 0.5))]
    text = lead(*groups, rows("poor", "a", 100 + NOISE, seconds=0.1))
    assert "2 of the 3 settings reached the target in every run" in text
    assert "The best setting is quick, with a mean time to the target of 500 ms" in text


def test_a_tie_has_no_winner(lead):
    assert lead(rows("x", "a", 100 + NOISE), rows("y", "a", 100 + NOISE)).startswith("No one setting is best")


def test_an_instance_that_one_setting_lacks_cannot_decide(lead):
    text = lead(rows("x", "a", 100 + NOISE), rows("y", "a", 110 + NOISE), rows("x", "hard", 900 + NOISE))
    assert "The best setting is x, with a mean gap of 2.5% over 1 instance" in text
    assert "leaves out 1 instance" in text


def test_unequal_work_without_traces_has_no_winner(lead):
    text = lead(rows("x", "a", 100 + NOISE, evaluations=3000), rows("y", "a", 110 + NOISE, evaluations=1000))
    assert text.startswith("No setting is ranked or tested. The work was unequal: on a, x had 3,000 evaluations and y")
    assert "The best setting" not in text


def test_work_that_a_tool_does_not_state_is_not_taken_for_equal(lead):
    text = lead(rows("x", "a", 100 + NOISE, evaluations=3000), rows("y", "a", 110 + NOISE))
    assert "Whether the work was equal is not known: no evaluations are given for y." in text


def test_the_lowest_mean_of_fewer_runs_is_no_winner_unless_it_is_significant(lead):
    steady = rows("steady", "a", [100] * 196 + [101] * 4)
    assert lead(steady, rows("few", "a", [100] * 5)).startswith("No setting is shown to be best.")
    poor = rows("poor", "a", np.tile(110 + NOISE, 30))
    assert lead(poor, rows("few", "a", 100 + NOISE)).startswith("The best setting is few")


def test_the_best_of_each_row_is_bold_in_every_form(undrawn, tmp_path):
    costs = {("x", "a"): 101, ("y", "a"): 102, ("x", "b"): 104, ("y", "b"): 103, ("x", "c"): 105, ("y", "c"): 105}
    runs = pa.Table.from_pylist([row for key, cost in costs.items() for row in rows(*key, [cost] * 2)])
    page = bfpa_ray.report(runs, out=tmp_path).path.read_text()
    markdown, latex = ((tmp_path / "tables" / f"means.{end}").read_text() for end in ("md", "tex"))
    means = page.partition("<summary>Mean cost")[2].partition("</details>")[0]
    for pattern, text in ((r"<b>(\d+)", means), (r"\*\*(\d+)", markdown), (r"\\textbf\{(\d+)", latex)):
        assert re.findall(pattern, text) == ["101", "103", "105", "105"]


def test_rounding_noise_is_zero():
    costs = [932615.75, math.nextafter(932615.75, 1e6), 932615.75]
    (row,) = bfpa_ray.report(pa.Table.from_pylist(rows("x", "a", costs, 932615.75))).tables["costs"].to_pylist()
    assert np.std(costs) > 0
    assert (row["±"], row["std"]) == (0, 0)


def test_folders_name_settings_that_differ_in_much(undrawn, tmp_path):
    for name, p in (("one", 0.1), ("two", 0.2), ("three", 0.3)):
        settings = Settings(p=p, xover_prob=p, phi=p, iterations=3)
        bfpa_ray.run([f"kg-a:9:{seed}" for seed in range(5)], settings, replicates=1, out=tmp_path / name, local=True)
    tables = bfpa_ray.report(*tmp_path.iterdir(), control="p=0.2").tables
    assert set(tables["means"].column_names[2:]) == {"one", "two", "three"}
    assert tables["post-hoc"]["setting"][0].as_py() == "two"
    assert "p=0.2, phi=0.2" in dict(zip(*tables["settings"].to_pydict().values(), strict=True))["two"]
