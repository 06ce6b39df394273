"""Opening a driver, with a pool in this process or on Ray.

Ray takes half a second to import, which a local run need not pay. So what needs it is imported inside functions.
"""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.options import Resources, WhatToStore, core_count
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.pool import LocalPool, Pool
from bfpa_ray.runner.runtime.signals import Signals
from bfpa_ray.search.algorithms.registry import users_algorithms_among
from bfpa_ray.search.problem import Problem


@contextmanager
def open_driver(
    resources: Resources,
    problems: Iterable[Problem],
    algorithms: set[str],
    to_store: WhatToStore | None = None,
    signals: Signals | None = None,
) -> Iterator[Driver]:
    """Open a driver, on the pool that `resources` ask for.

    The first signal sets `driver.halted`, for the caller to act on. A second one interrupts at once. A caller that
    catches signals already passes its own `signals`. `algorithms` are names, or NAME@HASH for those of users.
    """
    if to_store and to_store.islands and resources.placement == "spread":
        raise InputError("log_islands needs a run's islands in one process. Leave out placement, or give threads.")
    with ExitStack() as stack:
        signals = signals or stack.enter_context(Signals())
        problems = list(problems)
        users_algorithms = users_algorithms_among(algorithms)
        identities = [problem.code for problem in problems]  # The hash of the user's code, or None if it has none.
        identities += [algorithm.code for algorithm in users_algorithms.values()]
        code_hashes = frozenset(identity.digest for identity in identities if identity)
        try:
            pool = _open_pool(resources, code_hashes, stack)
        except Exception:
            if signals.received:
                raise KeyboardInterrupt from None
            raise
        driver = Driver(pool, problems, algorithms, resources.placement, to_store or WhatToStore())
        signals.driver = driver
        if signals.received:
            raise KeyboardInterrupt
        if resources.local and (driver.runs_users_code or users_algorithms):
            stack.enter_context(signals.exiting_if_stuck())
        yield driver


def open_session(resources: Resources) -> AbstractContextManager[bool]:
    """Keep Ray up for several drivers in a row. The block is told whether that Ray may be a cluster."""
    from bfpa_ray.runner.runtime.session import session

    return session(resources)


@contextmanager
def open_warm_session(resources: Resources) -> Iterator[None]:
    """Keep Ray up, and each driver's actors for the next."""
    with open_session(resources):
        from bfpa_ray.runner.runtime.actor_cache import ACTOR_CACHE

        with ACTOR_CACHE.enabled():
            yield


def _open_pool(resources: Resources, code_hashes: frozenset[str], stack: ExitStack) -> Pool:
    """Open a pool that lasts as long as the stack, and that will run the users' code with these hashes."""
    if resources.local:
        if resources.placement == "threads":
            return LocalPool(threads=resources.workers or core_count())
        return LocalPool()
    is_cluster = stack.enter_context(open_session(resources))  # This must be the first to import Ray.
    from bfpa_ray.runner.runtime.actor_cache import ACTOR_CACHE
    from bfpa_ray.runner.runtime.ray_pool import RayPool

    pool = RayPool(resources.workers, is_cluster)
    stack.enter_context(ACTOR_CACHE.serving_pool(code_hashes))
    stack.callback(pool.close)
    return pool
