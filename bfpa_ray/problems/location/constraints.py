"""Applying what planners ask first: sites already open, sites ruled out, and a greatest distance."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.problems.constraints import Constraints


def restrict(
    constraints: Constraints,
    fixed: Floats,
    service: Floats,
    distance: Floats,
    site_ids: Sequence[str] | None,
    describe_customer: Callable[[int], str],
) -> list[int]:
    """Make what is ruled out infinitely dear, in place, and return the sites that are already open."""
    ids = list(map(str, range(len(fixed)))) if site_ids is None else site_ids
    opened, closed = _numbers("open", constraints.open, ids), _numbers("closed", constraints.closed, ids)
    for site in set(opened) & set(closed):
        raise InputError(f"Site {quoted(ids[site])} is given as both open and closed.")
    fixed[closed] = math.inf
    usable = np.isfinite(service) & np.isfinite(fixed)[:, None]
    nearest = distance.min(axis=0, where=usable, initial=math.inf)
    limit = math.inf if constraints.max_distance is None else constraints.max_distance
    for customer in np.flatnonzero(np.isinf(nearest) | (nearest > limit))[:1]:
        cause = "it has no link to a site that may open"
        if nearest[customer] < math.inf:
            cause = f"the nearest that may open is {nearest[customer]:.6g} away, and max_distance is {limit:g}"
        raise InputError(f"{describe_customer(customer)} can be served by no site: {cause}.")
    service[distance > limit] = math.inf
    return opened


def _numbers(what: str, wanted: Sequence[str | int] | None, ids: Sequence[str]) -> list[int]:
    number_of = {site: number for number, site in enumerate(ids)}
    for site in map(str, wanted or ()):
        if site not in number_of:
            hint = suggestion(site, ids) or f" Sites run from {quoted(ids[0])} to {quoted(ids[-1])}."
            raise InputError(f"{what} names {quoted(site)}, which is not a site.{hint}")
    return [number_of[str(site)] for site in wanted or ()]
