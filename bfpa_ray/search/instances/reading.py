"""What users say about how their instances are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.doubts import CHECKS
from bfpa_ray.core.values import Choice, Number, checked, items, option, validate
from bfpa_ray.errors import InputError

FORMATS = (
    "orlib",
    "ufllib",
    "triplets",
    "pmed",
    "tsplib",
    "vrplib",
    "coursera",
    "holmberg",
    "tbed",
    "profit-weight",
    "weight-profit",
)


def _checks(value: Any) -> list[str]:
    return sorted({Choice(CHECKS)(name) for name in items(value)})


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How benchmark files are read, and which checks any instance may fail."""

    format: str | None = option(Choice(FORMATS), f"{', '.join(FORMATS)}. By default the content decides.")
    rounding: str | None = option(
        Choice(("none", "floor", "nearest")),
        "How distances from coordinates are rounded; by default, as the format says.",
    )
    accept: Sequence[str] | str | None = option(
        _checks,
        "Take the input as it stands, though it fails these checks. A refusal names its own.",
        metavar="NAME,...",
    )
    fixed_cost: float | None = None  # For the formats that have none. Its flag is that of Tables.

    def __post_init__(self) -> None:
        validate(self)
        if self.fixed_cost is not None:
            vars(self)["fixed_cost"] = checked("fixed_cost", Number(0), self.fixed_cost)

    def refuse_rounding(self, place: object) -> None:
        if self.rounding:
            raise InputError(f"{place}: rounding is for TSPLIB files and tables of coordinates. Leave it out.")

    def refuse_fixed_cost(self, place: object) -> None:
        if self.fixed_cost is not None:
            raise InputError(f"{place}: fixed_cost is for tables, and for pmed and TSPLIB files. Leave it out.")
