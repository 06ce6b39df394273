"""The local search with capacities. Moves are tried in the order of their estimates, each from the last flow.

The *flow* is the cheapest way for the open sites to serve the customers with split demand. A move's *estimate* is a
lower bound on its change in cost, from that flow's dual prices. A move flips a site, and may open a *partner* in its
place. With single sourcing, a short search for an *assignment* of one site to each customer gives the cost.
"""

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.bits import fill, flip, is_set
from bfpa_ray.core.compiled.kernels import inlined, subroutine, variant
from bfpa_ray.core.compiled.randomness import random_below
from bfpa_ray.problems.location.algorithms.memetic.local_search import LEAST_GAIN, Tabu, improve
from bfpa_ray.problems.location.capacity.flow import restore_flow, save_flow
from bfpa_ray.problems.location.capacity.graph import FlowGraph
from bfpa_ray.problems.location.capacity.moves import NO_SITE, list_moves, tabu_slot
from bfpa_ray.problems.location.capacity.objective import FlowState, fresh_split_cost, repair, single_cost, split_cost
from bfpa_ray.search.algorithms.bookkeeping import must_break_off
from bfpa_ray.search.algorithms.state import Island, Timing

_ASSIGNMENT_EFFORT = 8  # An assignment counts as so many moves.


@variant(improve, FlowState)
def _improve(current: FlowState, bits: Words, island: Island, tabu: Tabu, timing: Timing) -> float:
    repair(bits, current.graph, island.rng)
    # Flows are quick to work out, so even with single sourcing the first descent goes by them.
    cost = _descend(current, bits, False, island, tabu, timing)
    return _descend(current, bits, True, island, tabu, timing) if current.graph.is_single else cost


@subroutine
def _descend(current: FlowState, bits: Words, is_single: bool, island: Island, tabu: Tabu, timing: Timing) -> float:
    """Make moves until `tabu.depth` in a row have failed, or none can gain. Return the cost at the end.

    A move that fails is tabu until some others have succeeded. With `is_single`, moves are judged by the cost with
    single sourcing, and else by that with split demand. LEAST_GAIN is the share of the cost that a move must save.
    """
    moves = current.moves
    graph = current.graph
    # The dual prices steer the search, so they must not depend on the past.
    flow_cost = cost = fresh_split_cost(current, bits)
    if is_single:
        cost = single_cost(current, bits)
    fill(moves.tabu_until, 0)
    save_flow(current.flow, current.saved)
    successes = 0
    failures = 0
    n_listed = 1
    while n_listed:
        change_needed = cost * (1 - LEAST_GAIN) - flow_cost
        n_listed = list_moves(moves, graph, current.flow, change_needed, successes)
        for site in moves.listed[:n_listed]:
            partner = moves.partner[site]
            cost_to_beat = cost * (1 - LEAST_GAIN)
            # The list is from before the moves that have succeeded since, so each must still be possible.
            if partner != NO_SITE and is_set(bits, partner):
                continue
            _flip_both(bits, site, partner)
            if is_set(bits, site) == moves.is_closed[site] and _is_allowed(bits, graph):
                island.status[0].moves += 1
                trial_cost = trial_flow_cost = split_cost(current, bits, cost_to_beat)
                if is_single and trial_cost < cost_to_beat:
                    trial_cost = single_cost(current, bits)
                    failures += _ASSIGNMENT_EFFORT
                    island.status[0].moves += _ASSIGNMENT_EFFORT
                if trial_cost < cost_to_beat:
                    cost = trial_cost
                    flow_cost = trial_flow_cost
                    successes += 1
                    failures = 0
                    save_flow(current.flow, current.saved)
                    if must_break_off(island, timing):
                        return cost
                    continue
                restore_flow(current.flow, graph, current.saved)
            _flip_both(bits, site, partner)  # This undoes the move.
            moves.tabu_until[tabu_slot(moves, site, partner)] = successes + 1 + random_below(island.rng, tabu.tenure)
            failures += 1
            if failures > tabu.depth or must_break_off(island, timing):
                return cost
    return cost


@inlined
def _flip_both(bits: Words, site: int, partner: int) -> None:
    flip(bits, site)
    if partner != NO_SITE:
        flip(bits, partner)


@inlined
def _is_allowed(bits: Words, graph: FlowGraph) -> bool:
    """Tell whether a set of sites has an allowed size, and can hold the demand.

    The moves before it may have used up the spare capacity, or the number of sites that may open or close.
    """
    n_open = 0
    spare_capacity = -graph.total_demand
    for site in range(len(graph.fixed)):
        if is_set(bits, site):
            n_open += 1
            spare_capacity += graph.capacity[site] if spare_capacity < 0 else 0  # The sum of all could overflow.
    return graph.least <= n_open <= graph.most and spare_capacity >= 0
