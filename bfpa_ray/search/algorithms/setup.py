"""The sizes and budgets of a run, in the plain numbers that compiled code takes."""

from typing import NamedTuple


class Setup(NamedTuple):
    """The sizes and budgets of a run, whatever its algorithm."""

    n_bits: int
    pop_size: int
    islands: int
    iterations: int
    evaluations: int  # Of the whole run, as is `moves`.
    moves: int
    time_limit: float  # In seconds, or infinite.
    patience: int
    target: float  # A cost to minimise, tolerance included.

    def planned_evaluations(self) -> int:
        return min(self.evaluations, (self.iterations + 1) * self.pop_size * self.islands)
