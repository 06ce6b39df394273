from typing import NamedTuple

import numpy as np

from bfpa_ray.core.compiled.bits import is_set
from bfpa_ray.core.compiled.kernels import variant
from bfpa_ray.search.best_known import goal_of
from bfpa_ray.search.problem import Problem, Scorer, fingerprint_of
from bfpa_ray.search.scoring import score


class Mismatches(NamedTuple):
    wanted: np.ndarray


@variant(score, Mismatches)
def _score(objective, bits, cutoff, rng):
    cost = 1.0
    for bit in range(len(objective.wanted)):
        cost += is_set(bits, bit) != objective.wanted[bit]
    return cost


class Pattern(Problem):
    """A solution costs 1, and 1 more for each bit in which it differs from the pattern."""

    maximize = False

    def __init__(self, bits, name="pattern"):
        self.bits = np.array(bits, np.int64)
        self.name = name
        self.n_bits = len(self.bits)
        self.fingerprint = fingerprint_of(self.bits)
        self.goal = goal_of(self.fingerprint)

    def scorer(self, interface, tables):
        return Scorer(Mismatches(self.bits.astype(bool)))
