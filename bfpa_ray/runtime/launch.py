"""Opening a driver on the right pool, with Ctrl-C and SIGTERM turned into an orderly halt."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from bfpa_ray.experiment.options import Extras, Where, core_count
from bfpa_ray.problems.problem import Problem
from bfpa_ray.runtime.driver import Driver
from bfpa_ray.runtime.pool import LocalPool, Pool
from bfpa_ray.wording import logger

log = logger(__name__)


@contextmanager
def open_driver(
    where: Where,
    problems: Iterable[Problem],
    algorithms: set[str],
    extras: Extras | None = None,
    signals: "Signals | None" = None,
) -> Iterator[Driver]:
    """Open a driver on the right pool.

    The first signal sets `driver.halted`, for the caller to act on. A second one interrupts at once.
    """
    with ExitStack() as stack:
        signals = signals or stack.enter_context(Signals())
        try:
            pool = _open_pool(where, stack)
        except Exception:
            if signals.received:
                raise KeyboardInterrupt from None
            raise
        signals.driver = Driver(pool, problems, algorithms, where.placement, extras or Extras())
        signals.install()  # Ray has put in a handler of its own.
        if signals.received:
            raise KeyboardInterrupt
        yield signals.driver


def open_session(where: Where) -> AbstractContextManager[bool]:
    """Keep Ray up for several drivers in a row."""
    from bfpa_ray.runtime.session import session  # Ray takes half a second to import, which a local run need not pay.

    return session(where)


def _open_pool(where: Where, stack: ExitStack) -> Pool:
    if where.local:
        return LocalPool((where.workers or core_count()) if where.placement == "threads" else 1)
    from bfpa_ray.runtime.ray_pool import RayPool

    pool = RayPool(where.workers, autoscale=stack.enter_context(open_session(where)))
    stack.callback(pool.close)
    return pool


class Signals:
    """Within this block, Ctrl-C and SIGTERM only set `received` and halt the driver."""

    def __init__(self) -> None:
        self.driver: Driver | None = None
        self.received = False
        self.may_interrupt = True  # Whether a second Ctrl-C raises.
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        self._before = {number: signal.getsignal(number) for number in numbers}

    def __enter__(self) -> "Signals":
        self.install()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def install(self) -> None:
        for number in self._before:
            signal.signal(number, self._handle)

    def _handle(self, number: int, _frame: Any) -> None:
        if self.received and number == signal.SIGINT and self.may_interrupt:
            raise KeyboardInterrupt
        first, self.received = not self.received, True
        if self.driver:
            with suppress(RuntimeError):  # The signal may have come in the midst of other output.
                if first and self.driver.runs_users_code:
                    log.warning("Stopping after the evaluation in hand. Press Ctrl-C again to stop at once.")
            self.driver.halt()
