"""The paper's tables and figures, made anew.

The paper is Ozsoydan and Kasirga (2024), on bFPA, their binary flower pollination algorithm. bFPAnm is bFPA without
mutation, and FPA is the original algorithm on real numbers. A *variant* is a named setting that we run.

The step size is the number of bits that mutation flips. It decays at a rate `phi`, by one of two *schedules*: "eq9" is
the paper's Eq. 9 as printed, and "table1" is what yields its Table 1.
"""

import math
from collections.abc import Mapping

import numpy as np

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.sweep.lines import draw_where_known, notes_on_sparse_traces
from bfpa_ray.analysis.reports.sweep.summary import COST_COLUMNS
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.convergence import read_curves
from bfpa_ray.analysis.statistics.significance import Friedman, against_control, friedman
from bfpa_ray.analysis.statistics.tally import Tally
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.paper import published
from bfpa_ray.problems.location.paper.measurements import FACTORS, VARIANTS, Measurements
from bfpa_ray.problems.location.solving.mip.models import solve_plainly
from bfpa_ray.search.algorithms.bfpa.definition import SCHEDULES
from bfpa_ray.search.algorithms.bfpa.schedule import step_sizes

PAPER = "paper's figure"
MEASURED = "measured"
BFPA_RERUN = "with bFPA's measured hits"
ALL_RERUN = "from rerun rows"
# The algorithms that the paper ranks.
RANKED = [name for name in published.HITS if name != "bFPAnm"]
_SHOWN_VARIANTS = ("bFPA", "bFPAnm", "FPA")


def mutation_sizes(first_step_size: float, phi: float, schedule: str) -> list[int]:
    """List the bits that mutation flips at each of the iterations in the paper's Table 1."""
    steps = step_sizes(first_step_size, phi, schedule, published.TABLE1_ITERATIONS[-1])
    return [math.ceil(steps[iteration - 1]) for iteration in published.TABLE1_ITERATIONS]


def table1_matches(schedule: str) -> int:
    """Count the cells of the paper's Table 1 that a schedule gets right."""
    rows = published.TABLE1.items()
    return sum(int(np.equal(mutation_sizes(*setting, schedule), cells).sum()) for setting, cells in rows)


def table1() -> Table:
    iterations = [Column(f"t={iteration}", str) for iteration in published.TABLE1_ITERATIONS]
    result = Table(
        "table1", "Table 1: bits flipped", [Column("stepSize", str), Column("phi", str), Column("source"), *iterations]
    )
    for setting, cells in published.TABLE1.items():
        result.rows.append([*setting, PAPER, *cells])
        result.rows += [[*setting, f"schedule {name}", *mutation_sizes(*setting, name)] for name in SCHEDULES]
    return result


def table2(measured: Measurements) -> Table:
    sizes = [Column(name, table.count) for name in ("sites", "customers")]
    optima = [Column(f"optimum, {PAPER}", table.cost), Column("optimum, by HiGHS", "{:,.4f}".format)]
    result = Table("table2", "Table 2: the instances", [Column("instance"), *sizes, *optima])
    for problem, printed in zip(measured.problems, published.OPTIMA, strict=True):
        assert isinstance(problem, Instance)
        result.rows.append(
            [problem.name, problem.n_sites, problem.n_customers, printed, problem.cost(solve_plainly(problem))]
        )
    return result


def table3(measured: Measurements) -> Table:
    columns = [Column("instance"), Column("algorithm"), Column("source"), *COST_COLUMNS, Column("hits", str)]
    runs = min(published.REPLICATES, measured.repetition.replicates)
    result = Table("table3", "Table 3: costs", columns, note=f"Measured rows are of the first {runs} replicates.")
    costs, hits = (
        {variant: of(variant)[:, :runs] for variant in _SHOWN_VARIANTS} for of in (measured.costs, measured.hits)
    )
    for index, name in enumerate(measured.names()):
        for variant in _SHOWN_VARIANTS:
            if variant in published.COSTS:
                result.rows.append(
                    [name, variant, PAPER, *published.COSTS[variant][index], published.HITS[variant][index]]
                )
            tally = Tally()
            tally.add(costs[variant][index], np.zeros(0))
            result.rows.append(
                [name, variant, MEASURED, *tally.best_mean_worst_std(False), int(hits[variant][index].sum())]
            )
    return result


def table3_hits(measured: Measurements) -> Table:
    counts = [Column(name, lambda hits: f"{round(hits, 1):g}") for name in (*measured.names(), "all")]
    result = Table("table3-hits", "Table 3: hits in 30 runs", [Column("algorithm"), Column("source"), *counts])
    result.note = f"Measured rows are 30 times the hit rate of {measured.repetition.replicates} runs."
    for name in dict.fromkeys([*published.HITS, *VARIANTS]):
        if name in published.HITS:
            result.rows.append([name, PAPER, *published.HITS[name], sum(published.HITS[name])])
        if name in VARIANTS:
            hits = _hits_of_30(measured, name)
            result.rows.append([name, MEASURED, *hits, hits.sum()])
    return result


def _hits_of_30(measured: Measurements, variant: str) -> np.ndarray:
    return published.REPLICATES * measured.hits(variant).mean(axis=1)


def ranking(measured_hits: Mapping[str, np.ndarray] | None = None) -> Friedman:
    """Run Friedman's test on the published hits, with any rows that are given in place of theirs."""
    hits = {**published.HITS, **(measured_hits or {})}
    return friedman(-np.array([hits[name] for name in RANKED], float).T)


def rankings(measured: Measurements) -> dict[str, Friedman]:
    """Rank the paper's algorithms three times, with ever more of the rows measured."""
    rerun = {name: np.rint(_hits_of_30(measured, name)) for name in RANKED if name in VARIANTS}
    return {"from the paper's hits": ranking(), BFPA_RERUN: ranking({"bFPA": rerun["bFPA"]}), ALL_RERUN: ranking(rerun)}


def table4(measured: Measurements) -> Table:
    tests = rankings(measured)
    sources = [Column(name, table.three_places) for name in (PAPER, *tests)]
    result = Table("table4", "Table 4: mean ranks", [Column("algorithm"), *sources])
    for name, rank in published.RANKS.items():
        result.rows.append([name, rank, *(test.ranks[RANKED.index(name)] for test in tests.values())])
    p_values = (f"{test.p:.1e}" for test in tests.values())
    quoted = (name for name in RANKED if name not in VARIANTS)
    result.note = (
        f"Friedman's test, corrected for ties: p = {', '.join(p_values)}. "
        f"Among the rerun rows, {' and '.join(quoted)} keep the paper's hits."
    )
    return result


def table5(measured: Measurements) -> Table:
    columns = [
        Column("bFPA against"),
        Column("source"),
        *(Column(name, table.three_places) for name in ("z", "p", "Bonferroni", "Holm")),
    ]
    result = Table("table5", "Table 5: post hoc tests", columns)
    tests = rankings(measured)
    for name, printed in published.POST_HOC.items():
        result.rows.append([name, PAPER, *printed, None])
        for source, test in tests.items():
            post_hoc_by_rival = {RANKED[row.treatment]: row[1:] for row in against_control(test, RANKED.index("bFPA"))}
            result.rows.append([name, source, *post_hoc_by_rival[name]])
    return result


def figure2() -> Plot:
    figure, panels = figures.panels(2, height=2.9)
    figure.set_figwidth(10)
    for schedule, title, axes in zip(
        SCHEDULES, ("table1: what yields Table 1", "eq9: as printed"), panels, strict=True
    ):
        for index, phi in enumerate((0.001, 0.0025, 0.005, 0.0075)):
            axes.plot(
                range(1, 1001),
                np.ceil(step_sizes(30, phi, schedule, 1000)),
                label=f"φ = {phi}",
                **figures.line_style(index),
            )
        axes.set(title=title, xlabel="iteration", ylabel="bits flipped (mutSize)", ylim=(0, 32))
    figures.shared_legend(figure)
    return Plot("figure2", "Fig. 2: the step size", figure, "Both schedules, from a first step size of 30.")


def figure3(measured: Measurements) -> Plot:
    runs = measured.runs
    pairs = {}
    for problem in measured.problems:
        for variant in _SHOWN_VARIANTS:
            row = measured.rows(problem, VARIANTS[variant])[0]
            pairs[problem.name, variant] = int(runs.instance_of[row]), int(runs.setting_of[row])
    curves = read_curves(runs, pairs.values())
    figure, panels = figures.panels(len(measured.problems), height=2.0)
    for name, axes in zip(measured.names(), panels, strict=True):
        for index, variant in enumerate(_SHOWN_VARIANTS):
            curve = curves[pairs[name, variant]]
            label = "FPA with a sigmoid" if variant == "FPA" else variant
            style = figures.line_style(index) | {"label": label, "drawstyle": "steps-post"}
            draw_where_known(axes, curve.iterations, 100 * curve.gaps.mean(axis=0), curve.known, **style)
        axes.set_title(name)
        figures.gap_scale(axes)
    figures.label_panels(panels, "iteration", "mean gap (%)")
    figures.shared_legend(figure)
    caption = " ".join(["The best cost so far, as its mean gap to the optimum.", *notes_on_sparse_traces(curves)])
    return Plot("figure3", "Fig. 3: convergence", figure, caption)


def timing_figure(measured: Measurements) -> Plot:
    """Plot a run's time against each factor: iterations (maxIt), members (popSize), sites (n) and customers."""
    figure, panels = figures.panels(len(FACTORS))
    for factor, axes in zip(FACTORS, panels, strict=True):
        sizes, seconds = measured.timings(factor)
        first_milliseconds = 1000 * np.median(seconds[sizes == sizes[0]])
        distinct = np.unique(sizes)
        claimed = first_milliseconds * (distinct / distinct[0]) ** (factor != "customers")
        axes.plot(distinct, claimed, label="O(maxIt × popSize × n)", **figures.line_style(1))
        axes.plot(sizes, 1000 * seconds, linestyle="", label=MEASURED, **figures.point_style(0))
        axes.set(
            xscale="log",
            yscale="log",
            xlabel=factor,
            ylabel="milliseconds a run",
            ylim=(first_milliseconds / 2, first_milliseconds * 64),
        )
        axes.set_xticks(distinct, [f"{size:g}" for size in distinct])
        axes.set_xticks([], minor=True)
    figures.shared_legend(figure)
    held = ", ".join(f"{factor} = {size}" for factor, size in FACTORS.items())
    return Plot("complexity", "The cost of a run", figure, f"Generated instances; one factor at a time, from {held}.")
