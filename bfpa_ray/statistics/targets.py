"""What each instance's runs are measured from, and which of them reached a true target."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.arrays import Floats, Indices, Mask
from bfpa_ray.problems.best_known import goal_of
from bfpa_ray.problems.goal import Goal
from bfpa_ray.results.datasets import rows_by_value

# Takes an instance's name and fingerprint, and returns its proven optimum, or None.
OptimumFinder = Callable[[str, str], float | None]


class Targets:
    """The value that each instance's gaps are measured from, and each run's gap.

    That value is the best-known one, or else a proven optimum. Failing both, it is the best of these same runs,
    which is no target: some run always equals it, however poor they all are.

    Attributes:
        goals: The value for each instance.
        is_true: For each instance, whether its value is a target that a run can hit.
        gap: For each run, how much worse it ended than its instance's value, as a share of that.
        hit: For each run, whether it reached a true target.
        remarks: What readers should know of the targets.
    """

    def __init__(
        self, table: pa.Table, instance_of: Indices, names: Sequence[str], find_optimum: OptimumFinder | None = None
    ) -> None:
        self.goals: list[Goal] = []
        self.is_true: Mask = np.ones(len(names), bool)
        self.gap: Floats = np.empty(len(table))
        self.remarks: list[str] = []
        costs = table["cost"].to_numpy()
        known = table["best_known"].to_numpy()
        for instance, rows in sorted(rows_by_value(pa.array(instance_of))):
            maximize = bool(table["maximize"][rows[0]].as_py())
            best_of = np.max if maximize else np.min
            stated = np.unique(known[rows][~np.isnan(known[rows])])
            if len(stated) > 1:
                self.remarks.append(
                    f"The runs of {names[instance]} have different best-known values; the best is the target."
                )
            self.is_true[instance] = len(stated) > 0
            value = best_of(stated if len(stated) else costs[rows])
            published = goal_of(table["instance_hash"][rows[0]].as_py())
            given = Goal.exactly(value if np.isfinite(value) else 0)
            self.goals.append(published if published and published.value == value else given)
            self.gap[rows] = self.goals[-1].gaps(costs[rows], maximize)
        self.hit: Mask = (self.gap <= 0) & self.is_true[instance_of]
        if missing := [names[instance] for instance in np.flatnonzero(~self.is_true)]:
            self.remarks.append(
                f"No best-known value exists for {_some(missing)}. There, gaps are from the best of these runs, which "
                "may be far from the optimum, and no run counts as a hit."
            )


def _some(names: Sequence[str]) -> str:
    return ", ".join([*names[:5], "..."] if len(names) > 5 else names)
