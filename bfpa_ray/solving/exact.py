"""Proving an answer optimal with HiGHS, on a model that leaves out whatever the bound rules out."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bfpa_ray.arrays import Floats, Indices, Mask
from bfpa_ray.problems.location.allocation.layout import Layout
from bfpa_ray.problems.location.allocation.relaxation import Relaxation
from bfpa_ray.problems.location.bound import site_payments
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.rounding import cheapest_alone
from bfpa_ray.problems.location.service.base import Pairs, Tariff
from bfpa_ray.solving.highs import Model, loaded, solve_apart
from bfpa_ray.solving.models import assignment_model, covering_model, with_count
from bfpa_ray.solving.solution import Proof

MAX_LINKS = 5_000_000
_LINKS_LOOKED_AT = 4 * MAX_LINKS


def prove(
    fixed: Floats, service: Floats, prices: Floats, start: Indices, seconds: float, should_stop: Callable[[], bool]
) -> Proof:
    """Search all solutions that could beat `start`."""
    served_by = start[service[start].argmin(axis=0)]
    upper = math.fsum(fixed[start]) + math.fsum(service[served_by, np.arange(len(prices))])
    sites, customers, must_open = _worth_keeping(fixed, service, prices, served_by, upper)
    if len(sites) > MAX_LINKS:
        return Proof(start, 0.0, False, f"{len(sites):,} links are left after reduction; the limit is {MAX_LINKS:,}")
    used = np.isin(np.arange(len(fixed)), np.union1d(sites, start))
    reduced = assignment_model(
        np.where(used, fixed, 0), Pairs(sites, customers, service[sites, customers]), must_open, used
    )
    initial = np.append(np.isin(np.arange(len(fixed)), start), served_by[customers] == sites)
    return _solved(reduced, initial, upper, seconds, should_stop)


def prove_allocation(
    layout: Layout,
    relaxation: Relaxation,
    tariff: Tariff,
    start: Indices,
    upper: float,
    seconds: float,
    should_stop: Callable[[], bool],
) -> Proof:
    """The same without a matrix."""
    rules, customers = layout.rules, np.arange(len(layout.customers))
    if upper >= rules.penalty:
        return Proof(start, 0.0, False, "it needs a cost that is too far above the others for HiGHS")
    is_start = np.isin(np.arange(len(rules.fixed)), start)
    links, must_open, may_open = _left_by_the_bound(layout, relaxation, is_start, upper)
    if not links or len(links.sites) > MAX_LINKS:
        return Proof(start, 0.0, False, f"more than {MAX_LINKS:,} links are left after reduction")
    fixed, of_start = np.where(may_open, rules.fixed, 0), np.flatnonzero(is_start[links.sites])
    of_start = of_start[np.argsort(links.costs[of_start], kind="stable")]
    served, cheapest = np.unique(links.customers[of_start], return_index=True)
    if tariff.is_cover():
        uncovered = rules.ceiling if tariff.allows_unserved() else None
        model = covering_model(fixed, links, len(customers), uncovered, must_open, may_open)
        initial = np.append(is_start, ~np.isin(customers, served))
    else:
        model = assignment_model(fixed, links, must_open, may_open)
        initial = np.append(is_start, np.isin(np.arange(len(links.sites)), of_start[cheapest]))
    return _solved(with_count(model, rules.least, rules.most), initial, upper, seconds, should_stop)


def _left_by_the_bound(
    layout: Layout, relaxation: Relaxation, is_start: Mask, upper: float
) -> tuple[Pairs | None, Mask, Mask]:
    """The links, unless they are far too many; the sites that must open; and those that may.

    This is `_worth_keeping`, with the limits on the number of sites as a fee on each.
    """
    rules, prices, is_forced = layout.rules, relaxation.prices, layout.rules.is_forced[:-1]
    _, reduced, chosen = relaxation.evaluate(prices)
    fee = relaxation.fee(reduced, chosen)
    reduced, refund = reduced + fee, fee * (rules.most if fee > 0 else rules.least)
    bound = math.fsum(prices) + math.fsum(reduced[is_forced | (reduced < 0)]) - refund - math.fsum(layout.errors)
    room, penalty = upper * (1 + 1e-9) - bound, np.where(is_forced, 0.0, np.maximum(reduced, 0))
    may_open = (penalty <= room) | is_start
    if links := relaxation.pricing.links_below(prices + room, np.flatnonzero(may_open), _LINKS_LOOKED_AT):
        is_kept = penalty[links.sites] + np.maximum(links.costs - prices[links.customers], 0) <= room
        links = links.where(is_kept | is_start[links.sites])
    return links, is_forced | (-reduced > room), may_open


def scale_for(cost: float) -> float:
    """HiGHS's tolerances are absolute, so costs are brought to a size that suits them."""
    return 2.0 ** (20 - math.frexp(cost)[1])


def _solved(model: Model, initial: Mask, upper: float, seconds: float, should_stop: Callable[[], bool]) -> Proof:
    scale = scale_for(upper)
    result = solve_apart(model._replace(costs=model.costs * scale), initial.astype(float), seconds, should_stop)
    is_open = initial[: model.whole] if result.whole_values is None else result.whole_values > 0.5
    found = np.flatnonzero(is_open if is_open.any() else initial[: model.whole])
    failure = result.failure and f"HiGHS failed: {result.failure}"
    return Proof(found, min(upper, result.bound / scale), result.is_optimal, failure)


def solve_plainly(instance: Instance) -> Indices:
    """The optimal sites by HiGHS alone, with no help from the search or the bound."""
    highs = full_model(instance)
    highs.run()
    is_open = np.array(highs.getSolution().col_value[: instance.n_bits]) > 0.5
    return instance.decode(np.flatnonzero(is_open), math.nan)[0]


def full_model(instance: Instance) -> Any:
    fixed, service = instance.unconstrained()
    sites, customers = np.nonzero(np.isfinite(service))
    links = Pairs(sites, customers, service[sites, customers])
    return loaded(assignment_model(fixed, links, np.zeros(len(fixed)), np.ones(len(fixed))))


def _worth_keeping(
    fixed: Floats, service: Floats, prices: Floats, served_by: Indices, upper: float
) -> tuple[Indices, Indices, np.ndarray]:
    """The links, and the sites that must open, in any solution that costs `upper` or less.

    Forcing a choice on the relaxation raises its bound by that choice's reduced cost.
    """
    reduced = fixed - site_payments(service, prices)
    room = upper * (1 + 1e-9) - math.fsum(prices) - math.fsum(np.minimum(reduced, 0))
    ceiling = cheapest_alone(fixed, service)[1]
    kept = np.empty(service.shape, bool)
    for site, row in enumerate(service):
        penalty = max(reduced[site], 0) + np.maximum(row - prices, 0)
        kept[site] = ((penalty <= room) & (row <= ceiling)) | (served_by == site)
    sites, customers = np.nonzero(kept)
    return sites, customers, -reduced > room
