"""A value to reach, and what counts as reaching it."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats

RELATIVE_TOLERANCE = 1e-9
_WHOLE_TOLERANCE = 0.49  # However large the values, the next whole number is a miss.
_SUMMING_ERROR = 1e-13  # Relative to the sum.


class Goal(NamedTuple):
    """A value to reach, and by how much rounding may make a solution seem to miss it."""

    value: float
    tolerance: float

    @classmethod
    def exactly(cls, value: float) -> "Goal":
        """Make the goal for a value that was not rounded, so that only floating-point errors are tolerated."""
        size = abs(float(value))
        is_whole = size < 2**53 and size.is_integer()
        largest_tolerance = _WHOLE_TOLERANCE if is_whole else max(_WHOLE_TOLERANCE, size * _SUMMING_ERROR)
        return cls(float(value), min(size * RELATIVE_TOLERANCE, largest_tolerance))

    def gap(self, value: float, maximize: bool) -> float:
        """Say how much worse `value` is, as a share of the goal. Zero or less is a hit."""
        shortfall = self.value - value if maximize else value - self.value
        return 0.0 if abs(shortfall) <= self.tolerance else shortfall / (abs(self.value) or 1.0)

    def gaps(self, values: Floats, maximize: bool) -> Floats:
        """Return the `gap` of each value in an array."""
        shortfalls = self.value - values if maximize else values - self.value
        return np.where(np.abs(shortfalls) <= self.tolerance, 0.0, shortfalls / (abs(self.value) or 1.0))
