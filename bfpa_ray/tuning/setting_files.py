"""The TOML files of a study's chosen settings, which can be run elsewhere and on other instances."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.runner.experiment.setting_file import FIRST_FRESH_SEED
from bfpa_ray.runner.results.schema import BEST, FRONT
from bfpa_ray.search.algorithms.registry import users_algorithms_among
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.instances.files import split_prefix
from bfpa_ray.search.instances.reading import FILE_OPTIONS
from bfpa_ray.tuning.conclusion import Conclusion
from bfpa_ray.tuning.plan import StudyPlan

_KEYS_WITH_PATHS = ("instances", "start", *FILE_OPTIONS)


def write_settings(
    folder: StoragePath, plan: StudyPlan, conclusion: Conclusion, instance_keys: Mapping[str, Any]
) -> None:
    """Write best.toml, and a file for each setting on the Pareto front in place of those on an earlier front.

    `instance_keys` are the TOML keys that name the study's instances.
    """
    seed = FIRST_FRESH_SEED + 1 if plan.repetition.seed == FIRST_FRESH_SEED else FIRST_FRESH_SEED
    keys = {**instance_keys, "seed": seed}
    _write_setting(folder / BEST, conclusion.winner.number, conclusion.best, keys)
    names = {f"trial-{number}.toml": number for number in conclusion.front}
    for name, number in names.items():
        _write_setting(folder / FRONT / name, number, conclusion.front[number], keys)
    for path in (folder / FRONT).glob("trial-*.toml") if names else ():
        if path.name not in names and path.read_bytes().startswith(b"# Trial "):
            path.unlink()


def _write_setting(path: StoragePath, number: int, settings: Settings, keys: Mapping[str, Any]) -> None:
    heading = f"# Trial {number}. Run it with: bfpa run --config {path.name} --out DIR\n"
    heading += "# Its seed is not the study's, whose runs chose this setting and so flatter it.\n"
    is_class_in_no_file = settings.portable()["algorithm"] in users_algorithms_among([settings.algorithm])
    if is_class_in_no_file:
        heading += "# First put the algorithm's class into a file, and name it below as FILE.py:NAME.\n"
    # A file in a bucket is fetched before it is run, most likely to where the study was started.
    base = path.parent if isinstance(path, Path) else Path()
    values = _with_relative_paths({**keys, **settings.portable()}, base.resolve())
    write_text(path, heading + tomli_w.dumps(values))


def _with_relative_paths(table: Mapping[str, Any], base: Path) -> dict[str, Any]:
    return {key: _relative(value, base) if key in _KEYS_WITH_PATHS else value for key, value in table.items()}


def _relative(value: Any, base: Path) -> Any:
    if isinstance(value, list):
        return [_relative(entry, base) for entry in value]
    if isinstance(value, dict):
        return _with_relative_paths(value, base)
    if not isinstance(value, str):
        return value
    prefix, file = split_prefix(value)
    path = Path(file)
    if not path.is_absolute():
        return value
    # The file's own name stays even if it is a link, since the instance is named after it.
    return prefix + os.path.join(os.path.relpath(path.parent.resolve(), base), path.name)
