"""What each instance's runs are measured from, and which of them reached a true target."""

import json
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.labels import OTHER_TOOL
from bfpa_ray.analysis.statistics.rounding import PrintedCosts
from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.search.best_known import benchmark_with
from bfpa_ray.search.goal import Goal

# Takes an instance's name and fingerprint, and returns its proven optimum, or None.
OptimumFinder = Callable[[str, str], float | None]

_MOST_NAMED = 5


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
        costs = table["cost"].to_numpy()
        known = table["best_known"].to_numpy()
        is_ours = table["replicate"].is_valid().to_numpy()
        for instance, rows in sorted(rows_by_value(pa.array(instance_of))):
            name, fingerprint, maximize = (
                table[column][rows[0]].as_py() for column in ("instance", "instance_hash", "maximize")
            )
            best_of = np.max if maximize else np.min
            stated = np.unique(known[rows][~np.isnan(known[rows])])
            if len(stated) > 1:
                self.remarks.append(
                    f"The runs of {names[instance]} have different best-known values; the best is the target."
                )
            if len(stated):
                goal, self.is_proven[instance] = _best_known_goal(fingerprint, float(best_of(stated)))
            elif find_optimum and (optimum := find_optimum(name, fingerprint)) is not None:
                rivals = [own for own in printed if (own.instance, own.instance_hash) == (name, fingerprint)]
                goal = _optimum_as_printed(optimum, bool(maximize), rivals)
                _refuse_misses_within(goal, costs[rows[is_ours[rows]]], bool(maximize), names[instance])
                self.is_proven[instance] = True
                proved_here.append(names[instance])
            elif (target := _shared_target(table["settings"].take(rows))) is not None:
                goal = Goal.exactly(target)
                given_to_runs.append(names[instance])
            else:
                best = best_of(costs[rows])
                goal = Goal.exactly(best if np.isfinite(best) else 0)
                self.is_true[instance] = False
            self.goals.append(goal)
            self.gap[rows] = goal.gaps(costs[rows], bool(maximize))
        self.hit: Mask = (self.gap <= 0) & self.is_true[instance_of]
        if proved_here:
            self.remarks.append(
                f"For {_some(proved_here)} the target is the optimum, which was proved for this report."
            )
        if given_to_runs:
            self.remarks.append(f"For {_some(given_to_runs)} the target is the one at which the runs were to stop.")
        if missing := [names[instance] for instance in np.flatnonzero(~self.is_true).tolist()]:
            self.remarks.append(
                f"No best-known value exists for {_some(missing)}. There, gaps are from the best of these runs, which "
                "may be far from the optimum, and no run counts as a hit."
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


def _best_known_goal(fingerprint: str, value: float) -> tuple[Goal, bool]:
    """Return the goal for a best-known value, and whether that is a published and proven optimum."""
    published = benchmark_with(fingerprint)
    if not published or published.value != value:
        return Goal.exactly(value), False
    return published.goal(), published.proven


def _optimum_as_printed(optimum: float, maximize: bool, printed: Sequence[PrintedCosts]) -> Goal:
    """Make a goal that also takes in the optimum as other tools print it. Refuse a cost of theirs that beats it."""
    exact = Goal.exactly(optimum)
    tolerance = exact.tolerance
    for own in printed:
        distances = np.abs(own.costs - optimum)
        agrees = distances <= own.roundings + exact.tolerance
        impossible = own.costs[~agrees & (exact.gaps(own.costs, maximize) < 0)]
        if len(impossible):
            raise InputError(
                f"{own.instance}: another tool's run has {impossible[0]:,.15g}, which is better than the optimum, "
                f"{optimum:,.15g}. Check that it had the same numbers and constraints, or take that run out."
            )
        tolerance = float(distances.max(where=agrees, initial=tolerance))
    return Goal(optimum, tolerance)


def _refuse_misses_within(goal: Goal, our_costs: Floats, maximize: bool, instance: str) -> None:
    """Refuse a goal that another tool's rounding has made so wide that it takes in one of our own misses."""
    is_miss = Goal.exactly(goal.value).gaps(our_costs, maximize) > 0
    misses = our_costs[is_miss & (goal.gaps(our_costs, maximize) <= 0)]
    if len(misses):
        raise InputError(
            f"{instance}: another tool's costs have too few decimals to tell a hit ({goal.value:.15g}) from a stored "
            f"run's miss ({misses[0]:.15g}). Write them with more decimals, even if those are zeros."
        )


def _shared_target(settings_of_runs: pa.ChunkedArray) -> float | None:
    """Return the cost at which all of our own runs were to stop, if they have one in common."""
    settings = [json.loads(text) for text in settings_of_runs.unique().to_pylist()]
    targets = {setting.get("target") for setting in settings if OTHER_TOOL not in setting}
    target = targets.pop() if len(targets) == 1 else None
    return float(target) if isinstance(target, int | float) else None


def _some(names: Sequence[str]) -> str:
    return ", ".join([*names[:_MOST_NAMED], "..."] if len(names) > _MOST_NAMED else names)
