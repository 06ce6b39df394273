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
    without_infinities,
)

MOST_COMPARED_UNASKED = 20  # A sweep with more settings is cut to `MOST_COMPARED`, as many as fit side by side.


class InstanceTest(NamedTuple):
    """The control against a rival on one instance."""

    instance: int
    rival: int
    test: str  # "signed-rank", "rank-sum" or "welch".
    runs: int  # The pairs, or the runs of the smaller sample.
    needed: int  # With fewer runs than this, no outcome would be significant.
    wins: int  # Of the control, among the pairs.
    losses: int
    a12: float  # The chance that a run of the control beats one of the rival, with ties as half.
    lead: float  # Above zero if the test finds the control ahead.
    p: float
    holm: float = 1.0  # The p-value after Holm's correction.
    sign: str = ""  # + if the control is significantly better, − if worse, = if neither, ? if the test cannot tell.


class PairwiseTest(NamedTuple):
    """Two settings over the instances, by Wilcoxon's signed-rank test. Wins and losses are those of the first."""

    first: int
    second: int
    wins: int
    ties: int
    losses: int
    correlation: float  # Rank-biserial: 1 if the first is ahead on every instance, -1 if behind.
    p: float
    holm: float = 1.0  # The p-value after Holm's correction.


def compared_settings(runs: Runs, ranking: Ranking, most: int | None = None) -> list[int]:
    """List the settings to compare in detail: the control, and then the best of the others.

    Unless `most` is given these are all, except in a large sweep, where some algorithm has several settings.
    """
    if most is None:
        is_sweep = len({setting["algorithm"] for setting in runs.settings}) < len(runs.settings)
        most = MOST_COMPARED if is_sweep and len(runs.settings) > MOST_COMPARED_UNASKED else len(runs.settings)
    others = [setting for setting in ranking.order if setting != ranking.control]
    return [ranking.control, *others][:most]


def instances_of_control(runs: Runs, ranking: Ranking) -> list[int]:
    """List the instances that the control has run."""
    return [instance for instance in range(len(runs.instances)) if (instance, ranking.control) in runs.groups]


def against_control_by_instance(
    runs: Runs, ranking: Ranking, most: int | None = None, test: str = "signed-rank", level: float = ALPHA
) -> list[InstanceTest]:
    """Test the control against each compared setting on each instance.

    Holm's correction is for all the tests that might have been made, had the runs ordered the settings otherwise.
    """
    instances = instances_of_control(runs, ranking)
    test_count = ranking.comparisons_with_control() * len(instances)
    runs_needed = {
        "signed-rank": pairs_needed(max(1, test_count), level),
        "rank-sum": unpaired_runs_needed(test_count, level),
        "welch": replicates_needed(1, test_count, level),
    }
    rivals = compared_settings(runs, ranking, most)[1:]
    instance_tests = [
        _test_on_instance(runs, instance, ranking.control, rival, test, runs_needed)
        for instance, rival in itertools.product(instances, rivals)
        if (instance, rival) in runs.groups
    ]
    adjusted = holm(np.array([instance_test.p for instance_test in instance_tests]), test_count).tolist()
    return [
        instance_test._replace(holm=p, sign=_sign(instance_test, p < level))
        for instance_test, p in zip(instance_tests, adjusted, strict=True)
    ]


def pairwise_tests(ranking: Ranking, settings: Sequence[int] | None = None) -> list[PairwiseTest]:
    """Test each pair of some settings, or of all. The correction is for all pairs, since the data chose these."""
    best_first = sorted(settings or ranking.order, key=ranking.order.index)
    tests = [_test_of_pair(ranking, first, second) for first, second in itertools.combinations(best_first, 2)]
    adjusted = holm(np.array([test.p for test in tests]), math.comb(len(ranking.order), 2)).tolist()
    return [test._replace(holm=p) for test, p in zip(tests, adjusted, strict=True)]


def _test_of_pair(ranking: Ranking, first: int, second: int) -> PairwiseTest:
    leads = -ranking.differences(first, second)
    correlation, p = signed_rank(leads)
    return PairwiseTest(
        first,
        second,
        wins=int((leads > 0).sum()),
        ties=int((leads == 0).sum()),
        losses=int((leads < 0).sum()),
        correlation=correlation,
        p=p,
    )


def _sign(instance_test: InstanceTest, is_significant: bool) -> str:
    if is_significant:
        return "+" if instance_test.lead > 0 else "−"
    return "=" if instance_test.runs >= instance_test.needed else "?"


def _test_on_instance(
    runs: Runs, instance: int, control: int, rival: int, test: str, runs_needed: dict[str, int]
) -> InstanceTest:
    """Make the wanted test, or the rank-sum test where the runs do not allow that one.

    `runs_needed` has the fewest runs with which each test can reject.
    """
    control_rows = runs.groups[instance, control]
    rival_rows = runs.groups[instance, rival]
    control_gaps = runs.gap[control_rows]
    rival_gaps = runs.gap[rival_rows]
    control_paired, rival_paired = runs.paired_gaps(control_rows, rival_rows)
    # Capping makes infinite gaps finite, so that two of them tie.
    paired_leads = without_infinities(rival_paired) - without_infinities(control_paired)
    count = min(len(control_gaps), len(rival_gaps))
    a12 = superiority(control_gaps, rival_gaps)
    # Runs of other seeds or of another tool have no common random numbers, and infeasible ones leave no mean.
    if test == "signed-rank" and len(paired_leads) >= count:
        lead, p = signed_rank(paired_leads)
    elif test == "welch" and np.isfinite(control_gaps).all() and np.isfinite(rival_gaps).all():
        lead = float(rival_gaps.mean() - control_gaps.mean())
        p = means_differ([control_gaps], [rival_gaps]) if count >= LEAST_FOR_WELCH else 1.0
    else:
        test = "rank-sum"
        lead = a12 - 0.5
        p = mann_whitney(control_gaps, rival_gaps)
    wins = int((paired_leads > 0).sum())
    losses = int((paired_leads < 0).sum())
    return InstanceTest(instance, rival, test, count, runs_needed[test], wins, losses, a12, lead, p)
