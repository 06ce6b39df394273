"""Continuous distributions, drawn from the island's random stream, whose state is `rng`."""

import math
from statistics import NormalDist

import numpy as np

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.randomness import draw

LEVY_INDEX = 1.5  # λ in Eq. 7 of the paper on the binary flower pollination algorithm.
_TABLE_SIZE = 2**16  # The top 16 bits of a random word pick an entry.


def _midpoints(count: int) -> Floats:
    """Cut the interval from 0 to 1 into equal parts, and return their middles."""
    return (np.arange(count) + 0.5) / count


def _levy_steps() -> np.ndarray:
    """Tabulate Mantegna's u / |v|^(1/λ) over a 256 x 256 grid of normal quantiles."""
    index = LEVY_INDEX
    quantile = np.vectorize(NormalDist().inv_cdf)
    spread = math.gamma(1 + index) * math.sin(math.pi * index / 2)
    spread /= math.gamma((1 + index) / 2) * index * 2 ** ((index - 1) / 2)
    u = quantile(_midpoints(256)) * spread ** (1 / index)
    absolute_v = quantile(0.5 + _midpoints(256) / 2)
    return np.outer(u, absolute_v ** (-1 / index)).ravel()


# The distributions are drawn from tables, in single precision. That is many times faster than
# exp and pow, whose last bits would also differ between machines.
LEVY_STEPS = _levy_steps().astype(np.float32)
NORMALS = np.array([*map(NormalDist().inv_cdf, _midpoints(_TABLE_SIZE).tolist())], np.float32)
LOGITS = np.log(_midpoints(_TABLE_SIZE) / (1 - _midpoints(_TABLE_SIZE))).astype(np.float32)


@inlined
def levy(rng: Words) -> float:
    """Draw a step of a Lévy flight, by Mantegna's method."""
    return LEVY_STEPS[draw(rng) >> np.uint64(48)]


@inlined
def logistic(rng: Words) -> float:
    """Draw a logistic number, which is below x with probability sigmoid(x)."""
    return LOGITS[draw(rng) >> np.uint64(48)]


@inlined
def normal(rng: Words) -> float:
    """Draw from the standard normal distribution."""
    return NORMALS[draw(rng) >> np.uint64(48)]
