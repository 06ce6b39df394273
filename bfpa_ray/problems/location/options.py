"""What users say about location problems: how costs are read, which sites may open, and whom they may serve."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import Choice, Number, items, whole
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError

# The names that the option `accept` takes. Each waives a check of the input that no other option can answer.
Check = Literal[
    "closed-may-open",  # A site that a table marks as closed is taken as one that may be opened.
    "far-apart",  # The sites lie far from the customers.
    "km",  # A map distorts distances, so they are great-circle km, and not in its own unit.
    "large-cost",  # The plan uses a link whose cost, such as 9999, may stand for "no route".
    "odd-label",  # A matrix's first or last row or column is unlike the rest.
    "origin",  # A place lies at 0, 0, far from the others.
    "outlier",  # One customer makes most of the cost.
    "own-distance",  # A place is far from itself, or may not serve itself.
    "radius",  # A radius covers everything, or next to nothing.
    "similar-ids",  # Two ids differ only in their case, accents, spaces or zeros.
    "surplus-numbers",  # A file has more numbers than its sizes call for.
    "text-column",  # A matrix has a column of text.
    "zero-half",  # A square matrix is all 0 on one side of its diagonal.
    "zero-one",  # All distances are 0 or 1.
]
MOST_COUNTS = 1000  # At most so many numbers of sites may be asked for at once.
_COUNTS_HINT = "int | Iterable[int] | str"
_RANGE = re.compile(r"(\d{1,9})\s*(?:-|\.\.|:)\s*(\d{1,9})(?:\s*:\s*(\d{1,9}))?")


def _ids(value: Any) -> list[str]:
    return [str(item) for item in items(value) if item != ""]


def _counts(value: Any) -> list[int]:
    """Parse numbers of sites, and ranges of them, into a sorted list."""
    # A range may be too long to make a list of.
    entries = value[: MOST_COUNTS + 1] if isinstance(value, range) else value
    try:
        ranges = [_range_of(entry) for entry in items(entries)]
    except ValueError:
        ranges = []
    if not ranges or not all(ranges) or sum(map(len, ranges)) > MOST_COUNTS:
        raise ValueError(f"a whole number from 1 up, or up to {MOST_COUNTS} of them, as in 3,5,8 or 2-10 or 10-100:10")
    return sorted(set().union(*ranges))


def _range_of(entry: Any) -> range:
    """Parse a single number, or FIRST-LAST with an optional :STEP."""
    span = _RANGE.fullmatch(entry) if isinstance(entry, str) else None
    numbers = span.groups(default="1") if span else (entry, entry, 1)
    first, last, step = (int(whole(1)(number)) for number in numbers)
    return range(first, last + 1, step)


@dataclass(frozen=True, kw_only=True)
class CostReading(OptionGroup):
    """What a file of facility location leaves open about its costs."""

    heading = "Reading benchmark files, and checks of any input"

    rounding: str | None = option(
        Choice(("none", "floor", "nearest")),
        "How distances from coordinates are rounded: none, floor or nearest; by default, as the format says.",
    )
    fixed_cost: float | None = option(
        Number(0), "One fixed cost for every site, for tables and for files that have none.", metavar="COST"
    )

    def refuse_rounding(self, source: object) -> None:
        """Refuse a rounding, for a source whose distances do not come from coordinates."""
        if self.rounding:
            raise InputError(f"{source}: rounding is for TSPLIB files and tables of coordinates. Leave it out.")

    def refuse_fixed_cost(self, source: object) -> None:
        """Refuse a fixed cost, for a source that has its own."""
        if self.fixed_cost is not None:
            raise InputError(f"{source}: fixed_cost is for tables, and for pmed and TSPLIB files. Leave it out.")


@dataclass(frozen=True, kw_only=True)
class Constraints(OptionGroup):
    """What users ask of an instance. Sites go by their ids, or by their numbers from 0 where they have none."""

    heading = "Constraints"

    open: Sequence[str | int] | None = option(
        _ids,
        "Sites that are already open, by their ids or else their numbers from 0. Their fixed costs still count.",
        metavar="SITE,...",
    )
    closed: Sequence[str | int] | None = option(_ids, "Sites that are ruled out.", metavar="SITE,...")
    max_distance: float | None = option(
        Number(0),
        "Forbid links that are longer than this. If the data has only costs, those count as distances.",
        metavar="DISTANCE",
    )
    n_open: Any = option(
        _counts,
        "Open exactly this many sites, with any that are open already. 3,5,8 or 2-10 tries each number.",
        metavar="P,...",
        hint=_COUNTS_HINT,
    )
    max_open: Any = option(
        _counts,
        "Open at most this many sites, with any that are open already. 3,5,8 or 2-10 tries each number.",
        metavar="P,...",
        hint=_COUNTS_HINT,
    )
    cover: float | None = option(
        Number(0),
        "Put every customer within this radius of an open site; or, with a number of sites, the most demand.",
        metavar="RADIUS",
    )
    capacities: str | None = option(
        Choice(("ignore", "split", "single")),
        "Keep within capacities, where sites may share a customer (split) or may not (single); or ignore them.",
    )
    capacity: float | None = option(Number(0), "One capacity for every site.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_open and self.max_open:
            raise InputError("n_open and max_open contradict each other; give one of them.")

    def __bool__(self) -> bool:
        """Tell whether anything is asked."""
        return any(value not in (None, []) for value in vars(self).values())

    def heeds_capacities(self) -> bool:
        """Tell whether the search must keep within the capacities."""
        return self.capacities not in (None, "ignore")

    def counts(self) -> list[int]:
        """List the numbers of sites that are asked for, be they exact or upper limits."""
        return self.n_open or self.max_open or []

    def is_max_cover(self) -> bool:
        """Tell whether a number of sites is to cover the most demand, in which fixed costs play no part."""
        return self.cover is not None and bool(self.counts())

    def needs_fixed_costs(self) -> bool:
        """Tell whether nothing else keeps every site from opening."""
        return not self.counts() and self.cover is None

    def each(self) -> list["Constraints"]:
        """Split the constraints into one set for each number of sites."""
        name = "n_open" if self.n_open else "max_open"
        return [replace(self, **{name: count}) for count in self.counts()] or [self]  # type: ignore[arg-type]

    def refuse_unused_costs(self, fixed_cost: bool, rate: bool = False) -> None:
        """Refuse a fixed cost or a rate that would play no part. The arguments say whether each was given.

        The rate is the cost of a unit of demand over a unit of distance.
        """
        if self.cover is not None and rate:
            raise InputError(
                f"{spell('rate')} plays no part in coverage, which only asks who is within reach. Leave it out."
            )
        if self.is_max_cover() and fixed_cost:
            raise InputError(
                f"{spell('fixed_cost')} plays no part when a number of sites is to cover the most. Leave it out."
            )
