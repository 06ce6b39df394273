"""What each instance's runs are measured from, and which of them reached a true target."""

import json
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.labels import OTHER_TOOL, first_few
from bfpa_ray.analysis.statistics.other_hits import goal_of_proved_optimum
from bfpa_ray.analysis.statistics.rounding import PrintedCosts
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.search.best_known import benchmark_with
from bfpa_ray.search.goal import Goal

# Takes an instance's name and fingerprint (the hash of its numbers), and returns its proven optimum, or None.
OptimumFinder = Callable[[str, str], float | None]

_MOST_NAMED = 5  # Instances, in one remark.


class Targets:
    """The value that each instance's gaps are measured from, and each run's gap.

    That value is the best-known one, else an optimum that is quickly proved, else the `target` that all the runs were
    given. Failing those, it is the best of these same runs. That is no target, since some run always equals it,
    however poor they all are.

    Attributes:
        goals: The value for each instance.
        is_true: For each instance, whether its value is a target that a run can hit.
        is_proven: For each instance, whether its value is a proven optimum.
        gap: For each run, how much worse it ended than its instance's value, as a share of that.
        hit: For each run, whether it reached a true target.
        remarks: What readers should know of the targets.
    """

    def __init__(
        self,
        table: pa.Table,
        instance_of: Indices,
        names: Sequence[str],
        find_optimum: OptimumFinder | None = None,
        printed: Sequence[PrintedCosts] = (),
    ) -> None:
        """`names` are the instances' labels, and `printed` has the costs of other tools' files."""
        self.goals: list[Goal] = []
        self.is_true: Mask = np.ones(len(names), bool)
        self.is_proven: Mask = np.zeros(len(names), bool)
        self.gap: Floats = np.empty(len(table))
        self.remarks: list[str] = []
        proved_here = []
        given_to_runs = []
        without_target = []
        costs = table["cost"].to_numpy()
        best_known = table["best_known"].to_numpy()
        is_ours = table["replicate"].is_valid().to_numpy()
        for instance, rows in sorted(rows_by_value(pa.array(instance_of))):
            label = names[instance]
            name = table["instance"][rows[0]].as_py()
            fingerprint = table["instance_hash"][rows[0]].as_py()
            maximize = bool(table["maximize"][rows[0]].as_py())
            best_of = np.max if maximize else np.min
            stated = np.unique(best_known[rows][~np.isnan(best_known[rows])])
            if len(stated) > 1:
                self.remarks.append(f"The runs of {label} have different best-known values; the best is the target.")
            if len(stated):
                goal, self.is_proven[instance] = _best_known_goal(fingerprint, float(best_of(stated)))
            elif find_optimum and (optimum := find_optimum(name, fingerprint)) is not None:
                theirs = [file for file in printed if (file.instance, file.instance_hash) == (name, fingerprint)]
                our_costs = costs[rows[is_ours[rows]]]
                goal = goal_of_proved_optimum(optimum, maximize, theirs, our_costs, label)
                self.is_proven[instance] = True
                proved_here.append(label)
            elif (target := _shared_target(table["settings"].take(rows))) is not None:
                goal = Goal.exactly(target)
                given_to_runs.append(label)
            else:
                best = best_of(costs[rows])
                goal = Goal.exactly(best if np.isfinite(best) else 0)
                self.is_true[instance] = False
                without_target.append(label)
            self.goals.append(goal)
            self.gap[rows] = goal.gaps(costs[rows], maximize)
        self.hit: Mask = (self.gap <= 0) & self.is_true[instance_of]
        self._remark_on(proved_here, "For {} the target is the optimum, which was proved for this report.")
        self._remark_on(given_to_runs, "For {} the target is the one at which the runs were to stop.")
        self._remark_on(
            without_target,
            "No best-known value exists for {}. There, gaps are from the best of these runs, which may be far from the "
            "optimum, and no run counts as a hit.",
        )

    def reference(self, instances: Iterable[int] | None = None) -> str:
        """Name what the gaps of some instances, or of all, are measured from."""
        is_true = self.is_true if instances is None else self.is_true[list(instances)]
        if is_true.all():
            return "the target"
        return "the target or, without one, the best of these runs" if is_true.any() else "the best of these runs"

    def axis_label(self, instances: Iterable[int]) -> str:
        """Label an axis of these instances' gaps, in words that fit beside a small panel."""
        is_true = self.is_true[list(instances)]
        if is_true.all():
            return "gap (%)"
        return "gap (%)\nfrom target or best run" if is_true.any() else "gap (%)\nfrom the best run"

    def _remark_on(self, labels: Sequence[str], template: str) -> None:
        """Add a remark that names some instances, if there are any."""
        if labels:
            self.remarks.append(template.format(first_few(labels, _MOST_NAMED, ending=", ...")))


def _best_known_goal(fingerprint: str, value: float) -> tuple[Goal, bool]:
    """Return the goal for a best-known value, and whether that is a published and proven optimum."""
    published = benchmark_with(fingerprint)
    if not published or published.value != value:
        return Goal.exactly(value), False
    return published.goal(), published.proven


def _shared_target(settings_of_runs: pa.ChunkedArray) -> float | None:
    """Return the cost at which all of our own runs were to stop, if they have one in common."""
    settings = [json.loads(text) for text in settings_of_runs.unique().to_pylist()]
    targets = {setting.get("target") for setting in settings if OTHER_TOOL not in setting}
    target = targets.pop() if len(targets) == 1 else None
    return float(target) if isinstance(target, int | float) else None
