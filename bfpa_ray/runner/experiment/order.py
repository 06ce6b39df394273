"""The order in which a sweep does its runs. It changes no result.

The early runs should cover all instances and settings, so that a look midway says something of the whole sweep. But
the longest runs should not come last, or one worker would finish alone.

A *cell* is an instance with a setting and a seed. Its *place* is its index in `Cells`.
"""

from collections.abc import Iterator

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.experiment.cells import Cells

_FIRST_PASS_DIVISOR = 10  # The first pass has a tenth of the replicates.
# A second visit to a cell costs about 0.2 ms, which is not worth paying for cells that take hardly longer.
_LEAST_CELL_SECONDS = 0.002
# Within a group the cells go from the longest to the shortest. That keeps those of one instance together, and a worker
# holds only so many instances at a time.
_GROUPS = 128
_LONG_SHARE = 0.01  # Of all the work. A cell with more than that, and than the mean, waits for no group.


def in_covering_order(cells: Cells, places: Indices, replicates: int) -> Iterator[tuple[Cell, range]]:
    """Go through some cells, each with the replicates that are due.

    A first pass gives every cell a few replicates. It takes the settings in a random order, a group at a time, and
    each on all instances. The second pass gives them the rest, longest first.
    """
    if not len(places):
        return
    work = cells.work[places]  # The guessed seconds of one run of each.
    groups = np.random.default_rng(0).permutation(cells.setting_count())[cells.settings_at(places)] % _GROUPS
    has_two_passes = replicates > 1 and replicates * work.mean() >= _LEAST_CELL_SECONDS
    first_pass_replicates = max(1, replicates // _FIRST_PASS_DIVISOR) if has_two_passes else replicates
    groups[work > max(_LONG_SHARE * work.sum(), work.mean())] = -1
    for place in places[np.lexsort((-work, groups))]:
        yield cells.at(place), range(first_pass_replicates)
    if has_two_passes:
        for place in places[np.argsort(-work, kind="stable")]:
            yield cells.at(place), range(first_pass_replicates, replicates)
