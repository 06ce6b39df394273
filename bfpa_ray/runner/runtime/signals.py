"""Turning Ctrl-C and SIGTERM into an orderly halt."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bfpa_ray.core.retrying import give_up_on_outages
from bfpa_ray.core.wording import logger
from bfpa_ray.runner.runtime.driver import Driver

_SECONDS_TO_ANSWER = 1.0
_INTERRUPTED = 130

log = logger(__name__)


class Signals:
    """Within this block, Ctrl-C and SIGTERM only set `received` and halt the driver.

    If the block ends as though no signal had come, KeyboardInterrupt is raised then, unless `may_interrupt` is off.
    """

    def __init__(self) -> None:
        self.driver: Driver | None = None
        self.received = self._has_answered = False
        self.may_interrupt = True  # Whether a second Ctrl-C, or the end of the block, raises.
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        self._before = {number: signal.getsignal(number) for number in numbers}

    def __enter__(self) -> "Signals":
        self.install()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self.received and self.may_interrupt and error_type is None:
            raise KeyboardInterrupt

    def install(self) -> None:
        for number in self._before:
            signal.signal(number, self._handle)

    def _handle(self, number: int, _frame: Any) -> None:
        if self.received and number == signal.SIGINT and self.may_interrupt:
            give_up_on_outages()
            raise KeyboardInterrupt
        first = not self.received
        self.received = self._has_answered = True
        if self.driver:
            with suppress(RuntimeError):  # The signal may have come in the midst of other output.
                if first and self.driver.runs_users_code:
                    log.warning("Stopping after the evaluation in hand. Press Ctrl-C again to stop at once.")
            self.driver.halt()

    @contextmanager
    def exiting_if_stuck(self) -> Iterator[None]:
        """End the process at a second signal that gets no answer. Python handles none while in a compiled loop.

        A notebook or a prompt is spared, since it holds more than this call.
        """
        if not self._before or hasattr(sys, "ps1") or "ipykernel" in sys.modules:
            yield
            return
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        if (before := signal.set_wakeup_fd(writing)) != -1:  # An event loop has it.
            signal.set_wakeup_fd(before)
        threading.Thread(target=self._watch, args=(reading,), daemon=True).start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            os.close(writing)
            self._has_answered = True

    def _watch(self, pipe: int) -> None:
        signals = 0
        with open(pipe, "rb", buffering=0) as numbers:
            while number := numbers.read(1):
                if number[0] in self._before:
                    signals += 1
                    time.sleep(_SECONDS_TO_ANSWER)
                    if not self._has_answered and signals > 1:
                        log.warning("Your compiled code did not return. What was stored is intact.")
                        os._exit(_INTERRUPTED)
                    if not self._has_answered:
                        log.warning("Waiting for your compiled code to return. Press Ctrl-C again to stop at once.")
