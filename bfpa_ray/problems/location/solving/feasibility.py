"""Whether some sites can serve everyone, and what to say if they cannot."""

import math

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.errors import RunError, counted
from bfpa_ray.problems.location.constraints import named
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.search.problem import Infeasible

_ANY_DISTANCE = 1e300


class NoPlanFound(RunError):
    """A search has ended with no plan, and with no proof that there is none."""


def covering_of(instance: Instance) -> Instance:
    """Pose the problem of serving every customer from as few sites as can be."""
    return Instance(
        np.where(np.isfinite(instance.fixed_costs), 1.0, math.inf),
        instance.service.with_cost_function(weights=None, radius=_ANY_DISTANCE, uncovered=None),
        name=instance.name,
        already_open=instance.already_open.tolist(),
    )


def filled_up(instance: Instance, sites: Indices) -> Indices:
    """Add any other candidates to these, until there are enough."""
    assert instance.count
    others = np.setdiff1d(np.arange(instance.n_bits), sites)
    return np.union1d(sites, others[: max(0, instance.count.least - len(sites))])


def impossible(instance: Instance, tried: Indices, least: float, enough: float) -> Infeasible:
    needed = f"{least:,.0f}" if least == enough else f"from {least:,.0f} to {enough:,.0f}"
    return Infeasible(f"{_request(instance, 'cannot')}; that takes {needed} sites. {_left_out(instance, tried)}")


def why_no_plan(instance: Instance, is_proved: bool, tried: Indices) -> Infeasible | NoPlanFound:
    """Word the error of a search that has ended without a plan."""
    if instance.capacity is None or instance.demand is None or not instance.sourcing:
        return NoPlanFound(
            f"{_request(instance, 'could not be found to')}, though there may be such sites. "
            f"{_left_out(instance, tried)} A longer --time-limit may find them."
        )
    if not is_proved:
        return NoPlanFound(
            f"{instance.name}: no way was found to serve everyone within the capacities, though there may be one. "
            "A longer --time-limit may find it."
        )
    way = "each from one site" if instance.sourcing == "single" else "by the links that there are"
    sites = f"{instance.count} of the {instance.n_bits:,} sites" if instance.count else "the sites"
    demand = instance.demand
    capacity = instance.capacity[instance.candidates]
    return Infeasible(
        f"{instance.name}: {sites} cannot serve all {instance.n_customers:,} customers, {way}, within their "
        f"capacities. The demand is {math.fsum(demand):,.12g} in all and {demand.max():,.12g} at most; "
        f"the capacities are {math.fsum(capacity):,.12g} in all and {capacity.max():,.12g} at most."
    )


def _request(instance: Instance, verdict: str) -> str:
    assert instance.count
    limit = instance.service.cost_function.max_distance
    way = "by the links that there are" if limit == math.inf else f"within a max_distance of {limit:g}"
    return f"{instance.name}: {counted(instance.count.most, 'site')} {verdict} serve everyone {way}"


def _left_out(instance: Instance, tried: Indices) -> str:
    unserved = np.flatnonzero(np.isinf(instance.service.cheapest(instance.candidates[tried])))
    return f"The best try leaves out {named(unserved, instance.customer_labels)}."
