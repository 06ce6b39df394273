"""What users say about their tables."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.options import OptionGroup, documenting_fields, option, parsers
from bfpa_ray.core.values import Choice, Number, encoding_name, items, text
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError

PATH_KEYS = ("sites", "customers", "costs")
# What a column may hold. A load is what a customer takes of a site's capacity, where that is not its demand.
ROLES = ("site", "customer", "cost", "distance", "demand", "fixed_cost", "unit_cost", "open", "capacity", "load")
# The roles of coordinates. The last three have both in one cell.
POSITIONS = ("x", "y", "latitude", "longitude", "xy", "lat_lon", "lon_lat")
EITHER_TABLE = ""  # The key of a coordinate system that is given for whichever table states none.
_ABBREVIATIONS = {"lat": "latitude", "lon": "longitude", "lng": "longitude"}

Table = Any  # A path, or a table of pandas, Polars or Arrow.


def _table(value: Any) -> Table:
    if hasattr(value, "__arrow_c_stream__") or hasattr(value, "iloc"):
        return value
    try:
        return text(value)
    except ValueError:
        raise ValueError("a path, or a table of pandas, Polars or Arrow") from None


def _columns(value: Any) -> dict[str, str]:
    """Parse the name or the number of a column for each role."""
    pairs = value.items() if isinstance(value, Mapping) else map(_role_and_name, items(value))
    names = _each_once("columns", ((_canonical_role(role), name) for role, name in pairs))
    if not all(role in ROLES + POSITIONS and isinstance(name, str | int) for role, name in names.items()):
        raise ValueError(f"a list of ROLE=NAME, where ROLE is one of {', '.join(ROLES + POSITIONS)}")
    return {role: str(name).strip() for role, name in names.items()}


def _role_and_name(item: Any) -> tuple[str, str | None]:
    role, equals_sign, name = str(item).partition("=")
    return role, name if equals_sign else None


def _canonical_role(role: Any) -> str:
    word = str(role).strip().lower().replace("-", "_")
    return _ABBREVIATIONS.get(word, word)


def _systems(value: Any) -> dict[str, str]:
    """Parse a coordinate system for each table, or one for either."""
    if isinstance(value, str) and re.match(r"\s*\w+\s*=", value):
        parts = (item.partition("=") for item in items(value))
        value = _each_once("crs", ((table, system) for table, _, system in parts))
    by_table = value if isinstance(value, Mapping) else {EITHER_TABLE: value}
    systems = {str(table).strip(): str(system).strip() for table, system in by_table.items()}
    if systems.keys() - {EITHER_TABLE, "sites", "customers"} or not all(systems.values()):
        raise ValueError("a coordinate system such as EPSG:3857, or sites=CODE,customers=CODE")
    return systems


def _each_once(name: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dict of an option's pairs, and refuse a key that has two different values."""
    values: dict[str, Any] = {}
    for key, value in pairs:
        earlier = values.setdefault(key, value)
        if earlier != value:
            raise InputError(f"{name} gives {quoted(key)} as both {quoted(earlier)} and {quoted(value)}. Keep one.")
    return values


def _yes_or_no(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return Choice(("yes", "no"))(value)


@documenting_fields
@dataclass(frozen=True, kw_only=True)
class Tables(OptionGroup):
    """An instance given as tables: `sites` and `customers` with coordinates, or `costs`.

    Each table is a path, or a table of pandas, GeoPandas, Polars or Arrow.

    Example:
        >>> import pyarrow as pa
        >>> towns = pa.table({"name": ["Ash", "Elm", "Oak"], "x": [0, 1, 9], "y": [0, 0, 0], "demand": [1, 5, 2]})
        >>> bfpa_ray.solve(bfpa_ray.Tables(sites=towns, customers=towns, fixed_cost=4)).open
        ['Elm', 'Oak']
    """

    heading = "Reading tables"
    are_function_keywords = False

    sites: Table = option(
        _table, "Table of sites: ids, coordinates, fixed costs and capacities.", metavar="FILE", is_path=True
    )
    customers: Table = option(_table, "Table of customers: ids, coordinates and demand.", metavar="FILE", is_path=True)
    costs: Table = option(_table, "A cost matrix, or rows of site, customer and cost.", metavar="FILE", is_path=True)
    fixed_cost: float | None = option(Number(0), "One fixed cost for every site.", metavar="COST")
    rate: float | None = option(
        Number(0), "Cost of a unit of demand over a unit of distance; 1 by default.", metavar="COST"
    )
    columns: Mapping[str, str] | str | None = option(
        _columns,
        "Which column is which, by name or number, as in site=Depot,demand=3. An empty name switches a role off.",
        metavar="ROLE=NAME,...",
    )
    rows: str | None = option(
        Choice(("sites", "customers")),
        "Whether the rows of a cost matrix, or the origins in a long table, are the sites or the customers.",
    )
    header: str | None = option(
        _yes_or_no, "Whether the first row of the table of costs is a header.", metavar="yes|no"
    )
    empty: str | None = option(
        Choice(("error", "forbidden", "mirrored")),
        "What an empty cost means: error (the default), forbidden, or the cost of the way back (mirrored).",
    )
    decimal: str | None = option(
        Choice(("point", "comma")), "The decimal mark, point or comma, where numbers like 1,234 leave doubt."
    )
    encoding: str | None = option(
        encoding_name,
        "Encoding of files that have no byte-order mark, such as cp1252; UTF-8 by default.",
        metavar="NAME",
    )
    crs: Mapping[str, str] | str | None = option(
        _systems,
        "Coordinate system of tables that state none, as in EPSG:27700 or sites=CODE,customers=CODE.",
        metavar="CODE,...",
    )

    def state_to_hash(self) -> dict[str, Any]:
        """Return the state that users' code is hashed with, in the form that stored hashes were made from."""
        state = {name: value for name, value in vars(self).items() if name != "crs" or value is not None}
        return state | {"rate": 1.0 if self.rate is None else self.rate}


def refuse_table_options(options: Mapping[str, Any]) -> None:
    """Refuse the options that only tables have, for an instance that comes from elsewhere."""
    misplaced = [name for name in parsers(Tables) if name in options and name != "fixed_cost"]
    if misplaced:
        cure = f"give {spell('costs')}, or {spell('sites')} and {spell('customers')}"
        raise InputError(f"{misplaced[0]} is for tables; {cure}.")
