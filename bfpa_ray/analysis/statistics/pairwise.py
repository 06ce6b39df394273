"""Two settings at a time: on each instance against the control, and in pairs over the instances."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.analysis.statistics.estimates import ALPHA
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.significance import (
    LEAST_FOR_WELCH,
    holm,
    mann_whitney,
    means_differ,
    pairs_needed,
    replicates_needed,
    signed_rank,
    superiority,
    unpaired_runs_needed,
)

MOST_COMPARED_UNASKED = 20


class InstanceTest(NamedTuple):
    """The control against a rival on one instance."""

    instance: int
    rival: int
    test: str  # "signed-rank", "rank-sum" or "welch".
    runs: int  # The pairs, or the runs of the smaller sample.
    needed: int  # With fewer runs, no outcome would be significant.
    wins: int  # Of the control, among the pairs.
    losses: int
    a12: float  # The chance that a run of the control beats one of the rival, with ties as half.
    lead: float  # Above zero if the test finds the control ahead.
    p: float
    holm: float = 1.0
    sign: str = ""  # + if the control is significantly better, − if worse, = if neither, ? if the test cannot tell.


class PairwiseTest(NamedTuple):
    """Two settings over the instances."""

    first: int
    second: int
    wins: int
    ties: int
    losses: int
    correlation: float  # Rank-biserial: 1 if the first is ahead on every instance, -1 if behind.
    p: float
    holm: float = 1.0


def compared_settings(runs: Runs, ranking: Ranking, most: int | None = None) -> list[int]:
    """List the settings to compare in detail: the control, and then the best of the others.

    Unless `most` is given these are all, except in a large sweep, where some algorithm has several settings.
    """
    if most is None:
        is_sweep = len({setting["algorithm"] for setting in runs.settings}) < len(runs.settings)
        most = MOST_COMPARED if is_sweep and len(runs.settings) > MOST_COMPARED_UNASKED else len(runs.settings)
    return [ranking.control, *(setting for setting in ranking.order if setting != ranking.control)][:most]


def instances_of_control(runs: Runs, ranking: Ranking) -> list[int]:
    return [instance for instance in range(len(runs.instances)) if (instance, ranking.control) in runs.groups]


def against_control_by_instance(
    runs: Runs, ranking: Ranking, most: int | None = None, test: str = "signed-rank", level: float = ALPHA
) -> list[InstanceTest]:
    """Test the control against each compared setting on each instance.

    Holm's correction is for all the tests that might have been made, had the runs ordered the settings otherwise.
    """
    instances = instances_of_control(runs, ranking)
    tests = ranking.comparisons_with_control() * len(instances)
    needed = {
        "signed-rank": pairs_needed(max(1, tests), level),
        "rank-sum": unpaired_runs_needed(tests, level),
        "welch": replicates_needed(1, tests, level),
    }
    instance_tests = [
        _test_on_instance(runs, instance, ranking.control, rival, test, needed)
        for instance, rival in itertools.product(instances, compared_settings(runs, ranking, most)[1:])
        if (instance, rival) in runs.groups
    ]
    adjusted = holm(np.array([instance_test.p for instance_test in instance_tests]), tests).tolist()
    return [
        instance_test._replace(holm=p, sign=_sign(instance_test, p < level))
        for instance_test, p in zip(instance_tests, adjusted, strict=True)
    ]


def pairwise_tests(ranking: Ranking, settings: Sequence[int] | None = None) -> list[PairwiseTest]:
    """Test each pair of some settings, or of all. The correction is for all pairs, since the data chose these."""
    found = []
    for first, second in itertools.combinations(sorted(settings or ranking.order, key=ranking.order.index), 2):
        behind = ranking.differences(first, second)
        counts = (int(side.sum()) for side in (behind < 0, behind == 0, behind > 0))
        found.append(PairwiseTest(first, second, *counts, *signed_rank(-behind)))  # type: ignore[call-arg]
    adjusted = holm(np.array([one.p for one in found]), math.comb(len(ranking.order), 2))
    return [one._replace(holm=float(p)) for one, p in zip(found, adjusted, strict=True)]


def _sign(instance_test: InstanceTest, is_significant: bool) -> str:
    if is_significant:
        return "+" if instance_test.lead > 0 else "−"
    return "=" if instance_test.runs >= instance_test.needed else "?"


def _test_on_instance(
    runs: Runs, instance: int, control: int, rival: int, test: str, needed: dict[str, int]
) -> InstanceTest:
    """Make the wanted test, or the rank-sum test where the runs do not allow that one."""
    groups = runs.groups[instance, control], runs.groups[instance, rival]
    own, other = (runs.gap[rows] for rows in groups)
    first, second = (np.minimum(gaps, 1e300) for gaps in runs.paired_gaps(*groups))
    count = min(len(own), len(other))
    a12 = superiority(own, other)
    # Runs of other seeds or of another tool have no common random numbers, and infeasible ones leave no mean.
    if test == "signed-rank" and len(first) >= count:
        lead, p = signed_rank(second - first)
    elif test == "welch" and np.isfinite(own).all() and np.isfinite(other).all():
        lead = float(other.mean() - own.mean())
        p = means_differ([own], [other]) if count >= LEAST_FOR_WELCH else 1.0
    else:
        test = "rank-sum"
        lead = a12 - 0.5
        p = mann_whitney(own, other)
    wins = int((first < second).sum())
    losses = int((second < first).sum())
    return InstanceTest(instance, rival, test, count, needed[test], wins, losses, a12, lead, p)
