"""What the driver needs of a pool of workers, and the pools that are this process alone."""

from concurrent import futures
from typing import Any, NamedTuple, Protocol, Self

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.runner.runtime.worker import Worker

# A cloud machine takes a while to start. Beyond a few CPUs, each that is asked for should have this much to do.
FEW_CPUS = 32
SECONDS_A_NEW_CPU = 30.0

Completed = list[tuple[Any, Any]]  # The futures of some calls, each with its result.


class Call(NamedTuple):
    """A call of one of the methods of `Worker`, on the worker with this number."""

    worker: int
    method: str
    arguments: tuple[Any, ...]
    losses: int = 0  # How often in a row such a call has lost its worker.


class Pool(Protocol):
    """A changing set of numbered workers, each of which carries out its calls in order."""

    nodes: dict[int, str]  # The workers that are ready, and the node of each.

    def slice_seconds(self) -> float:
        """Say how long a worker may keep a batch."""

    def resize(self, usable: int, idle: list[int], worth_adding: int = UNLIMITED) -> None:
        """Start or end workers, to fit the pool to the work.

        Args:
            usable: How many workers the work could use.
            idle: The workers that have nothing to do. No others are ended.
            worth_adding: New machines are asked for only up to this many workers.
        """

    def capacity(self) -> int:
        """Say how many workers there is room for now."""

    def size(self) -> int:
        """Count the workers that are ready or starting."""

    def address(self, worker: int) -> Any:
        """Return what another worker needs to send to this one."""

    def is_growing(self) -> bool:
        """Tell whether more workers are about to be ready."""

    def share(self, value: Any) -> Any:
        """Return a handle by which every worker can fetch a problem, an algorithm, or other work to do in pieces."""

    def submit(self, call: Call) -> Any:
        """Start a call, and return its future."""

    def wait(self, seconds: float) -> Completed:
        """Wait for some calls, and return their futures with their results.

        The result of a call that failed is its exception.
        """

    def halt(self) -> None:
        """Ask the workers to hand back their work. Safe in a signal handler."""


class LocalPool:
    """A pool whose workers are all this process. It carries out one call in each `wait`.

    It has several workers only so that a run can be given their threads.
    """

    def __init__(self, threads: int = 1) -> None:
        self.nodes = dict.fromkeys(range(threads), "local")
        self._worker = Worker()
        self._calls: list[tuple[object, Call]] = []

    def resize(self, usable: int, idle: list[int], worth_adding: int = UNLIMITED) -> None:
        pass

    def slice_seconds(self) -> float:
        return 0.5

    def capacity(self) -> int:
        return len(self.nodes)

    def size(self) -> int:
        return len(self.nodes)

    def address(self, worker: int) -> Any:
        return self._worker

    def is_growing(self) -> bool:
        return False

    def share(self, value: Any) -> Any:
        return value

    def submit(self, call: Call) -> object:
        future = object()
        self._calls.append((future, call))
        return future

    def wait(self, seconds: float) -> Completed:
        if not self._calls:
            return []
        future, call = self._calls.pop(0)
        method = getattr(self._worker, call.method)
        return [(future, method(*call.arguments))]

    def halt(self) -> None:
        self._worker.halt()


class ThreadPool(LocalPool):
    """A pool whose calls run side by side on threads. That suits only work which keeps no state in the worker."""

    def __enter__(self) -> Self:
        self._threads = futures.ThreadPoolExecutor(len(self.nodes))
        self._running = set[futures.Future[Any]]()
        return self

    def __exit__(self, *_: object) -> None:
        self.halt()
        self._threads.shutdown()

    def submit(self, call: Call) -> object:
        method = getattr(self._worker, call.method)
        future = self._threads.submit(method, *call.arguments)
        self._running.add(future)
        return future

    def wait(self, seconds: float) -> Completed:
        done, self._running = futures.wait(self._running, seconds, futures.FIRST_COMPLETED)
        return [(future, future.result()) for future in done]
