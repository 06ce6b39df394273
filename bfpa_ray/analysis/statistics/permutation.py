"""The permutation test of two samples, without random numbers.

The normal approximation fails where most runs tie and one sample is small: a single miss among ten runs is then many
standard deviations out, and yet not rare. So all the *deals* are counted, which are the ways to split the pooled runs
into two samples of these sizes. Where that would be slow, the tails come from Skovgaard's double saddlepoint
approximation, which follows their skew.

A run's *score* is its value, shifted and scaled, as the test's statistic adds it up.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from bfpa_ray.core.arrays import Floats, Indices

_MOST_ADDITIONS = 5e6  # A few milliseconds.
_ADDITIONS_PER_CALL = 3000  # What a call of NumPy costs, however small its arrays.
_GRID_STEPS = 120  # It has many divisors, so evenly spaced scores stay evenly spaced.
_CENTRE = 0.3  # In standard deviations. Nearer to the mean, the saddlepoint formula divides zero by zero.
_MOST_NEWTON_STEPS = 100
_CONVERGED = 1e-9
_LOG_OF_NOTHING = -700.0  # Floats end about here.


class _Stratum(NamedTuple):
    """Runs that are dealt among themselves. The statistic adds up the scores of the first `drawn`."""

    scores: Floats
    drawn: int


def permutation_p(first: Sequence[Floats], second: Sequence[Floats]) -> float:
    """Return the two-sided p-value of the differences of the means, summed over strata of finite values.

    It is the share of all deals within the strata in which that sum is at least as far from zero.
    """
    strata = [_stratum(sample, other) for sample, other in zip(first, second, strict=True)]
    strata = [stratum for stratum in strata if stratum.scores.any()]
    if not strata:
        return 1.0
    widest = max(np.ptp(stratum.scores) for stratum in strata)
    strata = [_Stratum(scores / widest, drawn) for scores, drawn in strata]
    # Ranks lie on a lattice. Other scores are rounded to a grid, which leaves a test exact since it ignores the deal.
    for steps in (_lattice_steps(strata), _GRID_STEPS):
        if steps:
            rounded = [_Stratum(np.rint(scores * steps), drawn) for scores, drawn in strata]
            if _additions(rounded) <= _MOST_ADDITIONS:
                return _counted_p(rounded)
    return _saddlepoint_p(strata)


def typical_step(values: Floats) -> float:
    """Estimate the step by which a sum of some of these values moves. Half of it corrects for continuity.

    That is the least spacing between them, unless so many tie that the spacing beside those matters more.
    """
    distinct, counts = np.unique(values, return_counts=True)
    spacings = np.diff(distinct, prepend=-math.inf, append=math.inf)
    commonest = counts.argmax()
    spacing_beside_ties = spacings[commonest : commonest + 2].min()
    return float(max(spacings.min(), spacing_beside_ties * counts[commonest] / len(values)))


def _stratum(first: Floats, second: Floats) -> _Stratum:
    """Draw the smaller sample, and give the commonest value a score of zero. Both shorten the count."""
    pooled = np.append(first, second) if len(first) <= len(second) else -np.append(second, first)
    distinct, counts = np.unique(pooled, return_counts=True)
    weight = 1 / len(first) + 1 / len(second)
    return _Stratum((pooled - distinct[counts.argmax()]) * weight, min(len(first), len(second)))


def _lattice_steps(strata: Sequence[_Stratum]) -> int | None:
    """Find how many steps to a unit make all scores whole numbers, if a few for each run do."""
    magnitudes = np.unique(np.abs(np.concatenate([stratum.scores for stratum in strata])))
    most = 2 * max(len(stratum.scores) for stratum in strata)
    candidates = np.arange(1, most + 1)
    for magnitude in magnitudes:
        multiples = candidates * magnitude
        candidates = candidates[np.abs(multiples - np.rint(multiples)) < 1e-7]
        if not len(candidates):
            return None
    return int(candidates[0])


def _sum_bounds(scores: Floats, drawn: int) -> tuple[int, int]:
    """Bound the sums of up to `drawn` whole scores. The lower bound leaves room for one score more."""
    ordered = np.sort(scores)
    return int(np.minimum(ordered[: drawn + 1], 0).sum()), int(np.maximum(ordered[-drawn:], 0).sum())


def _additions(strata: Sequence[_Stratum]) -> float:
    """Estimate how many additions `_counted_p` would make."""
    additions = 0.0
    joint_width = 1
    for scores, drawn in strata:
        low, high = _sum_bounds(scores, drawn)
        width = high - low + 1
        _, ties = np.unique(scores[scores != 0], return_counts=True)
        cells = (min(drawn, int(ties.sum())) + 1) * width
        shifts = float(np.minimum(ties, drawn).sum())
        additions += shifts * (cells + _ADDITIONS_PER_CALL) + joint_width * width
        joint_width += width
    return additions


def _counted_p(strata: Sequence[_Stratum]) -> float:
    """Return the exact p-value for whole scores, from the distribution of their sum over all deals."""
    chances = np.ones(1)  # Of each sum, from the lowest up.
    lowest = 0
    for scores, drawn in strata:
        sorted_scores = tuple(np.sort(scores).astype(int).tolist())
        chances = np.convolve(chances, _chances_of_sums(sorted_scores, drawn))
        low, _ = _sum_bounds(scores, drawn)
        lowest += low
    mean = sum(drawn * scores.mean() for scores, drawn in strata)
    observed = sum(scores[:drawn].sum() for scores, drawn in strata)
    distances = np.abs(lowest + np.arange(len(chances)) - mean)
    is_as_extreme = distances >= abs(observed - mean) - 1e-7
    return min(1.0, float(chances[is_as_extreme].sum() / chances.sum()))


@lru_cache(maxsize=256)
def _chances_of_sums(scores: tuple[int, ...], drawn: int) -> Floats:
    """Return the chance of each sum of `drawn` of the scores, from the lower bound of `_sum_bounds` up."""
    low, high = _sum_bounds(np.array(scores), drawn)
    width = high - low + 1
    nonzero = [score for score in scores if score]
    taken = np.arange(min(drawn, len(nonzero)) + 1)
    # The ways to take so many scores (a row) with such a sum (a column). Laid flat, taking one more is a shift.
    ways = np.zeros(len(taken) * width)
    ways[-low] = 1
    for score, tied in Counter(nonzero).items():
        before = ways.copy()
        choices = 1.0
        for count in range(1, min(tied, drawn) + 1):
            # The last factor is alike for a whole row, and keeps the numbers within the range of floats.
            choices *= (tied - count + 1) / count * (taken[-1] / len(nonzero))
            shift = count * (width + score)
            ways[shift:] += choices * before[:-shift]
    rows = ways.reshape(len(taken), width)
    # How many of the drawn scores are not zero has a hypergeometric distribution, which weighs the rows.
    zeros = len(scores) - len(nonzero)
    log_weights = _log_binomial(len(nonzero), taken) + _log_binomial(zeros, drawn - taken)
    weights = np.exp(log_weights - _log_binomial(len(scores), drawn))
    return weights @ (rows / rows.sum(axis=1, keepdims=True))


def _log_binomial(count: Indices | int, chosen: Indices | int) -> Floats:
    return special.gammaln(count + 1) - special.gammaln(chosen + 1) - special.gammaln(count - chosen + 1)


def _saddlepoint_p(strata: Sequence[_Stratum]) -> float:
    """Approximate the p-value by adding up both tails, with a correction for continuity."""
    strata = [_Stratum(scores - scores.mean(), drawn) for scores, drawn in strata]
    distance = abs(sum(scores[:drawn].sum() for scores, drawn in strata))
    threshold = distance - max(typical_step(stratum.scores) for stratum in strata) / 2
    deviation = math.sqrt(sum(scores.var(ddof=1) * drawn * (1 - drawn / len(scores)) for scores, drawn in strata))
    if threshold < _CENTRE * deviation:
        return min(1.0, 2 * float(special.ndtr(-threshold / deviation)))
    p = 0.0
    mirrored = [_Stratum(-scores, drawn) for scores, drawn in strata]
    for side in (strata, mirrored):
        greatest = sum(np.sort(scores)[-drawn:].sum() for scores, drawn in side)
        if greatest >= distance * (1 - 1e-12):
            p += _upper_tail(side, min(threshold, greatest * (1 - 1e-9)))
    return min(1.0, p)


def _upper_tail(strata: Sequence[_Stratum], threshold: float) -> float:
    """Approximate the chance that the sum of the drawn scores, which are centred, is above a threshold.

    Let each run be drawn on its own, with log odds of its stratum's intercept plus a slope times its score. The
    saddlepoint is where the expected sizes are the true ones and the expected sum is the threshold. It is the minimum
    of a convex loss, which Newton's method finds.
    """
    scores = np.concatenate([stratum.scores for stratum in strata])
    sizes = np.array([len(stratum.scores) for stratum in strata])
    drawn = np.array([stratum.drawn for stratum in strata])
    stratum_of = np.repeat(np.arange(len(strata)), sizes)

    def loss(intercepts: Floats, slope: float) -> float:
        cumulant = np.logaddexp(0, intercepts[stratum_of] + slope * scores).sum()
        return float(cumulant - intercepts @ drawn - slope * threshold)

    log_deals = _log_binomial(sizes, drawn).sum()
    intercepts = special.logit(drawn / sizes)
    slope = 0.0
    first_loss = loss(intercepts, slope)
    least_loss = first_loss
    for _ in range(_MOST_NEWTON_STEPS):
        log_odds = intercepts[stratum_of] + slope * scores
        chances = special.expit(log_odds)
        variances = np.maximum(chances * special.expit(-log_odds), 1e-300)
        size_variances = np.bincount(stratum_of, variances)
        centres = np.bincount(stratum_of, variances * scores) / size_variances
        sum_variance = variances @ (scores - centres[stratum_of]) ** 2
        size_errors = drawn - np.bincount(stratum_of, chances)
        slope_step = (threshold - chances @ scores - centres @ size_errors) / sum_variance
        intercept_steps = size_errors / size_variances - centres * slope_step
        newton_decrement = slope_step**2 * sum_variance + size_errors**2 @ (1 / size_variances)
        if newton_decrement < _CONVERGED * first_loss:
            break
        length = 1.0
        while (tried := loss(intercepts + length * intercept_steps, slope + length * slope_step)) > least_loss:
            length /= 2
        intercepts = intercepts + length * intercept_steps
        slope += length * slope_step
        least_loss = tried
        if least_loss - log_deals < _LOG_OF_NOTHING:
            return 0.0

    root = math.sqrt(2 * (first_loss - least_loss))
    # A stratum whose deal is all but certain would otherwise get a chance above one of having its size.
    size_variances = np.maximum(size_variances, 1 / (2 * math.pi))
    log_variance_ratio = np.log(size_variances / (drawn * (1 - drawn / sizes))).sum()
    log_wald = math.log(slope) + (math.log(sum_variance) + log_variance_ratio) / 2
    log_tail = special.log_ndtr(-root - (log_wald - math.log(root)) / root)
    # At the very end of the range the formula fails. But the tail is between a single deal and Chernoff's bound.
    return math.exp(np.clip(log_tail, -log_deals, least_loss - log_deals))
