"""Handing HiGHS the sites and links that the bound leaves, and taking back its plan and its bound."""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.heuristics.assignment import FlowAssigner
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.mip.highs import INFEASIBLE, solve_apart
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Lagrangian
from bfpa_ray.search.goal import RELATIVE_TOLERANCE

MAX_LINKS = 5_000_000
_HIGHS_TOLERANCE = 1e-7  # Its own plan may overload a site by that, and so cost less than any true one.
# Of whole costs, for HiGHS to tell one from the next.
_LEAST_UNIT = 2.0**-16
_MOST_UNITS = 2.0**45


def prove(
    instance: Instance,
    relaxation: Lagrangian,
    incumbent: Incumbent,
    seconds: float,
    should_stop: Callable[[], bool],
    most_links: int | None = None,
) -> str | None:
    """Search all plans that could beat the incumbent. Return the cause, if that could not be done."""
    from bfpa_ray.problems.location.solving.mip.models import model_of  # SciPy's matrices take long to import.

    plan = incumbent.plan
    assigner = relaxation.assigner
    sites = instance.n_bits
    most_links = most_links or MAX_LINKS
    reduction = relaxation.reduction(incumbent.sites, incumbent.cost * (1 + RELATIVE_TOLERANCE), most_links)
    if not reduction.links or len(reduction.links.sites) > most_links:
        return f"more than {most_links:,} links are left after reduction"
    model = model_of(instance, reduction)
    links = reduction.links
    initial = np.isin(np.arange(sites), incumbent.sites)
    single = assigner if isinstance(assigner, FlowAssigner) and assigner.graph.is_single else None
    if single and plan:
        initial = np.append(initial, single.graph.site[plan.links][links.customers] == links.sites)
    # HiGHS's tolerances are absolute, so costs are brought to a size that suits them.
    scale = 2.0 ** min(1000, 20 - math.frexp(incumbent.cost)[1])
    tells_units = incumbent.cost < _MOST_UNITS
    scale = max(scale, _LEAST_UNIT) if incumbent.is_exact() and tells_units else scale
    result = solve_apart(model._replace(costs=model.costs * scale), initial if plan else None, seconds, should_stop)
    if result.failure == INFEASIBLE and not plan:
        incumbent.offer_bound(math.inf)
    if result.whole_values is not None:
        is_taken = result.whole_values > 0.5
        if single:
            taken = links.where(is_taken[sites:])
            serving = np.zeros(instance.n_customers, np.int64)
            serving[taken.customers] = taken.sites
            single.try_assignment(np.flatnonzero(is_taken[:sites]), serving)
        else:
            assigner.try_sites(np.flatnonzero(is_taken))
    is_proved = result.is_optimal and incumbent.cost <= result.bound / scale * (1 + _HIGHS_TOLERANCE)
    if is_proved and (tells_units or not incumbent.is_exact()):
        incumbent.offer_bound(incumbent.cost)
    incumbent.offer_bound(min(incumbent.cost, result.bound / scale) * (1 - RELATIVE_TOLERANCE))
    if result.is_optimal and not incumbent.is_closed():
        return "the costs are too large for HiGHS to tell the last digits apart"
    return result.failure and f"HiGHS failed: {result.failure}"
