"""bFPA whose offspring are improved by tabu search, with duplicates refused and restarts.

The *leader* is the best member since the last restart. `current` is the problem's own state for the local search.
`status.step` is bFPA's step size, from which follows how many bits a mutation flips.
"""

import math
from typing import Any, NamedTuple

from bfpa_ray.core.compiled.bits import fill

# Importing these registers the variants of `improve`.
from bfpa_ray.problems.location.algorithms.memetic import capacities, flips, swaps  # noqa: F401
from bfpa_ray.problems.location.algorithms.memetic.local_search import Tabu, improve
from bfpa_ray.search.algorithms.bfpa.operators import Breeding, breed
from bfpa_ray.search.algorithms.bfpa.schedule import flips_for, step_at
from bfpa_ray.search.algorithms.bookkeeping import (
    draw_solution,
    end_iteration,
    has_member,
    members_this_iteration,
    must_break_off,
    replace_member,
)
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island, Scratch, Timing


class Parameters(NamedTuple):
    """What the kernel needs of the settings.

    Attributes:
        breeding: bFPA's own parameters.
        tabu: Those of the local search.
        restart_after: After so many iterations without a better member, the population is drawn anew.
    """

    breeding: Breeding
    tabu: Tabu
    restart_after: int


def advance(
    island: Island,
    current: Any,
    setup: Setup,
    parameters: Parameters,
    scratch: Scratch,
    until: int,
    timing: Timing,
) -> None:
    """Advance an island up to the iteration `until`, or until it must pause or stop."""
    status = island.status[0]
    child = scratch.children[0]
    breeding, tabu, restart_after = parameters
    while status.iteration < until:
        is_restart = status.iteration < 0 or status.iteration - status.leader_iteration >= restart_after
        if is_restart:
            fill(island.costs, math.inf)
            status.leader_cost = math.inf
            status.step = breeding.step_size
        else:
            status.step = step_at(status.iteration + 1, status.step, breeding)
        for member in range(members_this_iteration(island)):
            if is_restart:
                draw_solution(child, island, member, setup.n_bits)
            else:
                breed(child, island, member, flips_for(status.step, setup.n_bits), setup, breeding, scratch.mask)
            cost = improve(current, child, island, tabu, timing)
            status.evaluations += 1
            if cost < island.costs[member] and (is_restart or not has_member(island, child)):
                replace_member(island, member, child, cost, timing)
            if cost <= setup.target or status.moves >= status.max_moves or must_break_off(island, timing):
                break
        if not end_iteration(island, setup, scratch.counts, timing):
            break
