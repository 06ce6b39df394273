"""The ways to lay a run's islands out on workers, and choosing among them by trying each for a moment."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

# A tuple of workers for each host. The first does the work, on a thread for each; the others stay idle meanwhile,
# so that Ray counts every processor that is in use.
Hosts = tuple[tuple[int, ...], ...]
Shape = tuple[int, ...]  # The threads of each host.

_SHORTEST_TRIAL_SECONDS = 0.1
_LONGEST_SLICE_SECONDS = 20.0
_EPOCHS_A_TRIAL = 10
_SLICES_BETWEEN_TRIALS = 5
_HOSTS_A_SLICE = 4  # Beyond this many, slices grow, so that gathering the islands stays a small part of each.


def threads_help(problem: Problem, settings: Settings) -> bool:
    """Tell whether a run gains from threads. Plain Python holds the interpreter lock, and gains only from processes."""
    return problem.is_compiled and all(definition_of(one.algorithm).is_compiled for one in settings.of_islands())


def host_options(
    placement: str, idle: Sequence[int], nodes: Mapping[int, str], most: int, compiled: bool
) -> list[Hosts]:
    """List the sets of hosts that a placement allows, on up to `most` idle workers and as few nodes as may be."""
    sizes = Counter(nodes[worker] for worker in idle)
    workers = sorted(idle, key=lambda worker: (-sizes[nodes[worker]], nodes[worker]))[:most]
    by_node = tuple(
        tuple(worker for worker in workers if nodes[worker] == node) for node in dict.fromkeys(map(nodes.get, workers))
    )
    packed = ((workers[0],),)
    threaded = by_node[:1]
    spread = tuple((worker,) for worker in workers)
    if placement != "auto":
        return [threaded if placement == "threads" else spread]
    return list(dict.fromkeys([packed, threaded, by_node] if compiled else [packed, spread]))


def shape_of(hosts: Hosts) -> Shape:
    return tuple(map(len, hosts))


@dataclass
class Paces:
    """How fast each shape has advanced the runs of one cell, in iterations of an island a second."""

    iterations_an_epoch: int
    _paces: dict[Shape, float] = field(default_factory=dict)  # The one measured longest ago comes first.
    _slices: int = 0

    def choose(self, candidates: Sequence[Hosts], slice_seconds: float, brief: bool) -> tuple[Hosts, float]:
        """Choose the hosts of the next slice, and its seconds. It is `brief` if more workers are about to come."""
        by_shape = {shape_of(hosts): hosts for hosts in candidates}
        known = [shape for shape in self._paces if shape in by_shape]
        untried = [shape for shape in by_shape if shape not in self._paces]
        if len(by_shape) == 1:
            shape = next(iter(by_shape))
            is_trial = brief
        elif untried:
            shape = untried[0]
            is_trial = True
        else:
            # Iterations grow cheaper as a run goes on, and machines' loads change, so the others are tried again.
            shape = max(known, key=self._paces.__getitem__)
            self._slices += 1
            is_trial = self._slices % (_SLICES_BETWEEN_TRIALS + 1) == 2
            shape = next(other for other in known if other != shape) if is_trial else shape
        longest = max(slice_seconds, min(slice_seconds * len(shape) / _HOSTS_A_SLICE, _LONGEST_SLICE_SECONDS))
        return by_shape[shape], min(longest, self._trial_seconds(shape)) if is_trial else longest

    def learn(self, hosts: Hosts, iterations: int, seconds: float) -> None:
        """Record the pace of a slice.

        A slice that got nowhere counts as very slow, so that it is not simply tried again.
        """
        self._paces.pop(shape_of(hosts), None)
        self._paces[shape_of(hosts)] = iterations / seconds if iterations and seconds else 1e-9

    def _trial_seconds(self, shape: Shape) -> float:
        """Choose how long to try a shape.

        One worker alone never waits. Several must go through some epochs to show how long they do.
        """
        if sum(shape) == 1 or (1,) not in self._paces:
            return _SHORTEST_TRIAL_SECONDS
        epoch = self.iterations_an_epoch / self._paces[1,] / sum(shape)
        return max(_SHORTEST_TRIAL_SECONDS, _EPOCHS_A_TRIAL * epoch)
