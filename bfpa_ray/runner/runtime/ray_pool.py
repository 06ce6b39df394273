"""A pool of Ray actors, one for each worker, that follows the cluster as nodes come and go.

A *slice* is the few seconds after which a worker hands its work back. A call's *losses* are how often in a row such a
call has lost its worker. A *build* is a version of bfpa-ray with the hash of its source.
"""

import itertools
import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayActorError, RayError, RayTaskError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import RunError
from bfpa_ray.runner.runtime import provisioning
from bfpa_ray.runner.runtime.actor import IslandActor, build
from bfpa_ray.runner.runtime.actor_cache import ACTOR_CACHE, IdleActor
from bfpa_ray.runner.runtime.autoscaling import CpuRequest
from bfpa_ray.runner.runtime.messages import WorkerLost
from bfpa_ray.runner.runtime.pool import Call, Completed
from bfpa_ray.runner.runtime.shipping import put

SILENCE_SECONDS = 15.0  # A worker that takes longer to answer a heartbeat is given up.
IDLE_SECONDS = 10.0  # A worker that the work has no use for is let go after this.
START_SECONDS = 10.0  # An actor that has not started after this is no longer waited for.
# Between two resizings, each of which asks the cluster's head. The pool is settled once no actor is due to start.
_RESIZE_SECONDS = 0.5
_SETTLED_RESIZE_SECONDS = 2.0
_SECONDS_BETWEEN_WARNINGS = 60
_MAX_FAILED_STARTS = 20
_MOST_CPUS_REQUESTED = 4096  # More than one driver can feed.
_OWN_NODE_ENDED = "Ray has ended on the node that runs this command. Repeat the command, once any cluster is back."

log = logging.getLogger(__name__)


@dataclass
class _Member:
    """An actor of the pool, whether it is ready or still starting."""

    actor: Any
    last_heard: float  # When it last answered, or was created.
    calls: dict[Any, int] = field(default_factory=dict)  # The future of each call in hand, with that call's losses.
    heartbeat: Any = None  # The future of the heartbeat that it has yet to answer.
    heartbeat_sent: float = 0.0
    borrows_cpu: bool = False  # Whether it uses a CPU that the caller holds.
    has_worked: bool = False
    is_provisioned: bool = False  # Whether bfpa-ray was sent along with it.


def slice_for(workers: int) -> float:
    """Choose the seconds of a slice.

    A batch takes half a slice. Past 100 workers slices grow, so that the driver gets about 100 batches a second.
    """
    return max(2.0, workers / 50)


class RayPool:
    """A `Pool` of Ray actors, which replaces those that die or stop answering.

    An actor is ready once it has answered its first heartbeat, which also shows that it has the driver's code. After
    that it is sent one only when its work is overdue.

    Args:
        max_workers: The most actors to have, or None for one on each CPU.
        is_cluster: Whether Ray may have other nodes, which an autoscaler may add and which may lack bfpa-ray.
    """

    def __init__(self, max_workers: int | None, is_cluster: bool) -> None:
        self.nodes: dict[int, str] = {}  # The workers that are ready, and the node of each.
        self._max_workers = max_workers
        self._is_cluster = is_cluster
        self._cpu_request = CpuRequest()
        self._cpus_of_caller = _cpus_of_caller()
        self._uploads = ExitStack()
        self._environment: dict[str, Any] | None = None  # For new actors, once some node has lacked bfpa-ray.

        self._members: dict[int, _Member] = {}
        self._worker_numbers = itertools.count()
        self._pending: dict[Any, int] = {}  # The worker of each future, be it a call's or a heartbeat's.
        self._slowest_answer = 0.0  # To a heartbeat, in seconds.
        self._failed_starts = 0  # In a row.
        self._halt_wanted = False
        self._halt_sent = False

        self._last_usable = 0
        self._next_resize = 0.0
        self._last_start = time.monotonic()
        self._empty_since = self._last_start

    def slice_seconds(self) -> float:
        return slice_for(len(self.nodes))

    def resize(self, usable: int, idle: list[int], worth_adding: int = UNLIMITED) -> None:
        """Fit the pool to work that could use `usable` workers. Ask for new machines only up to `worth_adding`."""
        now = time.monotonic()
        has_doubled = usable >= max(1, 2 * self._last_usable)
        if now < self._next_resize and not has_doubled:
            return
        is_settled = now - self._last_start > START_SECONDS
        self._next_resize = now + (_SETTLED_RESIZE_SECONDS if is_settled else _RESIZE_SECONDS)
        self._last_usable = usable
        if is_settled and not self.nodes:
            _check_own_node()

        wanted = min(usable, self._max_workers or usable)
        capacity = self.capacity()
        for _ in range(min(wanted, capacity) - len(self._members)):
            self._add_member()
        if self._is_cluster:
            cpus = min(wanted, worth_adding, self._max_workers or _MOST_CPUS_REQUESTED)
            # While actors are starting, a larger request would compete with them for the CPUs that have just come.
            self._cpu_request.update(cpus - capacity, may_rise=not self.is_growing())
        self._dismiss_surplus(wanted, idle, now)
        self._warn_if_empty(now)

    def capacity(self) -> int:
        cpus = int(ray.cluster_resources().get("CPU", 0))
        return min(cpus, self._max_workers or cpus)

    def size(self) -> int:
        return len(self._members)

    def address(self, worker: int) -> Any:
        return self._members[worker].actor

    def is_growing(self) -> bool:
        if len(self.nodes) == len(self._members):
            return False
        now = time.monotonic()
        return any(now - self._members[worker].last_heard < START_SECONDS for worker in self._starting())

    def share(self, value: Any) -> Any:
        return put(value)

    def submit(self, call: Call) -> Any:
        if call.worker not in self._members:
            raise WorkerLost("the worker is gone")
        member = self._members[call.worker]
        future = getattr(member.actor, call.method).remote(*call.arguments)
        member.calls[future] = call.losses
        self._pending[future] = call.worker
        return future

    def wait(self, seconds: float) -> Completed:
        if self._halt_wanted and not self._halt_sent:
            self._halt_sent = True
            for worker in self.nodes:
                self._members[worker].actor.halt.remote()
        if not self._pending:
            time.sleep(seconds)
            return []
        try:
            ready, rest = ray.wait(list(self._pending), timeout=seconds)
            if ready and rest:
                ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        except OSError:
            raise RunError(_OWN_NODE_ENDED) from None
        completed = []
        for future in ready:
            if future in self._pending:  # An earlier one may have shown that its worker is lost.
                completed += self._collect(future)
        return completed + self._check_heartbeats()

    def halt(self) -> None:
        self._halt_wanted = True

    def close(self) -> None:
        """End the actors, apart from those that `bfpa_ray.session` keeps for the next pool."""
        self._cpu_request.update(0)
        for worker, member in list(self._members.items()):
            is_reusable = not member.calls and not self._halt_sent and not member.borrows_cpu
            if is_reusable and ACTOR_CACHE.keep(IdleActor(member.actor, self.nodes.get(worker), member.has_worked)):
                del self._members[worker]
            else:
                self._dismiss(worker)
        self._uploads.close()

    def _starting(self) -> list[int]:
        return [worker for worker in self._members if worker not in self.nodes]

    def _dismiss_surplus(self, wanted: int, idle: list[int], now: float) -> None:
        """End workers beyond the `wanted` number, but only those that have had nothing to do for a while."""
        candidates = self._starting() + idle
        unused = [worker for worker in candidates if now - self._members[worker].last_heard > IDLE_SECONDS]
        surplus = max(0, len(self._members) - wanted)
        for worker in unused[:surplus]:
            self._dismiss(worker)

    def _warn_if_empty(self, now: float) -> None:
        if self.nodes:
            self._empty_since = now
        elif now - self._empty_since > START_SECONDS:
            log.warning("Waiting for %s in the cluster.", "the installation" if self._environment else "a free CPU")
            self._empty_since = now + _SECONDS_BETWEEN_WARNINGS

    def _collect(self, future: Any) -> Completed:
        """Take in a future that is ready. Return the calls that it completes, which for a lost worker are all."""
        worker = self._pending[future]
        member = self._members[worker]
        is_heartbeat = future not in member.calls
        try:
            result = ray.get(future)
        except RayError as error:
            if worker not in self.nodes:
                if self._lacks_package(member, error):
                    self._provision_new_actors()
                    self._dismiss(worker)
                    return []
                self._note_failed_start(error)
            if is_heartbeat or not isinstance(error, RayTaskError):
                first_line = str(error).strip().partition("\n")[0]
                return self._lose(worker, first_line)
            result = error
        member.last_heard = time.monotonic()
        del self._pending[future]
        if is_heartbeat:
            self._note_heartbeat(worker, result)
            return []
        del member.calls[future]
        member.has_worked = True
        return [(future, result)]

    def _send_heartbeat(self, worker: int, resets: bool = False) -> None:
        """Ask an actor for a sign of life. If `resets`, it first forgets what an earlier pool gave it."""
        member = self._members[worker]
        member.heartbeat_sent = time.monotonic()
        member.heartbeat = member.actor.reset.remote() if resets else member.actor.heartbeat.remote()
        self._pending[member.heartbeat] = worker

    def _note_heartbeat(self, worker: int, answer: tuple[str, str, str]) -> None:
        """Count a worker as ready, if its answer shows that it has the driver's code."""
        member = self._members[worker]
        member.heartbeat = None
        its_build, node, address = answer
        if its_build != build():
            raise RunError(
                f"The node at {address} has bfpa-ray {its_build}, but the driver has {build()}. "
                "Install the same version on every node."
            )
        if worker in self.nodes:
            self._slowest_answer = max(self._slowest_answer, member.last_heard - member.heartbeat_sent)
        self.nodes[worker] = node
        self._failed_starts = 0

    def _check_heartbeats(self) -> Completed:
        """Send a heartbeat to each worker whose work is overdue, and give up on those that have not answered one."""
        now = time.monotonic()
        lost = []
        for worker in list(self.nodes):
            member = self._members[worker]
            if member.heartbeat is not None:
                allowed = self._silence_allowed(member)
                if now - member.heartbeat_sent > allowed:
                    lost += self._lose(worker, f"no answer for {allowed:.0f} s")
            elif member.calls and now - member.last_heard > 2 * self.slice_seconds():
                self._send_heartbeat(worker)
        return lost

    def _silence_allowed(self, member: _Member) -> float:
        """Say how long a worker may take to answer a heartbeat.

        An objective may hold the interpreter lock for long. So work gets twice the time whenever it has been lost.
        """
        losses = max(member.calls.values(), default=0)
        return max(SILENCE_SECONDS * 2**losses, 2 * self._slowest_answer)

    def _add_member(self) -> None:
        """Start an actor, or take over an idle one from an earlier pool.

        A caller that is itself an actor or a task lends its CPUs, which may be the only ones there are.
        """
        worker = next(self._worker_numbers)
        self._last_start = time.monotonic()
        borrowed_cpus = sum(member.borrows_cpu for member in self._members.values())
        borrows_cpu = borrowed_cpus < self._cpus_of_caller
        cached = None if borrows_cpu else ACTOR_CACHE.take()
        if cached is None:
            self._members[worker] = self._new_member(borrows_cpu)
            self._send_heartbeat(worker)
            return
        self._members[worker] = _Member(cached.actor, self._last_start, has_worked=cached.has_worked)
        self._send_heartbeat(worker, resets=True)
        if cached.node:
            # Its work queues behind the reset, so it is ready now. A small job then goes to the actor taken first.
            self.nodes[worker] = cached.node

    def _new_member(self, borrows_cpu: bool) -> _Member:
        actor_class: Any = IslandActor
        is_provisioned = False
        if borrows_cpu:
            beside_caller = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
            actor_class = actor_class.options(num_cpus=0, scheduling_strategy=beside_caller)
        elif self._environment:
            actor_class = actor_class.options(runtime_env=self._environment)
            is_provisioned = True
        return _Member(actor_class.remote(), self._last_start, borrows_cpu=borrows_cpu, is_provisioned=is_provisioned)

    def _lacks_package(self, member: _Member, error: RayError) -> bool:
        """Tell whether an actor failed to start because its node has no bfpa-ray."""
        return self._is_cluster and not member.is_provisioned and "ModuleNotFoundError" in str(error)

    def _provision_new_actors(self) -> None:
        """Have every later actor bring bfpa-ray along."""
        if not self._environment:
            log.info("A node lacks bfpa-ray. It is sent there, and Ray installs its dependencies, which takes a while.")
            upload = provisioning.uploaded(ray.get_runtime_context().gcs_address)
            self._environment = self._uploads.enter_context(upload)

    def _note_failed_start(self, error: RayError) -> None:
        """Count an actor that did not start, and raise if another attempt would not help."""
        if isinstance(error, RuntimeEnvSetupError):
            raise RunError(
                f"A worker cannot start ({provisioning.failure_of_setup(str(error))}). {provisioning.SETUP_CURE}"
            )
        self._failed_starts += 1
        has_raised = isinstance(error, RayTaskError) or (isinstance(error, RayActorError) and error.actor_init_failed)
        if has_raised or self._failed_starts > _MAX_FAILED_STARTS + len(self._members):
            last_line = str(error).strip().rpartition("\n")[2]
            raise RunError(f"A worker cannot start ({last_line}). Install bfpa-ray {build()} on every node.")

    def _lose(self, worker: int, cause: str) -> Completed:
        """Give up on a worker, and fail the calls that it had."""
        if not self._halt_wanted:
            log.warning("A worker was lost; its work will be done again. (%s)", cause)
        futures = list(self._members[worker].calls)
        self._dismiss(worker)
        return [(future, WorkerLost(cause)) for future in futures]

    def _dismiss(self, worker: int) -> None:
        """End an actor, and stop waiting for its answers."""
        member = self._members.pop(worker)
        self.nodes.pop(worker, None)
        self._next_resize = 0.0
        ray.kill(member.actor)
        for future in member.calls:
            del self._pending[future]
        if member.heartbeat is not None:
            del self._pending[member.heartbeat]


def _cpus_of_caller() -> float:
    """Count the CPUs that this process holds, if it is itself a Ray actor or task."""
    try:
        return ray.get_runtime_context().get_assigned_resources().get("CPU", 0)
    except (AssertionError, RuntimeError):  # It is a driver, and holds none.
        return 0


def _check_own_node() -> None:
    """Raise if the node that this driver joined by has died, since Ray then starts no more actors for it."""
    own_node = ray.get_runtime_context().get_node_id()
    if not any(node["NodeID"] == own_node and node["Alive"] for node in ray.nodes()):
        raise RunError(_OWN_NODE_ENDED)
