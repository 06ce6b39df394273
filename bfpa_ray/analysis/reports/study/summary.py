"""What a study's folder says of how far it came, and of its targets."""

import json
from typing import Any

from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.schema import RACE_SUMMARY, STUDIES, STUDY_SUMMARY


def read_summary(folder: StoragePath) -> dict[str, Any]:
    """Read a study's summary. That of a study which has not come so far as to write one is empty."""
    path = folder / STUDY_SUMMARY
    return json.loads(path.read_bytes()) if path.exists() else {}


def is_finished(summary: dict[str, Any]) -> bool:
    # Studies before 0.4 did not say. Their verdict, the winner's results on fresh seeds, shows it.
    return bool(summary.get("finished", summary.get("verdict")))


def winner_in(summary: dict[str, Any]) -> int | None:
    """Return the number of the trial that a study has chosen, if it has. Studies before 0.4 say so in their verdict."""
    return summary.get("winner", next((row["trial"] for row in summary.get("verdict", ()) if row["chosen"]), None))


def studies_of_race(folder: StoragePath) -> dict[str, StoragePath]:
    """Find the folder of each algorithm's study, in a race: that tunes several algorithms, and compares them."""
    names = json.loads((folder / RACE_SUMMARY).read_bytes())["studies"]
    return {name: folder / STUDIES / subfolder for name, subfolder in names.items()}


def has_own_targets(folder: StoragePath, summary: dict[str, Any]) -> bool:
    """Tell whether some target is only the best cost that the study found, in its trials or in runs before them."""
    if "targets" in summary:
        return bool(summary["targets"])
    return any(part["best_known"].null_count for part in read_parts(folder, "runs", ["best_known"]))
