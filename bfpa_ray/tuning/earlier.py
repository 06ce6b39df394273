"""Reading the sweep or the study that a new study begins from.

A setting is here a dict of its values, as its runs store it, but without a target of "best-known".
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.analysis.reports.study.summary import read_summary, winner_in
from bfpa_ray.analysis.statistics.labels import MULTIPLE_OF_N, PLAIN_NUMBER, value_order
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.standings import standings_of
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.values import Amount, Number
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.space import parse_space
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.folder import recorded_commands
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.results.schema import STUDY_SUMMARY
from bfpa_ray.runner.results.sweep_runs import SweepRuns, holds_only_study
from bfpa_ray.search.algorithms.registry import algorithm_reference, definition_of, name_in
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS, STOPS, setting_parsers

Values = dict[str, Any]


class Earlier(NamedTuple):
    """A sweep or a study, as far as it has got.

    Attributes:
        settings: Best first.
        best: The first of those, with a budget that a study can take.
        size: Its runs if it is a sweep, and else its trials. It tells whether it has grown later.
        defaults: Its replicates and seed; and its objective, space and forbidden combinations, or a sweep's likeness
            of those. The space is a list of dimensions as dicts.
    """

    folder: StoragePath
    is_sweep: bool
    settings: list[Values]
    best: Values
    size: int
    defaults: dict[str, Any]


def commands_of(folder: StoragePath, is_sweep: bool) -> list[dict[str, Any]]:
    """List what a folder records of its commands of sweeps, or else of studies. The latest comes last."""
    entries = recorded_commands(folder)
    return [entry for entry in entries if ("settings" if is_sweep else "study") in entry]


def is_sweep_last(folder: StoragePath) -> bool:
    """Tell whether a folder's newest work is a sweep. If it is a study, that began from any sweep beside it."""
    if not (folder / STUDY_SUMMARY).exists():
        return True
    return not holds_only_study(folder) and "study" not in recorded_commands(folder)[-1]


def size_of(folder: StoragePath, is_sweep: bool) -> int:
    """Count the runs of a folder's sweep, or else the trials of its study."""
    if not is_sweep:
        return len(read_dataset(folder, "trials"))
    sweep_runs = SweepRuns(folder)
    return sum(len(sweep_runs.among(part)) for part in read_parts(folder, "runs", ["cell", "replicate"]))


def earlier_study(folder: StoragePath, algorithms: Sequence[str]) -> Earlier:
    """Read a study, as far as it is of some algorithms.

    Its finalists, the best trials that got more runs to choose the winner, come first, and then its other trials.
    """
    summary = read_summary(folder)
    rows = [row for row in read_dataset(folder, "trials").to_pylist() if row["value"] is not None]
    commands = commands_of(folder, is_sweep=False)
    if not rows or not commands:
        raise InputError(f"{folder}: its study has no trial yet to begin from. Repeat its command first.")
    chosen = [number for number in [winner_in(summary)] if number is not None]
    ahead = [*chosen, *(result["trial"] for result in summary.get("final", ())), *summary.get("front", ())]
    place_of = {number: place for place, number in reversed([*enumerate(ahead)])}
    rows.sort(key=lambda row: (place_of.get(row["number"], len(ahead)), -row["runs"], row["value"]))
    # Earlier releases recorded refused commands too, and no "training". Their first command made the study.
    identity = next((command for command in reversed(commands) if "training" in command), commands[0])["study"]
    defaults = {name: identity.get(name) for name in ("replicates", "seed", "objective", "forbid")}
    defaults["space"] = summary["space"]
    settings = _of_algorithms([_values_in(row["settings"]) for row in rows], algorithms)
    return Earlier(folder, False, settings, settings[0], size_of(folder, is_sweep=False), defaults)


def earlier_sweep(folder: StoragePath, algorithms: Sequence[str], needs_space: bool) -> Earlier:
    """Read a sweep, as far as it is of some algorithms.

    Its settings are in the order of its report, and its objective is what that ranks them by.
    """
    commands = commands_of(folder, is_sweep=True)
    standings = standings_of(folder) if commands else None
    if not standings:
        raise InputError(f"{folder}: has no runs of a sweep or a study to begin from.")
    in_order = [_values_in(standings.runs.setting_texts[setting]) for setting in standings.order()]
    settings = _of_algorithms(in_order, algorithms)
    best = _with_countable_budget(settings[0], standings.runs, standings.order()[in_order.index(settings[0])])
    defaults = {name: commands[-1][name] for name in ("replicates", "seed")}
    defaults["objective"] = "effort" if standings.ranking and standings.ranking.is_by_effort() else "gap"
    defaults["space"] = _space_of(folder, settings) if needs_space else []
    return Earlier(folder, True, settings, best, size_of(folder, is_sweep=True), defaults)


def check_algorithms(folder: StoragePath, references: Sequence[str]) -> None:
    """Refuse any user's algorithm that this process has not been given. Code is never run from a folder unasked."""
    for reference in references:
        try:
            algorithm_reference(reference if ".py" not in reference else "")
        except ValueError:
            cure = spell("algorithm", f"FILE.py:{name_in(reference)}")
            raise InputError(
                f"{folder}: has runs of your own algorithm {name_in(reference)}. Give it as it was then, with {cure}; "
                f"if it has changed since, give {spell('space')} too."
            ) from None


def _of_algorithms(settings: list[Values], algorithms: Sequence[str]) -> list[Values]:
    """Keep the settings of some algorithms, in any version; or all, if that would leave none."""
    names = {*map(name_in, algorithms)}
    return [setting for setting in settings if name_in(setting["algorithm"]) in names] or settings


def _with_countable_budget(values: Values, runs: Runs, setting: int) -> Values:
    """Restate a budget of iterations as the evaluations that it came to, where only running could tell those."""
    try:
        definition = definition_of(values["algorithm"])
    except KeyError:  # It is a user's, which this process has not been given.
        return values
    is_countable = definition.scores_each_member_once or definition.budget_unit == "moves"
    if is_countable or "iterations" not in values or "evaluations" in values:
        return values
    groups = [rows for (_, owner), rows in runs.groups.items() if owner == setting]
    most = np.array([runs.column("evaluations")[rows].max() for rows in groups])  # Some may have stopped at a target.
    n_bits = np.array([runs.column("sites")[rows[0]] for rows in groups])
    evaluations = int(most[0]) if (most == most[0]).all() else f"{np.mean(most / n_bits):.6g}n"
    return {name: value for name, value in values.items() if name != "iterations"} | {"evaluations": evaluations}


def _values_in(text: str) -> Values:
    return {name: value for name, value in json.loads(text).items() if (name, value) != ("target", "best-known")}


def _space_of(folder: StoragePath, settings: list[Values]) -> list[dict[str, Any]]:
    """Make the space that just holds some settings. It is empty if they differ in nothing that can be tuned."""
    algorithms = [*dict.fromkeys(setting["algorithm"] for setting in settings)]
    check_algorithms(folder, algorithms)
    entries = {}
    for name, parse in setting_parsers(algorithms).items():
        values = [setting.get(name, MIGRATION_DEFAULTS.get(name)) for setting in settings]
        values = [value for value in values if value is not None]
        if name not in settings[0] and name not in MIGRATION_DEFAULTS:
            # Only other algorithms than the best one's have it. Outside the space, they would get their defaults.
            parameters = (definition_of(algorithm).parameters.get(name) for algorithm in algorithms)
            values += [parameter.default for parameter in parameters if parameter]
        if name not in (*STOPS, "start") and len(set(values)) > 1:  # STOPS are the settings that end a run.
            entries[name] = _entry_of(values, is_numeric=isinstance(parse, Number | Amount))
    return [dimension.describe() for dimension in parse_space(entries, algorithms)] if entries else []


def _entry_of(values: list[Any], is_numeric: bool) -> Any:
    """Describe one parameter's values as a range if they are numbers in one unit, and else as choices."""
    distinct = sorted(set(values), key=value_order)
    if not is_numeric or {value_order(value).form for value in distinct} not in ({PLAIN_NUMBER}, {MULTIPLE_OF_N}):
        return distinct
    numbers = [value_order(value).number for value in distinct]
    is_log = 0 < 10 * numbers[0] <= numbers[-1] and bool(np.median(numbers) < 0.3 * numbers[-1])
    return {"low": distinct[0], "high": distinct[-1], "log": is_log}
