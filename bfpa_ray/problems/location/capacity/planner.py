"""Working out who serves whom, for callers in Python. Sites and links are numbered as in the graph.

A plan whose cost reaches the graph's penalty is not feasible. A *dummy site* takes whatever demand the real ones
cannot. An *arc* is a link that carries something.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import set_ones, word_count
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.capacity.flow import CLOSED, END, save_flow, start_afresh
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.objective import FlowState, new_flow_state, single_cost, split_cost
from bfpa_ray.problems.location.capacity.sourcing import anneal, round_the_flow
from bfpa_ray.problems.location.plan import Plan

# Successive rounds of annealing take these multiples of the usual temperature, since no one suits all instances.
_TEMPERATURE_FACTORS = (1.0, 0.25, 2.0, 0.5, 0.06)


class Effort(NamedTuple):
    """How long to search for an assignment with single sourcing.

    Attributes:
        sweeps: The length of a round of annealing, in passes over the customers.
        rounds: The number of rounds.
        seed: Seeds their random numbers.
    """

    sweeps: int
    rounds: int
    seed: int


def plan_of(graph: FlowGraph, sites: Indices, links: Indices, shares: Floats) -> Plan:
    """Make a plan of feasible links. Sites that serve nobody are closed, if that is allowed."""
    needed = np.union1d(graph.site[links].astype(np.int64), np.flatnonzero(graph.is_forced))
    sites = needed if len(needed) >= graph.least else sites
    cost = math.fsum([*graph.fixed[sites].tolist(), *(graph.cost[links] * shares).tolist()])
    return Plan(sites, cost, links, shares)


class Planner:
    """Turns sets of sites into plans. It keeps its last flow, from which the next is quicker to find."""

    def __init__(self, graph: FlowGraph) -> None:
        self.graph = graph
        self._state = new_flow_state(graph)
        self._bits = np.zeros(word_count(len(graph.fixed)), np.uint64)
        # The first two arguments of the compiled functions, laid out once at a fixed address.
        self._pinned = Pinned((Pinned(self._state), self._bits))

    def split_cost(self, sites: Indices, limit: float = math.inf) -> float:
        """Work out the cost with split demand, from the last flow. It may be infinite if it reaches `limit`."""
        return self._call(_flow, sites, float(limit), False)

    def plan(self, sites: Indices) -> Plan:
        """Make the plan that these sites stand for in a search."""
        return self.assignment(sites) if self.graph.is_single else self.flows(sites)

    def flows(self, sites: Indices) -> Plan:
        """Make the cheapest plan with split demand. What the sites cannot serve comes from the dummy site."""
        graph = self.graph
        cost = self._call(_flow, sites, math.inf, True)
        arcs = self._state.saved.arcs
        n_arcs = np.argmax(arcs[:, 0] == END)
        links, amounts = arcs[:n_arcs].T
        if not graph.demand.all():  # A customer without demand has no arc, and goes to its nearest open site.
            open_links = np.flatnonzero(self._state.flow.dual[graph.site] != CLOSED)
            first_links = graph.first_link[:-1][graph.demand == 0]
            nearest = open_links[np.searchsorted(open_links, first_links)]
            links = np.append(links, nearest)
            amounts = np.append(amounts, np.ones(len(nearest), np.int64))
        order = np.argsort(links)
        links = links[order]
        shares = amounts[order] / graph.demand[graph.customer[links]].clip(1)
        return self._plan(sites, links, shares, cost)

    def assignment(
        self, sites: Indices, effort: Effort | None = None, should_stop: Callable[[], bool] = lambda: False
    ) -> Plan:
        """Search for a plan with single sourcing.

        Without an `effort`, it is the plan whose cost the objective gives. `should_stop` is asked after each round.
        """
        if effort is None:
            cost = self._call(_assignment, sites, 0, 0)
        else:
            self._state.rng[:] = np.random.SFC64(effort.seed).state["state"]["state"]
            for round_number in range(effort.rounds):
                cost = self._call(_assignment, sites, effort.sweeps, round_number)
                if should_stop():
                    break
        links = self._state.sourcing.best.copy()  # Each customer's link in the cheapest assignment found.
        return self._plan(sites, links, np.ones(len(links)), cost)

    def _plan(self, sites: Indices, links: Indices, shares: Floats, cost: float) -> Plan:
        is_feasible = cost < self.graph.penalty
        return plan_of(self.graph, sites, links, shares) if is_feasible else Plan(sites, cost, links, shares)

    def _call(self, function: object, sites: Indices, *numbers: float) -> float:
        """Call the compiled `function(state, bits, *numbers)`, with just the bits of these sites set."""
        self._bits[:] = 0
        set_ones(self._bits, sites)
        entry = entry_of(function, self._pinned, numbers)
        return float(entry.call(self._pinned.address, numbers))


# Each function that Python enters is compiled with all that it calls, so there are just two.


def _flow(current: FlowState, bits: Words, cutoff: float, is_afresh: bool) -> float:
    """Return the cost with split demand. If `is_afresh`, start from no flow, and save the result in `current.saved`."""
    if is_afresh:
        start_afresh(current.flow, current.graph)
    cost = split_cost(current, bits, cutoff)
    if is_afresh:
        save_flow(current.flow, current.saved)
    return cost


def _assignment(current: FlowState, bits: Words, sweeps: int, round_number: int) -> float:
    """Do one round of annealing, for sites that have a flow which serves everyone, and return the best cost so far.

    With no `sweeps`, make the assignment that the objective scores, for any sites.
    """
    if sweeps == 0:
        return single_cost(current, bits)
    if round_number == 0:
        split_cost(current, bits, math.inf)
        round_the_flow(current.sourcing, current.graph, current.flow)
    factor = _TEMPERATURE_FACTORS[round_number % len(_TEMPERATURE_FACTORS)]
    return anneal(current.sourcing, current.graph, current.flow, sweeps, factor, current.rng)
