"""Yang's flower pollination algorithm on real positions. Its equations are numbered as in bFPA's paper.

The island's memory has a row for each member's position, and then one for that of the *leader*, which is the best
member that any iteration has ended with.
"""

from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.bits import copy_into, fill, is_set
from bfpa_ray.core.compiled.distributions import levy, logistic
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.randomness import random_below, random_other_than, uniform
from bfpa_ray.search.algorithms.bookkeeping import (
    CLOCK_EVERY,
    count_and_should_replace,
    end_iteration,
    has_given_start,
    members_this_iteration,
    must_break_off,
    replace_member,
)
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island, Scratch, Timing
from bfpa_ray.search.scoring import focus_near, score


class Parameters(NamedTuple):
    """FPA's parameters, as its kernel takes them.

    Attributes:
        p: The chance of global pollination, which is a Lévy flight towards the best member.
        levy_scale: The scale of that flight's steps.
        sigmoid_range: The bound on each coordinate of a position, either side of 0.
    """

    p: float
    levy_scale: float
    sigmoid_range: float


def advance(
    island: Island, objective: Any, setup: Setup, parameters: Parameters, scratch: Scratch, until: int, timing: Timing
) -> None:
    """Draw the initial population, and then iterate up to the iteration `until`, or to a pause or a stop."""
    status = island.status[0]
    child = scratch.children[0]
    position = scratch.position
    while status.iteration < until:
        if status.iteration >= 0:
            _update_positions(island, parameters.sigmoid_range)
            focus_near(objective, island.leader)  # A hint that makes scoring faster, and changes no cost.
        for member in range(members_this_iteration(island)):
            if has_given_start(island, member):  # The user gave its first solution.
                _move_to_corner(position, island.members[member], parameters.sigmoid_range)
            elif status.iteration < 0:
                _scatter(position, parameters.sigmoid_range, island.rng)
            elif uniform(island.rng) < parameters.p:
                _pollinate_globally(position, island, member, parameters.levy_scale)
            else:
                _pollinate_locally(position, island, member)
            _transfer(child, position, parameters.sigmoid_range, island.rng)
            if has_given_start(island, member):
                copy_into(child, island.members[member])
            cost = score(objective, child, island.costs[member], island.rng)
            if count_and_should_replace(island, member, cost):  # What it counts is the evaluation.
                replace_member(island, member, child, cost, timing)
                copy_into(island.memory[member], position)
            if member % CLOCK_EVERY == 0 and must_break_off(island, timing):
                break
        if not end_iteration(island, setup, scratch.counts, timing):
            break


@inlined
def _update_positions(island: Island, bound: float) -> None:
    """Put each migrant at the corner that its bits stand for, and note the position of a new best member."""
    status = island.status[0]
    positions = island.memory
    for member in range(len(island.fresh)):
        if island.fresh[member]:  # It is a migrant that has just arrived.
            island.fresh[member] = False
            _move_to_corner(positions[member], island.members[member], bound)
    if status.leader_iteration == status.iteration and status.leader_member >= 0:
        copy_into(positions[-1], positions[status.leader_member])


@inlined
def _move_to_corner(position: Floats, bits: Words, bound: float) -> None:
    for bit in range(len(position)):
        position[bit] = bound if is_set(bits, bit) else -bound


@inlined
def _scatter(position: Floats, bound: float, rng: Words) -> None:
    """Draw a uniformly random position."""
    for bit in range(len(position)):
        position[bit] = (2 * uniform(rng) - 1) * bound


@inlined
def _pollinate_globally(position: Floats, island: Island, member: int, scale: float) -> None:
    """Take a Lévy flight from a member's position towards that of the best member."""
    current = island.memory[member]
    leader = island.memory[-1]
    for bit in range(len(position)):
        step = scale * levy(island.rng)  # Eq. 7
        position[bit] = current[bit] + step * (leader[bit] - current[bit])  # Eq. 6


@inlined
def _pollinate_locally(position: Floats, island: Island, member: int) -> None:
    """Move from a member's position by a random share of the difference between two members."""
    r = uniform(island.rng)
    j = random_below(island.rng, len(island.costs))
    k = random_other_than(island.rng, j, len(island.costs))
    current = island.memory[member]
    first = island.memory[j]
    second = island.memory[k]
    for bit in range(len(position)):
        position[bit] = current[bit] + r * (first[bit] - second[bit])  # Eq. 8


@inlined
def _transfer(child: Words, position: Floats, bound: float, rng: Words) -> None:
    """Clip a position to its bounds, and then set each bit with probability sigmoid(x)."""
    fill(child, 0)
    for bit in range(len(position)):
        position[bit] = min(max(position[bit], -bound), bound)
        is_one = logistic(rng) < position[bit]
        child[bit >> 6] |= np.uint64(is_one) << np.uint64(bit & 63)
