"""A value to reach, and what counts as reaching it."""

from typing import NamedTuple

RELATIVE_TOLERANCE = 1e-9


class Goal(NamedTuple):
    """A value to reach, and by how much rounding may make a solution seem to miss it."""

    value: float
    tolerance: float

    @classmethod
    def exactly(cls, value: float) -> "Goal":
        return cls(float(value), abs(value) * RELATIVE_TOLERANCE)

    def gap(self, value: float, maximize: bool) -> float:
        """How much worse `value` is, as a share of the goal. Zero or less is a hit."""
        shortfall = self.value - value if maximize else value - self.value
        return 0.0 if abs(shortfall) <= self.tolerance else shortfall / (abs(self.value) or 1.0)
