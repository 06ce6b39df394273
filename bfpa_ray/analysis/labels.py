"""Short names for settings and instances, made of what tells them apart."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from bfpa_ray.algorithms.registry import BUILT_IN
from bfpa_ray.algorithms.settings import PARSERS


def varying(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The settings that differ, leaving out those that differ only as algorithms' defaults do."""
    known = [*PARSERS, *(name for one in settings for name in one)]
    names = [name for name in dict.fromkeys(known) if len({one.get(name) for one in settings}) > 1]
    if "algorithm" not in names:
        return names
    return [name for name in names if not all(_is_default(one, name) for one in settings)]


def setting_labels(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    names = varying(settings)
    labels = [" ".join(_part(name, one[name]) for name in names if name in one) for one in settings]
    return [label or ("default" if names else "") for label in labels]


def instance_labels(instances: Sequence[tuple[str, str]]) -> list[str]:
    """Names, from pairs of name and hash. Different instances of one name get a piece of their hash."""
    uses = Counter(name for name, _ in set(instances))
    return [name if uses[name] == 1 else f"{name} ({digest[:6]})" for name, digest in instances]


def show_value(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"\d+\.\d{7,}n", value):
        return f"{float(value[:-1]):.6g}n"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _part(name: str, value: Any) -> str:
    return str(value) if name in ("algorithm", "folder") else f"{name}={show_value(value)}"


def _is_default(settings: Mapping[str, Any], name: str) -> bool:
    parameter = BUILT_IN[settings["algorithm"]].parameters.get(name)
    return settings.get(name) == (parameter and parameter.default)
