"""Opening a driver on the right pool, which a signal halts."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.options import Extras, Resources, core_count
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.pool import LocalPool, Pool
from bfpa_ray.runner.runtime.signals import Signals
from bfpa_ray.search.algorithms.registry import users_among
from bfpa_ray.search.problem import Problem


@contextmanager
def open_driver(
    resources: Resources,
    problems: Iterable[Problem],
    algorithms: set[str],
    extras: Extras | None = None,
    signals: Signals | None = None,
) -> Iterator[Driver]:
    """Open a driver on the right pool.

    The first signal sets `driver.halted`, for the caller to act on. A second one interrupts at once.
    """
    if extras and extras.islands and resources.placement == "spread":
        raise InputError("log_islands needs a run's islands in one process. Leave out placement, or give threads.")
    with ExitStack() as stack:
        signals = signals or stack.enter_context(Signals())
        problems = list(problems)
        codes = [one.code for one in problems] + [one.code for one in users_among(algorithms).values()]
        try:
            pool = _open_pool(resources, frozenset(code.digest for code in codes if code), stack)
        except Exception:
            if signals.received:
                raise KeyboardInterrupt from None
            raise
        signals.driver = Driver(pool, problems, algorithms, resources.placement, extras or Extras())
        if signals.received:
            raise KeyboardInterrupt
        if resources.local and (signals.driver.runs_users_code or users_among(algorithms)):
            stack.enter_context(signals.exiting_if_stuck())
        yield signals.driver


def open_session(resources: Resources) -> AbstractContextManager[bool]:
    """Keep Ray up for several drivers in a row."""
    from bfpa_ray.runner.runtime.session import (
        session,  # Ray takes half a second to import, which a local run need not pay.
    )

    return session(resources)


@contextmanager
def open_warm_session(resources: Resources) -> Iterator[None]:
    """Keep Ray up, and each driver's actors for the next."""
    with open_session(resources):
        from bfpa_ray.runner.runtime.spares import SPARES

        with SPARES.keeping():
            yield


def _open_pool(resources: Resources, users_code: frozenset[str], stack: ExitStack) -> Pool:
    if resources.local:
        return LocalPool((resources.workers or core_count()) if resources.placement == "threads" else 1)
    is_cluster = stack.enter_context(open_session(resources))  # This must be the first to import Ray.
    from bfpa_ray.runner.runtime.ray_pool import RayPool
    from bfpa_ray.runner.runtime.spares import SPARES

    pool = RayPool(resources.workers, is_cluster)
    stack.enter_context(SPARES.lent(users_code))
    stack.callback(pool.close)
    return pool
