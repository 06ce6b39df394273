"""What the runner needs to know of any problem."""

import hashlib
from collections.abc import Collection
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.problems.goal import Goal

MAX_BITS = 100_000


class Interface(Enum):
    """What an algorithm's kernel may need of a problem. The value says which problems offer it."""

    OBJECTIVE = "any problem"  # The functions of scoring.py.
    NEIGHBOURHOOD = "facility location"  # The effect of flipping each bit, kept current.


class Scorer:
    """A process's own working arrays for one interface of a problem."""

    def __init__(self, objective: tuple[Any, ...]) -> None:
        self._objective = objective

    def objective(self, rows: int) -> tuple[Any, ...]:
        """The named tuple that kernels take, with room to score `rows` solutions at once."""
        return self._objective

    def failure(self) -> BaseException:
        """Why a score was NaN."""
        raise NotImplementedError


class Problem:
    """Only `tables` and `scorer` may import Numba, so that reading a file need not."""

    name: str
    n_bits: int
    maximize: bool
    fingerprint: str  # Equal for equal problems, whatever their names.
    goal: Goal | None  # The best-known value.
    offers: Collection[Interface] = (Interface.OBJECTIVE,)
    has_users_code = False

    def refresh(self) -> None:
        """Bring the fingerprint up to date, if the problem can change after it was made."""

    def constrained(self, constraints: Constraints) -> "Problem":
        raise InputError(f"{self.name}: open, closed and max_distance are for facility location only.")

    def tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        """The large read-only arrays behind those of `interfaces` that it offers. The driver makes them once."""
        return {}

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        raise NotImplementedError

    def seconds_each(self, interface: Interface) -> float:
        """A rough guess at the time of an evaluation, or of a move in the neighbourhood."""
        return 1e-5

    def decode(self, ones: Indices, found: float) -> tuple[Indices, float]:
        """The solution and value to report for the set bits `ones`, which the search valued at `found`."""
        return ones, found


def fingerprint_of(*arrays: NDArray[np.generic]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        for row in np.atleast_2d(array):
            digest.update(np.asarray(row + 0.0, "<f8").tobytes())  # Adding zero turns -0.0 into 0.0.
    return digest.hexdigest()[:32]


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
