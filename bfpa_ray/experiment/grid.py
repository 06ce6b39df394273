"""Every combination of some settings, made one at a time."""

import math
from collections.abc import Sequence
from typing import Any

from bfpa_ray.algorithms.settings import PARSERS, Settings
from bfpa_ray.errors import InputError, suggestion
from bfpa_ray.experiment.presets import preset_values
from bfpa_ray.values import checked, items

MAX_CELLS = 1_000_000


class Grid(Sequence[Settings]):
    """`Grid(p=[0.5, 0.75], islands=4)`: any field of Settings, with one value or several.

    What is not given comes from `preset`, if there is one.
    """

    def __init__(self, *, preset: str | None = None, **settings: Any) -> None:
        given = preset_values(preset) | {name: value for name, value in settings.items() if value is not None}
        self.axes = {name: axis_values(name, value) for name, value in given.items()}
        self._size = math.prod(map(len, self.axes.values()))
        if self._size > MAX_CELLS:
            raise InputError(f"The grid has {self._size:,} settings; the limit is {MAX_CELLS:,}.")

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[at] for at in range(self._size)[index]]
        index, chosen = range(self._size)[index], {}
        for name, options in reversed(self.axes.items()):
            index, at = divmod(index, len(options))
            chosen[name] = options[at]
        return Settings(**chosen)


def axis_values(name: str, value: Any) -> list[Any]:
    """The distinct, checked values of one setting."""
    if name not in PARSERS:
        raise InputError(f"{name} is not a setting.{suggestion(name, PARSERS)}")
    if not items(value):
        raise InputError(f"{name} is an empty list; give at least one value.")
    return list(dict.fromkeys(checked(name, PARSERS[name], one) for one in items(value)))


def as_sequence(settings: Settings | Sequence[Settings] | None) -> Sequence[Settings]:
    if settings is None or isinstance(settings, Settings):
        return [settings or Settings()]
    if isinstance(settings, Grid) or (isinstance(settings, Sequence) and {*map(type, settings)} == {Settings}):
        return settings
    raise InputError(f"settings is {settings!r:.60}; give a Settings, a list of them or a Grid.")
