"""Elites leaving one island and settling on another."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.algorithms.bookkeeping import elect_leader, holds, place
from bfpa_ray.algorithms.state import Island, Timing
from bfpa_ray.arrays import Floats, Indices, Words
from bfpa_ray.compiled.bits import copy_into, word_count
from bfpa_ray.compiled.kernels import Kernel, inlined

MIGRATION_COLUMNS = ("iteration", "from_island", "to_island", "cost", "accepted")


class Elites(NamedTuple):
    """Indexed by island, then by rank. An infinite cost marks that there is none."""

    members: Words
    costs: Floats


def no_elites(islands: int, migrants: int, n_bits: int) -> Elites:
    return Elites(np.zeros((islands, migrants, word_count(n_bits)), np.uint64), np.full((islands, migrants), math.inf))


@Kernel
def emigrate(island: Island, members: Words, costs: Floats) -> None:
    """Copy out the cheapest members, cheapest first and ties in their order."""
    last = -1
    for rank in range(len(costs)):
        chosen = -1
        for member, cost in enumerate(island.costs):
            unsent = last < 0 or (cost, member) > (island.costs[last], last)
            if unsent and (chosen < 0 or cost < island.costs[chosen]):
                chosen = member
        copy_into(members[rank], island.members[chosen])
        costs[rank], last = island.costs[chosen], chosen


@Kernel
def immigrate(
    island: Island,
    elites: Elites,
    arrivals: Indices,
    accepted: NDArray[np.bool_],
    taken: Floats,
    timing: Timing,
) -> None:
    """Let the elites numbered in `arrivals` replace the worst members in turn, unless they are already present.

    Neither a newcomer nor the island's best member is replaced; once only those are left, the rest are refused.
    """
    copy_into(taken, island.costs)
    room, migrants = len(island.costs) - 1, elites.costs.shape[1]
    for at, elite in enumerate(arrivals):
        bits, cost = (
            elites.members[elite // migrants, elite % migrants],
            elites.costs[elite // migrants, elite % migrants],
        )
        accepted[at] = room > 0 and cost < math.inf and not holds(island, bits)
        if accepted[at]:
            worst = _dearest(taken)
            place(island, worst, bits, cost, timing)
            taken[worst] = -math.inf
            room -= 1
            island.fresh[worst] = True
    elect_leader(island)


@inlined
def _dearest(costs: Floats) -> int:
    worst = 0
    for member, cost in enumerate(costs):
        if cost >= costs[worst]:
            worst = member
    return worst
