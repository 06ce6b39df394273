"""Which setting is best. A report has this one order, and all its tables and figures follow it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bfpa_ray.algorithms.island_options import entries_in
from bfpa_ray.algorithms.registry import BUILT_IN
from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.statistics.estimates import Estimate, mean_over_strata
from bfpa_ray.statistics.labels import OTHER_TOOL, Setting
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.significance import LEAST_FOR_FRIEDMAN

MOST_COMPARED = 8


class Measure(NamedTuple):
    """What settings are ranked by. Lower is better."""

    name: str
    unit: str
    values: Floats  # Of each run.

    def axis_label(self) -> str:
        return f"{self.name} ({self.unit.strip()})"


class Entry(NamedTuple):
    setting: int
    samples: list[Floats]  # The measure of its runs, by instance.
    mean: Estimate


class Standing:
    """The settings in order, on the instances that all of them have run.

    With enough instances for rank tests, the mean rank decides, so that those tests agree on who is best and no
    one instance outweighs the rest. Otherwise the mean gap does. If several settings reached the target in every run,
    `ranking` has just those, and how soon they did takes the place of the gap.
    """

    def __init__(self, runs: Runs, control: str | None = None) -> None:
        self._runs = runs
        self.instances: list[int] = np.flatnonzero(~np.isnan(runs.mean_gaps).any(axis=1)).tolist()
        self.is_by_rank = len(self.instances) >= LEAST_FOR_FRIEDMAN
        self.measure = self.gap = Measure("mean gap", "%", 100 * runs.gap)
        self.ranking = self.by_gap = self._by_mean(range(len(runs.settings))) if self.instances else []
        perfect = [entry.setting for entry in self.by_gap if not any(sample.any() for sample in entry.samples)]
        has_record = (runs.mean_gaps[self.instances] < 0).any()
        if len(perfect) > 1 and not has_record and (effort := _effort(runs, perfect)):
            self.measure = effort
            self.ranking = self._by_mean(perfect)
        self.ranks = self._ranks()  # Instances by settings.
        by_mean = [entry.setting for entry in (*self.ranking, *self.by_gap)]
        self.order = list(dict.fromkeys(by_mean)) or runs.best_first()
        if self.is_by_rank:
            sums = self.ranks.sum(axis=0)
            self.order.sort(key=sums.__getitem__)
            self.ranking = sorted(self.ranking, key=lambda entry: sums[entry.setting])
        self.has_given_control = control is not None
        self.control = self.order[0] if control is None else _setting_named(runs, control)
        # The settings that are compared in detail: the control, and then the best of the others.
        self.compared = [self.control, *(one for one in self.order if one != self.control)][:MOST_COMPARED]

    def is_by_effort(self) -> bool:
        return self.measure is not self.gap

    def comparisons_with_control(self) -> int:
        """Count the comparisons to correct for. If the data chose the control, any pair might have been tested."""
        count = len(self.order)
        return count - 1 if self.has_given_control else math.comb(count, 2)

    def samples_to_test(self) -> list[list[Floats]]:
        """Return for each entry of the ranking its runs by instance, on the scale on which it was ranked."""
        if not self.is_by_rank:
            return [entry.samples for entry in self.ranking]
        by_instance = []
        for samples in zip(*(entry.samples for entry in self.ranking), strict=True):
            ranks = stats.rankdata(np.concatenate(samples))
            by_instance.append(np.split(ranks / len(ranks), np.cumsum([*map(len, samples)])[:-1]))
        return [*map(list, zip(*by_instance, strict=True))]

    def differences(self, first: int, second: int) -> Floats:
        """Say on each instance by how much the first setting is behind the second."""
        entries = {entry.setting: entry for entry in self.ranking if entry.setting in (first, second)}
        if self.is_by_effort() and len(entries) == 2:
            own, other = (np.log1p([sample.mean() for sample in entries[one].samples]) for one in (first, second))
        else:
            own, other = np.minimum(self._runs.mean_gaps[self.instances][:, [first, second]], 1e300).T
        return own - other

    def _ranks(self) -> Floats:
        ranks = stats.rankdata(self._runs.mean_gaps[self.instances], axis=1)
        if not self.is_by_effort():
            return ranks
        # Those that always hit spread out around the rank that they share. Any others keep it.
        efforts = stats.rankdata([[sample.mean() for sample in entry.samples] for entry in self.ranking], axis=0).T
        ranks[:, [entry.setting for entry in self.ranking]] += efforts - (len(self.ranking) + 1) / 2
        return stats.rankdata(ranks, axis=1)

    def _by_mean(self, settings: Sequence[int]) -> list[Entry]:
        values, groups = self.measure.values, self._runs.groups
        samples = {one: [values[groups[instance, one]] for instance in self.instances] for one in settings}
        entries = (Entry(setting, own, mean_over_strata(own)) for setting, own in samples.items())
        return sorted(entries, key=lambda entry: entry.mean.value)


def evaluations_compare(settings: Sequence[Setting]) -> bool:
    """Tell whether an evaluation is the same work in all these settings. Some algorithms search around each one."""
    algorithms = {one["algorithm"] for one in settings if OTHER_TOOL not in one}
    kinds = (kind for one in settings if OTHER_TOOL not in one for kind in entries_in(one.get("island_settings", "")))
    algorithms |= {kind["algorithm"] for kind in kinds if "algorithm" in kind}
    is_one_algorithm = len(algorithms | {one["algorithm"] for one in settings}) == 1
    return is_one_algorithm or all(BUILT_IN[name].effort == "evaluations" for name in algorithms & BUILT_IN.keys())


def _effort(runs: Runs, settings: list[int]) -> Measure | None:
    """Choose evaluations where they compare, since seconds also measure the implementation and the machine."""
    measures = [Measure("mean time to the target", " ms", 1000 * runs.column("seconds_to_best"))]
    if evaluations_compare([runs.settings[one] for one in settings]):
        measures.insert(
            0, Measure("mean effort to the target", " evaluations", runs.column("evaluations_to_best") * 1.0)
        )
    own = np.isin(runs.setting_of, settings)
    return next((measure for measure in measures if not np.isnan(measure.values[own]).any()), None)


def _setting_named(runs: Runs, wanted: str) -> int:
    names = list(zip(runs.labels, runs.full_labels, strict=True))
    found = [at for at, (label, _) in enumerate(names) if label == wanted]
    found = found or [at for at, (_, label) in enumerate(names) if label == wanted]
    found = found or [at for at, both in enumerate(names) if set(wanted.split()) <= set(" ".join(both).split())]
    if len(found) != 1:
        raise InputError(
            f"control {quoted(wanted)} fits {len(found)} settings. They are labelled like {quoted(runs.labels[0])}."
        )
    return found[0]
