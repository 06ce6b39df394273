"""The file best.toml of a sweep's report, which runs the best setting again."""

import itertools
import json
import os
from pathlib import Path
from typing import Any

import tomli_w

from bfpa_ray.analysis.statistics.labels import OTHER_TOOL
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.usercode.loading import names_code
from bfpa_ray.runner.experiment.setting_file import FIRST_FRESH_SEED
from bfpa_ray.runner.results.folder import recorded_commands
from bfpa_ray.runner.results.schema import BEST
from bfpa_ray.search.algorithms.registry import BUILT_IN
from bfpa_ray.search.algorithms.settings import with_algorithms

_HEADING = f"""# The best setting of a sweep. Run it with: bfpa run --config {BEST} --out DIR
# Its seed is not the sweep's, whose runs chose this setting and so flatter it.
"""


def best_file(runs: Runs, setting: int, destination: StoragePath) -> str | None:
    """Write a setting as TOML, for a file in `destination`. Return None if it is another tool's.

    A user's algorithm and any solutions to start from are named by the copies that the results folders keep.
    """
    values = json.loads(runs.setting_texts[setting])
    if OTHER_TOOL in values:
        return None
    copies = _paths_of_copies(runs, destination)
    heading = _HEADING
    if values["algorithm"] not in BUILT_IN and values["algorithm"] not in copies:
        heading += "# First put the algorithm's class into a file, and name it below as FILE.py:NAME.\n"
    values = {name: with_algorithms(name, value, lambda text: copies.get(text, text)) for name, value in values.items()}
    if "start" in values:
        values["start"] = copies.get(values["start"], values["start"])
    if isinstance(values.get("target"), float):  # It would cut short the runs of another instance.
        del values["target"]
    seeds = set(runs.table["seed"].unique().to_pylist())
    keys: dict[str, Any] = {"seed": next(seed for seed in itertools.count(FIRST_FRESH_SEED) if seed not in seeds)}
    keys = _instance_keys(runs) | keys
    if "instances" not in keys:
        heading += "# Name the instances in that command too.\n"
    return heading + tomli_w.dumps(keys | values)


def _instance_keys(runs: Runs) -> dict[str, Any]:
    """Return the TOML keys of the instances and their constraints, as far as all the sweep's commands agree on them.

    A folder records no paths, so instances that came from files or from code are left out.
    """
    commands = [entry for folder in runs.folders for entry in recorded_commands(folder)]
    sources = [keys for entry in commands if "settings" in entry for keys in entry.get("sources", [{}])]
    options = [{name: value for name, value in keys.items() if name != "instances"} for keys in sources]
    if not sources or any(other != options[0] for other in options):
        return {}
    named = [source for keys in sources for source in keys.get("instances", [None])]
    are_all_named = all(isinstance(source, str) and not names_code(source) for source in named)
    return ({"instances": [*dict.fromkeys(named)]} if are_all_named else {}) | options[0]


def _paths_of_copies(runs: Runs, destination: StoragePath) -> dict[str, str]:
    """Map the references of users' algorithms, and the labels of starts, to their paths from `destination`."""
    paths: dict[str, str] = {}
    for folder in runs.folders:
        is_local = isinstance(folder, Path) and isinstance(destination, Path)
        path_to_folder = os.path.relpath(str(folder.resolve()), str(destination.resolve())) if is_local else "."
        for entry in recorded_commands(folder):
            copies = entry.get("algorithms", {}) | entry.get("starts", {})
            paths |= {name: os.path.normpath(os.path.join(path_to_folder, path)) for name, path in copies.items()}
    return paths
