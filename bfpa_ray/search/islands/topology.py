"""Which islands hear from which."""

import hashlib
import math
from functools import lru_cache

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.topology_option import edges_in

Senders = tuple[Indices, ...]  # For each island, the islands that send to it, in ascending order.
_RANDOM_SENDERS = 2  # For each island, unless random:K says otherwise.


def senders_in(settings: Settings, seed: int, replicate: int) -> Senders:
    """List each island's senders.

    A random graph is drawn anew for each replicate, and is the same on every instance.
    """
    topology = settings.topology if migrates(settings) else "none"
    graph_seed = f"{seed}/{replicate}" if topology.startswith("random") else ""
    return senders(topology, settings.islands, graph_seed)


@lru_cache(maxsize=8)  # A dense graph of the most islands takes 128 MiB.
def senders(topology: str, islands: int, seed: str = "") -> Senders:
    """List each island's senders, in a topology that has a name or is written out as edges."""
    written_out: list[set[int]] = [set() for _ in range(islands)]
    for sender, receiver in edges_in(topology):
        written_out[receiver].add(sender)
    # One island at a time, since the sets of thousands of fully linked islands would take a gigabyte.
    arrays = []
    for island in range(islands):
        by_name = _neighbours(topology, islands, island, seed) - {island}
        arrays.append(np.array(sorted(written_out[island] | by_name), np.int64))
    return tuple(arrays)


def _neighbours(topology: str, islands: int, island: int, seed: str) -> set[int]:
    """Return an island's senders in a topology that has a name. The island itself may be among them."""
    name, _, count = topology.partition(":")
    match name:
        case "ring":
            return {(island - 1) % islands}
        case "torus":
            return _neighbours_on_torus(islands, island)
        case "star":
            return set(range(islands)) if island == 0 else {0}
        case "full":
            return set(range(islands))
        case "hypercube":
            corners = (island ^ (1 << bit) for bit in range(islands.bit_length()))
            return {corner for corner in corners if corner < islands}
        case "random":
            return _random_neighbours(islands, island, int(count or _RANDOM_SENDERS), seed)
    return set()


def _neighbours_on_torus(islands: int, island: int) -> set[int]:
    """Return an island's four neighbours on the squarest grid that wraps round. A prime count gives a two-way ring."""
    rows = max(divisor for divisor in range(1, math.isqrt(islands) + 1) if islands % divisor == 0)
    columns = islands // rows
    row, column = divmod(island, columns)
    steps = ((0, 1), (0, -1), (1, 0), (-1, 0))
    return {(row + down) % rows * columns + (column + right) % columns for down, right in steps}


def _random_neighbours(islands: int, island: int, count: int, seed: str) -> set[int]:
    """Choose some other islands by a hash of the seed, which unlike NumPy's generators is the same in every version."""
    digest = hashlib.shake_128(f"{seed}/{island}".encode()).digest(8 * islands)
    order = np.argsort(np.frombuffer(digest, "<u8"), kind="stable")
    others = order[order != island]
    return set(others[:count].tolist())
