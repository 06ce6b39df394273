"""The epochs of a run in compiled code. Each thread has some of the islands, and watches the others on a board."""

import math
from typing import NamedTuple

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.compiled.entry import call_entry
from bfpa_ray.core.compiled.intrinsics import clock, load_acquire, sleep_microseconds, store_release, yield_processor
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.search.algorithms.state import ERROR, RUNNING, TARGET, Island, Timing
from bfpa_ray.search.islands.migration import Arrivals, Log, Policy, emigrate, immigrate
from bfpa_ray.search.islands.snapshot import Mailbox

# The board has a row for each thread, wide enough that no two share a cache line.
EPOCHS_DONE, LAST_EPOCH, GAVE_UP = range(3)
BOARD_COLUMNS = 32
# What became of an island's epoch.
_PAUSED = 0.0
_GOES_ON = 1.0
_STOPPED = 2.0
_ENDS_THE_RUN = 3.0
# Before a waiting thread gives way to any other, and before it sleeps.
_SPINS = 400
_YIELDS = 4000


class Course(NamedTuple):
    number: int  # Of the island.
    interval: int
    delay: int
    advance: int  # The addresses of its algorithm's kernel, and of that one's arguments.
    arguments: int


class Team(NamedTuple):
    """One thread's islands."""

    thread: int
    delay: int
    step: int  # The address of `step`, and for each island that of its arguments.
    arguments: Indices
    epochs: Indices
    rows_an_epoch: int  # The most that an epoch adds to the log.


def step(
    island: Island, course: Course, arrivals: Arrivals, mailbox: Mailbox, policy: Policy, log: Log, timing: Timing
) -> float:
    """Take an island through its next epoch, or through the rest of one in which it has paused."""
    status = island.status[0]
    number = course.number
    epoch = status.epochs + 1
    if status.epochs_begun < epoch:
        status.epochs_begun = epoch
        if status.epochs > course.delay and status.stop == RUNNING:
            immigrate(island, number, mailbox, status.epochs - course.delay, arrivals, policy, log, timing)
    until = epoch * course.interval if course.interval < UNLIMITED else UNLIMITED
    if status.stop == RUNNING:
        call_entry(course.advance, course.arguments, (until, timing))
    if status.stop == ERROR or (status.stop == RUNNING and status.iteration < until):
        return _PAUSED
    slot = epoch % mailbox.costs.shape[1]
    emigrate(island, mailbox.members[number, slot], mailbox.costs[number, slot], policy, arrivals.taken)
    status.epochs = epoch
    if status.stop == RUNNING:
        return _GOES_ON
    mailbox.final[number] = epoch
    return _ENDS_THE_RUN if status.stop >= TARGET else _STOPPED


def run_epochs(team: Team, board: Indices, log: Log, limit: int, timing: Timing) -> float:
    """Go on until `limit` epochs are done, the run is over, or it is time to pause.

    Returns 1 if it needs only an empty log to go on.
    """
    own = board[team.thread]
    first = True
    while True:
        done = UNLIMITED
        for epochs in team.epochs:
            done = min(done, epochs)
        store_release(own, EPOCHS_DONE, done)
        if done >= limit or (not first and clock() >= timing.pause) or not _may_begin(board, done, team.delay, timing):
            return 0.0
        if log.filled[0] + team.rows_an_epoch > len(log.rows):
            return 1.0
        if not _run_epoch(team, own, done, timing):
            return 0.0
        first = False


@inlined
def _run_epoch(team: Team, own: Indices, done: int, timing: Timing) -> bool:
    """Take a thread's islands through an epoch, and return whether every one got through it."""
    waiting = 0
    complete = True
    for epochs in team.epochs:
        waiting += epochs == done
    for at in range(len(team.epochs)):
        if team.epochs[at] == done:
            outcome = call_entry(team.step, team.arguments[at], (_share_of(timing, waiting),))
            waiting -= 1
            if outcome == _PAUSED:
                complete = False
                if timing.deadline == math.inf:
                    break
            else:
                team.epochs[at] = done + 1 if outcome == _GOES_ON else UNLIMITED
            if outcome == _ENDS_THE_RUN:
                store_release(own, LAST_EPOCH, min(own[LAST_EPOCH], done + 1 + team.delay))
    return complete


@inlined
def _share_of(timing: Timing, islands: int) -> Timing:
    """Work out when an island must pause.

    Under a time limit, islands that take turns share what is left of the time.
    """
    if timing.deadline == math.inf:
        return timing
    now = clock()
    return Timing(timing.origin, now + (timing.pause - now) / islands, now + (timing.deadline - now) / islands)


@inlined
def _may_begin(board: Indices, done: int, delay: int, timing: Timing) -> bool:
    """Wait for the other threads to come within `delay` epochs. Then any end that concerns the next one is known."""
    for row in board:
        waits = 0
        while load_acquire(row, EPOCHS_DONE) < min(done - delay, load_acquire(row, LAST_EPOCH)):
            waits += 1
            if waits > _SPINS:
                if _is_over(board, done) or clock() >= timing.pause:
                    return False
                if waits > _YIELDS:
                    sleep_microseconds(100)
                else:
                    yield_processor()
    return not _is_over(board, done)


@inlined
def _is_over(board: Indices, done: int) -> bool:
    over = False
    for row in board:
        over = over or done >= load_acquire(row, LAST_EPOCH) or load_acquire(row, GAVE_UP) != 0
    return over
