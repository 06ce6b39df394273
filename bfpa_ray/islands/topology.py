"""Which islands hear from which."""

import math
from functools import lru_cache

import numpy as np

from bfpa_ray.arrays import Indices


@lru_cache(maxsize=64)
def senders(topology: str, islands: int) -> tuple[Indices, ...]:
    """For each island, the islands that send to it, in ascending order."""
    return tuple(
        np.array(sorted(_neighbours(topology, islands, island) - {island}), np.int64) for island in range(islands)
    )


def _neighbours(topology: str, islands: int, island: int) -> set[int]:
    match topology:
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
    return set()
