"""Which setting is best. A report has this one order, and all its tables and figures follow it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bfpa_ray.analysis.statistics.equal_budgets import unit_of
from bfpa_ray.analysis.statistics.estimates import Estimate, mean_over_strata
from bfpa_ray.analysis.statistics.labels import Setting
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.significance import LEAST_FOR_FRIEDMAN
from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import InputError, quoted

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


class Ranking:
    """The settings in order, on the instances that all of them have run.

    With enough instances for rank tests, the mean rank decides, so that those tests agree on who is best and no
    one instance outweighs the rest. Otherwise the mean gap does. If several settings reached the target in every run,
    `ranking` has just those, and how soon they did takes the place of the gap.

    Where misses are rare, the mean of a few runs is most often better than that of many. So on an instance, two
    settings are always set against each other on equally many runs.
    """

    def __init__(self, runs: Runs, control: str | None = None) -> None:
        self._runs = runs
        self.instances: list[int] = np.flatnonzero(~np.isnan(runs.mean_gaps).any(axis=1)).tolist()
        self.is_by_rank = len(self.instances) >= LEAST_FOR_FRIEDMAN
        self.measure = self.gap = Measure("mean gap", "%", 100 * runs.gap)
        self.entries = self.by_gap = self._by_mean(range(len(runs.settings))) if self.instances else []
        perfect = [entry.setting for entry in self.by_gap if not any(sample.any() for sample in entry.samples)]
        has_record = (runs.mean_gaps[self.instances] < 0).any()
        has_targets = runs.has_target[self.instances].all()
        if len(perfect) > 1 and has_targets and not has_record and (effort := _effort(runs, perfect)):
            self.measure = effort
            self.entries = self._by_mean(perfect)
        self.ranks = self._ranks()  # Instances by settings.
        by_mean = [entry.setting for entry in (*self.entries, *self.by_gap)]
        self.order = list(dict.fromkeys(by_mean)) or runs.best_first()
        if self.is_by_rank:
            sums = self.ranks.sum(axis=0)
            self.order.sort(key=sums.__getitem__)
            self.entries = sorted(self.entries, key=lambda entry: sums[entry.setting])
        self.has_given_control = control is not None
        self.control = self.order[0] if control is None else _setting_named(runs, control)

    def is_by_effort(self) -> bool:
        return self.measure is not self.gap

    def comparisons_with_control(self) -> int:
        """Count the comparisons to correct for. If the data chose the control, any pair might have been tested."""
        count = len(self.order)
        return count - 1 if self.has_given_control else math.comb(count, 2)

    def samples_to_test(self) -> list[list[Floats]]:
        """Return for each entry of the ranking its runs by instance, on the scale on which it was ranked."""
        if not self.is_by_rank:
            return [entry.samples for entry in self.entries]
        by_instance = []
        for samples in zip(*(entry.samples for entry in self.entries), strict=True):
            ranks = stats.rankdata(np.concatenate(samples))
            by_instance.append(np.split(ranks / len(ranks), np.cumsum([*map(len, samples)])[:-1]))
        return [*map(list, zip(*by_instance, strict=True))]

    def differences(self, first: int, second: int) -> Floats:
        """Say on each instance by how much the first setting is behind the second."""
        is_by_effort = self.is_by_effort() and {first, second} <= {entry.setting for entry in self.entries}
        values = self.measure.values if is_by_effort else self._runs.gap
        means = np.zeros((len(self.instances), 2))
        for row, instance in enumerate(self.instances):
            samples = self._samples(values, instance, [first, second])
            means[row] = _means_of_first(samples, min(map(len, samples)))
        own, other = (np.log1p(means) if is_by_effort else np.minimum(means, 1e300)).T
        return own - other

    def _ranks(self) -> Floats:
        ranks = self._ranks_by(self._runs.gap, range(len(self._runs.settings)))
        if not self.is_by_effort():
            return ranks
        # Those that always hit spread out around the rank that they share. Any others keep it.
        perfect = [entry.setting for entry in self.entries]
        ranks[:, perfect] = ranks[:, perfect].mean(axis=1, keepdims=True)
        ranks[:, perfect] += self._ranks_by(self.measure.values, perfect) - (len(perfect) + 1) / 2
        return stats.rankdata(ranks, axis=1)

    def _ranks_by(self, values: Floats, settings: Sequence[int]) -> Floats:
        ranks = [_ranks_of_means(self._samples(values, instance, settings)) for instance in self.instances]
        return np.reshape(ranks, (len(self.instances), len(settings)))

    def _samples(self, values: Floats, instance: int, settings: Sequence[int]) -> list[Floats]:
        """Return some settings' values on an instance, in an order in which the first few are a fair sample."""
        runs = self._runs
        groups = [runs.groups[instance, setting] for setting in settings]
        if len({*map(len, groups)}) == 1:
            return [values[rows] for rows in groups]
        samples = []
        for setting, rows in zip(settings, groups, strict=True):
            if runs.streams[rows[0]] >= 0:
                samples.append(values[rows[np.argsort(runs.streams[rows])]])
            else:  # Another tool's file may be sorted by cost.
                samples.append(np.random.default_rng([instance, setting]).permutation(np.sort(values[rows])))
        return samples

    def _by_mean(self, settings: Sequence[int]) -> list[Entry]:
        values = self.measure.values
        groups = self._runs.groups
        samples = {one: [values[groups[instance, one]] for instance in self.instances] for one in settings}
        entries = (Entry(setting, own, mean_over_strata(own)) for setting, own in samples.items())
        return sorted(entries, key=lambda entry: entry.mean.value)


def evaluations_compare(settings: Sequence[Setting]) -> bool:
    """Tell whether an evaluation is the same work in all these settings. Some algorithms search around each one."""
    return unit_of(settings) == "evaluations"


def _means_of_first(samples: Sequence[Floats], count: int) -> Floats:
    # Rounding lets equal means tie, in whatever order they were summed.
    return np.array([sample[:count] for sample in samples]).mean(axis=1).round(13)


def _ranks_of_means(samples: Sequence[Floats]) -> Floats:
    """Rank samples by how many others have a lower mean. Each pair is cut to the length of the shorter."""
    sizes = np.array([*map(len, samples)])
    ranks = np.ones(len(samples))
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes >= size)
        means = _means_of_first([samples[member] for member in members.tolist()], size)
        ranks[members] += stats.rankdata(means) - 1
        # The longer ones meet each other at a later size.
        is_longer = sizes[members] > size
        ranks[members[is_longer]] -= stats.rankdata(means[is_longer]) - 1
    return ranks


def _effort(runs: Runs, settings: list[int]) -> Measure | None:
    """Choose a count of work where that is alike, since seconds also measure the implementation and the machine."""
    measures = [Measure("mean time to the target", " ms", 1000 * runs.column("seconds_to_best"))]
    unit = unit_of([runs.settings[setting] for setting in settings])
    if unit != "seconds":
        measures.insert(0, Measure("mean effort to the target", f" {unit}", runs.column(f"{unit}_to_best") * 1.0))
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
