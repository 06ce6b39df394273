"""The Pareto front of a study with two objectives.

The study's *verdict* has its front's trials run again on fresh seeds, beside trial 0, which is the untuned setting. It
has a row for each of those on the training instances, and one on any held-out ones.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.study.plots import Trials
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.runner.results.schema import FRONT

_HEADINGS = {"gap": "gap %", "hits": "share of misses"}


def add_front(section: Section, summary: dict[str, Any], trials: Trials, hits: str) -> None:
    """Add the front's table and figure. `hits` is the heading for the share of runs that reached the target."""
    names = [
        _HEADINGS.get(objective["objective"], objective["objective"]) for objective in (summary, summary["second"])
    ]
    judged = {(row["instances"], row["trial"]): row for row in summary["verdict"]}
    columns = [Column("instances"), Column("trial"), Column(names[0], table.brief)]
    second_name = f"{names[1]} (2)" if names[0] == names[1] else names[1]
    columns += [Column(second_name, table.brief), Column(hits, "{:.2f}".format)]
    result = Table("front", "The front, on fresh seeds", [*columns, Column("beaten by"), Column("file")])
    result.note = (
        "No trial did better in both objectives than one on the front. Some were lucky, so each is run again; "
        '"beaten by" names a setting that then did at least as well in both. The intervals are of 95%.'
    )
    for instances in dict.fromkeys(instances for instances, _ in judged):
        rows = [judged[instances, number] for number in dict.fromkeys([*summary["front"], 0])]
        for row in rows:
            beaten_by = next((str(other["trial"]) for other in rows if _dominates(other, row)), None)
            file = f"{FRONT}/trial-{row['trial']}.toml" if row["trial"] in summary["front"] else trials.base
            scores = map(tuple, row["scores"])
            result.rows.append([instances, str(row["trial"]), *scores, 100 * row["hit_rate"], beaten_by, file])
    section.paragraphs.append(f"The front has {len(summary['front'])} of the trials.")
    section.tables.append(result)
    estimates = np.array([judged["training", number]["scores"] for number in summary["front"]], float)
    caption = "The front is drawn as it did on fresh seeds, with 95% intervals."
    section.plots.append(Plot("front", "The front", _figure(trials, estimates, names), caption))


def _dominates(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Tell whether one row of a verdict is as good as another in both objectives, and better in one."""
    first_scores, second_scores = (np.array([estimate[0] for estimate in row["scores"]]) for row in (first, second))
    return bool((first_scores <= second_scores).all() and (first_scores < second_scores).any())


def _figure(trials: Trials, estimates: np.ndarray, names: list[str]) -> Figure:
    figure, (axes,) = figures.panels(1)
    across = trials.column("second_value")
    down = trials.column("value")
    trials.scatter(axes, across)
    (y, *y_ends), (x, *x_ends) = np.where(np.isfinite(estimates), estimates, np.nan).transpose(1, 2, 0)
    reach = {"xerr": np.nan_to_num(np.abs(x_ends - x)), "yerr": np.nan_to_num(np.abs(y_ends - y))}
    axes.errorbar(x, y, **reach, color="black", marker="s", elinewidth=0.8, linewidth=1, label="the front")
    if np.nanmin(across) > 0 and np.nanmax(across) > 10 * np.nanmin(across):
        axes.set_xscale("log")
    if names[0] == _HEADINGS["gap"] and np.nanmin(down) <= 0:
        figures.gap_scale(axes)
    axes.set(xlabel=figures.text(names[1]), ylabel=figures.text(names[0]))
    figures.shared_legend(figure)
    return figure
