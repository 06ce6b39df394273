"""Short names for settings and instances, made of what tells them apart."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from bfpa_ray.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.algorithms.settings import MIGRATION_DEFAULTS, PARAMETERS, PARSERS

OTHER_TOOL = "other tool"  # A key of the settings of runs that were not made here.
_MOST_PARTS = 3

Setting = Mapping[str, Any]


def varying(settings: Sequence[Setting]) -> list[str]:
    """List the settings that differ, leaving out those that differ only as one algorithm does from another."""
    ours = [one for one in settings if OTHER_TOOL not in one]
    by_algorithm: dict[tuple[str, bool], list[Setting]] = {}
    for one in settings:
        by_algorithm.setdefault((one["algorithm"], OTHER_TOOL in one), []).append(one)

    def tells_apart(name: str) -> bool:
        if name in ("algorithm", "folder") or any(_differs(group, name) for group in by_algorithm.values()):
            return True
        if name in PARAMETERS:
            return _differs(ours, name) and any(_is_changed(one, name) for one in ours)
        return name in PARSERS and _differs(ours, name)

    known = dict.fromkeys([*PARSERS, *(name for one in settings for name in one if name != "folder"), "folder"])
    return [name for name in known if _differs(settings, name) and tells_apart(name)]


def setting_labels(settings: Sequence[Setting]) -> list[str]:
    names = varying(settings)
    labels = [" ".join(_part(name, one[name]) for name in names if name in one) for one in settings]
    return [label or ("default" if names else "") for label in labels]


def shortened(labels: Sequence[str], settings: Sequence[Setting]) -> list[str]:
    """Replace long labels by the folders' names, where those alone tell the settings apart."""
    folders = [one.get("folder") for one in settings]
    if len(varying(settings)) > _MOST_PARTS and None not in folders and len(set(folders)) == len(folders):
        return [*map(str, folders)]
    return [*labels]


def for_display(settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """Make settings fit to show. Users' algorithms go by name, and two versions of one get a piece of their hash.

    A default that is not stored is filled in where some other setting differs from it.
    """
    defaults = {name: value for name, value in MIGRATION_DEFAULTS.items() if any(name in one for one in settings)}
    settings = [one if OTHER_TOOL in one else {**defaults, **one} for one in settings]
    references = sorted({one["algorithm"] for one in settings if OTHER_TOOL not in one})
    names = dict(
        zip(references, instance_labels([(name_in(one), one.partition("@")[2]) for one in references]), strict=True)
    )
    return [{**one, "algorithm": names.get(one["algorithm"], one["algorithm"])} for one in settings]


def instance_labels(instances: Sequence[tuple[str, str]]) -> list[str]:
    """Make names, from pairs of name and hash. Different instances of one name get a piece of their hash."""
    uses = Counter(name for name, _ in set(instances))
    return [name if uses[name] == 1 else f"{name} ({digest[:6]})" for name, digest in instances]


def show_value(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"\d+\.\d{7,}n", value):
        return f"{float(value[:-1]):.6g}n"
    return f"{value:.6g}" if isinstance(value, float) else re.sub(r"(@[0-9a-f]{6})[0-9a-f]{10}\b", r"\1", str(value))


def _part(name: str, value: Any) -> str:
    return str(value) if name in ("algorithm", "folder", "setting") else f"{name}={show_value(value)}"


def _differs(settings: Sequence[Setting], name: str) -> bool:
    return len({one.get(name) for one in settings}) > 1


def _is_changed(setting: Setting, name: str) -> bool:
    """Tell whether a parameter is known to differ from its default. Those of users' algorithms are not stored."""
    parameter = BUILT_IN[setting["algorithm"]].parameters.get(name) if setting["algorithm"] in BUILT_IN else None
    return parameter is not None and setting.get(name) != parameter.default
