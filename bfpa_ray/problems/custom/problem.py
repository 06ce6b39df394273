"""Users' own binary problems."""

from collections.abc import Callable
from typing import Any

from bfpa_ray.errors import InputError
from bfpa_ray.problems.best_known import goal_of
from bfpa_ray.problems.problem import MAX_BITS, Interface, Problem, Scorer
from bfpa_ray.usercode.hashing import hash_of


class BinaryProblem(Problem):
    """A number of bits and an objective over them.

    `objective` takes an int64 array of `n_bits` zeros and ones and returns a number. It may be a
    plain function or a Numba one. With `vectorized`, it takes one row for each solution and
    returns one number for each row.

    The problem's identity is a hash of the objective's code and of the data it refers to. Give a
    `version` to take that in hand: it then stands for the objective, and you change it when that changes.
    """

    has_users_code = True

    def __init__(
        self,
        n_bits: int,
        objective: Callable[[Any], Any],
        *,
        maximize: bool = False,
        vectorized: bool = False,
        name: str | None = None,
        best_known: float | None = None,
        version: str | None = None,
    ) -> None:
        self.name = name or str(getattr(objective, "__name__", type(objective).__name__))
        if not hasattr(n_bits, "__index__") or not 1 <= n_bits <= MAX_BITS:
            raise InputError(f"{self.name}: n_bits is {n_bits!r}; it must be from 1 to {MAX_BITS:,}.")
        if not callable(objective):
            raise InputError(f"{self.name}: the objective must be a function, not {objective!r:.60}.")
        self.n_bits, self.objective = int(n_bits), objective
        self.maximize, self.vectorized, self.version = bool(maximize), bool(vectorized), version
        self.goal = goal_of("", best_known)
        self.refresh()

    def refresh(self) -> None:
        """Hash the objective anew. Data that it refers to can change between two cells of a notebook."""
        identity = self.objective if self.version is None else self.version
        try:
            self.fingerprint = hash_of((self.n_bits, self.maximize, self.vectorized, identity))
        except (TypeError, RecursionError) as error:
            raise InputError(
                f"{self.name}: cannot tell whether the objective has changed ({error}). "
                'Give version="1", and change it whenever the objective changes.'
            ) from None

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        from bfpa_ray.problems.custom.objective import CallbackScorer

        return CallbackScorer(self)
