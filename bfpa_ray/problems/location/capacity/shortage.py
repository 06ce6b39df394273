"""Where capacities do not hold the demand, saying so with the numbers that show it.

A *dummy site* is always open, and takes whatever demand the real ones cannot, at a penalty. So a plan that
uses it costs at least the graph's `penalty`. The graph numbers the sites among the *candidates*, those that may open.
"""

import math

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.quantities import Quantities, largest_first
from bfpa_ray.problems.location.constraints import named, same_goes_for
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.search.problem import Infeasible


def check_totals(instance: Instance, quantities: Quantities, most_sites: int | None = None) -> None:
    """Refuse an instance whose largest sites cannot hold the total demand, or its largest customer."""
    assert instance.capacity is not None and instance.demand is not None
    demand, capacity = quantities
    stated_capacity = instance.capacity[instance.candidates]  # In the user's own units.
    is_forced = np.isin(instance.candidates, instance.already_open)
    largest = largest_first(capacity, is_forced)[:most_sites]
    if sum(capacity[largest].tolist()) < demand.sum():  # Python's integers cannot overflow.
        if len(largest) < len(capacity):
            sites = f"{len(largest):,} sites" if len(largest) > 1 else "one site"
            supply = f"{sites} can hold {_total(stated_capacity[largest])} at most"
        else:
            supply = f"all the sites that may open hold {_total(stated_capacity)}"
        raise Infeasible(f"{instance.name}: the customers need {_total(instance.demand)} in all, but {supply}.")
    if instance.sourcing == "single" and demand.max() > capacity.max():
        too_large = np.flatnonzero(demand > capacity.max())
        _refuse_too_large(instance, too_large, stated_capacity.max(), "the largest site")


def check_regions(instance: Instance, graph: FlowGraph) -> None:
    """Refuse an instance in which some customers need more than all the sites within their reach can hold."""
    from bfpa_ray.problems.location.capacity.planner import Planner

    assert instance.capacity is not None and instance.demand is not None
    stranded = np.flatnonzero(np.diff(graph.first_link) == 1)  # Their only link is that to the dummy site.
    if len(stranded):
        largest = instance.capacity[_within_reach(instance, stranded[0])].max()
        _refuse_too_large(instance, stranded, largest, "the largest site that can serve it")
    has_every_link = len(graph.site) == (instance.n_bits + 1) * instance.n_customers
    if has_every_link:
        return
    plan = Planner(graph).flows(np.arange(instance.n_bits))
    if plan.cost < graph.penalty:
        return
    candidates, customers = _overloaded_region(graph, plan)
    sites = instance.candidates[candidates]
    raise Infeasible(
        f"{instance.name}: {named(customers, instance.customer_labels)} "
        f"{'need' if len(customers) > 1 else 'needs'} {_total(instance.demand[customers])} in all, "
        f"but can be served only by {named(sites, instance.site_labels)}, "
        f"with a capacity of {_total(instance.capacity[sites])}."
    )


def _overloaded_region(graph: FlowGraph, plan: Plan) -> tuple[Indices, Indices]:
    """Find some sites, and customers that can use no others and need more than they hold.

    `plan` is the cheapest flow with every site open, and must use the dummy site. The search goes from a customer of
    the dummy site to all the sites that could serve it, on to the customers that those do serve, and so on.
    """
    from scipy import sparse

    # The nodes are the sites, the dummy site and then the customers.
    dummy = len(graph.fixed)
    first_customer = dummy + 1
    n_nodes = first_customer + len(graph.demand)
    serving = graph.site[plan.links]
    served = graph.customer[plan.links]
    tails = np.append(serving, first_customer + graph.customer)
    heads = np.append(first_customer + served, graph.site)
    edges = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(n_nodes, n_nodes))
    edges.data[edges.indices == dummy] = 0  # Else the dummy site would join all such regions into one.
    edges.eliminate_zeros()

    start = first_customer + served[serving.argmax()]
    region = np.sort(sparse.csgraph.breadth_first_order(edges, start, return_predecessors=False))
    return region[region < dummy], region[region > dummy] - first_customer


def _within_reach(instance: Instance, customer: int) -> Indices:
    return instance.candidates[np.isfinite(instance.service.costs(instance.candidates, customer))]


def _refuse_too_large(instance: Instance, customers: Indices, capacity: float, site: str) -> None:
    """Refuse customers that need more than a site's `capacity`. `site` says in words which site that is."""
    assert instance.demand is not None
    first = customers[0]
    labels = instance.customer_labels
    others = same_goes_for(customers[1:], labels)
    cure = f" With {spell('capacities', 'split')}, several sites may serve one customer." if capacity else ""
    raise Infeasible(
        f"{instance.name}: customer {quoted(labels[first])} needs {instance.demand[first]:,.12g}, but {site} holds "
        f"{capacity:,.12g}.{others}{cure}"
    )


def _total(amounts: Floats) -> str:
    return f"{math.fsum(amounts):,.14g}"
