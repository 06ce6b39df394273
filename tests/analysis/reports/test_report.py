import csv
import html.parser
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt

import bfpa_ray
from bfpa_ray import Grid, Instance, Settings
from bfpa_ray.analysis.statistics.convergence import read_curves
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.runner.results.store import open_store

NAMES = ["<script>", "=1+1", "a_b%c$", "[red]x", r"$\nonsense$ | *y*"]


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = set()
        self.texts = set()
        self.addresses = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.add(data)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def run(out, grid, instances=("kg-b:30:1", "kg-b:30:2"), replicates=8):
    return bfpa_ray.run(instances, grid, replicates=replicates, out=out, local=True)


@pytest.mark.slow
def test_hostile_names_stay_text_everywhere(tmp_path, bfpa):
    instances = [
        Instance(*bfpa_ray.load(f"kg-b:30:{at}").unconstrained(), name=name, best_known=1)
        for at, name in enumerate(NAMES)
    ]
    run(tmp_path, Grid(p=[0.1, 0.9], xover_prob=[0.2, 0.8], iterations=20), instances)
    status, output, _ = bfpa("report", tmp_path)
    assert status == 0
    assert all(name in output for name in NAMES)
    assert "Friedman" in output
    page = Page((tmp_path / "report.html").read_text())
    assert (tmp_path / "report.html").read_text().count("<script") == 1  # The page's own.
    assert set(NAMES) <= page.texts
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert set(NAMES) <= Page(MarkdownIt().enable("table").render((tmp_path / "tables" / "costs.md").read_text())).texts
    assert {row["instance"] for row in rows_of(tmp_path / "tables" / "costs.csv")} == {*NAMES, "'=1+1"} - {"=1+1"}
    latex = (tmp_path / "tables" / "costs.tex").read_text()
    assert r"a\_b\%c\$" in latex
    assert not re.search(r"(?<!\\)[$%_<]|\\nonsense|^\[", latex, re.MULTILINE)
    figures = {"ranking", "convergence", "diversity", "time-to-target", "critical-difference", "grid"}
    figures |= {"boxes", "effects", "main-effects"}
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {
        f"{name}.{end}" for name in figures for end in ("png", "pdf")
    }


def test_two_folders_are_compared_while_one_is_in_use(png_only, tmp_path, bfpa):
    good = run(tmp_path / "good", Settings(step_size=1, iterations=20))
    bad = run(tmp_path / "bad", Settings(step_size=15, iterations=20))
    with open_store(tmp_path / "bad", {}):
        status, output, _ = bfpa("report", tmp_path / "good", tmp_path / "bad", "--out", tmp_path / "both")
    assert status == 0
    assert "Too few instances for Wilcoxon's test" in output
    first, second, *_ = rows_of(tmp_path / "both" / "tables" / "costs.csv")
    for row, runs, label in ((first, good, "step_size=1 good"), (second, bad, "step_size=15 bad")):
        costs = runs["cost"].to_numpy()[:8]
        assert row["setting"] == label
        assert [float(row[name]) for name in ("best", "mean", "worst", "std")] == pytest.approx(
            [costs.min(), costs.mean(), costs.max(), costs.std(ddof=1)]
        )
    assert [float(row["p"]) for row in rows_of(tmp_path / "both" / "tables" / "wilcoxon.csv")] == [2 / 2**8] * 2


def test_curves_end_at_each_runs_final_gap(tmp_path):
    run(tmp_path, Grid(islands=[1, 3], iterations=40))
    runs = Runs([tmp_path])
    for pair, curve in read_curves(runs, list(runs.groups)).items():
        assert curve.gaps[:, -1] == pytest.approx(runs.gap[runs.groups[pair]], abs=1e-8)
        assert curve.evaluations[-1] == runs.column("evaluations")[runs.groups[pair][0]]
        assert (np.diff(curve.gaps) <= 0).all()


def test_odd_results_still_make_a_report(png_only, tmp_path, bfpa):
    with open_store(tmp_path / "empty", {}):
        assert "No run has finished yet" in bfpa("report", tmp_path / "empty")[1]
    infeasible = Instance(np.ones(30), np.where(np.eye(30), 0, np.inf))
    problems = [infeasible, Instance([0], [[0]]), bfpa_ray.Knapsack([1, 2], [1, 1], 1)]
    run(tmp_path / "odd", Grid(p=[0.1, 0.5, 0.9], iterations=1), problems, replicates=1)
    status, output, _ = bfpa("report", tmp_path / "odd")
    assert status == 0
    assert "Too few instances for Friedman's test" in output


def test_a_report_needs_results_and_a_folder_of_its_own(tmp_path, bfpa):
    run(tmp_path / "results", Settings(iterations=1))
    assert "is not a results folder" in bfpa("report", tmp_path)[2]
    assert "holds other files" in bfpa("report", tmp_path / "results", "--out", tmp_path)[2]


def test_each_islands_cost_is_drawn_with_the_migrants_that_it_accepted(tmp_path):
    settings = Settings(islands=3, migration_interval=4, iterations=30, pop_size=5)
    runs = bfpa_ray.run("kg-b:60:1", settings, replicates=1, log_migrations=True, out=tmp_path, local=True)
    best = bfpa_ray.solve("kg-b:60:1", local=True).cost
    log = bfpa_ray.read_results(tmp_path, "migrations").to_pylist()
    (axes,) = bfpa_ray.report(tmp_path).figures["islands"].axes
    assert min(line.get_ydata()[-1] for line in axes.lines) == pytest.approx(100 * (runs["cost"][0].as_py() / best - 1))
    for island, dots in zip(range(3), axes.collections, strict=True):
        accepted = [row for row in log if row["accepted"] and row["to_island"] == island]
        expected = [(row["iteration"], 100 * (row["cost"] / best - 1)) for row in accepted]
        assert np.allclose(dots.get_offsets(), expected)
