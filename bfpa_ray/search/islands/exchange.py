"""A run whose islands are shared among hosts, which send elites straight to one another.

Hosts work in rounds of limited time, and need not end a round at the same epoch. Their shares make a snapshot once
they are *even*: no island has begun an epoch that the slowest could still show to be past the end of the run.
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
    heard: dict[int, int]  # For each host that sends to this one, up to which epoch its elites are in the mailbox.


Elites = tuple[int, int, bytes, bytes]  # An island's number, its final epoch, and its members and costs of one epoch.


class Message(NamedTuple):
    host: int
    last_epoch: int
    epoch: int  # Zero, if it only tells of the last epoch.
    is_final: bool  # Whether all the host's islands have stopped.
    elites: list[Elites]


class Inbox:
    """A host's messages. They come on another thread, in any order, and perhaps before the round has begun here."""

    def __init__(self) -> None:
        self.queue: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self.early: dict[tuple[int, int], Message] = {}


def split(snapshot: Snapshot, threads: Sequence[int], senders: Senders) -> list[Share]:
    """Split a run among hosts. Each gets neighbouring islands, in proportion to its threads."""
    ends = np.cumsum(threads) * len(snapshot.islands) // sum(threads)
    host_of = np.searchsorted(ends, np.arange(len(snapshot.islands)), side="right")
    shares = []
    for host in range(len(threads)):
        islands = {number: snapshot.islands[number] for number in np.flatnonzero(host_of == host).tolist()}
        shares.append(Share(host, Snapshot(replace(snapshot.state, migrations=[]), islands), {}, {}))
    for share in shares:
        needed = np.unique(np.concatenate([senders[number] for number in share.snapshot.islands]))
        for other in set(host_of[needed].tolist()) - {share.host}:
            shares[other].sends[share.host] = needed[host_of[needed] == other].tolist()
            share.heard[other] = shares[other].snapshot.epochs_done()
    return shares


def join(start: Snapshot, shares: Sequence[Share]) -> Snapshot:
    state = start.state.copy()
    parts = [share.snapshot for share in shares]
    for part in parts:
        for whole, own in zip(state.mailbox, part.state.mailbox, strict=True):
            whole[[*part.islands]] = own[[*part.islands]]
        state.migrations += part.state.migrations
    state.migrations = [np.concatenate(state.migrations)] if state.migrations else []
    # Only a lone host adds to these.
    state.censuses = parts[0].state.censuses
    state.kept = parts[0].state.kept
    state.seconds = max(part.state.seconds for part in parts)
    state.searched += sum(part.state.searched - start.state.searched for part in parts)
    state.last_epoch = min(part.state.last_epoch for part in parts)
    return Snapshot(state, {number: island for part in parts for number, island in part.islands.items()})


class Host:
    """Advances a share, whose snapshot `run` has taken over."""

    def __init__(self, run: Run, share: Share, inbox: Inbox, send: Callable[[int, Message], None]) -> None:
        self._run = run
        self._inbox = inbox
        self._send = send
        self.share = share._replace(snapshot=run.snapshot, heard=dict(share.heard))
        self._state = run.snapshot.state
        self._slots = _Slots(self._state.mailbox)

    def advance(self, should_pause: Callable[[], bool], limit: int) -> None:
        done = self._run.epochs_done()
        told = self._state.last_epoch
        while done < min(limit, self._state.last_epoch) and not should_pause():
            if not self._receive(done - self._run.settings.migration_delay):
                continue
            self._run.advance(should_pause, done + 1 if self.share.sends or self.share.heard else limit)
            before = done
            done = self._run.epochs_done()
            # An island that has stopped keeps its elites, so one last message stands for all later ones.
            for epoch in range(before + 1, (before + 1 if done == UNLIMITED else done) + 1) if self.share.sends else ():
                self._post(epoch, done == UNLIMITED)
                told = self._state.last_epoch
        if self._state.last_epoch < told:
            self._post(0, False)

    def _post(self, epoch: int, is_final: bool) -> None:
        for host, islands in self.share.sends.items():
            elites = [self._slots.read(island, epoch) for island in islands]
            self._send(host, Message(self.share.host, self._state.last_epoch, epoch, is_final, elites))

    def _receive(self, epoch: int) -> bool:
        """Wait a moment for the elites of `epoch`, and say whether all have come."""
        inbox = self._inbox
        heard = self.share.heard
        started = now()
        try:
            for host in heard:
                while heard[host] < epoch:
                    if early := inbox.early.pop((host, heard[host] + 1), None):
                        self._deliver(early)
                        continue
                    message = inbox.queue.get(timeout=_WAIT_SECONDS)
                    self._state.last_epoch = min(self._state.last_epoch, message.last_epoch)
                    inbox.early[message.host, message.epoch] = message
            return True
        except queue.Empty:
            return False
        finally:
            self._state.seconds += now() - started

    def _deliver(self, message: Message) -> None:
        for elites in message.elites:
            self._slots.write(elites, message.epoch)
        self.share.heard[message.host] = UNLIMITED if message.is_final else message.epoch


class _Slots:
    """A mailbox's entries as bytes, which pickle many times faster than arrays."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._final = mailbox.final.data
        self._depth = mailbox.costs.shape[1]
        self._arrays = [(bytes_of(array), array[0, 0].nbytes) for array in (mailbox.members, mailbox.costs)]

    def read(self, island: int, epoch: int) -> Elites:
        members, costs = self._entry(island, epoch)
        return island, self._final[island], members.tobytes(), costs.tobytes()

    def write(self, elites: Elites, epoch: int) -> None:
        island, self._final[island], *contents = elites
        for view, content in zip(self._entry(island, epoch), contents, strict=True):
            view[:] = content

    def _entry(self, island: int, epoch: int) -> list[memoryview]:
        at = island * self._depth + min(epoch, self._final[island]) % self._depth
        return [view[at * size : (at + 1) * size] for view, size in self._arrays]
