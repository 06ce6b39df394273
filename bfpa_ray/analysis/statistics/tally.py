"""Summaries of costs that arrive a part at a time. They need no SciPy, which is slow to import."""

import math
from dataclasses import dataclass

from bfpa_ray.core.arrays import Floats

_ROUNDING_NOISE = 1e-14


def without_noise(difference: float, size: float) -> float:
    """Return the difference, or zero if rounding alone could make it between numbers of this size."""
    return 0.0 if abs(difference) <= _ROUNDING_NOISE * abs(size) < math.inf else difference


@dataclass
class Tally:
    """Running sums of some runs' costs and gaps.

    Attributes:
        low: The lowest cost, as `high` is the highest.
        first: The first cost. Sums are of the distance from it, which keeps the variance of near-equal costs accurate.
        total: The sum of those distances, as `squares` is of their squares.
        gaps: The sum of the gaps.
        hits: How many gaps are zero or less.
    """

    runs: int = 0
    low: float = math.inf
    high: float = -math.inf
    first: float = math.nan
    total: float = 0.0
    squares: float = 0.0
    gaps: float = 0.0
    hits: int = 0

    def add(self, costs: Floats, gaps: Floats) -> None:
        if not self.runs:
            self.first = float(costs[0]) if math.isfinite(costs[0]) else 0.0
        self.runs += len(costs)
        self.low = min(self.low, float(costs.min()))
        self.high = max(self.high, float(costs.max()))
        distances = costs - self.first
        self.total += float(distances.sum())
        self.squares += float((distances**2).sum())
        self.gaps += float(gaps.sum())
        self.hits += int((gaps <= 0).sum())

    def best_mean_worst_std(self, maximize: bool) -> tuple[float, float, float, float]:
        """Summarise the costs. The standard deviation is that of a sample, and NaN for one run."""
        spread = self.squares - self.total * self.total / self.runs
        std = math.sqrt(max(spread, 0.0) / (self.runs - 1)) if self.runs > 1 else math.nan
        best, worst = (self.high, self.low) if maximize else (self.low, self.high)
        mean = self.first + self.total / self.runs
        return best, mean, worst, without_noise(std, mean)
