"""What the islands of single runs did: each one's cost over time, and the migrants that it accepted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.wording import spell
from bfpa_ray.runner.results.datasets import SCHEMAS, read_parts

MOST_RUNS = 6
MOST_ISLANDS = 14
MOST_MIGRANTS = 40


def island_plots(runs: Runs, order: Sequence[int]) -> list[Plot]:
    """Draw the islands of the first replicate of the best settings. `order` has the settings, best first."""
    rank = {setting: index for index, setting in enumerate(order)}
    pairs = [pair for pair in runs.groups if runs.has_traces(pair) and runs.settings[pair[1]]["islands"] > 1]
    # The best setting that migrates on each instance, then the next best, and those that do not migrate last.
    pairs.sort(key=lambda pair: (runs.settings[pair[1]]["topology"] == "none", rank[pair[1]], pair[0]))
    pairs = sorted(pairs[:MOST_RUNS])
    if not pairs:
        return []
    first_runs = [min(runs.groups[pair], key=runs.column("replicate").__getitem__) for pair in pairs]
    traces, migrations = (_rows_of(runs, first_runs, dataset) for dataset in ("traces", "migrations"))
    traced = [
        (pair, trace, migrants) for pair, trace, migrants in zip(pairs, traces, migrations, strict=True) if len(trace)
    ]
    if not traced:
        return []
    figure, panels = figures.panels(len(traced), most_columns=3, height=2.8)
    for ((instance, setting), trace, migrants), axes in zip(traced, panels, strict=True):
        goal = runs.goals[instance]
        maximize = bool(runs.column("maximize")[runs.groups[instance, setting][0]])
        accepted = migrants.filter(migrants["accepted"])
        for island in range(min(runs.settings[setting]["islands"], MOST_ISLANDS)):
            island_trace = trace.filter(pc.field("island") == island)
            arrivals = accepted.filter(pc.field("to_island") == island)
            line, dots = [
                (table["iteration"].to_numpy(), 100 * goal.gaps(table[name].to_numpy(), maximize))
                for table, name in ((island_trace, "best"), (arrivals, "cost"))
            ]
            _draw_island(axes, line, dots, island)
        names = (figures.text(name, 44) for name in (runs.instances[instance], runs.labels[setting]) if name)
        axes.set(title="\n".join(names), xscale="log")
        figures.gap_scale(axes)
    instances = [instance for (instance, _), _, _ in traced]
    figures.label_panels(panels, "iteration", runs.targets.axis_label(instances))
    figures.shared_legend(figure)
    caption = (
        f"The best cost on each of the first {MOST_ISLANDS} islands as last recorded, in the first replicate, as a gap "
        f"from {runs.targets.reference(instances)}. "
    )
    if any(map(len, migrations)):
        caption += (
            f"A dot is a migrant that the island of its colour accepted; up to {MOST_MIGRANTS} an island are drawn."
        )
    else:
        caption += f"Run with {spell('log_migrations', True)} to see the migrants that each accepted."
    return [Plot("islands", "Islands", figure, caption)]


def _draw_island(axes: Axes, trace: tuple[Any, Any], arrivals: tuple[Any, Any], island: int) -> None:
    """Draw one island's cost. Its trace and its accepted migrants, `arrivals`, are each iterations and gaps in %.

    Traces are thinned, so the migrants that were the best so far are made part of the line.
    """
    iterations, gaps = (np.concatenate(parts) for parts in zip(trace, arrivals, strict=True))
    order = np.argsort(iterations, kind="stable")
    style = figures.line_style(island)
    line = np.maximum(iterations[order], 1), np.minimum.accumulate(gaps[order])
    axes.step(*line, where="post", linewidth=1.1, label=f"island {island}", **style)
    if count := len(arrivals[0]):
        shown = (
            np.unique(np.geomspace(1, count, MOST_MIGRANTS).astype(int)) - 1 if count > MOST_MIGRANTS else slice(None)
        )
        axes.scatter(arrivals[0][shown], arrivals[1][shown], s=13, color=style["color"], ec="white", lw=0.3, zorder=3)


def _rows_of(runs: Runs, run_numbers: list[int], dataset: str) -> list[pa.Table]:
    """Read a dataset's rows for each of some runs, in the order of their iterations."""
    parts_by_run = {run: [SCHEMAS[dataset].empty_table()] for run in run_numbers}
    for folder in {runs.folder_of[run] for run in run_numbers}:
        for part in read_parts(runs.folders[folder], dataset, SCHEMAS[dataset].names):
            for run in (run for run in run_numbers if runs.folder_of[run] == folder):
                parts_by_run[run].append(part.filter(pc.equal(part["run_id"], runs.table["run_id"][int(run)])))
    return [pa.concat_tables(parts, promote_options="default").sort_by("iteration") for parts in parts_by_run.values()]
