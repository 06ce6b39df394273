"""A census: how much the members of a run differ, within its islands and between them.

It is taken at the end of an epoch, before the migrants arrive. A trace's rows fall anywhere in an epoch, so a row just
after an arrival shows a spike that the next one does not.
"""

import numpy as np

from bfpa_ray.arrays import Floats
from bfpa_ray.islands.snapshot import Snapshot

_GROWTH = 4  # The gaps grow by a quarter, as those of a trace do.


def census_of(snapshot: Snapshot, n_bits: int) -> Floats:
    """Return the epoch, the iteration, the evaluations, and the diversity within islands, between them and in all.

    Diversity is the mean Hamming distance over some pairs of members, as a share of the bits.
    """
    islands = snapshot.islands.values()
    sizes = np.array([len(island.members) for island in islands])
    bits = (np.unpackbits(island.members.view(np.uint8), axis=1, bitorder="little") for island in islands)
    ones = np.array([own.sum(axis=0, dtype=np.int64) for own in bits])
    members, all_ones = sizes.sum(), ones.sum(axis=0)
    within, whole = (ones * (sizes[:, None] - ones)).sum(), all_ones @ (members - all_ones)
    pairs_within, pairs = sizes @ (sizes - 1) // 2, members * (members - 1) // 2
    distances = np.array([within / pairs_within, (whole - within) / (pairs - pairs_within), whole / pairs])
    iteration = max(island.status["iteration"][0] for island in islands)
    evaluations = sum(island.status["evaluations"][0] for island in islands)
    return np.array([snapshot.epochs_begun(), iteration, evaluations, *(distances / n_bits)])


def next_census(taken: list[Floats], epochs_between: int) -> int:
    """Return the epoch after which the next census is due. Without `epochs_between`, the gaps grow."""
    last = int(taken[-1][0]) if taken else 0
    return last + (epochs_between or max(1, last // _GROWTH))
