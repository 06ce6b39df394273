"""An island, as users' algorithms see it."""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Mask
from bfpa_ray.core.compiled.entry import call_entry, entry_at
from bfpa_ray.core.compiled.objects import compile_methods
from bfpa_ray.core.compiled.unpacked import as_mask, as_readable_mask, write_back
from bfpa_ray.search.algorithms.bookkeeping import share_spent
from bfpa_ray.search.algorithms.protocol.kernel import EVALUATE, OFFER, REPLACE


class Channel(NamedTuple):
    """How the methods of a `Population` reach their island."""

    entry: int  # The address of `kernel.serve`, which evaluates solutions and replaces members.
    arguments: int  # The address of those of its arguments that never change.
    results: Floats  # Where it leaves the costs.
    status: NDArray[Any]  # One record, with the island's counts of iterations and evaluations.
    iterations: float  # This and `evaluations` are the island's budgets. One that it lacks is infinite.
    evaluations: float


class EndOfIteration(BaseException):
    """Unwinds `iterate` when the run cannot go on. It is not an Exception, so `except Exception` lets it pass."""


@compile_methods
class Population(namedtuple("Population", "members costs leader fresh offspring memory vectorized channel")):
    """An island, as `Algorithm.iterate` is given it.

    A solution is an array of booleans, which a problem may repair in place as it evaluates it. Costs are to be
    minimised: those of a maximised problem are negated. When a budget runs out, the call that would pass it does not
    return. The run's result is the best solution that was ever evaluated.

    Attributes:
        members, costs: A row and a cost for each member. Both are read-only.
        leader: The best member that any iteration has ended with. It is read-only.
        fresh: Marks the members that `iterate` has not met: all at first, and then migrants.
        offspring: Working space of the same shape as `members`, cleared for each iteration.
        memory: The arrays of `Algorithm.memory`, as attributes.
        vectorized: Whether the objective is much faster on many solutions at once, as a `parallel` one is too.

    Example:
        >>> class Opposites(bfpa_ray.Algorithm):
        ...     def iterate(self, population: bfpa_ray.Population, rng):
        ...         population.offer_all(~population.members)
        >>> settings = bfpa_ray.Settings(algorithm=Opposites, iterations=1, pop_size=4)
        >>> bfpa_ray.run("euclid:10:1", settings, replicates=1, local=True)["evaluations"].to_pylist()
        [8]
    """

    __slots__ = ()

    @property
    def iteration(self) -> int:
        """The iteration in hand, from 1."""
        return int(self.channel.status[0]["iteration"]) + 1

    @property
    def progress(self) -> float:
        """The share that is spent, from 0 to 1, of the iterations, evaluations or time limit, whichever is greatest."""
        return share_spent(self.channel.status[0], self.channel.iterations, self.channel.evaluations)

    def evaluate(self, solution: Mask) -> float:
        """Return a solution's cost, which is inf if it is infeasible."""
        return self._score(EVALUATE, 0, solution, 1)

    def evaluate_all(self, solutions: Mask) -> Floats:
        """Return the cost of each row. There may be as many rows as members, or fewer.

        A vectorized objective gets them all in one call.
        """
        self._score(EVALUATE, 0, solutions, 2)
        return self.channel.results[: len(solutions)].copy()

    def offer(self, member: int, solution: Mask) -> bool:
        """Evaluate a solution, and let it replace a member if it is strictly cheaper. Returns whether it did.

        This is far faster than `evaluate` and `replace`, since most solutions can be rejected without their cost.
        """
        previous_cost = self.costs[self._checked_member(member)]
        return bool(self._score(OFFER, member, solution, 1) < previous_cost)

    def offer_all(self, solutions: Mask) -> None:
        """Offer each row to the member of the same number."""
        self._score(OFFER, 0, solutions, 2)

    def replace(self, member: int, solution: Mask, cost: float) -> None:
        """Make a solution a member. `cost` must be what its evaluation returned."""
        mask = as_readable_mask(solution)
        if mask.ndim != 1 or mask.size != len(self.leader) or math.isnan(cost):
            raise ValueError("replace needs a solution with an entry for each bit, and its cost")
        _ask(self.channel, REPLACE, self._checked_member(member), mask, 1, float(cost))

    def _checked_member(self, member: int) -> int:
        if not 0 <= member < len(self.costs):
            raise IndexError("members are numbered from 0 to pop_size - 1")
        return int(member)

    def _score(self, request: int, member: int, solutions: Mask, dimensions: int) -> float:
        """Evaluate or offer one solution, or with two `dimensions` a matrix of them. Returns the last cost."""
        mask = as_mask(solutions)
        count = 1 if mask.ndim == 1 else len(mask)
        if mask.ndim != dimensions or mask.shape[-1] != len(self.leader) or count > len(self.costs):
            raise ValueError("a solution has an entry for each bit, and a matrix a row for each of up to pop_size")
        cost = _ask(self.channel, request, int(member), mask, count, 0.0)
        write_back(solutions, mask)
        return cost


def _ask(channel: Channel, request: int, member: int, mask: Mask, count: int, cost: float) -> float:
    """Pass a request to `kernel.serve`, and end the iteration if it is refused. The Numba version follows."""
    answer = entry_at(channel.entry).call(channel.arguments, (request, member, mask.ctypes.data, count, cost))
    if math.isnan(answer):
        raise EndOfIteration
    return answer


@overload(_ask, jit_options={"forceinline": True})
def _compiled_ask(channel, request, member, mask, count, cost):  # type: ignore[no-untyped-def]
    def ask(channel, request, member, mask, count, cost):  # type: ignore[no-untyped-def]
        numbers = (np.int64(request), np.int64(member), np.int64(mask.ctypes.data), np.int64(count), cost)
        answer = call_entry(channel.entry, channel.arguments, numbers)
        if math.isnan(answer):
            raise StopIteration  # Compiled code can raise only Exceptions, and the kernel drops this one unseen.
        return answer

    return ask
