"""Noticing an objective that gives one solution two values."""

import itertools
import math
import statistics

from bfpa_ray.core.arrays import Indices
from bfpa_ray.search.problem import UnsoundObjective

_CALLS_WATCHED = 20_000
_FIRST_VALUES = 15  # The size of a usual value is the median of so many.
# Sums in another order are no noise. They differ by a share of their value, which is large in single precision, and
# where their terms cancel, by a share of those terms.
_SHARE_OF_THE_VALUE = 1e-5
_SHARE_OF_A_USUAL_VALUE = 1e-12


class NoiseWatch:
    """Remembers an objective's first values. It makes no calls of its own, since users count those."""

    def __init__(self, name: str) -> None:
        self._is_watching = True
        self._name = name
        self._calls = 0
        self._values: dict[int, float] = {}  # By the hash of a solution.

    def watch(self, rows: Indices, values: list[float]) -> None:
        """Note the value of each solution in `rows`, and refuse the objective if that solution has had another."""
        if not self._is_watching:
            return
        for row, value in zip(rows, values, strict=True):
            before = self._values.setdefault(hash(row.tobytes()), value)
            is_same = math.isclose(before, value, rel_tol=_SHARE_OF_THE_VALUE) or self._is_rounding(before - value)
            if not is_same:
                raise UnsoundObjective(
                    f"{self._name}: the objective gave both {before:.9g} and {value:.9g} for one solution, so it is "
                    "noisy. A run would keep its luckiest draw, and report too good a cost. Seed its random numbers "
                    "alike in every call, and return the mean of several draws if one is too few."
                )
        self._calls += len(rows)
        if self._calls >= _CALLS_WATCHED:
            self._is_watching = False
            self._values.clear()

    def _is_rounding(self, difference: float) -> bool:
        """Tell whether a difference may be the rounding of terms that cancel. The first values stand for their size."""
        first_values = itertools.islice(self._values.values(), _FIRST_VALUES)
        sizes = [abs(value) for value in first_values if math.isfinite(value)]
        usual_size = max(1.0, statistics.median(sizes or [0.0]))
        return abs(difference) <= _SHARE_OF_A_USUAL_VALUE * usual_size
