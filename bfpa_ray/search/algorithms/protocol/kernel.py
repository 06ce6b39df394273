"""The two kernels on either side of a user's `iterate`: the loop that calls it, and what it calls to evaluate.

They meet it only by address. So they are compiled once for each kind of problem, and it once for all problems.
"""

import math
from typing import Any, NamedTuple

from bfpa_ray.core.arrays import Floats, Mask, Words
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.entry import call_entry_unless
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.unpacked import address_of, pack, unpack
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.search.algorithms.bookkeeping import (
    CLOCK_EVERY,
    count_evaluation,
    end_iteration,
    must_break_off,
    note_best,
    populate,
)
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import BUDGET, ERROR, RUNNING, STAGNATION, Island, Scratch, Timing
from bfpa_ray.search.scoring import focus, repairs, score, score_all, scores_populations

EVALUATE, OFFER, REPLACE = range(3)
_MOST_IDLE_OFFSPRING = 100_000
_LEAST_IDLE_ITERATIONS = 1000


class View(NamedTuple):
    """The island in hand, unpacked. Nothing in it lasts from one call of `advance` to the next."""

    members: Mask
    leader: Mask
    offspring: Mask
    timing: Floats
    ending: Mask  # One value: whether a request was refused, so that the exception in flight is no error.


class Iterate(NamedTuple):
    """The addresses of the user's `iterate` and of its arguments."""

    entry: int
    arguments: int


def advance(
    island: Island,
    objective: Any,
    setup: Setup,
    view: View,
    scratch: Scratch,
    iterate: Iterate,
    until: int,
    timing: Timing,
) -> None:
    status = island.status[0]
    if status.iteration < 0:
        populate(island, objective, setup, scratch, timing)
        fill(island.fresh, True)
        if not end_iteration(island, setup, scratch.counts, timing):
            return
    view.timing[0], view.timing[1], view.timing[2] = timing
    for member in range(setup.pop_size):
        unpack(address_of(view.members[member]), island.members[member], setup.n_bits)
    while status.iteration < until:
        if status.leader_cost < math.inf:
            focus(objective, island.leader)
        unpack(address_of(view.leader), island.leader, setup.n_bits)
        for child in view.offspring:
            fill(child, False)
        view.ending[0] = False
        evaluations = status.evaluations
        call_entry_unless(iterate.entry, iterate.arguments, (0,), view.ending)
        status.idle_iterations = status.idle_iterations + 1 if status.evaluations == evaluations else 0
        if status.idle_iterations >= _LEAST_IDLE_ITERATIONS and _would_never_end(island, setup, timing):
            status.stop = STAGNATION
        fill(island.fresh, False)
        if not end_iteration(island, setup, scratch.counts, timing):
            break


@inlined
def _would_never_end(island: Island, setup: Setup, timing: Timing) -> bool:
    """Tell whether an algorithm has long stopped evaluating, under a budget that only evaluations use up."""
    status = island.status[0]
    is_endless = min(setup.iterations, setup.patience) >= UNLIMITED and timing.deadline == math.inf
    return is_endless and status.stop == RUNNING and status.idle_iterations * setup.pop_size >= _MOST_IDLE_OFFSPRING


def serve(
    island: Island,
    objective: Any,
    setup: Setup,
    view: View,
    scratch: Scratch,
    request: int,
    member: int,
    address: int,
    count: int,
    cost: float,
) -> float:
    """Act on the `count` solutions at `address`, for the members from `member` on.

    Returns the last cost, or NaN to end the iteration. All the costs are left in the scratch.
    """
    status = island.status[0]
    n_bits = setup.n_bits
    if request == REPLACE:
        pack(scratch.children[0], address, n_bits)
        _replace(island, view, member, scratch.children[0], cost)
        return 0.0
    if status.stop != RUNNING or status.evaluations >= status.max_evaluations:
        return _refuse(island, view)
    if count == 1:  # By far the most common request, which is faster outside the loop.
        return _serve_one(island, objective, view, scratch, request, member, address, 0)
    allowed = min(count, status.max_evaluations - status.evaluations)
    if scores_populations(objective):
        for row in range(allowed):
            pack(scratch.children[row], address + row * n_bits, n_bits)
        score_all(objective, scratch.children[:allowed], scratch.child_costs)
        for row in range(allowed):
            cost = _accept(island, view, request, member + row, scratch.children[row], scratch.child_costs[row])
    else:
        for row in range(allowed):
            cost = _serve_one(island, objective, view, scratch, request, member + row, address + row * n_bits, row)
            if math.isnan(cost):
                break
    return cost if allowed == count else _refuse(island, view)


@inlined
def _serve_one(
    island: Island, objective: Any, view: View, scratch: Scratch, request: int, member: int, address: int, row: int
) -> float:
    bits = scratch.children[0]
    limit = island.costs[member] if request == OFFER else math.inf
    pack(bits, address, len(view.leader))
    cost = scratch.child_costs[row] = score(objective, bits, limit, island.rng)
    if repairs(objective):
        unpack(address, bits, len(view.leader))
    return _accept(island, view, request, member, bits, cost)


@inlined
def _accept(island: Island, view: View, request: int, member: int, bits: Words, cost: float) -> float:
    status = island.status[0]
    timing = Timing(view.timing[0], view.timing[1], view.timing[2])
    count_evaluation(island, cost)
    if request == EVALUATE or cost < island.costs[member]:
        note_best(island, bits, cost, timing)
        if request == OFFER:
            _replace(island, view, member, bits, cost)
    if status.stop == ERROR or (status.evaluations % CLOCK_EVERY == 0 and must_break_off(island, timing)):
        return _refuse(island, view)
    return cost


@inlined
def _refuse(island: Island, view: View) -> float:
    if island.status[0].stop == RUNNING:
        island.status[0].stop = BUDGET
    view.ending[0] = True
    return math.nan


@inlined
def _replace(island: Island, view: View, member: int, bits: Words, cost: float) -> None:
    copy_into(island.members[member], bits)
    unpack(address_of(view.members[member]), bits, len(view.leader))
    island.costs[member] = cost
