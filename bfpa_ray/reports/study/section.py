"""The tables of a tuning study: its verdict, and where the good settings lie."""

import json
from collections import Counter
from typing import Any

import numpy as np

from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.files import StoragePath
from bfpa_ray.reports import figures, table
from bfpa_ray.reports.page import Section
from bfpa_ray.reports.study.plots import Trials, study_plots
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.results.reading import read_dataset
from bfpa_ray.results.schema import STUDY_SUMMARY
from bfpa_ray.statistics.labels import show_value

_GOOD_SHARE = 0.1
_LEAST_GOOD = 5


def study_section(folder: StoragePath) -> Section:
    summary, rows = json.loads((folder / STUDY_SUMMARY).read_bytes()), read_dataset(folder, "trials").to_pylist()
    states = Counter(row["state"].lower() for row in rows)
    section = Section("Tuning")
    section.paragraphs.append(
        f"{len(rows):,} trials ({', '.join(f'{count:,} {state}' for state, count in sorted(states.items()))}). "
        f"The score is the mean {summary['meaning']}; lower is better."
    )
    base = "the paper's setting" if summary["base_is_paper"] else "the base setting"
    trials = Trials([row for row in rows if row["value"] is not None], summary["space"], base)
    if not trials.rows or trials.rows[0]["number"] != 0:
        return section
    if summary["verdict"]:
        section.paragraphs.append(_conclusion(summary["verdict"], base))
        # The first release did not store the unit.
        unit = summary.get("effort") or definition_of(json.loads(rows[0]["settings"])["algorithm"]).effort
        section.tables.append(_verdict(summary["verdict"], base, unit))
    section.tables.append(_ranges(trials, summary))
    with figures.styled():
        section.plots += study_plots(trials, summary["importance"])
    return section


def _conclusion(verdict: list[dict[str, Any]], base: str) -> str:
    chosen = [row for row in verdict if row["chosen"]]
    if chosen[0]["trial"] == 0:
        return f"No trial beat {base} on fresh seeds: no significant difference in any trial's favour, so it is kept."
    findings = [
        f"{row['outcome']} on the {row['instances']} instances (difference {row['difference']:.3g}, "
        f"95% interval {row['low']:.3g} to {row['high']:.3g})"
        for row in chosen
    ]
    return f"Trial {chosen[0]['trial']} against {base}, on fresh seeds: {'; '.join(findings)}."


def _verdict(verdict: list[dict[str, Any]], base: str, unit: str) -> Table:
    numbers = [Column("score", table.brief), Column("hit %", "{:.2f}".format), Column("gap %", table.brief)]
    effort = Column(unit, table.count)
    columns = [
        Column("instances"),
        Column("trial"),
        *numbers,
        effort,
        Column("difference", table.brief),
        Column("outcome"),
    ]
    result = Table("verdict", "The final, on fresh seeds", columns)
    result.note = (
        f"* was chosen, on yet other seeds. The difference is in score, paired with {base}, with its 95% interval. "
        f"{effort.name.capitalize()} are the mean to the target among the hits."
    )
    for row in verdict:
        difference = (row["difference"], row["low"], row["high"]) if row["trial"] else None
        measures = row["score"], 100 * row["hit_rate"], 100 * row["gap"], row["effort"]
        result.rows.append(
            [row["instances"], f"{row['trial']}{' *' * row['chosen']}", *measures, difference, row["outcome"]]
        )
    return result


def _ranges(trials: Trials, summary: dict[str, Any]) -> Table:
    complete = sorted((row for row in trials.rows if row["state"] == "COMPLETE"), key=lambda row: row["value"])
    good = complete[: max(_LEAST_GOOD, round(_GOOD_SHARE * len(trials.rows)))]
    chosen_number = next((row["trial"] for row in summary["verdict"] if row["chosen"]), good[0]["number"])
    chosen, base = (
        json.loads(next(row for row in trials.rows if row["number"] == at)["settings"]) for at in (chosen_number, 0)
    )
    names = ("parameter", "chosen", f"the best {len(good)} trials", "trial 0", "inside")
    result = Table(
        "ranges", "Where the good settings lie", [*map(Column, names), Column("importance", "{:.2f}".format)]
    )
    result.note = "A range holds the middle 90% of those trials' values, among the trials that have the parameter."
    for dimension in trials.space:
        name, own = dimension["name"], trials.rows[0][dimension["name"]]
        values = [row[name] for row in good if row[name] is not None]
        if dimension["choices"] or not values:
            span = ", ".join(f"{show_value(value)} ({count})" for value, count in Counter(values).most_common())
            inside = own in values
        else:
            low, high = np.percentile(values, [5, 95])
            unit = "n" * dimension["share"]
            span, inside = f"{low:.3g}{unit} to {high:.3g}{unit}", own is not None and low <= own <= high
        verdict = None if own is None else "yes" if inside else "no"
        shown = [None if setting.get(name) is None else show_value(setting[name]) for setting in (chosen, base)]
        result.rows.append([name, shown[0], span or None, shown[1], verdict, summary["importance"].get(name)])
    return result
