"""Which islands hear from which."""

import hashlib
import math
from functools import lru_cache

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.search.algorithms.island_options import edges_in
from bfpa_ray.search.algorithms.settings import Settings, migrates

Senders = tuple[Indices, ...]  # For each island, the islands that send to it, in ascending order.
_RANDOM_SENDERS = 2


def senders_in(settings: Settings, seed: int, replicate: int) -> Senders:
    """List each island's senders.

    A random graph is drawn anew for each replicate, and is the same on every instance.
    """
    topology = settings.topology if migrates(settings) else "none"
    return senders(topology, settings.islands, f"{seed}/{replicate}" if topology.startswith("random") else "")


@lru_cache(maxsize=8)  # A dense graph of the most islands takes 128 MiB.
def senders(topology: str, islands: int, seed: str = "") -> Senders:
    listed: list[set[int]] = [set() for _ in range(islands)]
    for sender, receiver in edges_in(topology):
        listed[receiver].add(sender)
    # One island at a time, since the sets of thousands of fully linked islands would take a gigabyte.
    heard = (listed[island] | _neighbours(topology, islands, island, seed) - {island} for island in range(islands))
    return tuple(np.array(sorted(sources), np.int64) for sources in heard)


def _neighbours(topology: str, islands: int, island: int, seed: str) -> set[int]:
    name, _, count = topology.partition(":")
    match name:
        case "ring":
            return {(island - 1) % islands}
        case "torus":
            rows = max(count for count in range(1, math.isqrt(islands) + 1) if islands % count == 0)
            columns = islands // rows
            row, column = divmod(island, columns)
            steps = ((0, 1), (0, -1), (1, 0), (-1, 0))
            return {(row + down) % rows * columns + (column + right) % columns for down, right in steps}
        case "star":
            return set(range(islands)) if island == 0 else {0}
        case "full":
            return set(range(islands))
        case "hypercube":
            return {other for bit in range(islands.bit_length()) if (other := island ^ (1 << bit)) < islands}
        case "random":
            ranks = np.frombuffer(hashlib.shake_128(f"{seed}/{island}".encode()).digest(8 * islands), "<u8")
            order = np.argsort(ranks, kind="stable")
            return set(order[order != island][: int(count or _RANDOM_SENDERS)].tolist())
    return set()
