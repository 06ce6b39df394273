"""What the studies of a race cost, and what they found.

A *race* tunes several algorithms, each in a study, and then compares their winners. A study's *verdict* has rows on
how its untuned setting, which comes first, and its winner did on fresh seeds.
"""

import json

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.study.summary import read_summary, studies_of_race
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.results.schema import STUDIES


def race_section(folder: StoragePath) -> Section:
    columns = [Column("algorithm"), Column("trials", table.count), Column("runs", table.count)]
    columns += [Column("untuned score", table.brief), Column("tuned score", table.brief), Column("winner")]
    studies = Table("studies", "The studies", columns)
    studies.note = (
        "The scores are from fresh seeds on the training instances. Where no best value is known, each study has "
        f"targets of its own, so compare scores only within a row. For more, report on {STUDIES}/NAME."
    )
    for name, study in studies_of_race(folder).items():
        summary = read_summary(study)
        if not summary.get("verdict"):
            studies.rows.append([name, None, None, None, None, "not finished"])
            continue
        trials = read_dataset(study, "trials").to_pylist()
        base = summary["verdict"][0]
        chosen = next(row for row in summary["verdict"] if row["chosen"])
        setting = json.loads(trials[chosen["trial"]]["settings"])
        chosen_row = trials[chosen["trial"]]
        names = [dimension["name"] for dimension in summary["space"] if chosen_row[dimension["name"]] is not None]
        winner = ", ".join(f"{name}={show_value(setting[name])}" for name in names if name in setting)
        studies.rows.append([name, len(trials), summary["runs"], base["score"], chosen["score"], winner])
    if any(row[1] is None for row in studies.rows):
        said = "This race is not finished. If it was stopped, repeat the command to go on."
    else:
        said = "Each algorithm was tuned with the same options and the same budget for a run, on other instances."
    return Section("Tuning", [said], [studies])
