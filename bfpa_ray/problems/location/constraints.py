"""Applying what planners ask: open and closed sites, a greatest distance, a number of sites, coverage, capacities."""

import decimal
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.service.base import NOWHERE, Service

_MOST_NAMED = 8

log = logger(__name__)


class Count(NamedTuple):
    """How many sites may be open. Those that are already open count too."""

    least: int
    most: int

    def __str__(self) -> str:
        return f"{'exactly' if self.least == self.most else 'at most'} {self.most:,}"


class Terms(NamedTuple):
    """The parts of an instance that constraints change."""

    name: str
    fixed: Floats
    service: Service
    already_open: Indices
    count: Count | None  # type: ignore[assignment]
    capacity: Floats | None
    sourcing: str | None


def restricted(terms: Terms, constraints: Constraints, demand: Floats | None, site_ids: Sequence[str] | None) -> Terms:
    terms = _with_count(_with_sites(terms, constraints, site_ids), constraints)
    if constraints.max_distance is not None:
        limit = min(constraints.max_distance, terms.service.cost_function.max_distance)
        terms = terms._replace(service=terms.service.with_cost_function(max_distance=limit))
    if constraints.cover is not None or terms.service.cost_function.radius is not None:
        terms = _with_cover(terms, constraints.cover, demand)
    return _with_capacities(terms, constraints, site_ids)


def check_reach(terms: Terms, labels: Sequence[str | int], describe: Callable[[int], str] | None) -> None:
    """Refuse an instance in which some customer is out of every site's reach.

    `describe` may say where a customer was read.
    """
    service = terms.service
    may_open = np.isfinite(terms.fixed)
    if not len(unserved := np.flatnonzero(np.isinf(service.enough_for_each(may_open)))):
        return
    first = unserved[0]
    cost_function = service.cost_function
    cause = "it has no link to a site that may open"
    cure = ""
    nearest = service.measure(np.flatnonzero(may_open), first)[1].min(initial=math.inf)
    if cost_function.reach() < nearest < math.inf:
        limit = "max_distance" if cost_function.reach() == cost_function.max_distance else "cover"
        cause = f"the nearest that may open is {nearest:.6g} away, and {limit} is {cost_function.reach():g}"
        serving = service.with_cost_function(radius=math.inf, max_distance=math.inf).serving(np.flatnonzero(may_open))
        if (serving != NOWHERE).all():
            least = rounded_up(service.measure(serving, np.arange(len(serving)))[1].max())
            cure = f" The least that reaches everyone is --{limit.replace('_', '-')} {least}."
    elif nearest < math.inf:
        cause = "its costs are too large to work with"
    others = f" The same goes for {named(unserved[1:], labels)}." * (len(unserved) > 1)
    customer = describe(first) if describe else f"{terms.name}: customer {quoted(labels[first])}"
    raise InputError(f"{customer} can be served by no site: {cause}.{others}{cure}") from None


def rounded_up(distance: float) -> str:
    """Write a distance in a few digits, such that a radius of that much reaches it."""
    short = decimal.Context(4, decimal.ROUND_CEILING).create_decimal(repr(float(distance)))
    return f"{float(short):.10g}"


def named(customers: Indices, labels: Sequence[str | int]) -> str:
    shown = ", ".join(quoted(labels[customer]) for customer in customers[:_MOST_NAMED])
    return shown + f" and {len(customers) - _MOST_NAMED:,} more" * (len(customers) > _MOST_NAMED)


def _with_sites(terms: Terms, constraints: Constraints, site_ids: Sequence[str] | None) -> Terms:
    if not constraints.open and not constraints.closed:
        return terms
    ids = list(map(str, range(len(terms.fixed)))) if site_ids is None else site_ids
    opened = _numbers("open", constraints.open, ids)
    closed = _numbers("closed", constraints.closed, ids)
    for site in set(opened) & set(closed):
        raise InputError(f"Site {quoted(ids[site])} is given as both open and closed.")
    fixed = terms.fixed.copy()
    fixed[closed] = math.inf
    return terms._replace(fixed=fixed, already_open=np.union1d(terms.already_open, np.array(opened, np.int64)))


def _with_count(terms: Terms, constraints: Constraints) -> Terms:
    name = terms.name
    count = terms.count
    for most in constraints.counts():
        count = Count(most if constraints.n_open else 1, most)
        name += f"-{'p' if constraints.n_open else 'max'}{most}" * (count != terms.count)
    if count is None:
        return terms
    available = np.count_nonzero(np.isfinite(terms.fixed))
    wanted = f"{terms.name}: is to have {count} open sites"
    if count.least > available:
        raise InputError(f"{wanted}, but only {available:,} may open.")
    if count.most < len(terms.already_open):
        raise InputError(f"{wanted}, but {len(terms.already_open):,} are open already, and they count too.")
    return terms._replace(name=name, count=count)


def without_count(name: str, count: int) -> str:
    """Return the name that instances have in common which differ only in their number of sites."""
    return re.sub(rf"(.*)-(?:p|max){count}(?=$|-)", r"\1", name)


def _with_cover(terms: Terms, given: float | None, demand: Floats | None) -> Terms:
    """Turn the costs into those of coverage.

    With a number of sites, the cost is the demand that is left uncovered. Without, it is that of the sites.
    """
    may_open = np.isfinite(terms.fixed)
    uncovered = None
    costs = terms.fixed[may_open]
    fixed = terms.fixed
    if terms.count:
        if costs.any() and given is not None:
            log.info("%s: the sites are to cover the most demand, so their fixed costs play no part.", terms.name)
        fixed = np.where(may_open, 0.0, math.inf)
        uncovered = np.ones(terms.service.shape[1]) if demand is None else demand
    elif not costs.any():
        fixed = np.where(may_open, 1.0, math.inf)
    radius = terms.service.cost_function.radius if given is None else given
    service = terms.service.with_cost_function(weights=None, radius=radius, uncovered=uncovered)
    return terms._replace(name=terms.name + ("" if given is None else f"-cover{given:g}"), fixed=fixed, service=service)


def _with_capacities(terms: Terms, constraints: Constraints, site_ids: Sequence[str] | None) -> Terms:
    name = terms.name
    capacity = terms.capacity
    sourcing = constraints.capacities or terms.sourcing
    if terms.sourcing:
        name = re.sub(rf"(.*)-{terms.sourcing}(?=$|-)", r"\1", name)
    if sourcing in (None, "ignore"):
        if constraints.capacity is not None:
            raise InputError("--capacity is not used without --capacities split or single. Give one of them too.")
        return terms._replace(name=name, sourcing=None)
    if terms.service.cost_function.is_max_cover():
        raise InputError(
            "--cover with a number of sites does not go with --capacities. Without the number, it finds the fewest "
            "sites that cover everyone within their capacities."
        )
    if constraints.capacity is not None:
        name = f"{name}-{constraints.capacity:.12g}"
        capacity = np.full(len(terms.fixed), float(constraints.capacity))
    if capacity is None or np.isnan(capacity).all():
        raise InputError(f"{terms.name}: has no capacities. Give --capacity, or a table of sites with such a column.")
    for site in np.flatnonzero(np.isnan(capacity) & np.isfinite(terms.fixed))[:1]:
        label = quoted(site_ids[site] if site_ids else int(site))
        raise InputError(f"{terms.name}: site {label} has no capacity. Fill it in, with inf for no limit.")
    return terms._replace(
        name=f"{name}-{sourcing}", capacity=np.where(np.isnan(capacity), 0.0, capacity), sourcing=sourcing
    )


def _numbers(what: str, wanted: Sequence[str | int] | None, ids: Sequence[str]) -> list[int]:
    number_of = {site: number for number, site in enumerate(ids)}
    for site in map(str, wanted or ()):
        if site not in number_of:
            hint = suggestion(site, ids) or f" Sites run from {quoted(ids[0])} to {quoted(ids[-1])}."
            raise InputError(f"{what} names {quoted(site)}, which is not a site.{hint}")
    return [number_of[str(site)] for site in wanted or ()]
