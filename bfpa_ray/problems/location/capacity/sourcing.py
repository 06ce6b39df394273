"""Single sourcing: from the cheapest flow to an assignment in which each customer has one site.

That is a generalised assignment problem, and is solved by simulated annealing. A customer's *options* are its few best
links by *priced cost*, which is the link's cost plus its site's dual price for the demand. A site may be overloaded, at
a *penalty weight* for each unit that rises while it is and falls while it is not. Every so often, partition crossover
gives the best assignment each part of the present one that is no worse.

An *arc* is a link that carries something in the flow. Dual prices are counted in *ticks*, each of which costs
`graph.tick`. A *sweep* is one pass over the customers, and a *round* is the sweeps of one cooling. `graph.penalty` is
more than any feasible solution costs.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Indices, Words
from bfpa_ray.core.compiled.bits import fill
from bfpa_ray.core.compiled.distributions import LOGITS
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.core.compiled.randomness import draw
from bfpa_ray.problems.location.capacity.flow import CLOSED, END, Flow, nearest_link
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.union_find import root_of

_OPTIONS = 8  # The most that a customer has.
_PARTNERS = 8  # At most so many of a site's customers are asked to make room.
# In a round, the temperature falls between these shares of what it typically costs to move a customer.
_FIRST_TEMPERATURE = 0.3
_LAST_TEMPERATURE = 0.03
_HOPELESS = 10.0  # An option is not tried if its priced cost is worse by so many temperatures.
_LEAST_RISE = 0.05  # The share by which a site's penalty weight rises, in a sweep that ends with it overloaded.
# In other sweeps it falls by a share of the rise, which shrinks during a round. So ever fewer sites are overloaded.
_FIRST_FALL = 0.32
_LAST_FALL = 0.02
_LOW_16_BITS = 0xFFFF


class Sourcing(NamedTuple):
    """The best assignment so far, and the present one of the annealing.

    Attributes:
        best: Each customer's link in the best assignment.
        best_load: Each site's load in that assignment.
        option_count: How many options each customer has.
        option_link: A row for each customer, with the links of its options. The first is that of its largest arc in
            the flow, and the others follow by priced cost.
        option_site: The sites of those links.
        option_cost: Their costs.
        option_priced_cost: Their priced costs.
        held: Each customer's present option.
        members: The present customers of each site, in a stretch that begins at the graph's `first_item`.
        place: Each customer's position in `members`.
        size: How many customers each site has at present.
        load: Each site's present load.
        penalty_weight: What a unit of overload costs at each site.
        parent: For partition crossover, a union-find forest of the sites, with a tree for each part.
        relief: For each root, by how much less its part is overloaded than in the best assignment.
        saving: For each root, how much less its part costs than in the best assignment.
        move_cost: What it typically costs to move a customer, as an array of one number. It is zero if the flow split
            nobody, in which case there is nothing to anneal.
    """

    best: Indices
    best_load: Indices
    option_count: Indices
    option_link: Indices
    option_site: Compact
    option_cost: Floats
    option_priced_cost: Floats
    held: Indices
    members: Compact
    place: Indices
    size: Indices
    load: Indices
    penalty_weight: Floats
    parent: Indices
    relief: Indices
    saving: Floats
    move_cost: Floats


def new_sourcing(graph: FlowGraph) -> Sourcing:
    customers = len(graph.demand)
    sites = len(graph.capacity)
    return Sourcing(
        best=np.zeros(customers, np.int64),
        best_load=np.zeros(sites, np.int64),
        option_count=np.zeros(customers, np.int64),
        option_link=np.zeros((customers, _OPTIONS), np.int64),
        option_site=np.zeros((customers, _OPTIONS), np.uint32),
        option_cost=np.zeros((customers, _OPTIONS)),
        option_priced_cost=np.zeros((customers, _OPTIONS)),
        held=np.zeros(customers, np.int64),
        members=np.zeros(len(graph.site), np.uint32),
        place=np.zeros(customers, np.int64),
        size=np.zeros(sites, np.int64),
        load=np.zeros(sites, np.int64),
        penalty_weight=np.zeros(sites),
        parent=np.zeros(sites, np.int64),
        relief=np.zeros(sites, np.int64),
        saving=np.zeros(sites),
        move_cost=np.zeros(1),
    )


@subroutine
def round_the_flow(current: Sourcing, graph: FlowGraph, flow: Flow) -> None:
    """Make a first assignment, and list the options, from a cheapest flow that serves everyone."""
    is_split = _follow_largest_arcs(current, graph, flow)
    current.move_cost[0] = _list_options(current, graph, flow) if is_split else 0.0


@subroutine
def anneal(
    current: Sourcing, graph: FlowGraph, flow: Flow, sweeps: int, temperature_factor: float, rng: Words
) -> float:
    """Do one round of annealing from `current.best`, at a multiple of the usual temperatures.

    Returns the cost of `current.best` afterwards, with the graph's penalty for each unit of overload.
    """
    if current.move_cost[0]:
        _cool(current, graph, flow, temperature_factor * current.move_cost[0], sweeps, rng)
    cost = 0.0
    for site, fixed in enumerate(graph.fixed):
        if flow.dual[site] != CLOSED:
            cost += fixed + graph.penalty * max(0, current.best_load[site] - graph.capacity[site])
    for link in current.best:
        cost += graph.cost[link]
    return cost


@inlined
def _follow_largest_arcs(current: Sourcing, graph: FlowGraph, flow: Flow) -> bool:
    """Assign each customer by its largest arc. Return whether any had several."""
    fill(current.best, END)
    fill(current.best_load, 0)
    is_split = False
    for arc in flow.first_arc:
        while arc != END:
            other = current.best[graph.customer[arc]]
            is_split = is_split or other != END
            if other == END or flow.amount[arc] > flow.amount[other]:
                current.best[graph.customer[arc]] = arc
            arc = flow.next_arc[arc]
    for customer, demand in enumerate(graph.demand):
        if demand == 0:
            current.best[customer] = nearest_link(flow, graph, customer)
        current.best_load[graph.site[current.best[customer]]] += demand
    return is_split


@inlined
def _list_options(current: Sourcing, graph: FlowGraph, flow: Flow) -> float:
    """List each customer's options, and return what it typically costs to move a customer.

    That is the square of the mean square root of the *regrets*, which are the steps from a first option to a second.
    """
    sum_of_roots = 0.0
    n_regrets = 0
    for customer, demand in enumerate(graph.demand):
        links = current.option_link[customer]
        priced_costs = current.option_priced_cost[customer]
        assigned = current.best[customer]
        links[0] = assigned
        count = 1
        priced_costs[0] = graph.cost[assigned] + flow.dual[graph.site[assigned]] * graph.tick * demand
        # A customer's last link leads to no real site, and one without demand needs no further options.
        for link in range(graph.first_link[customer], graph.first_link[customer + 1] - 1 if demand else 0):
            if count == _OPTIONS and graph.cost[link] >= priced_costs[-1]:
                break
            dual = flow.dual[graph.site[link]]
            if link != assigned and dual != CLOSED:
                # Insert it in order, after the first option. If the list is full, the last drops out.
                priced_cost = graph.cost[link] + dual * graph.tick * demand
                position = count
                while position > 1 and priced_costs[position - 1] > priced_cost:
                    if position < _OPTIONS:
                        links[position] = links[position - 1]
                        priced_costs[position] = priced_costs[position - 1]
                    position -= 1
                if position < _OPTIONS:
                    links[position] = link
                    priced_costs[position] = priced_cost
                    count = min(count + 1, _OPTIONS)
        current.option_count[customer] = count
        for option in range(count):
            current.option_site[customer, option] = graph.site[links[option]]
            current.option_cost[customer, option] = graph.cost[links[option]]
        if count > 1:
            sum_of_roots += math.sqrt(max(0.0, priced_costs[1] - priced_costs[0]))
            n_regrets += 1
    return (sum_of_roots / n_regrets) ** 2 if sum_of_roots else graph.penalty * 1e-6


@inlined
def _cool(current: Sourcing, graph: FlowGraph, flow: Flow, move_cost: float, sweeps: int, rng: Words) -> None:
    """Do the sweeps of a round, at temperatures that are falling shares of `move_cost`."""
    _start_from_the_best(current, graph)
    usual_weight = move_cost * len(graph.demand) / graph.total_demand
    for site, dual in enumerate(flow.dual):
        current.penalty_weight[site] = dual * graph.tick + usual_weight
    for sweep in range(sweeps):
        share_left = 1 - sweep / sweeps
        temperature = move_cost * (_LAST_TEMPERATURE + (_FIRST_TEMPERATURE - _LAST_TEMPERATURE) * share_left)
        _sweep(current, graph, temperature, rng)
        rise = max(_LEAST_RISE, 10 / sweeps)
        fall = rise * (_LAST_FALL + (_FIRST_FALL - _LAST_FALL) * share_left * share_left)
        for site, load in enumerate(current.load):
            if load > graph.capacity[site]:
                current.penalty_weight[site] = min(current.penalty_weight[site] * (1 + rise), graph.penalty)
            elif load:
                current.penalty_weight[site] = max(current.penalty_weight[site] / (1 + fall), usual_weight / 64)
        if sweep % 2 or sweep == sweeps - 1:
            _keep_better_parts(current, graph)


@inlined
def _start_from_the_best(current: Sourcing, graph: FlowGraph) -> None:
    fill(current.size, 0)
    fill(current.load, 0)
    for customer, link in enumerate(current.best):
        option = 0
        while current.option_link[customer, option] != link:
            option += 1
        _join(current, graph, customer, option)


@subroutine
def _sweep(current: Sourcing, graph: FlowGraph, temperature: float, rng: Words) -> None:
    """Let each customer try another site, and the better ones more often."""
    for customer, count in enumerate(current.option_count):
        if count == 1:
            continue
        # One draw gives four random numbers of 16 bits.
        random_bits = np.int64(draw(rng))
        held = current.held[customer]
        threshold = temperature * LOGITS[random_bits >> 48 & _LOW_16_BITS]  # Glauber's rule of acceptance.
        # The product of two of them favours the first options. The one that is held is skipped.
        product = (random_bits & _LOW_16_BITS) * (random_bits >> 16 & _LOW_16_BITS)
        option = product * (count - 1) >> 32
        option += option >= held
        priced_change = current.option_priced_cost[customer, option] - current.option_priced_cost[customer, held]
        if priced_change <= threshold + _HOPELESS * temperature:
            _try_option(current, graph, customer, option, threshold, random_bits >> 32 & _LOW_16_BITS)


@inlined
def _try_option(
    current: Sourcing, graph: FlowGraph, customer: int, option: int, threshold: float, random_bits: np.int64
) -> None:
    """Move a customer, if that changes the cost and the penalties by less than `threshold`.

    It moves alone, or else in place of a partner who goes the other way or to a third site. The 16 `random_bits`
    choose the first partner to ask.
    """
    held = current.held[customer]
    demand = graph.demand[customer]
    source = current.option_site[customer, held]
    target = current.option_site[customer, option]
    cost_change = current.option_cost[customer, option] - current.option_cost[customer, held]
    source_change = _overload_penalty(current, graph, source, -demand)
    size = current.size[target]
    if cost_change + source_change + _overload_penalty(current, graph, target, demand) < threshold:
        return _move(current, graph, customer, option)

    position = random_bits * size >> 16
    for _ in range(min(size, _PARTNERS)):
        position = position + 1 if position + 1 < size else 0
        partner = current.members[graph.first_item[target] + position]
        partner_held = current.held[partner]
        partner_demand = graph.demand[partner]
        target_change = _overload_penalty(current, graph, target, demand - partner_demand)
        # The change so far, with the partner taken out but not yet placed.
        partial_change = cost_change + source_change + target_change - current.option_cost[partner, partner_held]
        least_change = threshold
        partner_option = END
        for choice in range(current.option_count[partner] if partial_change < threshold else 0):
            third = current.option_site[partner, choice]
            change = partial_change + current.option_cost[partner, choice]
            if choice != partner_held and change < least_change:
                if third == source:
                    change += _overload_penalty(current, graph, source, partner_demand - demand) - source_change
                else:
                    change += _overload_penalty(current, graph, third, partner_demand)
                if change < least_change:
                    least_change = change
                    partner_option = choice
        if partner_option != END:
            _move(current, graph, customer, option)
            return _move(current, graph, partner, partner_option)


@inlined
def _overload_penalty(current: Sourcing, graph: FlowGraph, site: int, extra_load: int) -> float:
    """Return the change in a site's penalty if its load changed by this much."""
    excess = current.load[site] - graph.capacity[site]
    return current.penalty_weight[site] * (max(0, excess + extra_load) - max(0, excess))


@inlined
def _move(current: Sourcing, graph: FlowGraph, customer: int, option: int) -> None:
    """Take a customer from its site, whose last member fills the gap, and give it another option."""
    site = current.option_site[customer, current.held[customer]]
    current.size[site] -= 1
    current.load[site] -= graph.demand[customer]
    last = current.members[graph.first_item[site] + current.size[site]]
    gap = current.place[customer]
    current.members[gap] = last
    current.place[last] = gap
    _join(current, graph, customer, option)


@inlined
def _join(current: Sourcing, graph: FlowGraph, customer: int, option: int) -> None:
    """Add a customer that has no site to the members of its option's site."""
    site = current.option_site[customer, option]
    place = graph.first_item[site] + current.size[site]
    current.held[customer] = option
    current.place[customer] = place
    current.members[place] = customer
    current.size[site] += 1
    current.load[site] += graph.demand[customer]


@subroutine
def _keep_better_parts(current: Sourcing, graph: FlowGraph) -> None:
    """Copy into the best assignment each part of the present one that is less overloaded, or as much and no dearer.

    Two sites belong to one part if a customer has one of them in each assignment.
    """
    parent = current.parent
    for site, capacity in enumerate(graph.capacity):
        parent[site] = site
        current.saving[site] = 0.0
        current.relief[site] = max(0, current.best_load[site] - capacity) - max(0, current.load[site] - capacity)
    for customer, held in enumerate(current.held):
        link = current.best[customer]
        if link != current.option_link[customer, held]:
            root = root_of(parent, graph.site[link])
            other_root = root_of(parent, current.option_site[customer, held])
            current.saving[root] += graph.cost[link] - current.option_cost[customer, held]
            if root != other_root:
                parent[other_root] = root
                current.saving[root] += current.saving[other_root]
                current.relief[root] += current.relief[other_root]
    for customer, held in enumerate(current.held):
        link = current.best[customer]
        if link != current.option_link[customer, held]:
            root = root_of(parent, graph.site[link])
            if current.relief[root] > 0 or (current.relief[root] == 0 and current.saving[root] >= 0):
                current.best_load[graph.site[link]] -= graph.demand[customer]
                current.best_load[current.option_site[customer, held]] += graph.demand[customer]
                current.best[customer] = current.option_link[customer, held]
