"""Making many settings that differ only in a few values, without checking all the others each time."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from bfpa_ray.core import values
from bfpa_ray.core.values import checked
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.algorithms.registry import DEFAULT, definition_of
from bfpa_ray.search.algorithms.settings import Settings, settings_from


def with_values(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Copy a setting with some changes. Those that its algorithm lacks are dropped."""
    parameters = definition_of(settings.algorithm).parameters
    if not all(name in parameters or name == "target" for name in changes):
        return settings_from(settings.as_dict() | dict(changes))
    # No other setting depends on a parameter or on the target. So the rest need not be checked again, which is slow.
    changed = object.__new__(Settings)
    state: Any = vars(changed)
    state.update(vars(settings))
    for name, value in changes.items():
        parse = parameters[name].parse if name in parameters else values.target
        state[name] = None if value is None else checked(name, parse, value)
    if settings.own:  # The names and values of the parameters that only a user's algorithm has.
        state["own"] = tuple((name, state[name]) for name, _ in settings.own)
    return changed


def varied_settings(keywords: Mapping[str, Any]) -> Settings:
    """Make Settings from values that are parsed already, and drop the parameters of other algorithms.

    It is much quicker than `settings_from` where many settings differ only in their algorithm's parameters.
    """
    definition = definition_of(keywords.get("algorithm", DEFAULT))
    parameters = {}
    others = []
    for name, value in keywords.items():
        if name in definition.parameters:
            parameters[name] = value
        else:
            others.append((name, value))
    base = _with_default_parameters(tuple(others), definition, id(keywords.get("start")))
    return with_values(base, parameters)


@lru_cache(maxsize=256)
def _with_default_parameters(others: tuple[tuple[str, Any], ...], _definition: Definition, _start_id: int) -> Settings:
    """Make Settings from all but the algorithm's parameters.

    The last two arguments only extend the cache's key. They tell apart what `others` cannot: a user's algorithm that
    was defined again, and equal starting solutions from two files.
    """
    return settings_from(dict(others))
