"""The epochs of a run, in compiled code.

Each thread has some of the islands. It learns how far the other threads are from the *board*, a shared array in which
each thread writes a row of its own. Arguments are *pinned* by writing them once into a row of words, which compiled
code takes by its address. A `Timing` has the moments at which the run would have begun without pauses
(`origin`), must `pause`, and reaches its time limit (`deadline`).
"""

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

# A row of the board has the epochs that all the thread's islands have done, the run's last epoch as far as the thread
# knows, and whether it has failed.
EPOCHS_DONE, LAST_EPOCH, GAVE_UP = range(3)
BOARD_COLUMNS = 32  # So that no two rows share a cache line.
# What became of an island's epoch. These are floats, since a call by address returns nothing else.
_PAUSED = 0.0
_GOES_ON = 1.0
_STOPPED = 2.0
_ENDS_THE_RUN = 3.0
# How often a waiting thread looks at the board before it gives way to any other, and before it sleeps.
_SPINS = 400
_YIELDS = 4000


class EpochSetup(NamedTuple):
    """What stays the same in all the epochs of one island."""

    number: int  # Of the island.
    interval: int  # The iterations of an epoch.
    delay: int  # The epochs that migrants are on their way.
    advance: int  # The address of its algorithm's kernel.
    arguments: int  # The address of that kernel's pinned arguments.


class ThreadIslands(NamedTuple):
    """The islands of one thread."""

    thread: int  # Its row of the board.
    delay: int  # The epochs that migrants are on their way.
    step: int  # The address of the compiled `step`.
    arguments: Indices  # For each island, the address of the pinned arguments of `step`.
    epochs: Indices  # For each island, the epochs that it has done. Once it has stopped, that is UNLIMITED.
    log_rows_per_epoch: int  # The most that an epoch adds to the log of migrations.


def step(
    island: Island, setup: EpochSetup, arrivals: Arrivals, mailbox: Mailbox, policy: Policy, log: Log, timing: Timing
) -> float:
    """Take an island through its next epoch, or through the rest of one in which it has paused.

    Migrants arrive, the island searches, and its emigrants go into the mailbox. Returns what became of the epoch.
    """
    status = island.status[0]
    number = setup.number
    epoch = status.epochs + 1
    if status.epochs_begun < epoch:
        status.epochs_begun = epoch
        if status.epochs > setup.delay and status.stop == RUNNING:
            immigrate(island, number, mailbox, status.epochs - setup.delay, arrivals, policy, log, timing)
    last_iteration = epoch * setup.interval if setup.interval < UNLIMITED else UNLIMITED
    if status.stop == RUNNING:
        call_entry(setup.advance, setup.arguments, (last_iteration, timing))
    if status.stop == ERROR or (status.stop == RUNNING and status.iteration < last_iteration):
        return _PAUSED
    slot = epoch % mailbox.costs.shape[1]
    emigrate(island, mailbox.members[number, slot], mailbox.costs[number, slot], policy, arrivals.member_marks)
    status.epochs = epoch
    if status.stop == RUNNING:
        return _GOES_ON
    mailbox.final[number] = epoch  # The epoch in which the island stopped.
    # The reasons from TARGET on, such as the time limit, end the whole run.
    return _ENDS_THE_RUN if status.stop >= TARGET else _STOPPED


def run_epochs(islands: ThreadIslands, board: Indices, log: Log, epoch_limit: int, timing: Timing) -> float:
    """Go on until `epoch_limit` epochs are done, the run is over, or it is time to pause.

    Returns 1 if it has stopped only because the log of migrations is full, and else 0.
    """
    own_row = board[islands.thread]
    is_first = True
    while True:
        done = UNLIMITED
        for epochs in islands.epochs:
            done = min(done, epochs)
        store_release(own_row, EPOCHS_DONE, done)
        if done >= epoch_limit or (not is_first and clock() >= timing.pause):
            return 0.0
        if not _may_begin(board, done, islands.delay, timing):
            return 0.0
        if log.filled[0] + islands.log_rows_per_epoch > len(log.rows):
            return 1.0
        if not _run_epoch(islands, own_row, done, timing):
            return 0.0
        is_first = False


@inlined
def _run_epoch(islands: ThreadIslands, own_row: Indices, done: int, timing: Timing) -> bool:
    """Take a thread's islands through an epoch, and return whether every one got through it."""
    waiting = 0
    is_complete = True
    for epochs in islands.epochs:
        waiting += epochs == done
    for place in range(len(islands.epochs)):
        if islands.epochs[place] == done:
            outcome = call_entry(islands.step, islands.arguments[place], (_share_of_time(timing, waiting),))
            waiting -= 1
            if outcome == _PAUSED:
                is_complete = False
                if timing.deadline == math.inf:  # Under a time limit, the others still get their shares of the time.
                    break
            else:
                islands.epochs[place] = done + 1 if outcome == _GOES_ON else UNLIMITED
            if outcome == _ENDS_THE_RUN:
                store_release(own_row, LAST_EPOCH, min(own_row[LAST_EPOCH], done + 1 + islands.delay))
    return is_complete


@inlined
def _share_of_time(timing: Timing, waiting: int) -> Timing:
    """Work out when an island must pause and stop, if it is the first of `waiting` islands to take their turns.

    Under a time limit, they share what is left of the time equally.
    """
    if timing.deadline == math.inf:
        return timing
    now = clock()
    return Timing(timing.origin, now + (timing.pause - now) / waiting, now + (timing.deadline - now) / waiting)


@inlined
def _may_begin(board: Indices, done: int, delay: int, timing: Timing) -> bool:
    """Wait for the other threads to come within `delay` epochs, and tell whether to begin the next epoch.

    Once they are that near, it is known whether the run ends before that epoch. A pause cuts the wait short.
    """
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
    """Tell whether the run's last epoch is done, or any thread has failed."""
    is_over = False
    for row in board:
        is_over = is_over or done >= load_acquire(row, LAST_EPOCH) or load_acquire(row, GAVE_UP) != 0
    return is_over
