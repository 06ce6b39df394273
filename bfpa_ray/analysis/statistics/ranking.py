"""Which setting is best. A report has this one order, and all its tables and figures follow it.

An *effort* is what a run spent to reach the target: evaluations, moves or time. A *true* target is known, proved or
given, and not merely the best of these runs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bfpa_ray.analysis.statistics.equal_budgets import work_unit_of
from bfpa_ray.analysis.statistics.estimates import Estimate, mean_over_strata, per_sample
from bfpa_ray.analysis.statistics.labels import Setting
from bfpa_ray.analysis.statistics.runs import TIE_DECIMALS, Runs
from bfpa_ray.analysis.statistics.significance import LEAST_FOR_FRIEDMAN, ranks_of, without_infinities
from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError

MOST_COMPARED = 8  # So many settings can be shown side by side, each in a colour of its own.


class Measure(NamedTuple):
    """What settings are ranked by. Lower is better."""

    name: str
    unit: str
    values: Floats  # Of each run.

    def axis_label(self) -> str:
        return f"{self.name} ({self.unit.strip()})"


class Entry(NamedTuple):
    """A setting's results on the instances that all settings have run."""

    setting: int
    samples: list[Floats]  # The measure of its runs, by instance.
    mean: Estimate


class Ranking:
    """The settings in order, on the instances that all of them have run.

    With enough instances for rank tests, the mean rank decides, so that those tests agree on who is best and no
    one instance outweighs the rest. Otherwise the mean gap does. If several settings reached the target in every run,
    `entries` has just those, and how soon they did takes the place of the gap.

    Where misses are rare, the mean of a few runs is most often better than that of many. So on an instance, two
    settings are always set against each other on equally many runs.

    Attributes:
        order: All the settings, best first.
        control: The setting that the others are tested against. Unless the user chose one, it is the best.
        instances: The instances that all the settings have run.
        is_by_rank: Whether the mean rank decides the order.
        gap: The gap, as a measure.
        measure: What the settings are ranked by, which is `gap` or an effort to the target.
        entries: The settings that have that measure, best first.
        by_gap: An entry of gaps for every setting, with the lowest mean first.
        ranks: Each setting's rank on each instance, as instances by settings.
    """

    def __init__(self, runs: Runs, control: str | None = None) -> None:
        self._runs = runs
        self.instances: list[int] = np.flatnonzero(~np.isnan(runs.mean_gaps).any(axis=1)).tolist()
        self.is_by_rank = len(self.instances) >= LEAST_FOR_FRIEDMAN
        self.gap = Measure("mean gap", "%", 100 * runs.gap)
        self.by_gap = self._entries_by_mean(self.gap, range(len(runs.settings))) if self.instances else []
        self.measure = self.gap
        self.entries = self.by_gap
        perfect = self._settings_that_always_hit()
        if len(perfect) > 1 and (effort := _effort(runs, perfect)):
            self.measure = effort
            self.entries = self._entries_by_mean(effort, perfect)
        self.ranks = self._ranks()
        by_mean = [entry.setting for entry in (*self.entries, *self.by_gap)]
        self.order = list(dict.fromkeys(by_mean)) or runs.best_first()
        if self.is_by_rank:
            rank_sums = self.ranks.sum(axis=0)
            self.order.sort(key=lambda setting: rank_sums[setting])
            self.entries = sorted(self.entries, key=lambda entry: rank_sums[entry.setting])
        self.has_given_control = control is not None
        self.control = self.order[0] if control is None else _setting_named(runs, control)

    def is_by_effort(self) -> bool:
        return self.measure is not self.gap

    def comparisons_with_control(self) -> int:
        """Count the comparisons to correct for. If the data chose the control, any pair might have been tested."""
        count = len(self.order)
        return count - 1 if self.has_given_control else math.comb(count, 2)

    def samples_to_test(self) -> list[list[Floats]]:
        """Return for each entry its runs by instance, on the scale on which it was ranked.

        If mean ranks decide, a run's value is its rank among all the runs of its instance, as a share of their number.
        """
        if not self.is_by_rank:
            return [entry.samples for entry in self.entries]
        by_instance = []
        for samples in zip(*(entry.samples for entry in self.entries), strict=True):
            ranks = stats.rankdata(np.concatenate(samples))
            ends = np.cumsum([len(sample) for sample in samples])
            by_instance.append(np.split(ranks / len(ranks), ends[:-1]))
        return [list(samples) for samples in zip(*by_instance, strict=True)]

    def differences(self, first: int, second: int) -> Floats:
        """Say on each instance by how much the first setting is behind the second. Efforts go by their logarithms."""
        is_by_effort = self.is_by_effort() and {first, second} <= {entry.setting for entry in self.entries}
        values = self.measure.values if is_by_effort else self._runs.gap
        samples = []
        for instance in self.instances:
            pair = self._samples(values, instance, [first, second])
            count = min(map(len, pair))
            samples += [sample[:count] for sample in pair]
        means = _rounded_means(samples).reshape(len(self.instances), 2)
        scaled = np.log1p(means) if is_by_effort else without_infinities(means)
        return scaled[:, 0] - scaled[:, 1]

    def _settings_that_always_hit(self) -> list[int]:
        """List the settings whose runs all ended on a true target. There are none if some setting beat a target."""
        beat_a_target = (self._runs.mean_gaps[self.instances] < 0).any()
        if beat_a_target or not self._runs.has_target[self.instances].all():
            return []
        return [entry.setting for entry in self.by_gap if not any(sample.any() for sample in entry.samples)]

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
        if len({len(rows) for rows in groups}) == 1:
            return [values[rows] for rows in groups]
        samples = []
        for setting, rows in zip(settings, groups, strict=True):
            if runs.random_stream_of[rows[0]] >= 0:  # Our own runs, which go by seed and replicate.
                samples.append(values[rows[np.argsort(runs.random_stream_of[rows])]])
            else:  # Another tool's file may be sorted by cost.
                samples.append(np.random.default_rng([instance, setting]).permutation(np.sort(values[rows])))
        return samples

    def _entries_by_mean(self, measure: Measure, settings: Sequence[int]) -> list[Entry]:
        entries = []
        for setting in settings:
            samples = [measure.values[self._runs.groups[instance, setting]] for instance in self.instances]
            entries.append(Entry(setting, samples, mean_over_strata(samples)))
        return sorted(entries, key=lambda entry: entry.mean.value)


def evaluations_compare(settings: Sequence[Setting]) -> bool:
    """Tell whether an evaluation means the same in all these settings. Some algorithms search around each one."""
    return work_unit_of(settings) == "evaluations"


def _rounded_means(samples: Sequence[Floats]) -> Floats:
    return per_sample(np.mean, samples).round(TIE_DECIMALS)


def _ranks_of_means(samples: Sequence[Floats]) -> Floats:
    """Rank samples by how many others have a lower mean. Each pair is cut to the length of the shorter."""
    sizes = np.array([len(sample) for sample in samples])
    ranks = np.ones(len(samples))
    for size in np.unique(sizes):
        members = np.flatnonzero(sizes >= size)
        means = _rounded_means([samples[member][:size] for member in members.tolist()])
        ranks[members] += ranks_of(means) - 1
        # The longer ones meet each other at a later size.
        is_longer = sizes[members] > size
        ranks[members[is_longer]] -= ranks_of(means[is_longer]) - 1
    return ranks


def _effort(runs: Runs, settings: list[int]) -> Measure | None:
    """Choose the measure of how soon some settings reached the target. Return None if their runs record none.

    Evaluations or moves go first where the settings count them alike, since seconds also measure the implementation
    and the machine.
    """
    measures = []
    unit = work_unit_of([runs.settings[setting] for setting in settings])
    if unit != "seconds":
        measures.append(Measure("mean effort to the target", f" {unit}", runs.column(f"{unit}_to_best").astype(float)))
    measures.append(Measure("mean time to the target", " ms", 1000 * runs.column("seconds_to_best")))
    is_ranked = np.isin(runs.setting_of, settings)
    return next((measure for measure in measures if not np.isnan(measure.values[is_ranked]).any()), None)


def _setting_named(runs: Runs, wanted: str) -> int:
    """Find the one setting that has this label, or else this full label, or else all these words in its labels.

    A full label spells out all that tells a setting from the others.
    """
    settings = range(len(runs.settings))
    words = [set(f"{runs.labels[setting]} {runs.full_labels[setting]}".split()) for setting in settings]
    matches = (
        [setting for setting in settings if runs.labels[setting] == wanted]
        or [setting for setting in settings if runs.full_labels[setting] == wanted]
        or [setting for setting in settings if set(wanted.split()) <= words[setting]]
    )
    if len(matches) != 1:
        raise InputError(
            f"control {quoted(wanted)} fits {len(matches)} settings. They are labelled like {quoted(runs.labels[0])}."
        )
    return matches[0]
