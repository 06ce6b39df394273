"""The sizes and budgets of a run, in the plain numbers that compiled code takes."""

from typing import NamedTuple

MAX_ISLANDS = 4096


class Setup(NamedTuple):
    """The sizes and budgets of a run, whatever its algorithm. A count that has no limit is `UNLIMITED`.

    Attributes:
        pop_size: The members of each island.
        evaluations, moves: The budgets of the whole run, which its islands share.
        time_limit: In seconds, or infinite.
        patience: The iterations without a better solution after which an island stops.
        target: The run stops at this cost or below. It is negated for a maximised problem, and includes the tolerance.
    """

    n_bits: int
    pop_size: int
    islands: int
    iterations: int
    evaluations: int
    moves: int
    time_limit: float
    patience: int
    target: float

    def planned_evaluations(self) -> int:
        """Return the evaluations that the budgets allow, if each iteration has one for each member."""
        return min(self.evaluations, (self.iterations + 1) * self.pop_size * self.islands)
