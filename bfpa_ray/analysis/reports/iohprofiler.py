"""Runs in the format of IOHprofiler, which IOHanalyzer and iohinspector read.

In that format, a *function* is one of our instances, and its own `instance` is always 1.

The solutions are left out. iohinspector charges every miss the same budget, its `eval_max`. If that is the runs' own
budget, its expected running times equal those of a report.
"""

import json
import re
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.analysis.statistics.running_times import read_improvements
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.files import write_text
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.folder import explaining_write_errors, is_taken

_FORMAT_VERSION = "0.3.18"  # Of IOHexperimenter, whose layout the files follow.
_UNFINISHED = "unfinished-export.txt"  # While an export is being written, this lists its folders.


def check_destination(out: Path) -> None:
    if is_taken(out) and not (out / _UNFINISHED).is_file():
        raise InputError(f"{out}: is not empty. Choose a new folder for the export.")


def write_ioh(runs: Runs, out: Path) -> int:
    """Write a folder for each setting, in which each instance is a function. Return the number of runs written.

    Every run must have a log of its improvements.
    """
    if not len(runs):
        raise InputError("No run has finished yet, so there is nothing to export.")
    with explaining_write_errors(out):
        _remove_unfinished(out)
        write_text(out / _UNFINISHED, "\n".join(_folder_name(runs, setting) for setting in range(len(runs.settings))))
        written = _write_logs(runs, out)
        # These come last, since it is they that readers look for.
        for (instance, setting), rows in written.items():
            path = out / _folder_name(runs, setting) / f"IOHprofiler_{_function_name(runs, instance)}.json"
            path.write_text(json.dumps(_description(runs, instance, setting, rows)) + "\n")
        (out / _UNFINISHED).unlink()
    return len(runs)


def _remove_unfinished(out: Path) -> None:
    """Remove what an export that was cut short has left, and nothing else."""
    marker = out / _UNFINISHED
    if not marker.is_file():
        return
    names = marker.read_text().split()
    for path in list(out.iterdir()):
        if path.name in names:
            shutil.rmtree(path)
    marker.unlink()


def _write_logs(runs: Runs, out: Path) -> dict[tuple[int, int], list[int]]:
    """Write the data files. Return the rows of each instance and setting, in the order of its file."""
    written: dict[tuple[int, int], list[int]] = {}
    for improvements in read_improvements(runs, np.arange(len(runs))):
        rows, starts = np.unique(improvements.run, return_index=True)
        texts: dict[tuple[int, int], list[str]] = {}
        logs = zip(
            *(np.split(column, starts[1:]) for column in (improvements.evaluations, improvements.cost)), strict=True
        )
        for row, (evaluations, costs) in zip(rows.tolist(), logs, strict=True):
            pair = int(runs.instance_of[row]), int(runs.setting_of[row])
            written.setdefault(pair, []).append(row)
            texts.setdefault(pair, []).append(_log_text(evaluations, costs, int(runs.column("evaluations")[row])))
        for pair, lines in texts.items():
            path = out / _folder_name(runs, pair[1]) / _data_path(runs, pair[0])
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a") as file:
                file.writelines(lines)
    return written


def _log_text(evaluations: np.ndarray, costs: np.ndarray, run_evaluations: int) -> str:
    """Write a run's improvements, and then its last evaluation, from which readers learn what it spent."""
    rows = dict(zip(evaluations.tolist(), costs.tolist(), strict=True))
    rows.setdefault(run_evaluations, float(costs[-1]))
    return "evaluations raw_y\n" + "".join(f"{spent} {cost!r}\n" for spent, cost in rows.items())


def _description(runs: Runs, instance: int, setting: int, rows: list[int]) -> dict[str, Any]:
    values = runs.settings[setting]
    columns = (runs.column(name)[rows].tolist() for name in ("evaluations", "evaluations_to_best", "cost"))
    entries = [
        {"instance": 1, "evals": total, "best": {"evals": spent, "y": cost, "x": []}}
        for total, spent, cost in zip(*columns, strict=True)
    ]
    # The settings are no experiment_attributes, since iohinspector evaluates those as Python.
    info = " ".join(f"{name}={show_value(value)}" for name, value in values.items() if name != "folder")
    return {
        "version": _FORMAT_VERSION,
        "suite": "bfpa-ray",
        "function_id": instance + 1,
        "function_name": runs.instances[instance],
        "maximization": bool(runs.column("maximize")[rows[0]]),
        "algorithm": {"name": runs.labels[setting] or values["algorithm"], "info": info},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": [{"dimension": _n_bits(runs, instance), "path": _data_path(runs, instance), "runs": entries}],
    }


def _folder_name(runs: Runs, setting: int) -> str:
    return f"{setting + 1}_{_plain(runs.labels[setting] or runs.settings[setting]['algorithm'])}"


def _function_name(runs: Runs, instance: int) -> str:
    return f"f{instance + 1}_{_plain(runs.instances[instance])}"


def _data_path(runs: Runs, instance: int) -> str:
    return f"data_{_function_name(runs, instance)}/IOHprofiler_f{instance + 1}_DIM{_n_bits(runs, instance)}.dat"


def _n_bits(runs: Runs, instance: int) -> int:
    return int(runs.sizes[instance])


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:60]
