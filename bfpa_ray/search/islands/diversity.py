"""How much the members of a run differ, within its islands and between them.

That is measured at the end of an epoch, before the migrants arrive. A trace's rows fall anywhere in an epoch, so a
row just after an arrival shows a spike that the next one does not.
"""

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.search.islands.snapshot import Snapshot

_INTERVAL_DIVISOR = 4  # By default the next row is a quarter further into the run, as in a trace.
_MEMBERS_AT_ONCE = 256  # Unpacked, a population takes eight times its memory.


def diversity_row(snapshot: Snapshot, n_bits: int) -> Floats:
    """Return the epoch, the iteration, the evaluations, and the diversity within islands, between them and in all.

    Diversity is the mean Hamming distance over some pairs of members, as a share of the bits.
    """
    islands = list(snapshot.islands.values())
    # If k of m members have a bit set, k (m - k) pairs differ in it.
    differences_within = 0
    all_ones = np.zeros(64 * islands[0].members.shape[1], np.int64)
    for island in islands:
        ones = _ones_of_each_bit(island.members)
        differences_within += int(ones @ (len(island.members) - ones))
        all_ones += ones
    sizes = np.array([len(island.members) for island in islands])
    members = sizes.sum()
    differences = all_ones @ (members - all_ones)
    pairs_within = sizes @ (sizes - 1) // 2
    pairs = members * (members - 1) // 2
    within = differences_within / pairs_within
    between = (differences - differences_within) / (pairs - pairs_within)
    whole = differences / pairs
    iteration = max(island.status["iteration"][0] for island in islands)
    evaluations = sum(island.status["evaluations"][0] for island in islands)
    return np.array(
        [snapshot.epochs_begun(), iteration, evaluations, within / n_bits, between / n_bits, whole / n_bits]
    )


def _ones_of_each_bit(members: Words) -> Indices:
    """Count, for each bit, the members that have it set."""
    ones = np.zeros(64 * members.shape[1], np.int64)
    for first in range(0, len(members), _MEMBERS_AT_ONCE):
        packed = members[first : first + _MEMBERS_AT_ONCE].view(np.uint8)
        ones += np.unpackbits(packed, axis=1, bitorder="little").sum(axis=0, dtype=np.int64)
    return ones


def next_row_epoch(rows_so_far: list[Floats], epochs_between: int) -> int:
    """Return the epoch after which the next row is due. If `epochs_between` is 0, the intervals grow."""
    last_epoch = int(rows_so_far[-1][0]) if rows_so_far else 0
    return last_epoch + (epochs_between or max(1, last_epoch // _INTERVAL_DIVISOR))
