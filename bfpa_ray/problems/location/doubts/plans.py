"""Doubts that only a finished plan can raise: it breaks a capacity, or it uses a cost that means "no route"."""

import re

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.doubts import accepting, refuse_doubtful
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.constraints import named
from bfpa_ray.problems.location.deliveries import Deliveries
from bfpa_ray.problems.location.doubts.provenance import provenance_of
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import NOWHERE, Service

_LARGEST_INT32 = 2**31 - 1


def check_plan(instance: Instance, deliveries: Deliveries) -> None:
    """Refuse a plan that is right for the instance, and yet plainly not what the instance's data asks for."""
    provenance = provenance_of(instance)
    are_capacities_heeded = bool(instance.sourcing)
    if not provenance.ignores_capacities and not are_capacities_heeded:
        if provenance.capacity_fault:  # Why the capacities could not be read.
            raise InputError(
                f"{provenance.capacity_fault} As it is, no plan can be checked against the capacities. To go without "
                f"them, give {spell('capacities', 'ignore')}."
            )
        _refuse_overloads(instance, deliveries)
    if provenance.written_costs and instance.service.cost_function.radius is None:
        with accepting(provenance.accepted):
            _doubt_large_cost(instance, deliveries, provenance.written_costs)


def overloaded_sites(instance: Instance, deliveries: Deliveries) -> Indices:
    """Find the sites whose load is above a capacity that was not heeded, the worst first."""
    if instance.capacity is None or instance.sourcing:  # With a sourcing, the capacities are heeded.
        return np.zeros(0, np.int64)
    excess = deliveries.loads(instance.demand, instance.n_sites) - instance.capacity * (1 + 1e-12)
    sites = np.flatnonzero(excess > 0)
    return sites[np.argsort(-excess[sites], kind="stable")]


def _refuse_overloads(instance: Instance, deliveries: Deliveries) -> None:
    sites = overloaded_sites(instance, deliveries)
    if instance.capacity is None or not len(sites):
        return
    worst = sites[0]
    load = deliveries.loads(instance.demand, instance.n_sites)[worst]
    others = f", and also overloads {named(sites[1:], instance.site_labels)}" if len(sites) > 1 else ""
    if instance.service.cost_function.is_max_cover():
        cure = "They cannot be heeded while a number of sites covers the most"
    else:
        cure = f"To keep within them, give {spell('capacities', 'split')} or {spell('capacities', 'single')}"
    raise InputError(
        f"{instance.name}: the plan without capacities gives site {quoted(instance.site_label(worst))} a load of "
        f"{load:,.12g}, against a capacity of {instance.capacity[worst]:,.12g}{others}. {cure}; "
        f"{spell('capacities', 'ignore')} allows this plan."
    )


def _doubt_large_cost(instance: Instance, deliveries: Deliveries, written: Service) -> None:
    """Ask about a plan whose dearest link has a number such as 9999 or 1e9, which people write for "no route".

    `written` has the costs as the user's table gives them, before they are multiplied by any demand.
    """
    is_used = (deliveries.sites != NOWHERE) & (deliveries.amounts(instance.demand) > 0)
    sites = deliveries.sites[is_used]
    customers = deliveries.customers[is_used]
    if not len(sites):
        return
    used_costs, _ = written.measure(sites, customers)
    dearest = int(used_costs.argmax())
    large = float(used_costs[dearest])
    digits = f"{large:.15g}"
    if re.fullmatch(r"9{3,}(\.9+)?", digits):
        least_ratio = 2
    elif re.fullmatch(r"[1-9]0{3,}", digits) or large >= _LARGEST_INT32:
        least_ratio = 10  # A round number is more often a true cost than a row of nines is.
    else:
        return
    all_costs = next(numbers for numbers in written.arrays() if numbers.dtype.kind == "f")
    next_below = float(all_costs.max(where=all_costs < large, initial=-1.0))
    if next_below >= 0 and large >= least_ratio * next_below:
        refuse_doubtful(
            f"{instance.name}: the plan serves {quoted(instance.customer_label(customers[dearest]))} from "
            f"{quoted(instance.site_label(sites[dearest]))} at a cost of {digits}, and the next cost below that is "
            f"{next_below:.10g}. If that number stands for no route, write inf in its place.",
            "large-cost",
        )
