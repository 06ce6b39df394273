"""Whether some sites can serve everyone, and what to say if they cannot.

An instance's `count` is the range of the number of sites that may open. Its `sourcing` is "single" or "split" if
capacities are heeded, and otherwise None. Sites are numbered among the *candidates*, the `n_bits` sites that may open.
"""

import math

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.wording import counted, spell
from bfpa_ray.errors import RunError
from bfpa_ray.problems.location.constraints import named
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.search.problem import Infeasible

_ANY_DISTANCE = 1e300  # As a radius, it takes in every link that is not forbidden.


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


def with_enough_sites(instance: Instance, sites: Indices) -> Indices:
    """Add any other candidates to these, until there are as many as the instance asks for."""
    assert instance.count
    others = np.setdiff1d(np.arange(instance.n_bits), sites)
    n_missing = max(0, instance.count.least - len(sites))
    return np.union1d(sites, others[:n_missing])


def too_few_sites_error(instance: Instance, tried: Indices, needed: float, enough: float) -> Infeasible:
    """Word the error of an instance whose number of sites is proved too small to serve everyone.

    Args:
        instance: It limits the number of sites.
        tried: The sites of the best try.
        needed: A lower bound on the number of sites that can serve everyone.
        enough: A number of sites that is known to serve everyone.
    """
    number = f"{needed:,.0f}" if needed == enough else f"from {needed:,.0f} to {enough:,.0f}"
    return Infeasible(
        f"{_describe_failure(instance, 'cannot')}; that takes {number} sites. {_describe_unserved(instance, tried)}"
    )


def no_plan_error(instance: Instance, is_proved: bool, tried: Indices) -> Infeasible | NoPlanFound:
    """Word the error of a search that has ended without a plan.

    Args:
        instance: It has capacities, or limits the number of sites.
        is_proved: Whether the bound shows that there is no plan.
        tried: The sites of the best try.
    """
    if instance.capacity is None or instance.demand is None or not instance.sourcing:
        return NoPlanFound(
            f"{_describe_failure(instance, 'could not be found to')}, though there may be such sites. "
            f"{_describe_unserved(instance, tried)} A longer {spell('time_limit')} may find them."
        )
    if not is_proved:
        return NoPlanFound(
            f"{instance.name}: no way was found to serve everyone within the capacities, though there may be one. "
            f"A longer {spell('time_limit')} may find it."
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


def _describe_failure(instance: Instance, verdict: str) -> str:
    """Write a clause such as "NAME: 3 sites cannot serve everyone by the links that there are"."""
    assert instance.count
    max_distance = instance.service.cost_function.max_distance
    way = "by the links that there are" if max_distance == math.inf else f"within a max_distance of {max_distance:g}"
    return f"{instance.name}: {counted(instance.count.most, 'site')} {verdict} serve everyone {way}"


def _describe_unserved(instance: Instance, tried: Indices) -> str:
    unserved = np.flatnonzero(np.isinf(instance.service.cheapest(instance.candidates[tried])))
    return f"The best try leaves out {named(unserved, instance.customer_labels)}."
