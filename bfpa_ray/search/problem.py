"""What the runner needs to know of any problem."""

import hashlib
from collections.abc import Callable, Collection, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, on_own_cache_lines
from bfpa_ray.core.usercode.hashing import Identity
from bfpa_ray.core.wording import counted, quoted, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.search.goal import Goal

MAX_BITS = 100_000


class Interface(NamedTuple):
    """A set of functions that an algorithm's kernel needs of a problem."""

    name: str
    offered_by: str  # Which problems have it, in words for a message.


OBJECTIVE = Interface("objective", offered_by="any problem")  # Its functions give the cost of a whole solution.


class UnsoundObjective(InputError):
    """An objective behaves so that its runs would be wrong. That ends an experiment, where other errors end one run."""


class Infeasible(InputError):
    """A problem is shown to have no solution."""


class Scorer:
    """A process's own working arrays for one interface of a problem.

    A *parallel* problem is so costly that the offspring of one iteration are scored on many workers.

    Attributes:
        can_halt: Whether it fails with `Halted` once `is_halted()` is true, because an iteration may take long.
        vectorized: Whether it scores many solutions at once.
        is_halted: Tells whether the process has been asked to hand back its work.
        evaluate_on_other_workers: If set, it is called in place of a parallel problem's objective, and returns the
            values that other workers have computed.
    """

    can_halt = False
    vectorized = False
    is_halted: Callable[[], bool] = staticmethod(lambda: False)
    evaluate_on_other_workers: Callable[[Indices], list[float]] | None = None

    def __init__(self, objective: tuple[Any, ...]) -> None:
        self._objective = on_own_cache_lines(objective)

    def objective(self, rows: int) -> tuple[Any, ...]:
        """Return the named tuple that kernels take, with room to score `rows` solutions at once."""
        return self._objective

    def failure(self) -> BaseException:
        """Return the exception that explains why a score was NaN."""
        raise NotImplementedError

    def values_of(self, rows: Indices) -> list[float]:
        """Score solutions, one in each row, for a run on another worker. Only a parallel problem is asked to."""
        raise NotImplementedError

    def forget_values(self) -> None:
        """Empty the cache of values, if there is one."""

    def check_result(self, solution: Indices, value: float) -> None:
        """Raise UnsoundObjective if a run's best solution turns out not to have the value that the search saw."""


class Problem:
    """Something to optimise over bits.

    Only `tables` and `scorer` may import Numba, so that reading a file need not.

    Attributes:
        fingerprint: A hash that is equal for equal problems, whatever their names.
        goal: The best-known value, if there is one.
        offers: The interfaces that algorithms can search it through.
        is_compiled: Whether it is scored without the interpreter lock, so that threads can share the work.
        parallel: Whether it is so costly that the offspring of one iteration are worth scoring on many workers.
        code: The hash of the user's own code, if it has any.
    """

    name: str
    n_bits: int
    maximize: bool
    fingerprint: str
    goal: Goal | None
    offers: Collection[Interface] = (OBJECTIVE,)
    is_compiled = True
    parallel = False
    code: Identity | None = None

    def refresh(self) -> None:
        """Bring the fingerprint up to date, if the problem can change after it was made."""

    def equals(self, other: "Problem") -> bool:
        """Tell whether another problem is the same as this one, apart from its name."""
        return self.fingerprint == other.fingerprint

    def tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        """Make the large read-only arrays behind those of `interfaces` that it offers. The driver does so once."""
        return {}

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        """Make new working arrays for an interface. `tables` is what the method of that name made for it, or None."""
        raise NotImplementedError

    def scorers_worth_keeping(self, interface: Interface) -> int:
        """Say how many scorers a thread should keep. More than one pays only if a scorer learns from its island."""
        return 1

    def scoring_bytes(self, pop_size: int) -> int:
        """Return the memory that a scorer takes for a population, where that grows with the population."""
        return 0

    def work_each(self, interface: Interface) -> float:
        """Estimate the seconds that an evaluation or a move takes on a typical core. All machines must agree on it."""
        return 1e-5

    def decode(self, ones: Indices, search_value: float) -> tuple[Indices, float]:
        """Return the solution and the value to report, from the set bits and the value that the search gave them."""
        return ones, search_value

    def assignment_to_keep(self, solution: Indices) -> Indices | None:
        """Return what a stored run needs beside its solution, for its cost to be checked: each customer's site."""
        return None

    def solution_size(self) -> int:
        """Return the length of a mask as users write it, which may have places that the search has no bit for."""
        return self.n_bits

    def encode(self, solution: Any, place: str) -> Indices:
        """Return the bits to set for a solution as users write it. Messages say that it comes from `place`."""
        return positions_of(solution, self.n_bits, place, "bit")


def positions_of(solution: Any, count: int, place: str, noun: str, ids: Sequence[str] | None = None) -> Indices:
    """Return the distinct positions that a solution names, in ascending order.

    Args:
        solution: A mask of booleans, or the positions' numbers from 0, or their ids.
        count: How many positions there are.
        place: Where the solution comes from, for messages.
        noun: What messages call a position, such as "bit".
        ids: The id of each position, if they have ids.
    """
    try:
        entries = np.ravel(sorted(solution) if isinstance(solution, Set) else solution)
    except ValueError:
        raise InputError(f"{place}: give one flat list of {noun}s.") from None
    if entries.dtype == bool:
        if len(entries) != count:
            raise InputError(f"{place}: a mask needs one entry for each of the {count} {noun}s, not {len(entries)}.")
        return np.flatnonzero(entries)
    if ids is not None and len(entries) and all(isinstance(entry, str) for entry in entries):
        return _positions_by_id(entries, ids, place, noun)
    try:
        numbers = entries.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: {quoted(solution)} is not a list of {noun} numbers.") from None
    return _positions_by_number(numbers, count, place, noun)


def _positions_by_id(entries: NDArray[Any], ids: Sequence[str], place: str, noun: str) -> Indices:
    position_of = {name: position for position, name in enumerate(ids)}
    unknown = [entry for entry in entries if entry not in position_of]
    if unknown:
        raise InputError(f"{place}: {quoted(unknown[0])} is not a {noun}.{suggestion(str(unknown[0]), ids)}")
    return np.unique([position_of[entry] for entry in entries])


def _positions_by_number(numbers: Floats, count: int, place: str, noun: str) -> Indices:
    is_position = (numbers >= 0) & (numbers < count) & (numbers == np.floor(numbers))
    if not is_position.all():
        wrong = numbers[~is_position][0]
        raise InputError(f"{place}: there is no {noun} {wrong:g}; they run from 0 to {count - 1}.")
    if is_bit_vector(numbers, count):
        raise InputError(
            f"{place}: {count} zeros and ones could be a mask, or the {noun}s 0 and 1. "
            f"Give a mask as booleans, with .astype(bool), or name each {noun} once."
        )
    return np.unique(numbers.astype(np.int64))


def is_bit_vector(numbers: NDArray[Any], count: int) -> bool:
    """Tell whether there is a zero or one for each position. As a list of positions, that would have repeats."""
    return len(numbers) == count and len(np.unique(numbers)) < count and bool(np.isin(numbers, (0, 1)).all())


def fingerprint_of(*arrays: NDArray[np.generic]) -> str:
    """Hash the shapes and the values of some arrays. Their types of number play no part."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        for row in np.atleast_2d(array):
            digest.update(np.asarray(row + 0.0, "<f8").tobytes())  # Adding zero turns -0.0 into 0.0.
    return digest.hexdigest()[:32]


def float_array(values: object, place: str, dimensions: int, copy: bool = True) -> Floats:
    """Make a read-only array of the given rank, so that a fingerprint stays true."""
    try:
        array = np.array(values, dtype=np.float64, order="C", copy=copy or None)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{place} is not an array of numbers: {error}") from None
    if array.ndim != dimensions:
        raise InputError(f"{place} must have {counted(dimensions, 'dimension')}, but its shape is {array.shape}.")
    array.flags.writeable = False
    return array
