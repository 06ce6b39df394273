"""A setting for every combination of some values, made one at a time.

An *axis* is the list of values of one parameter, which may be any argument of `Settings`.
"""

import copy
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any

from bfpa_ray.core.values import Amount, Number, checked, items
from bfpa_ray.core.wording import suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.presets import preset_values
from bfpa_ray.runner.experiment.steps import values_in_range
from bfpa_ray.search.algorithms.registry import DEFAULT, refreshed
from bfpa_ray.search.algorithms.settings import Settings, applies, refuse_unused, setting_parsers, with_algorithms
from bfpa_ray.search.algorithms.varying import varied_settings
from bfpa_ray.search.start import Start

MAX_CELLS = 1_000_000  # The most pairs of an instance and a setting in one experiment.


class Grid(Sequence[Settings]):
    """A sequence of `Settings`, with every combination of the given values.

    Args:
        preset: A named setting that gives what is left out: "paper", "tuned" or "large".
        settings: Any argument of `Settings`, with one value, a list, or a range with its step such as "0:1:0.1".

    Example:
        >>> [(setting.p, setting.islands) for setting in bfpa_ray.Grid(p=[0.5, 0.75], islands=4)]
        [(0.5, 4), (0.75, 4)]
    """

    def __init__(self, *, preset: str | None = None, **settings: Any) -> None:
        given = {name: value for name, value in settings.items() if value is not None}
        algorithms = axis_values("algorithm", given.get("algorithm", DEFAULT), [])
        if "algorithm" in given:
            given["algorithm"] = algorithms
        values = preset_values(preset) | given
        self.axes = {name: axis_values(name, value, algorithms) for name, value in values.items()}
        refuse_unused(self.axes, algorithms)
        self._size = math.prod(map(len, self.axes.values()))
        if self._size > MAX_CELLS:
            raise InputError(f"The grid has {self._size:,} settings; the limit is {MAX_CELLS:,}.")

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[place] for place in range(self._size)[index]]
        return varied_settings(self.values_at(index))

    def values_at(self, index: int) -> dict[str, Any]:
        """Return the values of one combination, as they were given. The last axis varies fastest."""
        index = range(self._size)[index]  # This checks the bounds, and counts a negative index from the end.
        chosen = {}
        for name, axis in reversed(self.axes.items()):
            index, place = divmod(index, len(axis))
            chosen[name] = axis[place]
        return chosen


def values_among(settings: Sequence[Settings], name: str) -> set[Any]:
    """List every value that a parameter takes."""
    if isinstance(settings, Grid):
        return set(settings.axes.get(name) or [getattr(settings[0], name)])
    return {getattr(setting, name) for setting in settings}


def describe_settings(settings: Sequence[Settings]) -> dict[str, Any]:
    """Return some settings for the record: a grid's axes, or else each setting."""
    if isinstance(settings, Grid):
        return {"settings": settings.axes}
    return {"settings": [setting.as_dict() for setting in settings]}


def axis_values(name: str, value: Any, algorithms: Sequence[str]) -> list[Any]:
    """Return the distinct, checked values of one parameter."""
    owners = [algorithm for algorithm in algorithms if applies(name, algorithm)]
    parsers = setting_parsers(owners or algorithms)
    if name not in parsers:
        raise InputError(f"{name} is not a setting.{suggestion(name, parsers)}")
    listed = [value] if _is_one_value(name, value) else listed_values(name, value)
    if isinstance(parsers[name], Number | Amount):
        listed = listed_values(name, (number for item in listed for number in _numbers_in(name, item)))
    if not listed:
        raise InputError(f"{name} is an empty list; give at least one value.")
    return list(dict.fromkeys(checked(name, parsers[name], item) for item in listed))


def _numbers_in(name: str, item: Any) -> list[Any]:
    """List the values of a range such as "0:1:0.1". Anything else is one value."""
    return values_in_range(name, item, MAX_CELLS) if isinstance(item, str) and ":" in item else [item]


def listed_values(name: str, value: Any) -> list[Any]:
    """List the values that are given for one parameter. A vast range is refused before it fills the memory."""
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        value = itertools.islice(value, MAX_CELLS + 1)
    listed = items(value)
    if len(listed) > MAX_CELLS:
        raise InputError(f"{name} has more than {MAX_CELLS:,} values, which is the limit for all settings together.")
    return listed


def _is_one_value(name: str, value: Any) -> bool:
    """Tell one value from a list of several.

    Three parameters have values that may be lists themselves: of solutions, of edges, or of dicts.
    """
    if name not in ("start", "topology", "island_settings") or isinstance(value, str):
        return False
    if not isinstance(value, list | tuple):
        is_array_or_graph = hasattr(value, "shape") or hasattr(value, "is_directed")
        return name == "start" or is_array_or_graph
    if name == "topology":
        return bool(value) and _is_edge(value[0])
    if name == "island_settings":
        return any(isinstance(item, Mapping) for item in value)
    return not all(isinstance(item, str | os.PathLike | Start) for item in value)


def _is_edge(value: Any) -> bool:
    """Tell an edge, which has an island's number in it, from a whole topology."""
    is_row = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return is_row and len(value) == 2 and any(isinstance(end, Real | str) for end in value)


def as_sequence(settings: Settings | Sequence[Settings] | None) -> Sequence[Settings]:
    """Turn what users give as settings into a sequence.

    Users' algorithms are hashed anew, since what they refer to may have changed.
    """
    rehashed = cache(refreshed)
    if isinstance(settings, Grid):
        return _rehashed_grid(settings, rehashed)
    listed = [settings or Settings()] if settings is None or isinstance(settings, Settings) else settings
    if not isinstance(listed, Sequence) or {*map(type, listed)} != {Settings}:
        raise InputError(
            f"settings is {settings!r:.60}; give a Settings, a list or a dict of them, a Grid, or a TOML file."
        )
    return [_rehashed_settings(setting, rehashed) for setting in listed]


def _rehashed_grid(grid: Grid, rehashed: Callable[[str], str]) -> Grid:
    copied = copy.copy(grid)
    copied.axes = {name: [with_algorithms(name, value, rehashed) for value in axis] for name, axis in grid.axes.items()}
    return copied


def _rehashed_settings(settings: Settings, rehashed: Callable[[str], str]) -> Settings:
    if all(rehashed(algorithm) == algorithm for algorithm in settings.algorithms()):
        return settings
    return Settings(**{name: with_algorithms(name, value, rehashed) for name, value in settings.as_dict().items()})
