"""The tables of a tuning study: its verdict, and where the good settings lie.

Trial 0 is the *base* setting, from which tuning starts. It is *the paper's* if it is the binary flower pollination
algorithm with its defaults. After the trials, the *final* gives the best of them more runs, to choose the winner. The
*verdict* then compares that with trial 0 on fresh seeds. Under two objectives, there is a Pareto *front* and no final.

An instance without a best-known value has the study's *own* target. That begins as the best cost of some *pilot* runs,
and may move when later runs beat it.
"""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.study.explanation import add_ablation, add_sizes
from bfpa_ray.analysis.reports.study.front import add_front
from bfpa_ray.analysis.reports.study.plots import Trials, study_plots
from bfpa_ray.analysis.reports.study.summary import has_own_targets, read_summary, winner_in
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.results.schema import BEST
from bfpa_ray.runner.results.sweep_runs import holds_only_study, records_sweep
from bfpa_ray.search.algorithms.registry import definition_of

TITLE = "Tuning study"
_STATES = {"FAIL": "failed", "RUNNING": "unfinished"}
_GOOD_SHARE = 0.1  # The best trials that count as good, as a share of all and as a least number.
_LEAST_GOOD = 5
_OWN_TARGETS = (
    "Where an instance has no best-known value, its target is only the best cost that the study found. "
    '"matched" counts the runs that were as good, and does not say that they found an optimum.'
)


def study_section(folder: StoragePath) -> Section:
    """Make the section on the study in a folder, whether or not it has finished."""
    summary = read_summary(folder)
    own_targets = bool(summary["verdict"]) and has_own_targets(folder, summary)
    section = section_on(summary, read_dataset(folder, "trials").to_pylist(), own_targets)
    if winner_in(summary) is None:
        section.paragraphs.insert(0, _unfinished(folder))
    if holds_only_study(folder) and records_sweep(folder):
        section.paragraphs.append(
            "This folder has a sweep too, whose runs cannot be told from the study's. To have it reported, repeat its "
            "command, which does no run twice."
        )
    return section


def section_on(summary: dict[str, Any], rows: list[dict[str, Any]], own_targets: bool) -> Section:
    """Make the section from a study's summary, and from the rows of its table of trials."""
    states = Counter(_STATES.get(row["state"], row["state"].lower()) for row in rows)
    section = Section("Tuning")
    section.paragraphs.append(
        f"{counted(len(rows), 'trial')} ({', '.join(f'{count:,} {state}' for state, count in sorted(states.items()))})"
        + (f", and {summary['runs']:,} runs in all. " if "runs" in summary else ". ")
        + " ".join([*_circumstances(summary), _meaning(summary)])
    )
    base = "the paper's setting" if summary["base_is_paper"] else "the base setting"
    trials = Trials([row for row in rows if row["value"] is not None], summary["space"], base)
    if not trials.rows or trials.rows[0]["number"] != 0:
        return section
    hits_heading = "matched %" if own_targets else "hit %"
    can_draw = np.isfinite(trials.column("value")).any()
    with figures.styled():
        if not summary["verdict"] and winner_in(summary) is not None:
            section.paragraphs.append(
                f"Trial {winner_in(summary)} is chosen, but no time was left to check it on fresh seeds. "
                "Repeat the command for that."
            )
        elif summary.get("front") and can_draw:
            add_front(section, summary, trials, hits_heading)
        elif summary["verdict"]:
            section.paragraphs.append(_conclusion(summary["verdict"], base))
            # Effort is in evaluations or in moves. The first release did not store which.
            unit = summary.get("effort") or definition_of(json.loads(rows[0]["settings"])["algorithm"]).budget_unit
            section.tables.append(_verdict(summary["verdict"], base, unit, hits_heading))
        if own_targets:
            section.paragraphs.append(_OWN_TARGETS)
        if moved := [row for row in summary.get("targets", ()) if row["last"] != row["pilot"]]:
            section.tables.append(_targets(moved))
        if summary.get("final"):
            section.tables.append(_final(summary["final"], summary["objective"]))
        if summary.get("ablation"):
            add_ablation(section, summary["ablation"], base)
        if summary.get("sizes"):
            add_sizes(section, summary["sizes"])
        section.tables.append(_ranges(trials, summary))
        section.plots += study_plots(trials, summary["importance"]) if can_draw else []
    return section


def _circumstances(summary: dict[str, Any]) -> Iterator[str]:
    """Say what the study began from, whether its time ran out, and why any trials failed."""
    if earlier := summary.get("from"):
        reused = f", and with {summary['reused']:,} of its runs" if summary.get("reused") else ""
        yield f"It began with {counted(earlier['trials'] + 1, 'setting')} of {earlier['name']}{reused}."
        yield "Trial 0 is made from the best of those."
    if summary.get("stopped_early"):
        yield "The time ran out before all trials were done; repeat the command for more."
    if summary.get("last_error"):
        yield f"The last trial that failed raised {summary['last_error'].rstrip('.')}."


def _meaning(summary: dict[str, Any]) -> str:
    # The first two releases did not store whole phrases.
    meaning = summary["meaning"] if "second" in summary else f"the mean {summary['meaning']}"
    second = f" The second objective is {summary['second']['meaning']}." if summary.get("second") else ""
    return f"The score is {meaning}; lower is better.{second}"


def _unfinished(folder: StoragePath) -> str:
    said = "This study is not finished, and has chosen nothing. If it was stopped, repeat the command to go on."
    if (folder / BEST).exists():
        return f"{said} Until then, best.toml holds what it chose when it last finished."
    return said


def _targets(moved: list[dict[str, Any]]) -> Table:
    columns = [Column("instance"), Column("pilot", table.cost), Column("last", table.cost)]
    rows: list[Any] = [[row[column.name] for column in columns] for row in moved]
    return Table("targets", "The targets that moved", columns, rows, terminal_rows=0)


def _final(results: list[dict[str, Any]], objective: str) -> Table:
    columns = [Column("trial", str), Column("runs", table.count), Column("score", table.brief)]
    rows: list[Any] = [[*result.values()] for result in results]
    note = "The winner is first. These runs chose it, so they flatter it; the verdict's do not."
    if objective == "effort":
        note += " Here a miss counts three times as much."
    return Table("final", "The final", [*columns, Column("standard error", table.brief)], rows, note, terminal_rows=0)


def _conclusion(verdict: list[dict[str, Any]], base: str) -> str:
    chosen = [row for row in verdict if row["chosen"]]
    if chosen[0]["trial"] == 0:
        return f"No trial beat {base} in the final, so it is kept."
    findings = [
        f"{row['outcome']} on the {row['instances']} instances (difference {row['difference']:.3g}, "
        f"95% interval {row['low']:.3g} to {row['high']:.3g})"
        for row in chosen
    ]
    return f"Trial {chosen[0]['trial']} against {base}, on fresh seeds: {'; '.join(findings)}."


def _verdict(verdict: list[dict[str, Any]], base: str, unit: str, hits_heading: str) -> Table:
    numbers = [Column("score", table.brief), Column(hits_heading, "{:.2f}".format), Column("gap %", table.brief)]
    effort = Column(unit, table.count)
    columns = [
        Column("instances"),
        Column("trial"),
        *numbers,
        effort,
        Column("difference", table.brief),
        Column("outcome"),
    ]
    result = Table("verdict", "The verdict, on fresh seeds", columns)
    result.note = (
        "* marks the winner. These seeds played no part in choosing it. "
        f"The difference is in score, paired with {base}, with its 95% interval. "
        f"{effort.name.capitalize()} are the mean to the target among the runs that reached it."
    )
    for row in verdict:
        difference = (row["difference"], row["low"], row["high"]) if row["trial"] else None
        measures = row["score"], 100 * row["hit_rate"], 100 * row["gap"], row["effort"]
        trial = f"{row['trial']} *" if row["chosen"] else str(row["trial"])
        result.rows.append([row["instances"], trial, *measures, difference, row["outcome"]])
    return result


def _ranges(trials: Trials, summary: dict[str, Any]) -> Table:
    """Tabulate where the best tenth of the trials lie in each dimension, and whether trial 0 lies there too."""
    complete = sorted((row for row in trials.rows if row["state"] == "COMPLETE"), key=lambda row: row["value"])
    good = complete[: max(_LEAST_GOOD, round(_GOOD_SHARE * len(trials.rows)))]
    chosen = [number for number in [winner_in(summary)] if number is not None]
    settings = [
        json.loads(next(row for row in trials.rows if row["number"] == number)["settings"]) for number in (*chosen, 0)
    ]
    names = ["parameter", *("chosen" for _ in chosen), f"the best {len(good)} trials", "trial 0", "inside"]
    result = Table(
        "ranges", "Where the good settings lie", [*map(Column, names), Column("importance", "{:.2f}".format)]
    )
    result.note = (
        "A range holds the middle 90% of those trials' values, among the trials that have the parameter. Inside says "
        "whether trial 0 lies in it. The importances add up to 1."
    )
    for dimension in trials.space:
        name = dimension["name"]
        base_value = trials.rows[0][dimension["name"]]
        values = [row[name] for row in good if row[name] is not None]
        if dimension["choices"] or not values:
            span = ", ".join(f"{show_value(value)} ({count})" for value, count in Counter(values).most_common())
            inside = base_value in values
        else:
            low, high = np.percentile(values, [5, 95])
            unit = "n" if dimension["share"] else ""  # Its values are multiples of n.
            span = f"{low:.3g}{unit} to {high:.3g}{unit}"
            inside = base_value is not None and low <= base_value <= high
        answer = "yes" if inside else "no"
        inside_text = None if base_value is None else answer
        shown = [None if setting.get(name) is None else show_value(setting[name]) for setting in settings]
        result.rows.append([name, *shown[:-1], span or None, shown[-1], inside_text, summary["importance"].get(name)])
    return result
