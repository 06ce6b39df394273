"""Writing to object storage without waiting, so that an outage holds up no search."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple
from weakref import WeakSet

from bfpa_ray.core.retrying import Retrier, retrying_until

_MOST_QUEUED_BYTES = 256 * 1024**2
_OUTBOXES: "WeakSet[Outbox]" = WeakSet()

log = logging.getLogger(__name__)


def stop_waiting_for_buckets() -> None:
    """Stop waiting to write to any bucket that is not answering."""
    for outbox in list(_OUTBOXES):
        outbox.give_up_if_in_trouble()


class _QueuedChange(NamedTuple):
    future: Future[None]
    n_bytes: int


class Outbox:
    """Changes to a folder that are made one after the other, on a thread of their own.

    So the folder always looks as it would after a crash. Once a change has failed, no later one is made.

    Args:
        retry: Repeats a change during an outage.
        check_lock: Is called before each attempt, and raises if this process has lost the folder.
    """

    def __init__(self, retry: Retrier, check_lock: Callable[[], None]) -> None:
        self._retry = retry
        self._check_lock = check_lock
        self._thread = ThreadPoolExecutor(1, "bfpa-outbox")
        self._given_up = threading.Event()
        self._lock = threading.Lock()
        self._queued: deque[_QueuedChange] = deque()
        self._queued_bytes = 0
        self._error: Exception | None = None
        _OUTBOXES.add(self)

    def add(self, change: Callable[[], None], n_bytes: int = 0) -> None:
        """Queue a change. This waits only if the changes before it hold too much memory."""
        with self._lock:
            self._wait_while(lambda: self._queued[0].future.done() or self._queued_bytes > _MOST_QUEUED_BYTES)
            future = self._thread.submit(self._make, change)
            self._queued.append(_QueuedChange(future, n_bytes))
            self._queued_bytes += n_bytes

    def wait(self) -> None:
        """Wait until all changes are made."""
        with self._lock:
            self._wait_while(lambda: True)

    def check(self) -> None:
        """Raise the error of the change that failed, if one has."""
        if self._error:
            raise self._error

    def give_up_if_in_trouble(self) -> None:
        """Stop retrying, if the user has been warned of an outage that is not yet over."""
        if self._retry.is_in_trouble:
            self._given_up.set()

    def close(self) -> None:
        """Wait for all changes, unless the user has given up on them."""
        try:
            if not self._given_up.is_set():
                self.wait()
        finally:
            self._given_up.set()
            self._thread.shutdown()
            if self._error:
                log.warning("The last results were not stored.")

    def _wait_while(self, condition: Callable[[], bool]) -> None:
        """Wait for the oldest change and drop it from the queue, for as long as a condition holds."""
        try:
            while self._queued and condition():
                self._queued[0].future.result()
                self._queued_bytes -= self._queued.popleft().n_bytes
        except KeyboardInterrupt:
            self.give_up_if_in_trouble()
            raise
        self.check()

    def _make(self, change: Callable[[], None]) -> None:
        def attempt() -> None:
            self._check_lock()  # Each time, since another driver may have taken over during a pause.
            change()

        try:
            with retrying_until(self._given_up):
                if not self._error:
                    self._retry(attempt)
        except Exception as error:
            self._error = error
