"""What the runner needs to know of any problem."""

import hashlib
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

MAX_BITS = 100_000
MAX_PAIRS = 100_000_000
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


@runtime_checkable
class Problem(Protocol):
    name: str
    n_bits: int
    maximize: bool
    fingerprint: str  # Equal for equal problems, whatever their names.
    goal: Goal | None  # The best-known value.

    def decode(self, ones: Indices, found: float) -> tuple[Indices, float]:
        """The solution and value to report for the set bits `ones`, which the search valued at `found`."""
        ...


def fingerprint_of(*arrays: NDArray[np.generic]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        for row in np.atleast_2d(array):
            digest.update(np.asarray(row + 0.0, "<f8").tobytes())  # Adding zero turns -0.0 into 0.0.
    return digest.hexdigest()[:32]


def check_size(place: str, sites: int, customers: int) -> None:
    if sites < 1 or customers < 1:
        raise InputError(f"{place}: an instance needs at least one site and one customer.")
    if sites > MAX_BITS or sites * customers > MAX_PAIRS:
        raise InputError(
            f"{place}: {sites:,} sites x {customers:,} customers is past the limit of "
            f"{MAX_BITS:,} sites and {MAX_PAIRS:,} pairs."
        )


def float_array(values: object, place: str, dimensions: int, copy: bool = True) -> Floats:
    """A read-only array of the given rank, so that a fingerprint stays true."""
    try:
        array = np.array(values, dtype=np.float64, order="C", copy=copy or None)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} is not an array of numbers: {error}") from None
    if array.ndim != dimensions:
        raise InputError(f"{place} must have {dimensions} dimension(s), but its shape is {array.shape}.")
    array.flags.writeable = False
    return array
