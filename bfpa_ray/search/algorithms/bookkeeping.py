"""What every algorithm does around its offspring: keep the best, choose the leading member, trace, and stop.

An island's *leader* is the best member that any iteration has ended with. Its *best* is the best solution that it has
ever seen. Its `status.iteration` is the last one finished: 0 for the initial population, and -1 before that.
"""

import math
from typing import Any

from bfpa_ray.core.arrays import Indices, Words
from bfpa_ray.core.compiled.bits import copy_into, fill, same_bits, without_lowest
from bfpa_ray.core.compiled.intrinsics import clock, lowest_bit, mark_loop_as_short
from bfpa_ray.core.compiled.kernels import Kernel, inlined, shared, subroutine
from bfpa_ray.core.compiled.randomness import randomise
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import (
    AT_IMPROVEMENTS,
    BUDGET,
    ERROR,
    FOUND_HERE,
    RUNNING,
    STAGNATION,
    TARGET,
    TIME_LIMIT,
    TRACE_COLUMNS,
    Island,
    Scratch,
    Timing,
)
from bfpa_ray.search.scoring import score, score_all, scores_populations

CLOCK_EVERY = 16  # Offspring between looks at the clock. A look costs half as much as a cheap offspring.
# Schedules ignore this first share of a time limit. So a limit that is only a safeguard changes no bit of a run.
_SHARE_OF_TIME_IGNORED = 0.01


@inlined
def has_member(island: Island, bits: Words) -> bool:
    """Tell whether a solution is a member already. Members that were never scored do not count."""
    is_member = False
    for member in range(len(island.costs)):
        is_member = is_member or (island.costs[member] < math.inf and same_bits(island.members[member], bits))
    return is_member


@inlined
def note_best(island: Island, bits: Words, cost: float, timing: Timing) -> None:
    """Keep a solution as the island's best, if it is cheaper than that or is the first to be evaluated."""
    status = island.status[0]
    if cost < status.best_cost or status.evaluations == 1:
        copy_into(island.best, bits)
        status.best_cost = cost
        status.best_iteration = status.iteration + 1
        status.best_evaluations = status.evaluations
        status.best_moves = status.moves
        status.best_from = FOUND_HERE  # And not sent by another island.
        status.best_seconds = clock() - timing.origin
        if status.next_trace == AT_IMPROVEMENTS:
            if status.trace_rows < len(island.trace):
                row = island.trace[status.trace_rows]
                row[0] = status.best_iteration
                row[1] = status.evaluations
                row[2] = cost
            status.trace_rows += 1


@subroutine
def replace_member(island: Island, member: int, bits: Words, cost: float, timing: Timing) -> None:
    """Make a solution a member. If it is the cheapest so far, it also becomes the island's best."""
    copy_into(island.members[member], bits)
    island.costs[member] = cost
    note_best(island, bits, cost, timing)


@inlined
def count_evaluation(island: Island, cost: float) -> None:
    """Count an evaluation, and stop the island if the objective has failed."""
    status = island.status[0]
    status.evaluations += 1
    if math.isnan(cost):
        status.stop = ERROR


@inlined
def count_and_should_replace(island: Island, member: int, cost: float) -> bool:
    """Count an evaluation, and say whether its solution should replace `member`."""
    count_evaluation(island, cost)
    return cost < island.costs[member] or island.status[0].iteration < 0


@inlined
def has_given_start(island: Island, member: int) -> bool:
    """Tell whether the member is one of the solutions that the run is to start from, and is yet to be evaluated."""
    return island.status[0].iteration < 0 and member < island.status[0].given


@inlined
def draw_solution(child: Words, island: Island, member: int, n_bits: int) -> None:
    """Fill `child` with the solution that the user gave for this member, or else with random bits."""
    if has_given_start(island, member):
        copy_into(child, island.members[member])
    else:
        randomise(child, n_bits, island.rng)


@subroutine
def populate(island: Island, objective: Any, setup: Setup, scratch: Scratch, timing: Timing) -> None:
    """Draw and evaluate the initial population."""
    children = scratch.children[: members_this_iteration(island)]
    scores_together = scores_populations(objective)
    if scores_together:
        for member in range(len(children)):
            draw_solution(children[member], island, member, setup.n_bits)
        score_all(objective, children, scratch.child_costs)
    for member in range(len(children)):
        if not scores_together:
            draw_solution(children[member], island, member, setup.n_bits)
            scratch.child_costs[member] = score(objective, children[member], math.inf, island.rng)
        count_evaluation(island, scratch.child_costs[member])
        replace_member(island, member, children[member], scratch.child_costs[member], timing)
        if not scores_together and member % CLOCK_EVERY == 0 and must_break_off(island, timing):
            break


@inlined
def members_this_iteration(island: Island) -> int:
    """Return how many members get an offspring: all, unless fewer evaluations are left."""
    status = island.status[0]
    return min(len(island.costs), status.max_evaluations - status.evaluations)


@shared  # Both Python and kernels call it.
def share_spent(status: Any, iterations: float, evaluations: float) -> float:
    """Return how much an island has spent, from 0 to 1, of whichever budget is nearest its end.

    The budgets are `iterations`, `evaluations` and the time limit. From now on the run depends on them, which is noted
    in `status`.
    """
    status["knows_budget"] = 1
    share_of_time_limit = status["time_spent"]
    of_time = min(1.0, (share_of_time_limit - _SHARE_OF_TIME_IGNORED) / (1 - _SHARE_OF_TIME_IGNORED))
    return float(max(status["iteration"] / iterations, status["evaluations"] / evaluations, of_time))


@inlined
def must_break_off(island: Island, timing: Timing) -> bool:
    """Tell whether the island has stopped. If its deadline has passed, stop it first."""
    status = island.status[0]
    if timing.deadline < math.inf and status.stop == RUNNING and clock() >= timing.deadline:
        status.stop = TIME_LIMIT
    return status.stop != RUNNING


@inlined
def elect_leader(island: Island) -> None:
    """Make the best member the leader, g* in bFPA's paper. While no member is feasible, the first one leads."""
    status = island.status[0]
    for member in range(len(island.costs)):
        if island.costs[member] < status.leader_cost or (member == 0 and status.iteration == 0):
            status.leader_cost = island.costs[member]
            status.leader_iteration = status.iteration
            status.leader_member = member
            copy_into(island.leader, island.members[member])


@subroutine
def end_iteration(island: Island, setup: Setup, counts: Indices, timing: Timing) -> bool:
    """Count an iteration, choose the leader, trace, and check for a stop. Return whether this call may do another.

    `counts` is working space, with a number for each bit.
    """
    status = island.status[0]
    status.iteration += 1
    if setup.time_limit < math.inf:
        status.time_spent = (clock() - timing.origin) / setup.time_limit  # `origin` is when the run began.
    elect_leader(island)
    if status.iteration == status.next_trace:
        _add_trace_row(island, counts)
        # `trace_every` is the iterations between two rows, or 0 for intervals that grow.
        status.next_trace += status.trace_every if status.trace_every else max(1, status.iteration // 4)
    is_spent = status.evaluations >= status.max_evaluations or status.moves >= status.max_moves
    if status.stop == ERROR:
        return False
    if status.best_cost <= setup.target:
        status.stop = TARGET
    elif status.stop == RUNNING and (is_spent or status.iteration >= setup.iterations):
        status.stop = BUDGET
    elif status.stop == RUNNING and status.iteration - status.best_iteration >= setup.patience:
        status.stop = STAGNATION
    return not must_break_off(island, timing) and clock() < timing.pause


@subroutine
def _add_trace_row(island: Island, counts: Indices) -> None:
    """Write the next row of the trace. If there is no room for it, only count it."""
    status = island.status[0]
    status.trace_rows += 1
    if status.trace_rows > len(island.trace):
        return
    total = 0.0
    feasible = 0
    for cost in island.costs:
        if cost < math.inf:
            total += cost
            feasible += 1
    row = island.trace[status.trace_rows - 1]
    row[0] = status.iteration
    row[1] = status.evaluations
    row[2] = status.best_cost
    row[3] = total / feasible if feasible else math.inf
    row[4] = _diversity(island.members, counts)
    # The memory is what the algorithm keeps between iterations. Its first row begins with the numbers that it traces.
    for column in range(len(TRACE_COLUMNS), len(row)):
        row[column] = island.memory[0, column - len(TRACE_COLUMNS)]


@inlined
def _diversity(members: Words, counts: Indices) -> float:
    """Return the mean Hamming distance between two members, as a share of the bits."""
    size = len(members)
    fill(counts, 0)
    for member in range(size):
        for word in range(members.shape[1]):
            mark_loop_as_short()  # This tells the compiler that the loop is short.
            # Counting against one member gives the same distances, from far fewer set bits.
            bits = members[member, word] ^ members[0, word]
            while bits:
                counts[64 * word + lowest_bit(bits)] += 1
                bits = without_lowest(bits)
    differing = 0
    for count in counts:
        differing += count * (size - count)
    pairs = size * (size - 1) // 2
    return differing / (pairs * len(counts))


@Kernel
def close_trace(island: Island, counts: Indices) -> None:
    """Make the island's last iteration the last row of its trace, unless that is a log of improvements."""
    status = island.status[0]
    if status.next_trace != AT_IMPROVEMENTS and island.trace[status.trace_rows - 1, 0] != status.iteration:
        _add_trace_row(island, counts)
