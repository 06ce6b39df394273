"""Deciding which workers a run gets.

The placements are `pack`, with all of a run's islands on one worker; `threads`, with the cores of one node; `spread`,
with a process for each share of the islands; and `auto`, which tries each of those for a moment and keeps the fastest.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. A *slice* is the few
seconds after which a worker hands its work back. A *parallel* problem is so costly that several workers score the
offspring of one iteration.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.runtime.backlog import Backlog
from bfpa_ray.runner.runtime.messages import Shard
from bfpa_ray.runner.runtime.pool import Pool
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.resolving import setup_for
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.state import RUNNING
from bfpa_ray.search.islands.snapshot import share_done
from bfpa_ray.search.problem import Problem

# A host is a process that has some of a run's islands, and is written as a tuple of workers. The first does the work,
# on a thread for each; the others stay idle meanwhile, so that Ray counts every processor that is in use.
Hosts = tuple[tuple[int, ...], ...]
Shape = tuple[int, ...]  # The number of threads of each host.

_LEAST_SHARED_SECONDS = 0.5  # A shorter run is over before another worker could be of use to it.
# New workers take seconds to start, and slow the others meanwhile. The guess at the seconds of a run that has
# not begun may be ten times too high.
_LEAST_SECONDS_TO_GROW = 3.0
_LEAST_GUESS_TO_GROW = 30.0

_ONE_WORKER: Shape = (1,)
_SHORTEST_PROBE_SECONDS = 0.1
_LONGEST_SLICE_SECONDS = 20.0
_EPOCHS_A_PROBE = 10
_SLICES_BETWEEN_PROBES = 5
_HOSTS_A_SLICE = 4  # Beyond this many, slices grow, so that gathering the islands stays a small part of each.
_SPEED_WITHOUT_PROGRESS = 1e-9

log = logging.getLogger(__name__)


class PlacementPolicy:
    """Decides whether a run is shared among several workers, and whether it waits for them.

    Attributes:
        requested: The placement that the user asked for.
    """

    def __init__(self, requested: str, problems: Mapping[str, Problem], pool: Pool, backlog: Backlog) -> None:
        self.requested = requested
        self._problems = problems
        self._pool = pool
        self._backlog = backlog
        self._parallel = {key for key, problem in problems.items() if problem.parallel}
        self._has_explained_packing = False

    def is_parallel(self, cell: Cell) -> bool:
        """Tell whether a cell's problem may have its solutions scored on several workers."""
        return cell.problem_key in self._parallel

    def placement_of(self, cell: Cell) -> str:
        """Return the placement of a cell's runs.

        `auto` gives a run whichever workers are idle, which under a time limit would decide its result. So every timed
        run gets one worker, or all that it can use if its problem is parallel.
        """
        if self.requested != "auto" or not cell.settings.time_limit:
            return self.requested
        return "spread" if self.is_parallel(cell) else "pack"

    def usable_workers(self, cell: Cell) -> int:
        """Count the workers that one run of a cell could use."""
        if not self.is_parallel(cell):
            return cell.settings.islands
        setup = setup_for(cell.settings, self._problems[cell.problem_key].n_bits)
        return max(cell.settings.islands, setup.pop_size)

    def gets_several_workers(self, shard: Shard, runs_left: int) -> bool:
        """Tell whether a shard's next run gets several workers. With `auto`, workers must outnumber the runs left."""
        competing_runs = runs_left if self.placement_of(shard.cell) == "auto" else 1
        return self.usable_workers(shard.cell) > 1 and self._pool.size() > competing_runs and self._could_share(shard)

    def repays_new_workers(self, shard: Shard) -> bool:
        """Tell whether it is worth starting workers so that a run can have several."""
        if not self._could_share(shard):
            return False
        if self.requested != "auto" or self.is_parallel(shard.cell):
            return True
        if shard.snapshot is None:
            return self._backlog.seconds_each(shard.cell) > _LEAST_GUESS_TO_GROW
        # This compares the seconds that are left, without dividing by a share that may be zero.
        done = share_done(shard.snapshot, shard.cell.settings)
        return shard.snapshot.state.seconds * (1 - done) > _LEAST_SECONDS_TO_GROW * done

    def must_wait(self, cell: Cell, idle: list[int]) -> bool:
        """Tell whether a shared run must wait for more workers than are idle.

        A placement that was asked for by name waits for its workers. `auto` begins with those at hand. A timed run
        waits for as many as any of its replicates could get.
        """
        placement = self.placement_of(cell)
        if placement == "auto":
            return False
        if self._pool.is_growing():
            return True
        nodes = self._pool.nodes
        is_timed = cell.settings.time_limit is not None
        if is_timed and self.is_parallel(cell):
            return len(idle) < min(self.usable_workers(cell), len(nodes))
        wanted = min(cell.settings.islands, len(nodes))
        if placement == "spread":
            return len(idle) < wanted
        node_sizes = Counter(nodes.values()).values()
        whole_node = max(node_sizes) if is_timed else min(node_sizes)
        most_idle_on_a_node = max(Counter(nodes[worker] for worker in idle).values())
        return most_idle_on_a_node < min(wanted, whole_node)

    def explain_packing(self, cell: Cell, runs_left: int) -> None:
        """Say once why the islands of timed runs leave cores idle."""
        if self._has_explained_packing or cell.settings.islands == 1 or self.placement_of(cell) == self.requested:
            return
        if runs_left < self._pool.capacity() and not self.is_parallel(cell):
            self._has_explained_packing = True
            log.info("Under a time limit, each run gets one core. With the placement threads, each gets several.")

    def _could_share(self, shard: Shard) -> bool:
        """Tell whether a run has a use for more than one worker."""
        cell = shard.cell
        has_ended = shard.snapshot is not None and shard.snapshot.state.stop != RUNNING
        has_failed = shard.errors > 0 or shard.is_suspect()  # It has raised, or may be killing its workers.
        placement = self.placement_of(cell)
        if placement == "pack" or self.usable_workers(cell) == 1 or has_ended or has_failed:
            return False
        is_long = shard.snapshot is not None or self._backlog.seconds_each(cell) > _LEAST_SHARED_SECONDS
        return is_long or placement != "auto" or self.is_parallel(cell)


def threads_help(problem: Problem, settings: Settings) -> bool:
    """Tell whether a run gains from threads. Plain Python holds the interpreter lock, and gains only from processes."""
    return problem.is_compiled and all(definition_of(island.algorithm).is_compiled for island in settings.of_islands())


def host_options(
    placement: str, idle: Sequence[int], nodes: Mapping[int, str], most_workers: int, compiled: bool
) -> list[Hosts]:
    """List the sets of hosts that a placement allows, on as few nodes as possible.

    Args:
        placement: threads, spread or auto.
        idle: The workers to choose from.
        nodes: The node of each worker.
        most_workers: How many workers the run may have.
        compiled: Whether the run gains from threads.
    """
    idle_on_node = Counter(nodes[worker] for worker in idle)
    fullest_nodes_first = sorted(idle, key=lambda worker: (-idle_on_node[nodes[worker]], nodes[worker]))
    workers = fullest_nodes_first[:most_workers]
    workers_on_node = defaultdict(list)
    for worker in workers:
        workers_on_node[nodes[worker]].append(worker)

    packed = ((workers[0],),)
    host_per_worker = tuple((worker,) for worker in workers)
    host_per_node = tuple(tuple(neighbours) for neighbours in workers_on_node.values())
    threaded = host_per_node[:1]
    if placement != "auto":
        return [threaded if placement == "threads" else host_per_worker]
    options = [packed, threaded, host_per_node] if compiled else [packed, host_per_worker]
    return list(dict.fromkeys(options))


def shape_of(hosts: Hosts) -> Shape:
    return tuple(map(len, hosts))


class ShapeChooser:
    """Finds the fastest shape for the runs of one cell, by giving each shape a short slice, or *probe*, now and then.

    Args:
        epoch_iterations: The iterations between two migrations, summed over the islands.
    """

    def __init__(self, epoch_iterations: int) -> None:
        self._epoch_iterations = epoch_iterations
        self._speeds: dict[Shape, float] = {}  # In iterations a second. The one measured longest ago comes first.
        self._slices = 0

    def choose(self, candidates: Sequence[Hosts], slice_seconds: float, brief: bool) -> tuple[Hosts, float]:
        """Choose the hosts of the next slice, and its seconds. It is `brief` if more workers are about to come."""
        by_shape = {shape_of(hosts): hosts for hosts in candidates}
        shape, is_probe = self._next_shape(list(by_shape), brief)
        lengthened = min(slice_seconds * len(shape) / _HOSTS_A_SLICE, _LONGEST_SLICE_SECONDS)
        seconds = max(slice_seconds, lengthened)
        if is_probe:
            seconds = min(seconds, self._probe_seconds(shape))
        return by_shape[shape], seconds

    def learn(self, hosts: Hosts, iterations: int, seconds: float) -> None:
        """Record the speed of a slice. One that got nowhere counts as very slow, so that it is not simply repeated."""
        shape = shape_of(hosts)
        self._speeds.pop(shape, None)
        self._speeds[shape] = iterations / seconds if iterations and seconds else _SPEED_WITHOUT_PROGRESS

    def _next_shape(self, shapes: list[Shape], brief: bool) -> tuple[Shape, bool]:
        """Choose among some shapes, and tell whether the slice is only a probe."""
        if len(shapes) == 1:
            return shapes[0], brief
        untried = [shape for shape in shapes if shape not in self._speeds]
        if untried:
            return untried[0], True
        stalest_first = [shape for shape in self._speeds if shape in shapes]
        fastest = max(stalest_first, key=lambda shape: self._speeds[shape])
        # Iterations grow cheaper as a run goes on, and machines' loads change, so the others are tried again.
        self._slices += 1
        if self._slices % (_SLICES_BETWEEN_PROBES + 1) == 2:
            return next(shape for shape in stalest_first if shape != fastest), True
        return fastest, False

    def _probe_seconds(self, shape: Shape) -> float:
        """Choose how long to try a shape.

        One worker alone never waits. Several must go through some epochs, to show how long they wait for each other.
        """
        if shape == _ONE_WORKER or _ONE_WORKER not in self._speeds:
            return _SHORTEST_PROBE_SECONDS
        epoch_seconds = self._epoch_iterations / self._speeds[_ONE_WORKER] / sum(shape)
        return max(_SHORTEST_PROBE_SECONDS, _EPOCHS_A_PROBE * epoch_seconds)
