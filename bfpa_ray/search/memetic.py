"""bFPA whose offspring are improved by tabu search, with duplicates refused and restarts."""

import math

from bfpa_ray.search.bits import fill
from bfpa_ray.search.bookkeeping import end_iteration, holds, members_this_iteration, must_break_off, place
from bfpa_ray.search.compiling import Kernel
from bfpa_ray.search.island import Island, Scratch, Timing
from bfpa_ray.search.neighbourhood import Neighbourhood
from bfpa_ray.search.operators import breed, randomise
from bfpa_ray.search.rule import Rule
from bfpa_ray.search.schedule import flips_for, step_at
from bfpa_ray.search.tabu import improve


@Kernel
def advance(island: Island, here: Neighbourhood, rule: Rule, scratch: Scratch, until: int, timing: Timing) -> None:
    status, child = island.status[0], scratch.children[0]
    while status.iteration < until:
        afresh = status.iteration < 0 or status.iteration - status.leader_iteration >= rule.restart_after
        if afresh:
            fill(island.costs, math.inf)
            status.leader_cost, status.step = math.inf, rule.step_size
        else:
            status.step = step_at(status.iteration + 1, status.step, rule)
        for member in range(members_this_iteration(island)):
            if afresh:
                randomise(child, rule.n_bits, island.rng)
            else:
                breed(child, island, member, flips_for(status.step, rule), rule, scratch.mask, island.rng)
            cost = improve(child, here, island, rule, timing)
            status.evaluations += 1
            if cost < island.costs[member] and (afresh or not holds(island, child)):
                place(island, member, child, cost, timing)
            if cost <= rule.target or status.moves >= status.max_moves or must_break_off(island, timing):
                break
        if not end_iteration(island, rule, scratch.counts, timing):
            break
