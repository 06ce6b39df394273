"""When a trial is given up.

The rule favours settings that are fast but now and then miss the target. So pruned trials may still enter the *final*,
the further runs that choose a study's winner.
"""

import math

import numpy as np

from bfpa_ray.core.arrays import Floats

PRUNING_LEVEL = 0.1  # Of significance.


def is_hopeless(scores: Floats, leader: Floats) -> bool:
    """Tell whether a trial is clearly behind the leader, which is the best complete trial.

    Both have a row of scores for each problem, and a column for each replicate.

    This is the rule of Optuna's WilcoxonPruner, which itself would need a write to storage for every single run.
    """
    worse_by = (scores - leader[:, : scores.shape[1]]).ravel()
    if worse_by.sum() <= 0:
        return False
    # Ranks overlook a few costly misses. Once those outweigh all of the leader's runs, it cannot win.
    if scores.sum() > leader.sum() and leader.min() >= 0:
        return True
    return signed_rank_p(worse_by) < PRUNING_LEVEL


def signed_rank_p(differences: Floats) -> float:
    """Test that differences lie above zero, by Wilcoxon's normal approximation. It is on the path of every trial."""
    differences = differences[differences != 0]
    sizes = np.abs(differences)
    ordered = np.sort(sizes)
    ranks = (ordered.searchsorted(sizes, "left") + ordered.searchsorted(sizes, "right") + 1) / 2
    z = ranks.dot(np.sign(differences)) / math.sqrt(ranks.dot(ranks))
    return math.erfc(z / math.sqrt(2)) / 2
