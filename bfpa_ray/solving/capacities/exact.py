"""HiGHS on an instance with capacities, less the sites and links that the bound rules out."""

from collections.abc import Callable

import numpy as np

from bfpa_ray.arrays import Indices, Mask
from bfpa_ray.problems.location.capacity.layout import Layout
from bfpa_ray.problems.location.capacity.planner import Plan, plan_of
from bfpa_ray.problems.location.capacity.relaxation import OPEN, SHUT
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.solving.capacities.tree import Reduction
from bfpa_ray.solving.exact import MAX_LINKS, scale_for
from bfpa_ray.solving.highs import INFEASIBLE, solve_apart
from bfpa_ray.solving.models import assignment_model, with_capacities, with_count
from bfpa_ray.solving.solution import Proof

_NO_SITES = np.zeros(0, np.int64)


def prove_with_capacities(
    layout: Layout,
    reduction: Reduction,
    start: Plan | None,
    most_links: int | None,
    seconds: float,
    should_stop: Callable[[], bool],
) -> tuple[Proof, Plan | None]:
    """With single sourcing it also gives the assignment, if that is within the capacities."""
    n_sites, most_links = len(layout.fixed), most_links or MAX_LINKS
    upper = start.cost if start else layout.penalty / 2
    must_open, may_open = reduction.decisions == OPEN, reduction.decisions != SHUT
    is_start, shares = np.zeros(n_sites, bool), np.zeros(len(layout.site))
    if start:  # It stays in the model, whatever the bound says.
        is_start[start.sites], shares[start.links] = True, start.shares
        must_open, may_open = must_open & is_start, may_open | is_start
    kept = np.flatnonzero(_links_left(layout, reduction, start) | (shares > 0))
    links = Pairs(layout.site[kept].astype(np.int64), layout.customer[kept].astype(np.int64), layout.cost[kept])
    if len(links.sites) > most_links:
        cause = f"{len(links.sites):,} links are left after reduction; the limit is {most_links:,}"
        return Proof(_NO_SITES, 0.0, False, cause), None
    model = assignment_model(np.where(may_open, layout.fixed, 0.0), links, must_open, may_open, len(layout.demand))
    model = with_capacities(with_count(model, layout.least, layout.most), links, layout.demand, layout.capacity[:-1])
    scale = scale_for(upper)
    model = model._replace(costs=model.costs * scale, whole=len(model.costs) if layout.is_single else n_sites)
    result = solve_apart(model, np.append(is_start, shares[kept]), seconds, should_stop)
    if result.failure == INFEASIBLE and not start:
        return Proof(_NO_SITES, layout.penalty, True), None
    is_taken = np.zeros(model.whole, bool) if result.whole_values is None else result.whole_values > 0.5
    failure = result.failure and f"HiGHS failed: {result.failure}"
    proof = Proof(np.flatnonzero(is_taken[:n_sites]), min(upper, result.bound / scale), result.is_optimal, failure)
    if layout.is_single and _is_assignment(layout, taken := kept[is_taken[n_sites:]]):
        return proof, plan_of(layout, proof.open_sites, taken, np.ones(len(taken)))
    return proof, None


def _links_left(layout: Layout, reduction: Reduction, start: Plan | None) -> Mask:
    """Those to sites that may open. With single sourcing, a link also goes if using it lifts the bound past `start`."""
    is_left = np.append(reduction.decisions != SHUT, False)[layout.site]
    if start and layout.is_single:
        opening = np.where(reduction.decisions == OPEN, 0.0, np.maximum(reduction.surcharge, 0))
        forcing = np.append(opening, 0)[layout.site] + np.maximum(layout.cost - reduction.prices[layout.customer], 0)
        is_left &= reduction.loose_value + forcing <= start.cost
    return is_left


def _is_assignment(layout: Layout, links: Indices) -> bool:
    loads = np.zeros(len(layout.capacity), np.int64)
    np.add.at(loads, layout.site[links], layout.demand[layout.customer[links]])
    serves_each_once = np.array_equal(layout.customer[links], np.arange(len(layout.demand)))
    return serves_each_once and bool((loads <= layout.capacity).all())
