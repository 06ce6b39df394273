"""A pool of island actors that follows the cluster as nodes come and go."""

import itertools
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayActorError, RayError, RayTaskError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import RunError
from bfpa_ray.runner.runtime import provisioning
from bfpa_ray.runner.runtime.actor import IslandActor, build
from bfpa_ray.runner.runtime.demand import Demand
from bfpa_ray.runner.runtime.messages import WorkerLost
from bfpa_ray.runner.runtime.pool import Call
from bfpa_ray.runner.runtime.shipping import put
from bfpa_ray.runner.runtime.spares import SPARES, Spare

SILENCE_SECONDS = 15.0  # A worker that takes longer to answer a greeting is given up.
IDLE_SECONDS = 10.0  # A worker that the work has no use for is let go after this.
# Between two looks at the cluster, each of which asks its head.
_LOOK_SECONDS = 0.5
_SETTLED_LOOK_SECONDS = 2.0
_START_SECONDS = 10.0
_MAX_FAILED_STARTS = 20
_MOST_CPUS_REQUESTED = 4096  # More than one driver can feed.
_OWN_NODE_ENDED = "Ray has ended on the node that runs this command. Repeat the command, once any cluster is back."

log = logger(__name__)


@dataclass
class _Member:
    actor: Any
    heard: float  # When it last answered, or was created.
    greeted: float | None = None  # When the greeting that it has not yet answered was sent.
    tickets: dict[Any, int] = field(default_factory=dict)  # With the losses of each call.
    borrows: bool = False  # Whether it uses a CPU that the caller holds.
    has_worked: bool = False
    is_provisioned: bool = False  # Whether bfpa-ray was sent along with it.


def slice_for(workers: int) -> float:
    """Choose the seconds of a slice.

    A batch takes half a slice. Past 100 workers they grow, so that the driver gets about 100 a second.
    """
    return max(2.0, workers / 50)


def _cpus_of_caller() -> float:
    try:
        return ray.get_runtime_context().get_assigned_resources().get("CPU", 0)
    except (AssertionError, RuntimeError):  # It is a driver, and holds none.
        return 0


def _check_own_node() -> None:
    """Refuse to wait on, if the node that this driver joined by has died. Ray then starts no more actors for it."""
    own = ray.get_runtime_context().get_node_id()
    if not any(node["NodeID"] == own and node["Alive"] for node in ray.nodes()):
        raise RunError(_OWN_NODE_ENDED)


class RayPool:
    def __init__(self, max_workers: int | None, is_cluster: bool) -> None:
        self.nodes: dict[int, str] = {}
        self._max_workers = max_workers
        self._is_cluster = is_cluster
        self._demand = Demand()
        self._stack = ExitStack()
        self._environment: dict[str, Any] | None = None  # For new actors, once some node has lacked bfpa-ray.
        self._members: dict[int, _Member] = {}
        self._numbers = itertools.count()
        self._pending: dict[Any, tuple[int, bool]] = {}  # Ticket: its worker, and whether it is a greeting.
        self._slowest_answer = 0.0
        self._usable = 0
        self._cpus_held = _cpus_of_caller()
        self._next_look = self._failed_starts = 0.0
        self._starved_since = self._last_start = time.monotonic()
        self._halt_wanted = self._halt_sent = False

    def slice_seconds(self) -> float:
        return slice_for(len(self.nodes))

    def resize(self, usable: int, idle: list[int], worth_adding: int = UNLIMITED) -> None:
        moment = time.monotonic()
        has_doubled = usable >= max(1, 2 * self._usable)
        if moment < self._next_look and not has_doubled:
            return
        is_settled = moment - self._last_start > _START_SECONDS
        self._next_look = moment + (_SETTLED_LOOK_SECONDS if is_settled else _LOOK_SECONDS)
        self._usable = usable
        if is_settled and not self.nodes:
            _check_own_node()
        usable = min(usable, self._max_workers or usable)
        capacity = self.capacity()
        for _ in range(min(usable, capacity) - len(self._members)):
            self._start_member()
        if self._is_cluster:
            # While actors are starting, new demand would compete with them for the CPUs that have just come.
            wanted = min(usable, worth_adding, self._max_workers or _MOST_CPUS_REQUESTED)
            self._demand.ask_for(wanted - capacity, may_rise=not self.is_growing())
        starting = [number for number in self._members if number not in self.nodes]
        spare = [number for number in starting + idle if moment - self._members[number].heard > IDLE_SECONDS]
        for number in spare[: max(0, len(self._members) - usable)]:
            self._dismiss(number)
        if self.nodes:
            self._starved_since = moment
        elif moment - self._starved_since > _START_SECONDS:
            log.warning("Waiting for %s in the cluster.", "the installation" if self._environment else "a free CPU")
            self._starved_since = moment + 60

    def capacity(self) -> int:
        cpus = int(ray.cluster_resources().get("CPU", 0))
        return min(cpus, self._max_workers or cpus)

    def size(self) -> int:
        return len(self._members)

    def address(self, worker: int) -> Any:
        return self._members[worker].actor

    def is_growing(self) -> bool:
        moment = time.monotonic()
        return len(self.nodes) < len(self._members) and any(
            number not in self.nodes and moment - member.heard < _START_SECONDS
            for number, member in self._members.items()
        )

    def share(self, value: Any) -> Any:
        return put(value)

    def submit(self, call: Call) -> Any:
        if call.worker not in self._members:
            raise WorkerLost("the worker is gone")
        ticket = getattr(self._members[call.worker].actor, call.method).remote(*call.arguments)
        return self._track(ticket, call.worker, is_greeting=False, losses=call.losses)

    def wait(self, seconds: float) -> list[tuple[Any, Any]]:
        if self._halt_wanted and not self._halt_sent:
            self._halt_sent = True
            for number in self.nodes:
                self._members[number].actor.halt.remote()
        if not self._pending:
            time.sleep(seconds)
            return []
        try:
            ready, rest = ray.wait(list(self._pending), timeout=seconds)
            if ready and rest:
                ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        except OSError:
            raise RunError(_OWN_NODE_ENDED) from None
        results = [result for ticket in ready if ticket in self._pending for result in self._collect(ticket)]
        return results + self._check_pulses()

    def halt(self) -> None:
        self._halt_wanted = True

    def close(self) -> None:
        self._demand.ask_for(0)
        for number, member in list(self._members.items()):
            awaits_only_greetings = all(self._pending[ticket][1] for ticket in member.tickets)
            is_fit = awaits_only_greetings and not self._halt_sent and not member.borrows
            if is_fit and SPARES.keep(Spare(member.actor, self.nodes.get(number), member.has_worked)):
                del self._members[number]
            else:
                self._dismiss(number)
        self._stack.close()

    def _collect(self, ticket: Any) -> list[tuple[Any, Any]]:
        number, is_greeting = self._pending[ticket]
        try:
            result = ray.get(ticket)
        except RayError as error:
            if number not in self.nodes and self._is_cured_by_sending(self._members[number], error):
                self._dismiss(number)
                return []
            if number not in self.nodes:
                self._note_failed_start(error)
            if is_greeting or not isinstance(error, RayTaskError):
                return self._lose(number, str(error).strip().partition("\n")[0])
            result = error
        member = self._members[number]
        member.heard = time.monotonic()
        del member.tickets[ticket], self._pending[ticket]
        if not is_greeting:
            member.has_worked = True
            return [(ticket, result)]
        if result[0] != build():
            raise RunError(
                f"The node at {result[2]} has bfpa-ray {result[0]}, but the driver has {build()}. "
                "Install the same version on every node."
            )
        if number in self.nodes and member.greeted:
            self._slowest_answer = max(self._slowest_answer, member.heard - member.greeted)
        member.greeted = None
        self.nodes[number] = result[1]
        self._failed_starts = 0
        return []

    def _check_pulses(self) -> list[tuple[Any, Any]]:
        moment = time.monotonic()
        lost = []
        for number in list(self.nodes):
            member = self._members[number]
            if member.greeted is None:
                if member.tickets and moment - member.heard > 2 * self.slice_seconds():
                    self._greet(number)
            elif moment - member.greeted > (limit := self._silence_allowed(member)):
                lost += self._lose(number, f"no answer for {limit:.0f} s")
        return lost

    def _silence_allowed(self, member: _Member) -> float:
        """Say how long a worker may be silent.

        An objective may hold the interpreter lock for long. Work that was lost gets more time when it is redone.
        """
        return max(SILENCE_SECONDS * 2 ** max(member.tickets.values(), default=0), 2 * self._slowest_answer)

    def _start_member(self) -> None:
        """Start an actor, or take a spare one.

        A caller that is itself an actor or a task lends its CPUs, which may be the only ones there are.
        """
        borrows = sum(member.borrows for member in self._members.values()) < self._cpus_held
        options: dict[str, Any] = {"runtime_env": self._environment} if self._environment else {}
        if borrows:
            beside = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
            options = {"num_cpus": 0, "scheduling_strategy": beside}
        number = next(self._numbers)
        self._last_start = time.monotonic()
        if borrows or not (spare := SPARES.take()):
            actor = (IslandActor.options(**options) if options else IslandActor).remote()  # type: ignore[attr-defined,union-attr]
            self._members[number] = _Member(
                actor, self._last_start, borrows=borrows, is_provisioned="runtime_env" in options
            )
            return self._greet(number)
        self._members[number] = _Member(spare.actor, self._last_start, has_worked=spare.has_worked)
        self._greet(number, "greet_anew")
        if spare.node:  # Its work queues behind the greeting, so a small call goes to the readiest.
            self.nodes[number] = spare.node

    def _is_cured_by_sending(self, member: _Member, error: RayError) -> bool:
        """Tell whether an actor found no bfpa-ray on its node. If so, later ones bring it along."""
        if member.is_provisioned or not self._is_cluster or "ModuleNotFoundError" not in str(error):
            return False
        if not self._environment:
            log.info("A node lacks bfpa-ray. It is sent there, and Ray installs its dependencies, which takes a while.")
            self._environment = self._stack.enter_context(provisioning.uploaded(ray.get_runtime_context().gcs_address))
        return True

    def _note_failed_start(self, error: RayError) -> None:
        if isinstance(error, RuntimeEnvSetupError):
            raise RunError(f"A worker cannot start ({provisioning.failure_of_setup(str(error))}). {provisioning.CURE}")
        self._failed_starts += 1
        broken = isinstance(error, RayTaskError) or (isinstance(error, RayActorError) and error.actor_init_failed)
        if broken or self._failed_starts > _MAX_FAILED_STARTS + len(self._members):
            cause = str(error).strip().rpartition("\n")[2]
            raise RunError(f"A worker cannot start ({cause}). Install bfpa-ray {build()} on every node.")

    def _greet(self, number: int, method: str = "greet") -> None:
        self._members[number].greeted = time.monotonic()
        self._track(getattr(self._members[number].actor, method).remote(), number, is_greeting=True)

    def _track(self, ticket: Any, number: int, is_greeting: bool, losses: int = 0) -> Any:
        self._pending[ticket] = number, is_greeting
        self._members[number].tickets[ticket] = losses
        return ticket

    def _lose(self, number: int, cause: str) -> list[tuple[Any, Any]]:
        if not self._halt_wanted:
            log.warning("A worker was lost; its work will be done again. (%s)", cause)
        return [(ticket, WorkerLost(cause)) for ticket in self._dismiss(number)]

    def _dismiss(self, number: int) -> list[Any]:
        """End an actor, and return the tickets of the work that it had."""
        member = self._members.pop(number)
        self._next_look = 0.0
        self.nodes.pop(number, None)
        ray.kill(member.actor)
        return [ticket for ticket in member.tickets if not self._pending.pop(ticket)[1]]
