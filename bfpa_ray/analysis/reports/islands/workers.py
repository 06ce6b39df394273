"""Whether more workers pay: for whole sweeps, and for one run by the length of its epochs.

Each timing is repeated in several *rounds*, with a row for each. A row's `mark` says what spoilt it, if anything. Its
`placement` says whether a run's islands were on `threads` of one process, or `spread` over several.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.estimates import Estimate, mean_ratio, serial_fraction
from bfpa_ray.core.wording import counted

Row = dict[str, Any]
_KINDS = {"strong": "strong: one sweep", "weak": "weak: a sweep for each worker", "spread": "spread: one run's islands"}
SERIAL_FRACTION_NOTE = (
    "The serial fraction is the share of the work that would explain that speed-up if it were not parallel."
)
_BARS = (  # The field of a _Timing, with its label, colour and hatching.
    ("search_seconds", "search", figures.COLOURS[5], ""),
    ("waiting_seconds", "waiting", figures.COLOURS[4], "///"),
    ("startup_seconds", "start-up", figures.COLOURS[3], ".."),
)


class _Timing(NamedTuple):
    """One kind of job on one number of workers, as the mean of its rounds."""

    kind: str
    workers: int
    runs: int
    speedup: Estimate
    efficiency: float
    serial_fraction: float | None
    search_seconds: float
    waiting_seconds: float
    startup_seconds: float
    mark: str


def workers_section(rows: list[Row]) -> Section:
    """Make the section on the rows of the dataset worker_scaling."""
    timings = _timings(rows)
    most_workers = max(row["workers"] for row in rows)
    cores = rows[0]["cores"]
    measures = ("speed-up", "efficiency", "serial fraction", "search s", "waiting s", "start-up s")
    columns = [Column("kind"), Column("workers", table.count), Column("runs", table.count)]
    columns += [Column(name, "{:.2f}".format) for name in measures] + [Column("mark")]
    note = f"Speed-up leaves start-up out, and has its 95% interval. {SERIAL_FRACTION_NOTE}"
    note += " Seconds are those of the average worker."
    gains = ", ".join(
        f"{timing.speedup.value:.2f} ({timing.kind})" for timing in timings if timing.workers == most_workers
    )
    paragraphs = [f"The speed-up on {counted(most_workers, 'worker')} is {gains}."]
    if most_workers > cores:
        paragraphs.append(
            f"There are more workers ({most_workers}) than cores ({cores}); no speed-up past {cores} can be expected."
        )
    result = Table("worker-scaling", "Worker scaling", columns, [*timings], note).without_empty_columns()
    return Section(
        "Workers",
        paragraphs + warning_of_marks(rows),
        [result],
        [Plot(result.name, result.title, _draw_timings(timings))],
    )


def _timings(rows: list[Row]) -> list[_Timing]:
    groups: dict[tuple[str, int, int], list[Row]] = {}
    for row in sorted(rows, key=lambda row: ([*_KINDS].index(row["kind"]), row["workers"])):
        groups.setdefault((row["kind"], row["workers"], row["runs"]), []).append(row)
    timings = []
    for (kind, workers, runs), rounds in groups.items():
        speedup = mean_ratio(np.array([row["speedup"] for row in rounds]))
        efficiency, search, waiting, startup = (
            float(np.mean([row[name] for row in rounds])) for name in ("efficiency", *(bar[0] for bar in _BARS))
        )
        serial = serial_fraction(speedup.value, workers, is_weak=kind == "weak")
        mark = _marks_of(rounds)
        timings.append(_Timing(kind, workers, runs, speedup, efficiency, serial, search, waiting, startup, mark))
    return timings


def warning_of_marks(rows: list[Row]) -> list[str]:
    """Return a paragraph on the timings that something spoilt, or none."""
    marked = sum(bool(row.get("mark")) for row in rows)
    if not marked:
        return []
    return [f"In {marked} of {len(rows)} timings {_marks_of(rows)}. Do not quote those; measure again."]


def _marks_of(rows: list[Row]) -> str:
    return " or ".join(sorted({row["mark"] for row in rows if row.get("mark")}))


def _draw_timings(timings: list[_Timing]) -> Figure:
    figure, (speedup_axes, seconds_axes) = figures.panels(2, height=3.0)
    figure.set_figwidth(10)
    counts = sorted({timing.workers for timing in timings})
    speedup_axes.plot(counts, counts, color=figures.GREY, label="ideal")
    for index, (kind, label) in enumerate(_KINDS.items()):
        timings_of_kind = [timing for timing in timings if timing.kind == kind]
        figures.error_bars(
            speedup_axes,
            [timing.workers for timing in timings_of_kind],
            [timing.speedup for timing in timings_of_kind],
            index,
            label,
        )
    speedup_axes.set(xlabel="workers", ylabel="speed-up", xticks=counts)

    names = [f"{timing.kind}, {timing.workers}" for timing in timings]
    left = np.zeros(len(timings))
    for field, label, colour, hatch in _BARS:
        widths = np.array([getattr(timing, field) for timing in timings])
        seconds_axes.barh(names, widths, left=left, color=colour, hatch=hatch, ec="white", label=label)
        left += widths
    seconds_axes.set(xlabel="seconds", ylabel="experiment, workers", ylim=(len(names) - 0.4, -0.6))
    figures.shared_legend(figure)
    return figure


def epochs_section(rows: list[Row]) -> Section:
    """Make the section on the rows of the dataset epoch_scaling."""
    # The delay is the epochs by which an island may run ahead of those that send to it.
    groups: dict[tuple[str, int], dict[float, list[Row]]] = {}
    for row in rows:
        by_length = groups.setdefault((row["placement"], row["migration_delay"]), {})
        by_length.setdefault(1000 * row["epoch_seconds"], []).append(row)
    columns = [Column("placement"), Column("delay", table.count), Column("epoch ms", table.brief)]
    workers = rows[0]["workers"]
    columns += [Column("speed-up", "{:.2f}".format), Column("serial fraction", "{:.2f}".format), Column("mark")]
    result = Table("epoch-scaling", f"One run on {workers} workers", columns)
    result.note = "Speed-up is over the same run on one worker, leaves start-up out, and has its 95% interval."
    figure, (axes,) = figures.panels(1)
    axes.axhline(workers, color=figures.GREY, label="ideal")
    axes.axhline(1, color="#555555", lw=1, label="one worker")
    for index, ((placement, delay), by_length) in enumerate(groups.items()):
        estimates = {
            epoch_ms: mean_ratio(np.array([row["speedup"] for row in by_length[epoch_ms]]))
            for epoch_ms in sorted(by_length)
        }
        for epoch_ms, speedup in estimates.items():
            serial = serial_fraction(speedup.value, workers)
            result.rows.append([placement, delay, epoch_ms, speedup, serial, _marks_of(by_length[epoch_ms])])
        shifted_epoch_ms = [epoch_ms * 1.1 ** (index - 1) for epoch_ms in estimates]
        label = f"{placement}, delay {delay}" if delay else placement
        figures.error_bars(axes, shifted_epoch_ms, [*estimates.values()], index, label)
    axes.set(xscale="log", xlabel="length of an epoch (ms)", ylabel="speed-up", ylim=(0, 1.25 * workers))
    axes.xaxis.set_major_formatter("{x:g}")
    figures.shared_legend(figure)
    plot = Plot("epoch-scaling", "Speed-up by the length of an epoch", figure)
    return Section("Epochs", warning_of_marks(rows), [result.without_empty_columns()], [plot])
