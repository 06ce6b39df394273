"""The setting that leads a sweep or a study so far."""

import json
from typing import Any, NamedTuple

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.study.summary import read_summary, winner_in
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.analysis.statistics.optima import Optima
from bfpa_ray.analysis.statistics.standings import Standings, standings_of
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.results.reading import read_dataset


class Leader(NamedTuple):
    """The best setting so far.

    Attributes:
        name: What a report calls it.
        settings: Its values.
        measure: What it is judged by, where lower is better.
        value: Its value in that.
        sentence: All that in words.
    """

    name: str
    settings: dict[str, Any]
    measure: str
    value: float
    sentence: str


def leader_of_sweep(folder: StoragePath, optima: Optima) -> Leader | None:
    """Find the first of a sweep's settings, if there are several and they can be ranked."""
    standings = standings_of(folder, optima)
    return leader_among(standings) if standings else None


def leader_among(standings: Standings) -> Leader | None:
    """Describe the first of some standings, if they have a ranking."""
    # Of an unfinished sweep, only the first `replicates` of each setting are ranked.
    runs, ranking, replicates = standings
    if not ranking:
        return None
    best = ranking.entries[0]
    name = f"{runs.labels[best.setting]} {runs.unlabelled_values(best.setting)}".strip()
    result = f"a {ranking.measure.name} of {table.brief(best.mean.value)}{ranking.measure.unit}"
    basis = f"{counted(len(runs.settings), 'setting')} on {counted(len(ranking.instances), 'instance')}"
    if replicates:
        sentence = (
            f"So far {name} leads, with {result}. That is among {basis}, with {counted(replicates, 'run')} on each."
        )
    else:
        sentence = f"Of {basis}, {name} leads, with {result}."
    values = json.loads(runs.setting_texts[best.setting])
    return Leader(name, values, ranking.measure.axis_label(), best.mean.value, sentence)


def leader_of_study(folder: StoragePath) -> Leader | None:
    """Find a study's winner; or, until it has one, its best complete trial."""
    summary = read_summary(folder)
    rows = read_dataset(folder, "trials").to_pylist()
    chosen = [row for row in summary.get("verdict", ()) if row["chosen"]]
    complete = [row for row in rows if row["state"] == "COMPLETE"]
    if not complete:
        return None
    winner = winner_in(summary)
    row = rows[winner] if winner is not None else min(complete, key=lambda row: row["value"])
    settings = json.loads(row["settings"])
    searched = (dimension["name"] for dimension in summary["space"])
    values = " ".join(f"{name}={show_value(settings[name])}" for name in searched if name in settings)
    name = f"trial {row['number']}"
    score = chosen[0]["score"] if chosen else row["value"]
    if winner is not None:
        seeds = "fresh" if chosen else "the trials'"
        sentence = f"The winner is {name} ({values}), with a score of {table.brief(score)} on {seeds} seeds."
    else:
        sentence = f"So far {name} leads ({values}), with a score of {table.brief(score)}."
    return Leader(name, settings, summary["objective"], score, sentence)
