"""Two settings at a time: on each instance against the control, and in pairs over the instances."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.statistics.estimates import ALPHA
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.significance import (
    holm,
    mann_whitney,
    pairs_needed,
    signed_rank,
    superiority,
    unpaired_runs_needed,
)
from bfpa_ray.statistics.standing import Standing


class Duel(NamedTuple):
    """The control against a rival on one instance."""

    instance: int
    rival: int
    is_paired: bool
    runs: int  # The pairs, or the runs of the smaller sample.
    needed: int  # With fewer runs, no outcome would be significant.
    wins: int  # Of the control, among the pairs.
    losses: int
    a12: float  # The chance that a run of the control beats one of the rival, with ties as half.
    lead: float  # Above zero if the test finds the control ahead.
    p: float
    holm: float = 1.0

    def sign(self) -> str:
        """Return + if the control is significantly better, − if worse, = if neither, and ? if the test cannot tell."""
        if self.holm < ALPHA:
            return "+" if self.lead > 0 else "−"
        return "=" if self.runs >= self.needed else "?"


class Pairing(NamedTuple):
    """Two settings over the instances."""

    first: int
    second: int
    wins: int
    ties: int
    losses: int
    correlation: float  # Rank-biserial: 1 if the first is ahead on every instance, -1 if behind.
    p: float
    holm: float = 1.0


def duels_with_control(runs: Runs, standing: Standing) -> list[Duel]:
    """Test the control against each compared setting on each instance, with one correction for all the tests."""
    instances = [at for at in range(len(runs.instances)) if (at, standing.control) in runs.groups]
    tests = standing.comparisons_with_control() * len(instances)
    duels = [
        _duel(runs, instance, standing.control, rival, tests)
        for instance, rival in itertools.product(instances, standing.compared[1:])
        if (instance, rival) in runs.groups
    ]
    adjusted = holm(np.array([duel.p for duel in duels]), tests)
    return [duel._replace(holm=float(p)) for duel, p in zip(duels, adjusted, strict=True)]


def pairings(standing: Standing) -> list[Pairing]:
    """Test each pair of the compared settings. The correction is for all pairs, since the data chose these."""
    found = []
    for first, second in itertools.combinations(sorted(standing.compared, key=standing.order.index), 2):
        behind = standing.differences(first, second)
        counts = (int(side.sum()) for side in (behind < 0, behind == 0, behind > 0))
        found.append(Pairing(first, second, *counts, *signed_rank(-behind)))  # type: ignore[call-arg]
    adjusted = holm(np.array([one.p for one in found]), math.comb(len(standing.order), 2))
    return [one._replace(holm=float(p)) for one, p in zip(found, adjusted, strict=True)]


def _duel(runs: Runs, instance: int, control: int, rival: int, tests: int) -> Duel:
    groups = runs.groups[instance, control], runs.groups[instance, rival]
    own, other = (runs.gap[rows] for rows in groups)
    first, second = (np.minimum(gaps, 1e300) for gaps in runs.paired_gaps(*groups))
    count, a12 = min(len(own), len(other)), superiority(own, other)
    if len(first) < count:  # Other seeds or another tool: there are no common random numbers.
        return Duel(
            instance, rival, False, count, unpaired_runs_needed(tests), 0, 0, a12, a12 - 0.5, mann_whitney(own, other)
        )
    wins, losses = int((first < second).sum()), int((second < first).sum())
    return Duel(instance, rival, True, count, pairs_needed(tests), wins, losses, a12, *signed_rank(second - first))
