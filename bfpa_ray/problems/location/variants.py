"""Making the instance that some constraints ask for."""

from collections.abc import Callable, Sequence
from functools import partial

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance
from bfpa_ray.problems.location.constraints import Terms, check_reach, restricted
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.service.points import Geography


def constrained(problem: Instance, constraints: Constraints) -> Instance:
    """Apply constraints that have at most one number of sites."""
    given = problem.name, problem.fixed_costs, problem.service, problem.already_open, problem.count
    terms = restricted(Terms(*given, problem.capacity, problem.sourcing), constraints, problem.demand, problem.site_ids)
    return instance_of(terms, problem.site_ids, problem.customer_ids, problem.geography, problem.demand)


def instance_of(
    terms: Terms,
    site_ids: Sequence[str] | None,
    customer_ids: Sequence[str] | None,
    geography: Geography | None,
    demand: Floats | None,
    describe: Callable[[int], str] | None = None,
) -> Instance:
    """Make the instance, or refuse it if it has no solution. `describe` may say where a customer was read."""
    kind: Callable[..., Instance] = (
        partial(CapacitatedInstance, sourcing=terms.sourcing) if terms.sourcing else Instance
    )
    try:
        instance = kind(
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
        check_reach(terms, customer_ids or range(terms.service.shape[1]), describe)  # It can tell the cause.
        raise
    return instance
