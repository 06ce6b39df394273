"""Applying what planners ask: open and closed sites, a greatest distance, a number of sites, coverage, capacities.

Most constraints change only the fixed costs, the links' `CostFunction` or the `Count`, which every search, bound and
model obeys. Any other must make `Instance._cost` infinite where it is broken. The solver then stays right, since its
branch and bound prices each set of sites by that, and a bound that ignores a constraint is still valid. To make the
bound tighter, heed the constraint in `choose_by_count`, in `solving/relaxations/volume.py`.
"""

import decimal
import logging
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import quoted, spell, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.service.base import Service

_MOST_NAMED = 8

log = logging.getLogger(__name__)


class Count(NamedTuple):
    """How many sites may be open. Those that are already open count too."""

    least: int
    most: int

    def __str__(self) -> str:
        return f"{'exactly' if self.least == self.most else 'at most'} {self.most:,}"


class Terms(NamedTuple):
    """The parts of an instance that constraints change.

    Attributes:
        name: The instance's name, to which constraints add endings such as "-p5".
        fixed: What each site costs to open; infinite if it is ruled out.
        service: The costs of the links.
        already_open: The sites that are part of every solution.
        count: How many sites may be open, if that is limited.
        capacity: Each site's capacity, if any are known.
        sourcing: If the capacities are heeded, "split" where sites may share a customer, and else "single".
    """

    name: str
    fixed: Floats
    service: Service
    already_open: Indices
    count: Count | None  # type: ignore[assignment]
    capacity: Floats | None
    sourcing: str | None


def restricted(terms: Terms, constraints: Constraints, demand: Floats | None, site_ids: Sequence[str] | None) -> Terms:
    """Apply constraints that have at most one number of sites. Refuse those that contradict the instance."""
    terms = _with_sites(terms, constraints, site_ids)
    terms = _with_count(terms, constraints)
    if constraints.max_distance is not None:
        max_distance = min(constraints.max_distance, terms.service.cost_function.max_distance)
        terms = terms._replace(service=terms.service.with_cost_function(max_distance=max_distance))
    if constraints.cover is not None or terms.service.cost_function.radius is not None:
        terms = _with_cover(terms, constraints.cover, demand)
    return _with_capacities(terms, constraints, site_ids)


def without_count(name: str, count: int) -> str:
    """Return the name that instances have in common which differ only in their number of sites."""
    return _without_part(name, f"(?:p|max){count}")


def rounded_up(distance: float) -> str:
    """Write a distance in a few digits, such that a radius of that much reaches it."""
    short = decimal.Context(4, decimal.ROUND_CEILING).create_decimal(repr(float(distance)))
    return f"{float(short):.10g}"


def named(numbers: Indices, labels: Sequence[str | int]) -> str:
    """List some sites or customers for a message: the first few by their labels, and the rest as a count."""
    shown = ", ".join(quoted(labels[number]) for number in numbers[:_MOST_NAMED])
    if len(numbers) > _MOST_NAMED:
        return f"{shown} and {len(numbers) - _MOST_NAMED:,} more"
    return shown


def same_goes_for(numbers: Indices, labels: Sequence[str | int]) -> str:
    """Write a sentence that extends a message to further sites or customers, or nothing if there are none."""
    return f" The same goes for {named(numbers, labels)}." if len(numbers) else ""


def _with_sites(terms: Terms, constraints: Constraints, site_ids: Sequence[str] | None) -> Terms:
    if not constraints.open and not constraints.closed:
        return terms
    ids = list(map(str, range(len(terms.fixed)))) if site_ids is None else site_ids
    opened = _site_numbers("open", constraints.open, ids)
    closed = _site_numbers("closed", constraints.closed, ids)
    in_both = list(set(opened) & set(closed))
    if in_both:
        raise InputError(f"Site {quoted(ids[in_both[0]])} is given as both open and closed.")
    fixed = terms.fixed.copy()
    fixed[closed] = math.inf
    already_open = np.union1d(terms.already_open, np.array(opened, np.int64))
    return terms._replace(fixed=fixed, already_open=already_open)


def _with_count(terms: Terms, constraints: Constraints) -> Terms:
    name = terms.name
    count = terms.count
    for most in constraints.counts():
        count = Count(most if constraints.n_open else 1, most)
        if count != terms.count:
            name += f"-p{most}" if constraints.n_open else f"-max{most}"
    if count is None:
        return terms
    available = np.count_nonzero(np.isfinite(terms.fixed))
    wanted = f"{terms.name}: is to have {count} open sites"
    if count.least > available:
        raise InputError(f"{wanted}, but only {available:,} may open.")
    if count.most < len(terms.already_open):
        raise InputError(f"{wanted}, but {len(terms.already_open):,} are open already, and they count too.")
    return terms._replace(name=name, count=count)


def _with_cover(terms: Terms, new_radius: float | None, demand: Floats | None) -> Terms:
    """Turn the costs into those of coverage, within `new_radius` or else the radius that the instance has.

    With a number of sites, the cost is the demand that is left uncovered. Without, it is that of the sites.
    """
    may_open = np.isfinite(terms.fixed)
    has_fixed_costs = terms.fixed[may_open].any()
    fixed = terms.fixed
    uncovered_costs = None  # What each customer costs if it lies beyond the radius, where that is allowed.
    if terms.count:
        if has_fixed_costs and new_radius is not None:
            log.info("%s: the sites are to cover the most demand, so their fixed costs play no part.", terms.name)
        fixed = np.where(may_open, 0.0, math.inf)
        uncovered_costs = np.ones(terms.service.shape[1]) if demand is None else demand
    elif not has_fixed_costs:
        fixed = np.where(may_open, 1.0, math.inf)

    name = terms.name if new_radius is None else f"{terms.name}-cover{new_radius:g}"
    radius = terms.service.cost_function.radius if new_radius is None else new_radius
    service = terms.service.with_cost_function(weights=None, radius=radius, uncovered=uncovered_costs)
    return terms._replace(name=name, fixed=fixed, service=service)


def _with_capacities(terms: Terms, constraints: Constraints, site_ids: Sequence[str] | None) -> Terms:
    name = _without_part(terms.name, terms.sourcing) if terms.sourcing else terms.name
    sourcing = constraints.capacities or terms.sourcing
    if sourcing in (None, "ignore"):
        if constraints.capacity is not None:
            raise InputError(
                f"{spell('capacity')} is not used without {spell('capacities', 'split')} or single. "
                "Give one of them too."
            )
        return terms._replace(name=name, sourcing=None)
    if terms.service.cost_function.is_max_cover():
        raise InputError(
            f"{spell('cover')} with a number of sites does not go with {spell('capacities')}. Without the number, it "
            "finds the fewest sites that cover everyone within their capacities."
        )

    capacity = terms.capacity
    if constraints.capacity is not None:
        name = f"{name}-{constraints.capacity:.12g}"
        capacity = np.full(len(terms.fixed), float(constraints.capacity))
    if capacity is None or np.isnan(capacity).all():
        raise InputError(
            f"{terms.name}: has no capacities. Give {spell('capacity')}, or a table of sites with such a column."
        )
    lacking = np.flatnonzero(np.isnan(capacity) & np.isfinite(terms.fixed))
    if len(lacking):
        label = quoted(site_ids[lacking[0]] if site_ids else int(lacking[0]))
        raise InputError(f"{terms.name}: site {label} has no capacity. Fill it in, with inf for no limit.")
    capacity = np.where(np.isnan(capacity), 0.0, capacity)
    return terms._replace(name=f"{name}-{sourcing}", capacity=capacity, sourcing=sourcing)


def _without_part(name: str, pattern: str) -> str:
    """Remove from a name the last of its hyphenated parts that matches a regular expression."""
    return re.sub(rf"(.*)-{pattern}(?=$|-)", r"\1", name)


def _site_numbers(option: str, sites: Sequence[str | int] | None, ids: Sequence[str]) -> list[int]:
    """Look up the sites that an option names, and refuse any that is unknown."""
    number_of = {site: number for number, site in enumerate(ids)}
    numbers = []
    for site in map(str, sites or ()):
        if site not in number_of:
            hint = suggestion(site, ids) or f" Sites run from {quoted(ids[0])} to {quoted(ids[-1])}."
            raise InputError(f"{option} names {quoted(site)}, which is not a site.{hint}")
        numbers.append(number_of[site])
    return numbers
