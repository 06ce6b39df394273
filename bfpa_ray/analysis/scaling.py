"""The tables and figures of the scaling experiments."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bfpa_ray.analysis import figures, table
from bfpa_ray.analysis.figures import Plot
from bfpa_ray.analysis.page import Section
from bfpa_ray.analysis.statistics import mean_of
from bfpa_ray.analysis.table import Column, Table
from bfpa_ray.errors import counted
from bfpa_ray.files import Location
from bfpa_ray.results.datasets import part_paths, read_part

Row = dict[str, Any]
_KINDS = {"strong": "strong: one sweep", "weak": "weak: a sweep for each worker", "spread": "spread: one run's islands"}
_MEASURES = {"gap": "mean gap (%)", "hit_rate": "hit rate (%)", "effort": "expected evaluations to the target"}
_MOST_INSTANCES = 12


def scaling_sections(folder: Location) -> list[Section]:
    """Of each experiment, the latest measurement."""
    sections = []
    builders = {
        "worker_scaling": _workers,
        "epoch_scaling": _epochs,
        "island_scaling": _islands,
        "island_clock": _clock,
    }
    for dataset, build in builders.items():
        for path in part_paths(folder, dataset)[-1:]:
            with figures.styled():
                sections.append(build(read_part(path).to_pylist()))
    return sections


def _workers(rows: list[Row]) -> Section:
    groups: dict[tuple[str, int], list[Row]] = {}
    for row in sorted(rows, key=lambda row: ([*_KINDS].index(row["kind"]), row["workers"])):
        groups.setdefault((row["kind"], row["workers"]), []).append(row)

    def values(key: tuple[str, int], name: str) -> np.ndarray:
        return np.array([row[name] for row in groups[key]])

    times = ("search_seconds", "waiting_seconds", "startup_seconds")
    columns = [Column("kind"), Column("workers", table.count), Column("runs", table.count)]
    columns += [
        Column(name, "{:.2f}".format) for name in ("speed-up", "efficiency", "search s", "waiting s", "start-up s")
    ]
    result = Table("worker-scaling", "Worker scaling", columns)
    result.note = "Speed-up leaves start-up out, and has its 95% interval. Seconds are those of the average worker."
    for key in groups:
        split = [values(key, name).mean() for name in times]
        result.rows.append(
            [*key, groups[key][0]["runs"], mean_of(values(key, "speedup")), values(key, "efficiency").mean(), *split]
        )

    figure, (gain, spent) = figures.panels(2, height=3.0)
    figure.set_figwidth(10)
    counts = sorted({workers for _, workers in groups})
    gain.plot(counts, counts, color=figures.GREY, label="ideal")
    for at, (kind, label) in enumerate(_KINDS.items()):
        own = [row for row in result.rows if row[0] == kind]
        _error_bars(gain, [row[1] for row in own], np.array([row[3] for row in own]), at, label)
    gain.set(xlabel="workers", ylabel="speed-up", xticks=counts)
    names, left = [f"{kind}, {workers}" for kind, workers in groups], np.zeros(len(groups))
    for at, (name, hatch) in enumerate(zip(("search", "waiting", "start-up"), ("", "///", ".."), strict=True)):
        widths = np.array([row[5 + at] for row in result.rows])
        spent.barh(names, widths, left=left, color=figures.COLOURS[(5, 4, 3)[at]], hatch=hatch, ec="white", label=name)
        left += widths
    spent.set(xlabel="seconds", ylabel="experiment, workers", ylim=(len(names) - 0.4, -0.6))
    figures.shared_legend(figure)
    gains = ", ".join(f"{row[3].value:.2f} ({row[0]})" for row in result.rows if row[1] == counts[-1])
    finding, cores = f"The speed-up on {counted(counts[-1], 'worker')} is {gains}.", rows[0]["cores"]
    section = Section("Workers", [finding], [result], [Plot("worker-scaling", "Worker scaling", figure)])
    if counts[-1] > cores:
        section.paragraphs.append(
            f"There are more workers ({counts[-1]}) than cores ({cores}); no speed-up past {cores} can be expected."
        )
    return section


def _islands(rows: list[Row]) -> Section:
    def estimate(row: Row, name: str) -> tuple[float, ...]:
        return tuple(row[name + end] * (1 if name == "effort" else 100) for end in ("", "_low", "_high"))

    layout = [Column("instance"), Column("islands", table.count), Column("topology"), Column("interval", table.count)]
    measures = [Column(name, table.brief) for name in ("hit %", "gap %", "evaluations to target")]
    result = Table("island-scaling", "Island scaling", [*layout, *measures, Column("vs one"), Column("vs isolated")])
    result.note = (
        "95% intervals are in brackets. The last columns compare gaps, paired by seed, with one large population and "
        "with as many islands that never migrate; they allow for the number of comparisons (Holm)."
    )
    for row in rows:
        where = [row[name] for name in ("instance", "islands", "topology", "migration_interval")]
        measured = [estimate(row, name) for name in ("hit_rate", "gap", "effort")]
        result.rows.append([*where, *measured, row["against_single"], row["against_isolated"]])
    section = Section("Islands", ["On each instance, every layout has the same number of evaluations."], [result])
    for name, other in (("against_single", "one large population"), ("against_isolated", "islands that never migrate")):
        found = Counter(row[name] for row in rows if row["migration_interval"] is not None)
        section.paragraphs.append(
            f"Against {other}, migrating islands are better in {found['better']} of {found.total()} cases, "
            f"worse in {found['worse']}, and not significantly different in {found['same']}."
        )

    def draw(name: str) -> Figure:
        instances = list(dict.fromkeys(row["instance"] for row in rows))[:_MOST_INSTANCES]
        lines = list(dict.fromkeys((row["topology"], row["migration_interval"]) for row in rows if row["islands"] > 1))
        figure, panels = figures.panels(len(instances), height=2.8)
        for instance, axes in zip(instances, panels, strict=True):
            own = [row for row in rows if row["instance"] == instance]
            single, low, high = estimate(own[0], name)
            if math.isfinite(single):
                axes.axhline(single, color="#555555", lw=1, label="one large population")
                axes.axhspan(*np.nan_to_num([low, high], nan=single), color=figures.GREY, alpha=0.35, lw=0)
            for at, line in enumerate(lines):
                points = [row for row in own[1:] if (row["topology"], row["migration_interval"]) == line]
                x = [row["islands"] * 1.3 ** (at / len(lines) - 0.5) for row in points]
                label = f"{line[0]}, every {line[1]}" if line[1] else line[0].replace("none", "no migration", 1)
                _error_bars(axes, x, np.array([estimate(row, name) for row in points]), at, figures.text(label, 90))
            counts = sorted({row["islands"] for row in own[1:]})
            axes.set(title=figures.text(instance, 32), xscale="log", xlim=(counts[0] / 1.3, counts[-1] * 1.3))
            axes.set_xticks(counts, [*map(str, counts)])
            axes.set_xticks([], minor=True)
            if name == "effort" and any(math.isfinite(row[name]) for row in own):
                axes.set_yscale("log")
            elif name == "effort":
                axes.set_yticks([])
                axes.text(0.5, 0.5, "no hits", ha="center", transform=axes.transAxes)
        figures.label_panels(panels, "islands", _MEASURES[name])
        figures.shared_legend(figure)
        return figure

    for name, label in _MEASURES.items():
        title = label.removesuffix(" (%)").capitalize()
        section.plots.append(
            Plot(f"island-{name.replace('_', '-')}", title, draw(name), "Bars and the band are 95% intervals.")
        )
    return section


def _epochs(rows: list[Row]) -> Section:
    groups: dict[tuple[str, int], dict[float, list[float]]] = {}
    for row in rows:
        by_length = groups.setdefault((row["placement"], row["migration_delay"]), {})
        by_length.setdefault(1000 * row["epoch_seconds"], []).append(row["speedup"])
    columns = [Column("placement"), Column("delay", table.count), Column("epoch ms", table.brief)]
    workers = rows[0]["workers"]
    result = Table("epoch-scaling", f"One run on {workers} workers", [*columns, Column("speed-up", "{:.2f}".format)])
    result.note = "Speed-up is over the same run on one worker, leaves start-up out, and has its 95% interval."
    figure, (axes,) = figures.panels(1)
    axes.axhline(workers, color=figures.GREY, label="ideal")
    axes.axhline(1, color="#555555", lw=1, label="one worker")
    for at, ((placement, delay), by_length) in enumerate(groups.items()):
        estimates = {length: mean_of(np.array(speedups)) for length, speedups in sorted(by_length.items())}
        result.rows += [[placement, delay, *pair] for pair in estimates.items()]
        x = [length * 1.1 ** (at - 1) for length in estimates]
        _error_bars(axes, x, np.array([*estimates.values()]), at, placement + f", delay {delay}" * bool(delay))
    axes.set(xscale="log", xlabel="length of an epoch (ms)", ylabel="speed-up", ylim=(0, 1.25 * workers))
    axes.xaxis.set_major_formatter("{x:g}")
    figures.shared_legend(figure)
    return Section("Epochs", [], [result], [Plot("epoch-scaling", "Speed-up by the length of an epoch", figure)])


def _clock(rows: list[Row]) -> Section:
    columns = [Column("instance"), Column("islands", table.count), Column("topology")]
    columns += [Column(name, table.count) for name in ("interval", "workers", "hits")]
    result = Table("island-clock", "Time to the target", [*columns, Column("seconds", table.brief)])
    result.note = (
        "The islands of each run worked side by side. Seconds are all that the runs took on the clock, start-up aside, "
        "over the number of hits, with the 95% interval."
    )
    instances = list(dict.fromkeys(row["instance"] for row in rows))[:_MOST_INSTANCES]
    names = ("instance", "islands", "topology", "migration_interval", "workers", "hits")
    for row in rows:
        result.rows.append([*(row[name] for name in names), (row["seconds"], row["seconds_low"], row["seconds_high"])])
    figure, panels = figures.panels(len(instances))
    for instance, axes in zip(instances, panels, strict=True):
        own = [row for row in result.rows if row[0] == instance]
        counts, seconds = [row[1] for row in own], np.array([row[-1] for row in own])
        if math.isfinite(seconds[0, 0]):
            axes.axhline(seconds[0, 0], color="#555555", lw=1, label="one population on one core")
        _error_bars(axes, counts, seconds, 0, "islands side by side")
        axes.set(title=figures.text(instance, 32), xscale="log", xlim=(0.8, 1.25 * counts[-1]))
        axes.set_xticks(counts, [f"{row[1]}" + "\nno hits" * (not row[5]) for row in own])
        axes.set_xticks([], minor=True)
        axes.set_ylim(bottom=0)
    figures.label_panels(panels, "islands", "expected seconds to the target")
    figures.shared_legend(figure)
    return Section("On the clock", [], [result], [Plot("island-clock", "Time to the target on the clock", figure)])


def _error_bars(axes: Axes, x: list[float], estimates: np.ndarray, index: int, label: str) -> None:
    if len(x):
        value, low, high = np.where(np.isfinite(estimates), estimates, np.nan).T
        reach = np.nan_to_num(np.abs([value - low, high - value]))
        style = figures.line_style(index) | figures.point_style(index)
        axes.errorbar(x, value, reach, elinewidth=0.8, linewidth=1.1, label=label, **style)
