"""What users say about their tables."""

import codecs
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bfpa_ray.values import Choice, Number, items, option, text, validate

FILE_KEYS = ("sites", "customers", "costs")
ROLES = ("site", "customer", "cost", "distance", "demand", "fixed_cost", "x", "y", "latitude", "longitude")
_SHORT = {"lat": "latitude", "lon": "longitude", "lng": "longitude"}

File = str | os.PathLike[str]


def _columns(value: Any) -> dict[str, str]:
    pairs = value.items() if isinstance(value, Mapping) else [str(item).split("=", 1) for item in items(value)]
    named = {str(pair[0]).strip().lower().replace("-", "_"): pair[1] if len(pair) == 2 else None for pair in pairs}
    named = {_SHORT.get(role, role): name for role, name in named.items()}
    if not all(role in ROLES and isinstance(name, str) for role, name in named.items()):
        raise ValueError(f"a list of ROLE=NAME, where ROLE is one of {', '.join(ROLES)}")
    return {role: str(name).strip() for role, name in named.items()}


def _encoding(value: Any) -> str:
    try:
        "".encode(text(value))
        return codecs.lookup(value).name
    except LookupError:
        raise ValueError("the name of an encoding, such as cp1250") from None


@dataclass(frozen=True, kw_only=True)
class Tables:
    """An instance given as tables: `sites` and `customers` with coordinates, or `costs`."""

    sites: File | None = option(text, "Table of sites: ids, coordinates, fixed costs.")
    customers: File | None = option(text, "Table of customers: ids, coordinates, demand.")
    costs: File | None = option(text, "A cost matrix, or rows of site, customer and cost.")
    fixed_cost: float | None = option(Number(0), "One fixed cost for every site.")
    rate: float = option(Number(0), "Cost of a unit of demand over a unit of distance.", 1.0)
    columns: Mapping[str, str] | str | None = option(_columns, "Column names, as site=NAME,cost=NAME,...")
    rows: str | None = option(Choice(("sites", "customers")), "What a matrix's rows are: sites or customers.")
    decimal: str | None = option(Choice(("point", "comma")), "Settles numbers like 1,234: point or comma.")
    encoding: str | None = option(_encoding, "Code page of files that are not Unicode; cp1252 by default.")

    def __post_init__(self) -> None:
        validate(self)
