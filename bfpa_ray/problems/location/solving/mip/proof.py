"""Handing HiGHS the sites and links that the bound leaves, and taking back its plan and its bound.

Ruling out the others is the *reduction*. An *assigner* makes a plan of a set of sites, and offers it to the incumbent.
The incumbent `is_exact` if all costs are whole numbers that a float holds exactly, and `is_gap_closed` once its bound
leaves no room for a better plan.
"""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.core.arrays import Mask
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.heuristics.assignment import FlowAssigner
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.mip.highs import INFEASIBLE, solve_in_subprocess
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Assigner, LagrangianRelaxation
from bfpa_ray.search.goal import RELATIVE_TOLERANCE

MAX_LINKS = 5_000_000
_HIGHS_TOLERANCE = 1e-7  # Its own plan may overload a site by that, and so cost less than any true one.
# HiGHS tells one whole cost from the next only if a unit is at least so large after scaling...
_LEAST_UNIT = 2.0**-16
# ...and a plan costs fewer units than this.
_MOST_UNITS = 2.0**45


def prove_with_highs(
    instance: Instance,
    relaxation: LagrangianRelaxation,
    incumbent: Incumbent,
    seconds: float,
    should_stop: Callable[[], bool],
    most_links: int | None = None,
) -> str | None:
    """Search all plans that could beat the incumbent. Return the cause, if that could not be done.

    Args:
        instance: The instance to model.
        relaxation: Rules out the sites and links that no better plan can have.
        incumbent: HiGHS starts from its plan, and offers it any better plan and bound.
        seconds: The time limit.
        should_stop: Ends the search early.
        most_links: If more links than this are left, HiGHS is not started. By default it is `MAX_LINKS`.
    """
    from bfpa_ray.problems.location.solving.mip.models import model_of  # SciPy's matrices take long to import.

    most_links = most_links or MAX_LINKS
    reduction = relaxation.reduction(incumbent.sites, incumbent.cost * (1 + RELATIVE_TOLERANCE), most_links)
    links = reduction.links
    if links is None or len(links.sites) > most_links:
        return f"more than {most_links:,} links are left after reduction"

    # HiGHS's tolerances are absolute, so costs are brought to a size that suits them, which is about 2^20 in all.
    _, exponent = math.frexp(incumbent.cost)
    scale = 2.0 ** min(1000, 20 - exponent)
    can_tell_units = incumbent.cost < _MOST_UNITS
    if incumbent.is_exact() and can_tell_units:
        scale = max(scale, _LEAST_UNIT)
    model = model_of(instance, reduction)
    start = _columns_of(incumbent.plan, instance, links, relaxation.assigner) if incumbent.plan else None
    result = solve_in_subprocess(model._replace(costs=model.costs * scale), start, seconds, should_stop)

    if result.failure == INFEASIBLE and not incumbent.plan:
        incumbent.offer_bound(math.inf)
    if result.whole_values is not None:
        _offer_columns(result.whole_values > 0.5, instance, links, relaxation.assigner)
    bound = result.bound / scale
    is_proved = result.is_optimal and incumbent.cost <= bound * (1 + _HIGHS_TOLERANCE)
    if is_proved and (can_tell_units or not incumbent.is_exact()):
        incumbent.offer_bound(incumbent.cost)
    incumbent.offer_bound(min(incumbent.cost, bound) * (1 - RELATIVE_TOLERANCE))
    if result.is_optimal and not incumbent.is_gap_closed():
        return "the costs are too large for HiGHS to tell the last digits apart"
    return f"HiGHS failed: {result.failure}" if result.failure else None


def _columns_of(plan: Plan, instance: Instance, links: Pairs, assigner: Assigner) -> Mask:
    """Write a plan as the model's integer columns: its sites, and with single sourcing its links too."""
    is_open = np.isin(np.arange(instance.n_bits), plan.sites)
    if isinstance(assigner, FlowAssigner) and assigner.graph.is_single:
        serving = assigner.graph.site[plan.links]
        return np.append(is_open, serving[links.customers] == links.sites)
    return is_open


def _offer_columns(is_set: Mask, instance: Instance, links: Pairs, assigner: Assigner) -> None:
    """Have the assigner make the plan that the model's integer columns stand for."""
    sites = np.flatnonzero(is_set[: instance.n_bits])
    if isinstance(assigner, FlowAssigner) and assigner.graph.is_single:
        used = links.where(is_set[instance.n_bits :])
        serving = np.zeros(instance.n_customers, np.int64)
        serving[used.customers] = used.sites
        assigner.try_assignment(sites, serving)
    else:
        assigner.try_sites(sites)
