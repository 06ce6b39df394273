"""Curves show what the runs did, and nothing that their traces do not tell."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import bfpa_ray
from bfpa_ray import BinaryProblem, Settings
from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.sweep.progress import progress_section
from bfpa_ray.analysis.statistics.ranking import Ranking
from bfpa_ray.analysis.statistics.runs import Runs

ONES = BinaryProblem(400, lambda bits: 100 + bits.sum(), name="ones", best_known=100, version="1")


class LongIteration(bfpa_ray.Algorithm):
    def iterate(self, population, rng):
        for _ in range(3000):
            child = population.members[0].copy()
            rng.flip(child, 1)
            population.offer(0, child)


def progress_of(folder, settings, traces):
    bfpa_ray.run(ONES, settings, replicates=5, traces=traces, local=True, out=folder)
    runs = Runs([folder])
    return progress_section(runs, Ranking(runs))


def plots_of(section):
    return {plot.name: plot for plot in section.plots}


def drawn_at(plot, evaluations):
    """Return the height of a plot's first line, or NaN where it has none."""
    x, y = plot.figure.axes[0].lines[0].get_path().vertices.T
    return np.interp(evaluations, x, y)


def test_nothing_is_drawn_across_a_long_iteration(tmp_path):
    settings = Settings(algorithm=LongIteration, pop_size=4, evaluations=3000)
    plots = plots_of(progress_of(tmp_path / "spaced", settings, "full"))
    for name in ("convergence", "diversity", "time-to-target"):
        assert np.isnan(drawn_at(plots[name], 120))
        assert plots[name].figure.axes[0].lines[1].get_xdata().tolist() == [4, 3000]
        assert "left out between two dots" in plots[name].caption
    logged = plots_of(progress_of(tmp_path / "logged", settings, "improvements"))
    short = bfpa_ray.run(ONES, Settings(algorithm=LongIteration, pop_size=4, evaluations=120), replicates=5, local=True)
    assert drawn_at(logged["convergence"], 120) == pytest.approx(100 * np.median(short["gap"]), rel=0.05)


@pytest.mark.parametrize("traces", ["full", "thin"])
def test_a_curve_never_shows_a_gap_before_the_runs_had_it(tmp_path, traces):
    settings = Settings(step_size=1, pop_size=4, evaluations=2000)
    plot = plots_of(progress_of(tmp_path / "spaced", settings, traces))["convergence"]
    progress_of(tmp_path / "logged", settings, "improvements")
    log = bfpa_ray.read_results(tmp_path / "logged", "traces").to_pandas()
    for evaluations in range(30, 2000, 97):
        truth = log[log["evaluations"] <= evaluations].groupby("run_id")["best"].min().median() - 100
        assert drawn_at(plot, evaluations) >= truth - 1e-4
    assert "median" in plot.caption
    assert "median" in plot.figure.axes[0].get_ylabel()


@pytest.mark.parametrize(("traces", "is_exact"), [("full", False), ("improvements", True)])
def test_only_a_log_of_improvements_gives_exact_running_times(tmp_path, traces, is_exact):
    section = progress_of(tmp_path, Settings(step_size=1, pop_size=4, evaluations=400), traces)
    assert [table.name for table in section.tables] == (["running-times"] if is_exact else [])
    label = plots_of(section)["time-to-target"].figure.axes[0].get_ylabel()
    assert ("at least" not in label) == is_exact


@pytest.mark.parametrize(
    "gaps", [[90, 9, 2], [3.3, 3.1, 3.0], [90, 9, 0.99999994, 0], [5, 0.003, 0], [5, 1, -0.5], [1e-4, 1e-5]]
)
def test_an_axis_of_gaps_fits_them(gaps):
    axes = Figure().add_subplot()
    axes.plot(gaps)
    figures.gap_scale(axes)
    heights = (axes.transData + axes.transAxes.inverted()).transform([(0, gap) for gap in gaps])[:, 1]
    assert 0 < heights.min() < 0.2
    assert 0.8 < heights.max() < 1
    if gaps[-1] == 0:  # No empty decades lie between zero and the least gap above it.
        assert heights[-2] < 0.35


def test_curves_mark_where_unequal_budgets_were_compared(undrawn, tmp_path):
    grid = bfpa_ray.Grid(algorithm="ga", pop_size=[4, 16], iterations=49)
    bfpa_ray.run(ONES, grid, replicates=3, traces="improvements", local=True, out=tmp_path / "runs")
    rival = tmp_path / "rival.csv"
    rival.write_text("instance,islands,cost\nones,2,250\nones,2,260\nones,4,255\nones,4,256\n")
    assert "convergence" in bfpa_ray.report(tmp_path / "runs", rival).figures
    report = bfpa_ray.report(tmp_path / "runs")
    smallest = min(bfpa_ray.read_results(tmp_path / "runs")["evaluations"].to_pylist())
    for name in ("convergence", "time-to-target"):
        mark = figures.legend_entries(report.figures[name].axes)["compared here"]
        assert mark.get_xdata()[0] == smallest
