"""A run whose islands are shared among hosts, which send elites straight to one another.

A *host* is a worker with a share of the islands. An island's *elites* are the members that it sends at an epoch's end.

Hosts work in rounds of limited time, and need not end a round at the same epoch. Their shares make a snapshot only
if no island has begun an epoch that the slowest could still show to be past the end of the run.
"""

import queue
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import bytes_of
from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.islands.snapshot import Mailbox, Snapshot
from bfpa_ray.search.islands.topology import Senders

_WAIT_SECONDS = 0.02


class Share(NamedTuple):
    """One host's part of a run."""

    host: int
    snapshot: Snapshot
    sends: dict[int, list[int]]  # For each other host, the islands here whose elites it needs.
    received: dict[int, int]  # For each host that sends to this one, the last epoch whose elites are in the mailbox.


Elites = tuple[int, int, bytes, bytes]  # An island's number, the epoch it stopped in, and its members and costs.


class Message(NamedTuple):
    """What one host tells another at the end of an epoch."""

    host: int  # The sender.
    last_epoch: int  # Of the run, as far as the sender knows.
    epoch: int  # That of the elites, or 0 if the message only tells of the last epoch.
    is_final: bool  # Whether all the sender's islands have stopped.
    elites: list[Elites]


class Inbox:
    """A host's messages. They come on another thread, in any order, and perhaps before the round has begun here."""

    def __init__(self) -> None:
        self.queue: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self.early: dict[tuple[int, int], Message] = {}  # Taken from the queue but not yet due, by host and epoch.


def split(snapshot: Snapshot, threads: Sequence[int], senders: Senders) -> list[Share]:
    """Split a run among hosts. Each gets neighbouring islands, in proportion to its threads."""
    ends = np.cumsum(threads) * len(snapshot.islands) // sum(threads)
    host_of = np.searchsorted(ends, np.arange(len(snapshot.islands)), side="right")
    shares = []
    for host in range(len(threads)):
        islands = {number: snapshot.islands[number] for number in np.flatnonzero(host_of == host).tolist()}
        state = replace(snapshot.state, migrations=[])
        shares.append(Share(host, Snapshot(state, islands), sends={}, received={}))
    for share in shares:
        needed = np.unique(np.concatenate([senders[number] for number in share.snapshot.islands]))
        for other in set(host_of[needed].tolist()) - {share.host}:
            shares[other].sends[share.host] = needed[host_of[needed] == other].tolist()
            share.received[other] = shares[other].snapshot.epochs_done()
    return shares


def join(start: Snapshot, shares: Sequence[Share]) -> Snapshot:
    """Put a run together again from the shares that `start` was split into."""
    state = start.state.copy()
    parts = [share.snapshot for share in shares]
    for part in parts:
        numbers = list(part.islands)
        for joined_array, part_array in zip(state.mailbox, part.state.mailbox, strict=True):
            joined_array[numbers] = part_array[numbers]
        state.migrations += part.state.migrations
    state.migrations = [np.concatenate(state.migrations)] if state.migrations else []
    # Only a lone host adds to these.
    state.diversity_rows = parts[0].state.diversity_rows
    state.kept = parts[0].state.kept  # The state from which a larger budget could go on.
    state.seconds = max(part.state.seconds for part in parts)
    # `searched` is the seconds of all threads together.
    state.searched += sum(part.state.searched - start.state.searched for part in parts)
    state.last_epoch = min(part.state.last_epoch for part in parts)
    return Snapshot(state, {number: island for part in parts for number, island in part.islands.items()})


class Host:
    """Advances one share of a run, and exchanges elites with the other hosts.

    Args:
        run: The run that was made from the share's snapshot.
        send: Sends a message to the host of a given number.
    """

    def __init__(self, run: Run, share: Share, inbox: Inbox, send: Callable[[int, Message], None]) -> None:
        self._run = run
        self._inbox = inbox
        self._send = send
        self.share = share._replace(snapshot=run.snapshot, received=dict(share.received))
        self._state = run.snapshot.state
        self._mailbox = _MailboxBytes(self._state.mailbox)

    def advance(self, should_pause: Callable[[], bool], epoch_limit: int) -> None:
        """Go on until `epoch_limit` epochs are done, the run is over, or `should_pause` says so."""
        done = self._run.epochs_done()
        announced_last_epoch = self._state.last_epoch
        has_neighbours = bool(self.share.sends or self.share.received)
        while done < min(epoch_limit, self._state.last_epoch) and not should_pause():
            if not self._receive(done - self._run.settings.migration_delay):
                continue
            self._run.advance(should_pause, done + 1 if has_neighbours else epoch_limit)
            done_before = done
            done = self._run.epochs_done()
            if not self.share.sends:
                continue
            # An island that has stopped keeps its elites, so one last message stands for all later ones.
            is_final = done == UNLIMITED
            last_to_post = done_before + 1 if is_final else done
            for epoch in range(done_before + 1, last_to_post + 1):
                self._post(epoch, is_final)
                announced_last_epoch = self._state.last_epoch
        if self._state.last_epoch < announced_last_epoch:
            self._post(0, is_final=False)

    def _post(self, epoch: int, is_final: bool) -> None:
        """Send each host the elites of an epoch that it needs."""
        for host, islands in self.share.sends.items():
            elites = [self._mailbox.read(island, epoch) for island in islands]
            self._send(host, Message(self.share.host, self._state.last_epoch, epoch, is_final, elites))

    def _receive(self, epoch: int) -> bool:
        """Wait a moment for the elites of `epoch`, and say whether all have come."""
        received = self.share.received
        started = now()
        try:
            for host in received:
                while received[host] < epoch:
                    message = self._inbox.early.pop((host, received[host] + 1), None)
                    if message:
                        self._deliver(message)
                    else:
                        self._await_message()
            return True
        except queue.Empty:
            return False
        finally:
            self._state.seconds += now() - started

    def _await_message(self) -> None:
        """Set the next message aside until it is due. Raises queue.Empty if none comes soon."""
        message = self._inbox.queue.get(timeout=_WAIT_SECONDS)
        self._state.last_epoch = min(self._state.last_epoch, message.last_epoch)
        self._inbox.early[message.host, message.epoch] = message

    def _deliver(self, message: Message) -> None:
        for elites in message.elites:
            self._mailbox.write(elites, message.epoch)
        self.share.received[message.host] = UNLIMITED if message.is_final else message.epoch


class _MailboxBytes:
    """A mailbox's entries as bytes, which pickle many times faster than arrays."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._stop_epochs = mailbox.final.data  # The epoch in which each island stopped, or UNLIMITED.
        self._depth = mailbox.costs.shape[1]  # The epochs that it holds of each island.
        # The members and the costs, each with the size of one entry.
        self._arrays = [(bytes_of(array), array[0, 0].nbytes) for array in (mailbox.members, mailbox.costs)]

    def read(self, island: int, epoch: int) -> Elites:
        members, costs = self._entry(island, epoch)
        return island, self._stop_epochs[island], members.tobytes(), costs.tobytes()

    def write(self, elites: Elites, epoch: int) -> None:
        island, stop_epoch, *contents = elites
        self._stop_epochs[island] = stop_epoch
        for view, content in zip(self._entry(island, epoch), contents, strict=True):
            view[:] = content

    def _entry(self, island: int, epoch: int) -> list[memoryview]:
        """Return views of an island's members and costs of one epoch."""
        slot = min(epoch, self._stop_epochs[island]) % self._depth
        index = island * self._depth + slot
        return [view[index * size : (index + 1) * size] for view, size in self._arrays]
