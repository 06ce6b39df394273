"""The two kernels on either side of a user's `iterate`: the loop that calls it, and what it calls to evaluate.

They and `iterate` call each other only by address. So the kernels are compiled once for each kind of problem, and
`iterate` once for all problems.

An island's *leader* is the best member that any iteration has ended with. Its `fresh` marks the members that
`iterate` has not met: all at first, and then migrants.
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
from bfpa_ray.search.scoring import focus_near, repairs, score, score_all, scores_populations

# What `serve` can be asked. To OFFER a solution is to evaluate it, and let it replace a member if it is cheaper.
EVALUATE, OFFER, REPLACE = range(3)
# An algorithm has stopped evaluating once it has passed both of these without an evaluation.
_IDLE_OFFSPRING = 100_000
_IDLE_ITERATIONS = 1000


class UnpackedIsland(NamedTuple):
    """The island in hand, with a boolean for each bit. Nothing in it lasts from one call of `advance` to the next."""

    members: Mask
    leader: Mask
    offspring: Mask
    timing: Floats  # The three fields of the `Timing` that `advance` was given, for `serve` to read.
    is_ending: Mask  # One value: whether a request was refused, so that the exception in flight is no error.


class Iterate(NamedTuple):
    """The addresses of the user's `iterate` and of its arguments."""

    entry: int
    arguments: int


def advance(
    island: Island,
    objective: Any,
    setup: Setup,
    unpacked: UnpackedIsland,
    scratch: Scratch,
    iterate: Iterate,
    until: int,
    timing: Timing,
) -> None:
    """Draw the initial population, and then call `iterate` up to the iteration `until`, or to a pause or a stop."""
    status = island.status[0]
    if status.iteration < 0:
        populate(island, objective, setup, scratch, timing)
        fill(island.fresh, True)
        if not end_iteration(island, setup, scratch.counts, timing):
            return
    unpacked.timing[0], unpacked.timing[1], unpacked.timing[2] = timing
    for member in range(setup.pop_size):
        unpack(address_of(unpacked.members[member]), island.members[member], setup.n_bits)
    while status.iteration < until:
        if status.leader_cost < math.inf:
            focus_near(objective, island.leader)  # A hint that makes scoring faster, and changes no cost.
        unpack(address_of(unpacked.leader), island.leader, setup.n_bits)
        for child in unpacked.offspring:
            fill(child, False)
        unpacked.is_ending[0] = False
        evaluations_before = status.evaluations
        call_entry_unless(iterate.entry, iterate.arguments, (0,), unpacked.is_ending)
        was_idle = status.evaluations == evaluations_before
        status.idle_iterations = status.idle_iterations + 1 if was_idle else 0
        if status.idle_iterations >= _IDLE_ITERATIONS and _would_never_end(island, setup, timing):
            status.stop = STAGNATION
        fill(island.fresh, False)
        if not end_iteration(island, setup, scratch.counts, timing):
            break


@inlined
def _would_never_end(island: Island, setup: Setup, timing: Timing) -> bool:
    """Tell whether an algorithm has long stopped evaluating, under a budget that only evaluations use up."""
    status = island.status[0]
    is_endless = min(setup.iterations, setup.patience) >= UNLIMITED and timing.deadline == math.inf
    return is_endless and status.stop == RUNNING and status.idle_iterations * setup.pop_size >= _IDLE_OFFSPRING


def serve(
    island: Island,
    objective: Any,
    setup: Setup,
    unpacked: UnpackedIsland,
    scratch: Scratch,
    request: int,
    member: int,
    address: int,
    count: int,
    cost: float,
) -> float:
    """Carry out a request of `iterate`.

    Args:
        request: EVALUATE, OFFER or REPLACE.
        member: The member that the first solution is for. Further solutions are for the members after it.
        address, count: Where the unpacked solutions lie, and how many there are.
        cost: For REPLACE, the cost of the solution.

    Returns:
        The last solution's cost, or NaN to end the iteration. All the costs are left in `scratch.child_costs`.
    """
    status = island.status[0]
    n_bits = setup.n_bits
    if request == REPLACE:
        pack(scratch.children[0], address, n_bits)
        _replace(island, unpacked, member, scratch.children[0], cost)
        return 0.0
    if status.stop != RUNNING or status.evaluations >= status.max_evaluations:
        return _refuse(island, unpacked)
    if count == 1:  # By far the most common request, which is faster outside the loop.
        return _serve_one(island, objective, unpacked, scratch, request, member, address, 0)
    allowed = min(count, status.max_evaluations - status.evaluations)
    if scores_populations(objective):
        for row in range(allowed):
            pack(scratch.children[row], address + row * n_bits, n_bits)
        score_all(objective, scratch.children[:allowed], scratch.child_costs)
        for row in range(allowed):
            cost = _accept(island, unpacked, request, member + row, scratch.children[row], scratch.child_costs[row])
    else:
        for row in range(allowed):
            cost = _serve_one(island, objective, unpacked, scratch, request, member + row, address + row * n_bits, row)
            if math.isnan(cost):
                break
    return cost if allowed == count else _refuse(island, unpacked)


@inlined
def _serve_one(
    island: Island,
    objective: Any,
    unpacked: UnpackedIsland,
    scratch: Scratch,
    request: int,
    member: int,
    address: int,
    row: int,
) -> float:
    """Score one solution and accept it. If the problem repairs it, the caller's copy is changed too."""
    bits = scratch.children[0]
    cutoff = island.costs[member] if request == OFFER else math.inf  # A cost of this or more need not be exact.
    pack(bits, address, len(unpacked.leader))
    cost = score(objective, bits, cutoff, island.rng)
    scratch.child_costs[row] = cost
    if repairs(objective):
        unpack(address, bits, len(unpacked.leader))
    return _accept(island, unpacked, request, member, bits, cost)


@inlined
def _accept(island: Island, unpacked: UnpackedIsland, request: int, member: int, bits: Words, cost: float) -> float:
    """Count a scored solution, and keep it if it is the best or is a successful offer. Returns its cost, or NaN."""
    status = island.status[0]
    timing = Timing(unpacked.timing[0], unpacked.timing[1], unpacked.timing[2])
    count_evaluation(island, cost)
    if request == EVALUATE or cost < island.costs[member]:
        note_best(island, bits, cost, timing)
        if request == OFFER:
            _replace(island, unpacked, member, bits, cost)
    if status.stop == ERROR or (status.evaluations % CLOCK_EVERY == 0 and must_break_off(island, timing)):
        return _refuse(island, unpacked)
    return cost


@inlined
def _refuse(island: Island, unpacked: UnpackedIsland) -> float:
    """End the iteration. Unless the island has stopped already, the reason is that its budget is spent."""
    if island.status[0].stop == RUNNING:
        island.status[0].stop = BUDGET
    unpacked.is_ending[0] = True
    return math.nan


@inlined
def _replace(island: Island, unpacked: UnpackedIsland, member: int, bits: Words, cost: float) -> None:
    copy_into(island.members[member], bits)
    unpack(address_of(unpacked.members[member]), bits, len(unpacked.leader))
    island.costs[member] = cost
