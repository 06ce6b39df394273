"""Holding a folder for one driver: by a lease, and by the system's file lock where there is one.

The lock answers at once and outlasts any pause of its holder, but on some file systems it holds only within a node.
Lustre with `localflock` is one of those, and a bucket has no lock at all.

One gap remains. The lease is checked before a write, so a write that is then held up for more than half of the lease
could still land after another driver has taken over.
"""

import fcntl
import json
import logging
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import psutil

from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.core.retrying import without_retries
from bfpa_ray.errors import InputError, RunError

LOCK = ".lock"
LEASE_SECONDS = 20.0  # A lease that is not renewed for this long has lapsed.
_RENEWALS = 8  # How often its holder renews a lease in that time.
_LOOKS = 40  # How often a newcomer looks at it in that time.
_LAST_HOLDER = f"{LOCK}.last"  # This file has the name of the lease that was taken last.
_LOCK_NAME = re.compile(r"\.lock(\.last|-\w+)?")

log = logging.getLogger(__name__)


@contextmanager
def hold(folder: StoragePath) -> Iterator[Callable[[], None]]:
    """Lock a folder, and yield a check to make before each write, which raises if another driver has taken over."""
    with ExitStack() as stack:
        if isinstance(folder, Path):
            lock_file = stack.enter_context((folder / LOCK).open("a"))
            _flock(lock_file, folder)
            lease = _Lease(folder)
        else:
            lease = _Lease(folder.unqueued())  # A renewal must not wait behind other writes.
        stack.callback(lease.release)
        lease.take()
        yield lease.check


def is_lock(name: str) -> bool:
    """Tell whether a file's name is one of those that holding a folder makes."""
    return bool(_LOCK_NAME.fullmatch(name))


def this_process() -> dict[str, Any]:
    """Identify this process. Containers may share a host's name, but then not its process numbers."""
    namespace = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return {"host": socket.gethostname(), "system": f"{namespace} {round(psutil.boot_time())}", "pid": os.getpid()}


def has_ended(process: dict[str, Any]) -> bool:
    """Tell whether a process has certainly ended, which can be known only on the same machine."""
    is_on_this_machine = process | {"pid": os.getpid()} == this_process()
    if not is_on_this_machine:
        return False
    try:
        return psutil.Process(process["pid"]).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _flock(lock: TextIO, folder: StoragePath) -> None:
    """Take a file's lock, if the file system has any. The system drops it when the process ends, however it ends."""
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _in_use(folder) from None
    except OSError:
        pass


def _in_use(folder: StoragePath) -> InputError:
    return InputError(f"{folder}: is in use by another driver. Wait for it, or choose another folder.")


class _Lease:
    """A file that its holder keeps changing. No two clocks are compared: a newcomer watches whether it changes."""

    def __init__(self, folder: StoragePath) -> None:
        self._folder = folder
        self._path = folder / f"{LOCK}-{secrets.token_hex(8)}"
        self._renewed = _clocks()  # When it was last renewed.
        self._lost = False
        self._released = threading.Event()
        self._renewing = threading.Lock()

    def take(self) -> None:
        """Wait until any other lease has lapsed, write this one, and keep renewing it on a thread."""
        for path in self._others():
            self._wait_for_lapse(path)
            path.unlink(missing_ok=True)
        self._renewed = self._write()
        # Of two drivers that start together, at least one sees the other here.
        if self._others():
            raise _in_use(self._folder)
        write_text(self._folder / _LAST_HOLDER, self._path.name, durable=False)
        threading.Thread(target=self._keep_renewing, daemon=True).start()

    def check(self) -> None:
        """Raise unless the lease is fresh enough to write under. A late one is renewed first."""
        for _ in range(2):  # A renewal that was held up is itself too old to write on.
            if self._is_late():
                self._renew()
        if self._lost:
            raise RunError(f"{self._folder}: another driver took it over while this one was held up.")
        if self._is_late():
            raise TimeoutError("its lease takes too long to renew")

    def release(self) -> None:
        """Stop renewing, and delete the lease if the storage answers at once. If not, it lapses."""
        self._released.set()
        with self._renewing, suppress(OSError), without_retries():
            self._path.unlink(missing_ok=True)
            if self._is_last_holder():
                (self._folder / _LAST_HOLDER).unlink(missing_ok=True)

    def _others(self) -> list[StoragePath]:
        return [path for path in self._folder.glob(f"{LOCK}-*") if path != self._path and is_lock(path.name)]

    def _wait_for_lapse(self, path: StoragePath) -> None:
        """Return once another driver's lease is gone or has lapsed. Refuse the folder if that lease is renewed."""
        with suppress(FileNotFoundError):
            seen = path.read_bytes()
            with suppress(ValueError, KeyError, TypeError):
                if has_ended(json.loads(seen)["process"]):
                    return
            log.info("Another driver has held %s. Waiting up to %.0f s for a sign of it.", self._folder, LEASE_SECONDS)
            # Looks are counted and not seconds, so that an outage, in which the holder cannot renew, does not count.
            for _ in range(_LOOKS):
                time.sleep(LEASE_SECONDS / _LOOKS)
                if path.read_bytes() != seen:
                    raise _in_use(self._folder)

    def _keep_renewing(self) -> None:
        while not self._released.wait(LEASE_SECONDS / _RENEWALS):
            with suppress(OSError, RuntimeError), without_retries():  # If that lasts, `check` meets it too.
                self._renew()

    def _renew(self) -> None:
        with self._renewing:
            if self._lost or self._released.is_set():
                return
            self._lost = not self._path.exists()
            if not self._lost:
                written = self._write()
                self._lost = self._is_late() and self._was_taken_over()
                self._renewed = written

    def _is_late(self) -> bool:
        """Tell whether half of the lease has passed since it was renewed, by either clock."""
        age = max(now - then for now, then in zip(_clocks(), self._renewed, strict=True))
        return age > LEASE_SECONDS / 2

    def _was_taken_over(self) -> bool:
        """Tell whether another driver is here, or has been. A renewal that was held up may outlast it."""
        return bool(self._others()) or not self._is_last_holder()

    def _is_last_holder(self) -> bool:
        try:
            return (self._folder / _LAST_HOLDER).read_bytes() == self._path.name.encode()
        except FileNotFoundError:
            return False

    def _write(self) -> tuple[float, float]:
        """Change the file, and return the moment from which that counts."""
        started = _clocks()
        write_text(self._path, json.dumps({"process": this_process(), "renewed": time.time()}), durable=False)
        return started


def _clocks() -> tuple[float, float]:
    """Read two clocks, since the first stands still while a laptop sleeps, and the second can be set back."""
    return time.monotonic(), time.time()
