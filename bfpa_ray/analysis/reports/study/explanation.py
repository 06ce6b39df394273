"""Why a study's winner wins: the ablation, and the comparison of small instances with large ones.

A row's `difference` is one of scores, as a value and the two ends of its 95% interval. Below zero is better.
"""

from typing import Any

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.labels import show_value

Row = dict[str, Any]


def add_ablation(section: Section, steps: list[Row], base: str) -> None:
    """Add the steps from the study's untuned setting, which `base` names, to its winner."""
    names = [", ".join(f"{name}={show_value(new)}" for name, new in step["changes"].items()) or base for step in steps]
    columns = [Column("change"), Column("score", table.brief), Column("difference", table.brief)]
    result = Table("ablation", f"From {base} to the winner", columns)
    result.note = (
        "Each row keeps the changes above it, and adds the one that then helped most. The scores are from fresh seeds, "
        "and a difference is from the row above, with its 95% interval."
    )
    result.rows += [[name, step["score"], _estimate(step)] for name, step in zip(names, steps, strict=True)]
    section.tables.append(result)
    figure, (axes,) = figures.panels(1, height=0.3 * len(steps) - 0.4)
    axes.plot([step["score"] for step in steps], range(len(steps)), marker="o", color=figures.COLOURS[0])
    figures.label_rows(axes, names)
    axes.set(xlabel="score", ylabel="change")
    section.plots.append(Plot("ablation", "Ablation", figure, "Each change is added to those above it."))


def add_sizes(section: Section, groups: list[Row]) -> None:
    """Add whether size matters. `groups` are the smaller and the larger instances, each with its best trial."""
    small, large = (_sizes(group) for group in groups)
    question = f"Do the instances with n of {small} and of {large} want different settings?"
    if groups[0]["difference"] is None:
        section.paragraphs.append(f"{question} Nothing suggests it: trial {groups[0]['trial']} did best on both.")
        return
    # One trial may simply be the better, so each must win on its own side.
    if all(group["difference"][2] < 0 for group in groups):
        answer = "Yes: on fresh seeds, the best trial of each is significantly better there than the other's."
    else:
        answer = "That is not shown: on fresh seeds, their best trials are not each significantly better on their own."
    section.paragraphs.append(f"{question} {answer}")
    columns = [Column("n"), Column("instances", table.count), Column("best trial", str)]
    columns += [Column("score", table.brief), Column("difference", table.brief)]
    result = Table("sizes", "Small and large instances", columns)
    result.note = "The difference is from the other row's trial, on this row's instances, with its 95% interval."
    result.rows += [
        [_sizes(group), group["instances"], group["trial"], group["score"], _estimate(group)] for group in groups
    ]
    section.tables.append(result)


def _estimate(row: Row) -> tuple[float, ...] | None:
    return tuple(row["difference"]) if row["difference"] else None


def _sizes(group: Row) -> str:
    return " to ".join(f"{size:,}" for size in dict.fromkeys(group["sizes"]))
