"""Single sourcing: from the cheapest flow to an assignment in which each customer has one site.

That is a generalised assignment problem, and is solved by annealing. A customer may go to its few best sites by cost
and dual price. A site may be overloaded, at a *penalty weight* for each unit that rises while it is and falls while it
is not. Every so often, partition crossover gives the best assignment each part of the present one that is no worse.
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

_OPTIONS = 8
_PARTNERS = 8  # At most so many of a site's customers are asked to make room.
# As shares of the heat.
_FIRST_TEMPERATURE = 0.3
_LAST_TEMPERATURE = 0.03
_HOPELESS = 10.0  # Temperatures, by which an option's rank is worse.
_LEAST_RISE = 0.05  # Of a penalty weight, in a sweep that ends with an overload.
# As shares of the rise. So ever fewer sites are overloaded.
_FIRST_FALL = 0.32
_LAST_FALL = 0.02


class Sourcing(NamedTuple):
    best: Indices  # The link of each customer.
    best_load: Indices
    option_count: Indices
    option_link: Indices  # A row for each customer, best first, as are the next three.
    option_site: Compact
    option_cost: Floats
    option_rank: Floats  # Cost and dual price.
    held: Indices  # Each customer's present option.
    members: Compact  # A stretch for each site.
    place: Indices  # Of each customer among `members`.
    size: Indices
    load: Indices
    penalty_weight: Floats
    part: Indices  # A forest of sites.
    relief: Indices  # By how much less a part is overloaded than in the best assignment.
    saving: Floats
    heat: Floats  # One number: what it costs to move a customer, or zero if the flow split nobody.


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
        option_rank=np.zeros((customers, _OPTIONS)),
        held=np.zeros(customers, np.int64),
        members=np.zeros(len(graph.site), np.uint32),
        place=np.zeros(customers, np.int64),
        size=np.zeros(sites, np.int64),
        load=np.zeros(sites, np.int64),
        penalty_weight=np.zeros(sites),
        part=np.zeros(sites, np.int64),
        relief=np.zeros(sites, np.int64),
        saving=np.zeros(sites),
        heat=np.zeros(1),
    )


@subroutine
def round_the_flow(here: Sourcing, graph: FlowGraph, flow: Flow) -> None:
    """Make a first assignment from a balanced flow that serves everyone."""
    here.heat[0] = _list_options(here, graph, flow) if _follow_largest_arcs(here, graph, flow) else 0.0


@subroutine
def anneal(here: Sourcing, graph: FlowGraph, flow: Flow, sweeps: int, warmth: float, rng: Words) -> float:
    """Do one round from `here.best`, at `warmth` times the heat.

    Returns the cost of that afterwards, with a penalty for each unit of overload.
    """
    if here.heat[0]:
        _cool(here, graph, flow, warmth * here.heat[0], sweeps, rng)
    cost = 0.0
    for site, fixed in enumerate(graph.fixed):
        if flow.dual[site] != CLOSED:
            cost += fixed + graph.penalty * max(0, here.best_load[site] - graph.capacity[site])
    for link in here.best:
        cost += graph.cost[link]
    return cost


@inlined
def _follow_largest_arcs(here: Sourcing, graph: FlowGraph, flow: Flow) -> bool:
    """Assign each customer by its largest arc. Return whether any had several."""
    fill(here.best, END)
    fill(here.best_load, 0)
    is_split = False
    for arc in flow.first_arc:
        while arc != END:
            other = here.best[graph.customer[arc]]
            is_split = is_split or other != END
            if other == END or flow.amount[arc] > flow.amount[other]:
                here.best[graph.customer[arc]] = arc
            arc = flow.next_arc[arc]
    for customer, demand in enumerate(graph.demand):
        if demand == 0:
            here.best[customer] = nearest_link(flow, graph, customer)
        here.best_load[graph.site[here.best[customer]]] += demand
    return is_split


@inlined
def _list_options(here: Sourcing, graph: FlowGraph, flow: Flow) -> float:
    """List each customer's best sites, and return a measure of what it costs to move a customer."""
    regret = 0.0
    regrets = 0
    for customer, demand in enumerate(graph.demand):
        links = here.option_link[customer]
        ranks = here.option_rank[customer]
        own = here.best[customer]
        links[0] = own
        count = 1
        ranks[0] = graph.cost[own] + flow.dual[graph.site[own]] * graph.tick * demand
        for link in range(graph.first[customer], graph.first[customer + 1] - 1 if demand else 0):
            if count == _OPTIONS and graph.cost[link] >= ranks[-1]:
                break
            dual = flow.dual[graph.site[link]]
            if link != own and dual != CLOSED:
                rank = graph.cost[link] + dual * graph.tick * demand
                at = count
                while at > 1 and ranks[at - 1] > rank:
                    if at < _OPTIONS:
                        links[at], ranks[at] = links[at - 1], ranks[at - 1]
                    at -= 1
                if at < _OPTIONS:
                    links[at] = link
                    ranks[at] = rank
                    count = min(count + 1, _OPTIONS)
        here.option_count[customer] = count
        for option in range(count):
            here.option_site[customer, option] = graph.site[links[option]]
            here.option_cost[customer, option] = graph.cost[links[option]]
        if count > 1:
            regret = regret + math.sqrt(max(0.0, ranks[1] - ranks[0]))
            regrets = regrets + 1
    return (regret / regrets) ** 2 if regret else graph.penalty * 1e-6


@inlined
def _cool(here: Sourcing, graph: FlowGraph, flow: Flow, heat: float, sweeps: int, rng: Words) -> None:
    _start_from_the_best(here, graph)
    usual = heat * len(graph.demand) / graph.total_demand
    for site, dual in enumerate(flow.dual):
        here.penalty_weight[site] = dual * graph.tick + usual
    for sweep in range(sweeps):
        left = 1 - sweep / sweeps
        _sweep(here, graph, heat * (_LAST_TEMPERATURE + (_FIRST_TEMPERATURE - _LAST_TEMPERATURE) * left), rng)
        rise = max(_LEAST_RISE, 10 / sweeps)
        fall = rise * (_LAST_FALL + (_FIRST_FALL - _LAST_FALL) * left * left)
        for site, load in enumerate(here.load):
            if load > graph.capacity[site]:
                here.penalty_weight[site] = min(here.penalty_weight[site] * (1 + rise), graph.penalty)
            elif load:
                here.penalty_weight[site] = max(here.penalty_weight[site] / (1 + fall), usual / 64)
        if sweep % 2 or sweep == sweeps - 1:
            _keep_better_parts(here, graph)


@inlined
def _start_from_the_best(here: Sourcing, graph: FlowGraph) -> None:
    fill(here.size, 0)
    fill(here.load, 0)
    for customer, link in enumerate(here.best):
        option = 0
        while here.option_link[customer, option] != link:
            option += 1
        _join(here, graph, customer, option)


@subroutine
def _sweep(here: Sourcing, graph: FlowGraph, temperature: float, rng: Words) -> None:
    """Let each customer try another site, and the better ones more often."""
    for customer, count in enumerate(here.option_count):
        if count == 1:
            continue
        # Four random numbers of 16 bits.
        luck = np.int64(draw(rng))
        held = here.held[customer]
        allowed = temperature * LOGITS[luck >> 48 & 65535]
        option = (luck & 65535) * (luck >> 16 & 65535) * (count - 1) >> 32
        option += option >= held
        if here.option_rank[customer, option] - here.option_rank[customer, held] <= allowed + _HOPELESS * temperature:
            _try_option(here, graph, customer, option, allowed, luck >> 32 & 65535)


@inlined
def _try_option(here: Sourcing, graph: FlowGraph, customer: int, option: int, allowed: float, luck: np.int64) -> None:
    """Try to move a customer: alone, or in place of another who goes the other way or to a third site."""
    held = here.held[customer]
    demand = graph.demand[customer]
    source = here.option_site[customer, held]
    target = here.option_site[customer, option]
    moving = here.option_cost[customer, option] - here.option_cost[customer, held]
    leaving = _overload_penalty(here, graph, source, -demand)
    size = here.size[target]
    if moving + leaving + _overload_penalty(here, graph, target, demand) < allowed:
        return _move(here, graph, customer, option)
    at = luck * size >> 16
    for _ in range(min(size, _PARTNERS)):
        at = at + 1 if at + 1 < size else 0
        other = here.members[graph.first_item[target] + at]
        theirs = here.held[other]
        weight = graph.demand[other]
        base = (
            moving + leaving + _overload_penalty(here, graph, target, demand - weight) - here.option_cost[other, theirs]
        )
        least = allowed
        onward = END
        for choice in range(here.option_count[other] if base < allowed else 0):
            third = here.option_site[other, choice]
            change = base + here.option_cost[other, choice]
            if choice != theirs and change < least:
                if third == source:
                    change += _overload_penalty(here, graph, source, weight - demand) - leaving
                else:
                    change += _overload_penalty(here, graph, third, weight)
                if change < least:
                    least = change
                    onward = choice
        if onward != END:
            _move(here, graph, customer, option)
            return _move(here, graph, other, onward)


@inlined
def _overload_penalty(here: Sourcing, graph: FlowGraph, site: int, more: int) -> float:
    over = here.load[site] - graph.capacity[site]
    return here.penalty_weight[site] * (max(0, over + more) - max(0, over))


@inlined
def _move(here: Sourcing, graph: FlowGraph, customer: int, option: int) -> None:
    site = here.option_site[customer, here.held[customer]]
    here.size[site] -= 1
    here.load[site] -= graph.demand[customer]
    last = here.members[graph.first_item[site] + here.size[site]]
    here.members[here.place[customer]], here.place[last] = last, here.place[customer]
    _join(here, graph, customer, option)


@inlined
def _join(here: Sourcing, graph: FlowGraph, customer: int, option: int) -> None:
    site = here.option_site[customer, option]
    here.held[customer], here.place[customer] = option, graph.first_item[site] + here.size[site]
    here.members[here.place[customer]] = customer
    here.size[site] += 1
    here.load[site] += graph.demand[customer]


@subroutine
def _keep_better_parts(here: Sourcing, graph: FlowGraph) -> None:
    part = here.part
    for site, capacity in enumerate(graph.capacity):
        part[site] = site
        here.saving[site] = 0.0
        here.relief[site] = max(0, here.best_load[site] - capacity) - max(0, here.load[site] - capacity)
    for customer, held in enumerate(here.held):
        link = here.best[customer]
        if link != here.option_link[customer, held]:
            one = root_of(part, graph.site[link])
            other = root_of(part, here.option_site[customer, held])
            here.saving[one] += graph.cost[link] - here.option_cost[customer, held]
            if one != other:
                part[other] = one
                here.saving[one] += here.saving[other]
                here.relief[one] += here.relief[other]
    for customer, held in enumerate(here.held):
        link = here.best[customer]
        if link != here.option_link[customer, held]:
            root = root_of(part, graph.site[link])
            if here.relief[root] > 0 or (here.relief[root] == 0 and here.saving[root] >= 0):
                here.best_load[graph.site[link]] -= graph.demand[customer]
                here.best_load[here.option_site[customer, held]] += graph.demand[customer]
                here.best[customer] = here.option_link[customer, held]
