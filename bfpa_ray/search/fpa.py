"""The canonical flower pollination algorithm (Algorithm 1), made binary by a sigmoid transfer."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from bfpa_ray.problems.problem import Floats
from bfpa_ray.search.bits import Words, copy_into, fill
from bfpa_ray.search.bookkeeping import (
    CLOCK_EVERY,
    count_and_compare,
    end_iteration,
    members_this_iteration,
    must_break_off,
    place,
)
from bfpa_ray.search.compiling import Kernel, inlined
from bfpa_ray.search.island import Island, Scratch, Timing
from bfpa_ray.search.objectives.scoring import focus, score
from bfpa_ray.search.operators import other_member
from bfpa_ray.search.randomness import below, draw, uniform
from bfpa_ray.search.rule import Rule

LEVY_INDEX = 1.5  # λ of Eq. 7


def _midpoints(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _levy_steps() -> np.ndarray:
    """Mantegna's u / |v|^(1/λ) over a 256 x 256 grid of normal quantiles."""
    index, normal = LEVY_INDEX, np.vectorize(NormalDist().inv_cdf)
    spread = math.gamma(1 + index) * math.sin(math.pi * index / 2)
    spread /= math.gamma((1 + index) / 2) * index * 2 ** ((index - 1) / 2)
    u, v = normal(_midpoints(256)), normal(0.5 + _midpoints(256) / 2)
    return np.outer(u * spread ** (1 / index), v ** (-1 / index)).ravel()


# Both distributions are drawn from tables, in single precision. That is many times faster than
# exp and pow, whose last bits would also differ between machines.
LEVY_STEPS = _levy_steps().astype(np.float32)
LOGITS = np.log(_midpoints(65536) / (1 - _midpoints(65536))).astype(np.float32)


@Kernel
def advance(island: Island, objective: Any, rule: Rule, scratch: Scratch, until: int, timing: Timing) -> None:
    status, child, position = island.status[0], scratch.children[0], scratch.position
    while status.iteration < until:
        if status.iteration >= 0:
            focus(objective, island.leader)
        for member in range(members_this_iteration(island)):
            if status.iteration < 0:
                _scatter(position, rule, island.rng)
            elif uniform(island.rng) < rule.p:
                _pollinate_globally(position, island, member, rule)
            else:
                _pollinate_locally(position, island, member, rule)
            _transfer(child, position, rule, island.rng)
            cost = score(objective, child, island.costs[member], island.rng)
            if count_and_compare(island, member, cost):
                place(island, member, child, cost, timing)
                copy_into(island.positions[member], position)
            if member % CLOCK_EVERY == 0 and must_break_off(island, timing):
                break
        if not end_iteration(island, rule, scratch.counts, timing):
            break


@inlined
def _scatter(position: Floats, rule: Rule, rng: Words) -> None:
    for bit in range(len(position)):
        position[bit] = (2 * uniform(rng) - 1) * rule.sigmoid_range


@inlined
def _pollinate_globally(position: Floats, island: Island, member: int, rule: Rule) -> None:
    own, leader = island.positions[member], island.positions[-1]
    for bit in range(len(position)):
        flight = rule.levy_scale * LEVY_STEPS[draw(island.rng) >> np.uint64(48)]  # Eq. 7
        position[bit] = own[bit] + flight * (leader[bit] - own[bit])  # Eq. 6


@inlined
def _pollinate_locally(position: Floats, island: Island, member: int, rule: Rule) -> None:
    r, j = uniform(island.rng), below(island.rng, rule.pop_size)
    k = other_member(j, rule.pop_size, island.rng)
    own, first, second = island.positions[member], island.positions[j], island.positions[k]
    for bit in range(len(position)):
        position[bit] = own[bit] + r * (first[bit] - second[bit])  # Eq. 8


@inlined
def _transfer(child: Words, position: Floats, rule: Rule, rng: Words) -> None:
    """Set each bit with probability sigmoid(x): u < sigmoid(x) exactly when logit(u) < x."""
    fill(child, 0)
    for bit in range(len(position)):
        position[bit] = min(max(position[bit], -rule.sigmoid_range), rule.sigmoid_range)
        is_one = LOGITS[draw(rng) >> np.uint64(48)] < position[bit]
        child[bit >> 6] |= np.uint64(is_one) << np.uint64(bit & 63)
