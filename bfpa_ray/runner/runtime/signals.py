"""Turning Ctrl-C and SIGTERM into an orderly halt."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bfpa_ray.core.outbox import stop_waiting_for_buckets
from bfpa_ray.runner.runtime.driver import Driver

_SECONDS_TO_ANSWER = 1.0
_INTERRUPTED_EXIT_STATUS = 130

log = logging.getLogger(__name__)


class Signals:
    """Within this block, Ctrl-C and SIGTERM only set `received` and halt the driver.

    If the block ends as though no signal had come, KeyboardInterrupt is raised then, unless `may_interrupt` is off.
    Outside the main thread, the block changes nothing.

    Attributes:
        driver: The driver to halt, once there is one.
        received: Whether a signal has come.
        may_interrupt: Whether a second Ctrl-C, or the end of the block, raises KeyboardInterrupt.
    """

    def __init__(self) -> None:
        self.driver: Driver | None = None
        self.received = False
        self.may_interrupt = True
        self._has_answered = False  # Whether Python has got round to handling a signal.
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        self._earlier_handlers = {number: signal.getsignal(number) for number in numbers}

    def __enter__(self) -> "Signals":
        for number in self._earlier_handlers:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._earlier_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self.received and self.may_interrupt and error_type is None:
            raise KeyboardInterrupt

    def _handle(self, number: int, _frame: Any) -> None:
        if self.received and number == signal.SIGINT and self.may_interrupt:
            stop_waiting_for_buckets()  # Writes to cloud storage that is not answering would hold up the exit.
            raise KeyboardInterrupt
        is_first = not self.received
        self.received = True
        self._has_answered = True
        if self.driver:
            with suppress(RuntimeError):  # The signal may have come in the midst of other output.
                if is_first and self.driver.runs_users_code:
                    log.warning("Stopping after the evaluation in hand. Press Ctrl-C again to stop at once.")
            self.driver.halt()

    @contextmanager
    def exiting_if_stuck(self) -> Iterator[None]:
        """End the process at a second signal that gets no answer. Python handles none while in a compiled loop.

        A notebook or a prompt is spared, since it holds more than this call.
        """
        is_interactive = hasattr(sys, "ps1") or "ipykernel" in sys.modules
        if not self._earlier_handlers or is_interactive:
            yield
            return
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        earlier_descriptor = signal.set_wakeup_fd(writing)
        if earlier_descriptor != -1:  # An event loop has it.
            signal.set_wakeup_fd(earlier_descriptor)
        threading.Thread(target=self._watch, args=(reading,), daemon=True).start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(earlier_descriptor)
            os.close(writing)
            self._has_answered = True

    def _watch(self, pipe: int) -> None:
        """Read the numbers of signals as they arrive, and act on those that the main thread does not handle."""
        count = 0
        with open(pipe, "rb", buffering=0) as numbers:
            while number := numbers.read(1):
                if number[0] not in self._earlier_handlers:
                    continue
                count += 1
                time.sleep(_SECONDS_TO_ANSWER)
                if self._has_answered:
                    continue
                if count > 1:
                    log.warning("Your compiled code did not return. What was stored is intact.")
                    os._exit(_INTERRUPTED_EXIT_STATUS)
                log.warning("Waiting for your compiled code to return. Press Ctrl-C again to stop at once.")
