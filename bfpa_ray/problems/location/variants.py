"""Making the instance that some constraints ask for.

*Terms* are the parts of an instance that constraints change. A *service* holds the costs of the links. *Sourcing* is
"split" or "single" if capacities are heeded, and `count` limits the number of open sites.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.constraints import Terms, restricted, rounded_up, same_goes_for
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.service.base import NOWHERE, Service
from bfpa_ray.problems.location.service.points import Geography


def constrained(problem: Instance, constraints: Constraints) -> Instance:
    """Apply constraints that have at most one number of sites."""
    terms = Terms(
        name=problem.name,
        fixed=problem.fixed_costs,
        service=problem.service,
        already_open=problem.already_open,
        count=problem.count,
        capacity=problem.capacity,
        sourcing=problem.sourcing,
    )
    terms = restricted(terms, constraints, problem.demand, problem.site_ids)
    return instance_of(terms, problem.site_ids, problem.customer_ids, problem.geography, problem.demand)


def instance_of(
    terms: Terms,
    site_ids: Sequence[str] | None,
    customer_ids: Sequence[str] | None,
    geography: Geography | None,
    demand: Floats | None,
    describe_customer: Callable[[int], str] | None = None,
) -> Instance:
    """Make the instance, or refuse it if it has no solution. `describe_customer` may say where one was read."""
    make_instance: Callable[..., Instance] = Instance
    if terms.sourcing:
        make_instance = partial(CapacitatedInstance, sourcing=terms.sourcing)
    try:
        instance = make_instance(
            terms.fixed,
            terms.service,
            name=terms.name,
            site_ids=site_ids,
            customer_ids=customer_ids,
            already_open=terms.already_open.tolist(),
            geography=geography,
            demand=demand,
            capacity=terms.capacity,
            count=terms.count,
            copy=False,
        )
        instance.check_solvable()
    except InputError:
        _check_reach(terms, customer_ids or range(terms.service.shape[1]), describe_customer)  # It can tell the cause.
        raise
    return instance


def _check_reach(
    terms: Terms, customer_ids: Sequence[str | int], describe_customer: Callable[[int], str] | None
) -> None:
    """Refuse an instance in which some customer is out of every site's reach."""
    may_open = np.isfinite(terms.fixed)  # The fixed cost of a site that must stay closed is infinite.
    unserved = np.flatnonzero(np.isinf(terms.service.upper_bounds(may_open)))
    if not len(unserved):
        return
    first = unserved[0]
    customer = (
        describe_customer(first) if describe_customer else f"{terms.name}: customer {quoted(customer_ids[first])}"
    )
    cause, cure = _cause_and_cure(terms.service, np.flatnonzero(may_open), first)
    others = same_goes_for(unserved[1:], customer_ids)
    raise InputError(f"{customer} can be served by no site: {cause}.{others}{cure}") from None


def _cause_and_cure(service: Service, sites: Indices, customer: int) -> tuple[str, str]:
    """Say why none of these sites can serve a customer, and which distance would reach everyone, if one would."""
    _, distances = service.measure(sites, customer)
    nearest = distances.min(initial=math.inf)
    reach = service.cost_function.reach()  # The distance beyond which a site is of no use to a customer.
    if not nearest < math.inf:
        return "it has no link to a site that may open", ""
    if nearest <= reach:
        return "its costs are too large to work with", ""

    option = "max_distance" if reach == service.cost_function.max_distance else "cover"
    cause = f"the nearest that may open is {nearest:.6g} away, and {option} is {reach:g}"
    serving = service.with_cost_function(radius=math.inf, max_distance=math.inf).serving(sites)
    if (serving == NOWHERE).any():
        return cause, ""
    _, distances = service.measure(serving, np.arange(len(serving)))
    least = Decimal(rounded_up(distances.max()))  # As text, it would be spelt in quotation marks for Python.
    return cause, f" The least that reaches everyone is {spell(option, least)}."
