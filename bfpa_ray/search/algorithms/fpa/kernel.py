"""Yang's flower pollination algorithm (the paper's Algorithm 1), on real positions.

The island's memory has a row for each member's position, and then one for g*'s.
"""

from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.bits import copy_into, fill, is_set
from bfpa_ray.core.compiled.distributions import levy, logistic
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.randomness import below, other_than, uniform
from bfpa_ray.search.algorithms.bookkeeping import (
    CLOCK_EVERY,
    count_and_compare,
    end_iteration,
    is_given,
    members_this_iteration,
    must_break_off,
    place,
)
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island, Scratch, Timing
from bfpa_ray.search.scoring import focus, score


class Flight(NamedTuple):
    p: float
    levy_scale: float
    sigmoid_range: float


def advance(
    island: Island, objective: Any, setup: Setup, flight: Flight, scratch: Scratch, until: int, timing: Timing
) -> None:
    status = island.status[0]
    child = scratch.children[0]
    position = scratch.position
    while status.iteration < until:
        if status.iteration >= 0:
            _catch_up(island, flight.sigmoid_range)
            focus(objective, island.leader)
        for member in range(members_this_iteration(island)):
            if is_given(island, member):
                _move_to_corner(position, island.members[member], flight.sigmoid_range)
            elif status.iteration < 0:
                _scatter(position, flight.sigmoid_range, island.rng)
            elif uniform(island.rng) < flight.p:
                _pollinate_globally(position, island, member, flight.levy_scale)
            else:
                _pollinate_locally(position, island, member)
            _transfer(child, position, flight.sigmoid_range, island.rng)
            if is_given(island, member):
                copy_into(child, island.members[member])
            cost = score(objective, child, island.costs[member], island.rng)
            if count_and_compare(island, member, cost):
                place(island, member, child, cost, timing)
                copy_into(island.memory[member], position)
            if member % CLOCK_EVERY == 0 and must_break_off(island, timing):
                break
        if not end_iteration(island, setup, scratch.counts, timing):
            break


@inlined
def _catch_up(island: Island, reach: float) -> None:
    """Put each migrant at the corner that its bits stand for, and note the position of a new g*."""
    status = island.status[0]
    positions = island.memory
    for member in range(len(island.fresh)):
        if island.fresh[member]:
            island.fresh[member] = False
            _move_to_corner(positions[member], island.members[member], reach)
    if status.leader_iteration == status.iteration and status.leader_member >= 0:
        copy_into(positions[-1], positions[status.leader_member])


@inlined
def _move_to_corner(position: Floats, bits: Words, reach: float) -> None:
    for bit in range(len(position)):
        position[bit] = reach if is_set(bits, bit) else -reach


@inlined
def _scatter(position: Floats, reach: float, rng: Words) -> None:
    for bit in range(len(position)):
        position[bit] = (2 * uniform(rng) - 1) * reach


@inlined
def _pollinate_globally(position: Floats, island: Island, member: int, scale: float) -> None:
    own = island.memory[member]
    leader = island.memory[-1]
    for bit in range(len(position)):
        step = scale * levy(island.rng)  # Eq. 7
        position[bit] = own[bit] + step * (leader[bit] - own[bit])  # Eq. 6


@inlined
def _pollinate_locally(position: Floats, island: Island, member: int) -> None:
    r = uniform(island.rng)
    j = below(island.rng, len(island.costs))
    k = other_than(island.rng, j, len(island.costs))
    own = island.memory[member]
    first = island.memory[j]
    second = island.memory[k]
    for bit in range(len(position)):
        position[bit] = own[bit] + r * (first[bit] - second[bit])  # Eq. 8


@inlined
def _transfer(child: Words, position: Floats, reach: float, rng: Words) -> None:
    """Set each bit with probability sigmoid(x)."""
    fill(child, 0)
    for bit in range(len(position)):
        position[bit] = min(max(position[bit], -reach), reach)
        child[bit >> 6] |= np.uint64(logistic(rng) < position[bit]) << np.uint64(bit & 63)
