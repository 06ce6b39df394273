"""Where capacities do not hold the demand, saying so with the numbers that show it."""

import math

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.errors import quoted
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.quantities import Quantities, largest_first
from bfpa_ray.problems.location.constraints import named
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.search.problem import Infeasible


def check_totals(instance: Instance, quantities: Quantities, most_sites: int | None = None) -> None:
    """Refuse an instance whose largest sites cannot hold the total demand, or its largest customer."""
    assert instance.capacity is not None and instance.demand is not None
    demand, capacity = quantities
    given = instance.capacity[instance.candidates]
    is_forced = np.isin(instance.candidates, instance.already_open)
    largest = largest_first(capacity, is_forced)[:most_sites]
    if sum(capacity[largest].tolist()) < demand.sum():
        sites = f"{len(largest):,} sites" if len(largest) > 1 else "one site"
        which = f"all the sites that may open hold {_total(given)}"
        if len(largest) < len(capacity):
            which = f"{sites} can hold {_total(given[largest])} at most"
        raise Infeasible(f"{instance.name}: the customers need {_total(instance.demand)} in all, but {which}.")
    if instance.sourcing == "single" and demand.max() > capacity.max():
        _refuse_too_large(instance, np.flatnonzero(demand > capacity.max()), given.max(), "the largest site")


def check_regions(instance: Instance, graph: FlowGraph) -> None:
    """Refuse an instance in which some customers need more than all the sites within their reach can hold."""
    from scipy import sparse

    from bfpa_ray.problems.location.capacity.planner import Planner

    assert instance.capacity is not None and instance.demand is not None
    sites = instance.n_bits
    customers = instance.n_customers
    if len(stranded := np.flatnonzero(np.diff(graph.first) == 1)):
        largest = instance.capacity[_within_reach(instance, stranded[0])].max()
        _refuse_too_large(instance, stranded, largest, "the largest site that can serve it")
    if len(graph.site) == (sites + 1) * customers:
        return
    plan = Planner(graph).flows(np.arange(sites))
    if plan.cost < graph.penalty:
        return
    serving = graph.site[plan.links]
    served = graph.customer[plan.links]
    # From the dummy site to the customers that it serves, on to all their sites, to those sites' customers, and so on.
    tails = np.append(serving, sites + 1 + graph.customer)
    heads = np.append(sites + 1 + served, graph.site)
    reach = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(sites + 1 + customers,) * 2)
    first = sites + 1 + served[serving.argmax()]
    reach.data[reach.indices == sites] = 0
    reach.eliminate_zeros()
    region = np.sort(sparse.csgraph.breadth_first_order(reach, first, return_predecessors=False))
    short = region[region > sites] - sites - 1
    full = instance.candidates[region[region < sites]]
    raise Infeasible(
        f"{instance.name}: {named(short, instance.customer_labels)} "
        f"{'need' if len(short) > 1 else 'needs'} {_total(instance.demand[short])} in all, but can be served only by "
        f"{named(full, instance.site_labels)}, with a capacity of "
        f"{_total(instance.capacity[full])}."
    )


def _within_reach(instance: Instance, customer: int) -> Indices:
    return instance.candidates[np.isfinite(instance.service.costs(instance.candidates, customer))]


def _refuse_too_large(instance: Instance, customers: Indices, capacity: float, site: str) -> None:
    assert instance.demand is not None
    first = customers[0]
    labels = instance.customer_labels
    others = f" The same goes for {named(customers[1:], labels)}." * (len(customers) > 1)
    cure = " With --capacities split, several sites may serve one customer." * bool(capacity)
    raise Infeasible(
        f"{instance.name}: customer {quoted(labels[first])} needs {instance.demand[first]:,.12g}, but {site} holds "
        f"{capacity:,.12g}.{others}{cure}"
    )


def _total(amounts: Floats) -> str:
    return f"{math.fsum(amounts):,.14g}"
