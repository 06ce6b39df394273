"""What the driver needs of a pool of workers, and the pools that are this process alone."""

from concurrent import futures
from typing import Any, NamedTuple, Protocol, Self

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.runner.runtime.worker import Worker

# A cloud machine takes a while to start. Beyond a few CPUs, each that is asked for should have this much to do.
FEW_CPUS = 32
SECONDS_A_NEW_CPU = 30.0


class Call(NamedTuple):
    worker: int
    method: str
    arguments: tuple[Any, ...]
    losses: int = 0  # How often in a row such a call has lost its worker.


class Pool(Protocol):
    nodes: dict[int, str]  # The workers that are ready, and the node of each.

    def slice_seconds(self) -> float:
        """Say how long a worker may keep a batch."""

    def resize(self, usable: int, idle: list[int], worth_adding: int = UNLIMITED) -> None:
        """Move towards the number of workers that the work could use, giving up idle ones only.

        New machines are asked for only up to `worth_adding` workers.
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
        """Return a handle by which every worker can fetch a problem, an algorithm or a `Divisible`."""

    def submit(self, call: Call) -> Any:
        """Start a call, and return its ticket."""

    def wait(self, seconds: float) -> list[tuple[Any, Any]]:
        """Wait for some calls, and return their tickets with their results.

        The result of a call that failed is its exception.
        """

    def halt(self) -> None:
        """Ask the workers to hand back their work. Safe in a signal handler."""


class LocalPool:
    """A pool whose workers are all this process. There are several only so that a run can be given their threads."""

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
        self._calls.append((object(), call))
        return self._calls[-1][0]

    def wait(self, seconds: float) -> list[tuple[Any, Any]]:
        if not self._calls:
            return []
        ticket, call = self._calls.pop(0)
        return [(ticket, getattr(self._worker, call.method)(*call.arguments))]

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
        self._running.add(ticket := self._threads.submit(getattr(self._worker, call.method), *call.arguments))
        return ticket

    def wait(self, seconds: float) -> list[tuple[Any, Any]]:
        done, self._running = futures.wait(self._running, seconds, futures.FIRST_COMPLETED)
        return [(ticket, ticket.result()) for ticket in done]
