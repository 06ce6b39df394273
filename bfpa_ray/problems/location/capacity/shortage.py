"""Where capacities do not hold the demand, saying so with the numbers that show it."""

import logging
import math
from typing import TYPE_CHECKING

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.location.constraints import named
from bfpa_ray.problems.location.deliveries import Deliveries
from bfpa_ray.problems.location.instance import Instance

if TYPE_CHECKING:
    from bfpa_ray.problems.location.capacity.instance import CapacitatedInstance

log = logging.getLogger(__name__)


def warn_of_overloads(instance: Instance, deliveries: Deliveries) -> None:
    """Of an answer that did not heed the capacities."""
    if instance.capacity is None or instance.sourcing:
        return
    loads, labels = deliveries.loads(instance.demand, instance.n_sites), instance.site_labels
    over = np.flatnonzero(loads > instance.capacity * (1 + 1e-12))
    if len(over):
        worst, *others = over[np.argsort(instance.capacity[over] - loads[over], kind="stable")]
        log.warning(
            "%s: this answer ignores the capacities. It gives site %s a load of %s, against a capacity of %s%s. "
            "To keep within them, give --capacities split or --capacities single.",
            *(instance.name, quoted(labels[worst]), f"{loads[worst]:,.12g}", f"{instance.capacity[worst]:,.12g}"),
            f", and also overloads {named(np.array(others), labels)}" if others else "",
        )


def check_totals(instance: "CapacitatedInstance", most_sites: int | None = None) -> None:
    (demand, capacity), given = instance.quantities, instance.capacity[instance.candidates]
    is_forced = np.isin(instance.candidates, instance.already_open)
    largest = np.lexsort((-capacity, ~is_forced))[:most_sites]
    if sum(capacity[largest].tolist()) < demand.sum():
        sites = f"{len(largest):,} sites" if len(largest) > 1 else "one site"
        which = f"all the sites that may open hold {_total(given)}"
        if len(largest) < len(capacity):
            which = f"{sites} can hold {_total(given[largest])} at most"
        raise InputError(f"{instance.name}: the customers need {_total(instance.demand)} in all, but {which}.")
    if instance.sourcing == "single" and demand.max() > capacity.max():
        _refuse_too_large(instance, np.flatnonzero(demand > capacity.max()), given.max(), "the largest site")


def check_regions(instance: "CapacitatedInstance") -> None:
    """Even with every site open, some customers may need more than the sites within their reach can hold."""
    from scipy import sparse

    layout, sites, customers = instance.layout, instance.n_bits, instance.n_customers
    if len(stranded := np.flatnonzero(np.diff(layout.first) == 1)):
        largest = instance.capacity[_within_reach(instance, stranded[0])].max()
        _refuse_too_large(instance, stranded, largest, "the largest site that can serve it")
    if len(layout.site) == (sites + 1) * customers:
        return
    plan = instance.planner().flows(np.arange(sites))
    if plan.cost < layout.penalty:
        return
    serving, served = layout.site[plan.links], layout.customer[plan.links]
    # From the stand-in to the customers that it serves, on to all their sites, to those sites' customers, and so on.
    tails = np.append(serving, sites + 1 + layout.customer)
    heads = np.append(sites + 1 + served, layout.site)
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(sites + 1 + customers,) * 2)
    first = sites + 1 + served[serving.argmax()]
    graph.data[graph.indices == sites] = 0
    graph.eliminate_zeros()
    region = np.sort(sparse.csgraph.breadth_first_order(graph, first, return_predecessors=False))
    short, full = region[region > sites] - sites - 1, instance.candidates[region[region < sites]]
    raise InputError(
        f"{instance.name}: {named(short, instance.customer_labels)} "
        f"{'need' if len(short) > 1 else 'needs'} {_total(instance.demand[short])} in all, but can be served only by "
        f"{named(full, instance.site_labels)}, with a capacity of "
        f"{_total(instance.capacity[full])}."
    )


def _within_reach(instance: "CapacitatedInstance", customer: int) -> Indices:
    return instance.candidates[np.isfinite(instance.service.costs(instance.candidates, customer))]


def _refuse_too_large(instance: "CapacitatedInstance", customers: Indices, capacity: float, site: str) -> None:
    first, labels = customers[0], instance.customer_labels
    others = f" The same goes for {named(customers[1:], labels)}." * (len(customers) > 1)
    cure = " With --capacities split, several sites may serve one customer." * bool(capacity)
    raise InputError(
        f"{instance.name}: customer {quoted(labels[first])} needs {instance.demand[first]:,.12g}, but {site} holds "
        f"{capacity:,.12g}.{others}{cure}"
    )


def _total(amounts: Floats) -> str:
    return f"{math.fsum(amounts):,.14g}"
