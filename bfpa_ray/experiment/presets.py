"""Named settings. tuning/README.md says which study each comes from."""

from typing import Any

from bfpa_ray.search.settings import DEFAULTS
from bfpa_ray.values import Choice, checked

PRESETS: dict[str, dict[str, Any]] = {
    "paper": DEFAULTS["bfpa"],
    "tuned": {},
    "large": {},
}
PRESET = Choice(tuple(PRESETS))


def preset_values(name: str | None) -> dict[str, Any]:
    return {} if name is None else dict(PRESETS[checked("preset", PRESET, name)])
