"""Named settings, which the families of problems bring."""

from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import Choice
from bfpa_ray.search.family import families

PRESETS = {name: values for family in families().values() for name, values in family.presets.items()}


@dataclass(frozen=True, kw_only=True)
class Preset(OptionGroup):
    """The named setting that gives whatever is left out. In Python, a `Grid` takes it."""

    are_function_keywords = False

    preset: str | None = option(
        Choice(tuple(PRESETS)), f"Start from a named setting: {', '.join(PRESETS)}.", metavar="NAME"
    )


def preset_values(name: str | None) -> dict[str, Any]:
    """Return the settings of a preset; none, if there is no name."""
    preset = Preset(preset=name).preset
    return dict(PRESETS[preset]) if preset else {}
