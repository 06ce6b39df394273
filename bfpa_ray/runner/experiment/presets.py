"""Named settings. tuning/README.md says which study each comes from."""

from typing import Any

from bfpa_ray.core.values import Choice, checked

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {"p": 0.75, "xover_prob": 0.2, "phi": 0.0025, "step_size": "0.1n", "pop_size": "1n"},
    "tuned": {"p": 0.2, "xover_prob": 0.85, "phi": 0.098, "step_size": "0.092n"},
    "large": {"p": 0.61, "xover_prob": 0.91, "phi": 0.0043, "step_size": 5.3, "pop_size": 19, "evaluations": "1001n"},
}
PRESET = Choice(tuple(PRESETS))


def preset_values(name: str | None) -> dict[str, Any]:
    return {} if name is None else dict(PRESETS[checked("preset", PRESET, name)])
