"""Whether settings differ: Wilcoxon's test for two, Friedman's with post hoc tests for more."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bfpa_ray.arrays import Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.reports import figures, table
from bfpa_ray.reports.figures import Plot
from bfpa_ray.reports.page import Section
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.statistics.estimates import ALPHA
from bfpa_ray.statistics.labels import OTHER_TOOL
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.significance import (
    LEAST_FOR_FRIEDMAN,
    LEAST_FOR_WILCOXON,
    Friedman,
    against_control,
    friedman,
    holm,
    mann_whitney,
    wilcoxon,
)

_MOST_RANKED = 60


def comparison_sections(runs: Runs, control: str | None = None) -> list[Section]:
    """Make the sections that test whether settings differ; none, if there is one setting."""
    section = Section("Rank tests")
    gaps = runs.mean_gaps()
    complete = gaps[~np.isnan(gaps).any(axis=1)]
    chosen = _control(runs.full_labels, control) if control else None
    if len(runs.settings) == 1:
        return []
    if len(runs.settings) == 2:
        section.paragraphs.append(_two_over_instances(runs.labels, complete))
        paired = not any(OTHER_TOOL in setting for setting in runs.settings)
        by_instance = _two_by_seed(runs) if paired else _two_unpaired(runs)
        section.tables += [by_instance] if by_instance.rows else []
    elif len(complete) < LEAST_FOR_FRIEDMAN:
        section.paragraphs.append(_too_few("Friedman's", len(complete), LEAST_FOR_FRIEDMAN))
    else:
        test = friedman(complete)
        verdict = "they differ" if test.p < ALPHA else "no significant difference"
        section.paragraphs.append(
            f"Friedman's test on the mean gaps of {test.blocks} instances, corrected for ties: "
            f"chi-squared = {test.statistic:.2f}, p = {table.p_value(test.p)}; {verdict}."
        )
        section.tables.append(_post_hoc(test, runs.labels, int(test.ranks.argmin()) if chosen is None else chosen))
        section.plots.append(critical_difference_plot(test, runs.labels))
    return [section]


def critical_difference_plot(test: Friedman, labels: Sequence[str]) -> Plot:
    """Draw the mean ranks with a row for each setting, which unlike the usual fan of labels stays legible with many."""
    order = np.argsort(test.ranks, kind="stable")[:_MOST_RANKED]
    ranks, reach = test.ranks[order], test.critical_difference()
    figure, (axes,) = figures.panels(1, height=0.2 * len(order))
    figure.set_figwidth(10)
    blue, orange = figures.COLOURS[:2]
    axes.axvspan(
        ranks[0],
        ranks[0] + reach,
        color=blue,
        alpha=0.1,
        lw=0,
        label=f"critical difference ({reach:.2f}) from the best",
    )
    axes.plot(ranks, range(len(order)), "o", color=blue, markersize=5, label="mean rank")
    ends = np.searchsorted(ranks, ranks + reach, side="right") - 1
    cliques = [
        (first, last) for first, last in enumerate(ends) if last > first and (first == 0 or last > ends[first - 1])
    ]
    right, step = max(ranks[-1], ranks[0] + reach), max(ranks[-1] - ranks[0], reach) / 70
    for at, (first, last) in enumerate(cliques):
        axes.plot(
            [right + (at + 2) * step] * 2, [first, last], color=orange, lw=2.5, label="not significantly different"
        )
    axes.set_yticks(range(len(order)), [figures.text(labels[at], 70) for at in order], fontsize=8)
    axes.set(xlabel="mean rank (1 is best)", ylim=(len(order) - 0.4, -0.6))
    axes.grid(axis="y", color="#EEEEEE")
    figures.shared_legend(figure)
    cut = f" The best {_MOST_RANKED} are shown." if len(labels) > _MOST_RANKED else ""
    return Plot("critical-difference", "Critical difference", figure, f"Nemenyi's test at the 5% level.{cut}")


def _control(labels: list[str], wanted: str) -> int:
    found = [at for at, label in enumerate(labels) if label == wanted]
    found = found or [at for at, label in enumerate(labels) if set(wanted.split()) <= set(label.split())]
    if len(found) != 1:
        raise InputError(
            f"control {quoted(wanted)} fits {len(found)} settings. They are labelled like {quoted(labels[0])}."
        )
    return found[0]


def _too_few(test: str, count: int, least: int) -> str:
    return (
        f"Too few instances for {test} test, which asks whether a lead would hold on other instances: "
        f"it needs {least} with runs of every setting, and has {count}."
    )


def _post_hoc(test: Friedman, labels: list[str], control: int) -> Table:
    p_values = [Column(name, table.p_value) for name in ("p", "Bonferroni", "Holm")]
    columns = [Column("setting"), Column("mean rank", table.three_places), Column("z", table.three_places), *p_values]
    result = Table("post-hoc", f"Against the control, {labels[control]}", columns)
    result.rows.append([labels[control], test.ranks[control], None, None, None, None])
    result.rows += [[labels[at], test.ranks[at], *rest] for at, *rest in reversed(against_control(test, control))]
    return result


def _two_over_instances(labels: list[str], gaps: np.ndarray) -> str:
    if len(gaps) < LEAST_FOR_WILCOXON:
        return _too_few("Wilcoxon's", len(gaps), LEAST_FOR_WILCOXON)
    first, second = gaps.T
    p = wilcoxon(first, second)
    return (
        f"Wilcoxon's signed-rank test on the mean gaps of {len(gaps)} instances: {labels[0]} is ahead on "
        f"{(first < second).sum()} and {labels[1]} on {(second < first).sum()}; p = {table.p_value(p)}, "
        f"{'a' if p < ALPHA else 'no'} significant difference."
    )


def _two_by_seed(runs: Runs) -> Table:
    rows = []
    for name, groups in _shared_instances(runs):
        first, second = runs.paired_gaps(*groups)
        if len(first) >= LEAST_FOR_WILCOXON:
            rows.append([name, len(first), (first < second).sum(), (second < first).sum(), wilcoxon(first, second)])
    columns = [Column(name, table.count) for name in ("pairs", "first wins", "second wins")]
    return _tests_by_instance("wilcoxon", "Wilcoxon's test, paired by seed", columns, rows, runs)


def _two_unpaired(runs: Runs) -> Table:
    """Compare two settings without pairs. Another tool draws other random numbers, so equal seeds make no pair."""
    rows = []
    for name, groups in _shared_instances(runs):
        first, second = (runs.gap[group] for group in groups)
        rows.append([name, 100 * first.mean(), 100 * second.mean(), mann_whitney(first, second)])
    columns = [Column(name, table.brief) for name in ("first gap %", "second gap %")]
    return _tests_by_instance("mann-whitney", "The Mann-Whitney test, unpaired", columns, rows, runs)


def _shared_instances(runs: Runs) -> Iterator[tuple[str, tuple[Indices, Indices]]]:
    for instance, name in enumerate(runs.instances):
        if (instance, 0) in runs.groups and (instance, 1) in runs.groups:
            yield name, (runs.groups[instance, 0], runs.groups[instance, 1])


def _tests_by_instance(name: str, title: str, measures: list[Column], rows: list[list[Any]], runs: Runs) -> Table:
    """Make a table of one test for each instance. Each row ends with its p-value."""
    columns = [Column("instance"), *measures, Column("p", table.p_value), Column("Holm", table.p_value)]
    adjusted = holm(np.array([row[-1] for row in rows]))
    note = f"First: {runs.labels[0]}. Second: {runs.labels[1]}."
    return Table(name, title, columns, [[*row, p] for row, p in zip(rows, adjusted, strict=True)], note)
