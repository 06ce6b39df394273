"""Users' own binary problems."""

from collections.abc import Callable
from typing import Any

from bfpa_ray.core.usercode.hashing import Identity, identify, with_version
from bfpa_ray.core.values import checked, flag
from bfpa_ray.errors import InputError
from bfpa_ray.search.best_known import goal_of
from bfpa_ray.search.problem import MAX_BITS, Interface, Problem, Scorer


class BinaryProblem(Problem):
    """A problem of your own: a number of bits, and an objective over them.

    A Numba objective is called from compiled code. With `cache`, `parallel` or `factory`, it is called through Python.

    Args:
        n_bits: The length of a solution.
        objective: A plain function or a Numba one. It takes an int64 array of zeros and ones, and returns a number.
            It must leave the array as it is, and give the same number whenever it gets the same array. For an
            infeasible solution it returns inf, or -inf if it is maximised. NaN and the other infinity are errors.
        maximize: Whether higher values are better.
        vectorized: Whether the objective takes a row for each solution, and returns a number for each row. An
            iteration's offspring are then all bred before any replaces its member. `fpa`, and an algorithm of yours
            that evaluates one solution at a time, give it one row at a time.
        name: What results call it; by default, the objective's name.
        best_known: The value that gaps and hits are measured from.
        version: Stands for the objective in the problem's identity, and is yours to change when that changes.
            Without it, the identity is a hash of the objective's code and of the data that it refers to. Give a
            version if the objective reads a file, or changes its own data, such as a model that it fits in place.
            Different problems with one version need different names.
        cache: Whether each worker remembers the values that it has seen, in up to 256 MiB for each problem. Costs and
            counts of evaluations stay the same, but a run's `seconds` then depend on which runs came before it.
        parallel: Whether a run's offspring are scored on many workers, which pays from some milliseconds a call. They
            are then bred as for a vectorized objective, and give the same bits on any number of workers. One
            population uses at most `pop_size` workers. An algorithm that evaluates one solution at a time gains
            nothing.
        factory: Whether `objective` takes no arguments and makes the real one, in each process that needs it. That is
            for an objective which cannot be pickled.

    Example:
        >>> ones = bfpa_ray.BinaryProblem(10, lambda bits: bits.sum(), maximize=True)
        >>> bfpa_ray.run(ones, bfpa_ray.Settings(iterations=100), replicates=1, local=True)["cost"].to_pylist()
        [10.0]
    """

    def __init__(
        self,
        n_bits: int,
        objective: Callable[..., Any],
        *,
        maximize: bool = False,
        vectorized: bool = False,
        name: str | None = None,
        best_known: float | None = None,
        version: str | None = None,
        cache: bool = False,
        parallel: bool = False,
        factory: bool = False,
    ) -> None:
        self.name = name or str(getattr(objective, "__name__", type(objective).__name__))
        if not hasattr(n_bits, "__index__") or not 1 <= n_bits <= MAX_BITS:
            raise InputError(f"{self.name}: n_bits is {n_bits!r}; it must be from 1 to {MAX_BITS:,}.")
        if not callable(objective):
            raise InputError(f"{self.name}: the objective must be a function, not {objective!r:.60}.")
        self.n_bits = int(n_bits)
        self.objective = objective
        self.maximize = bool(maximize)
        self.vectorized = bool(vectorized)
        self.version = version
        self.cache: bool = checked(f"{self.name}: cache", flag, cache)
        self.parallel = checked(f"{self.name}: parallel", flag, parallel)
        self.factory: bool = checked(f"{self.name}: factory", flag, factory)
        self.is_compiled = hasattr(objective, "py_func") and not (self.cache or self.parallel or self.factory)
        self.goal = goal_of("", best_known)  # With no fingerprint, since no published value is to be looked up.
        self.refresh()

    def refresh(self) -> None:
        """Hash the objective anew. Data that it refers to can change between two cells of a notebook."""
        objective_or_version = self.objective if self.version is None else self.version
        scores_populations = self.vectorized or self.parallel
        try:
            identity = identify((self.n_bits, self.maximize, scores_populations, objective_or_version))
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(
                f"{self.name}: cannot tell whether the objective has changed ({error}). "
                'Give version="1", and change it whenever the objective changes. If it cannot be pickled either, '
                "give a function that makes it, with factory=True."
            ) from None
        # A version that a message has suggested stands for an earlier hash, and so keeps that hash's stored runs.
        identity = with_version(identity, self.version, self.n_bits, self.maximize, self.parallel)
        if self.version is not None and (of_objective := self._hash_of_objective()):
            # A version says nothing of the modules that the objective imports.
            identity = identity._replace(imports=of_objective.imports)
        self.code = identity  # The hash, with the user's modules that the objective imports and what the hash may miss.
        self.fingerprint = identity.digest

    def equals(self, other: Problem) -> bool:
        """Tell whether two problems are the same.

        A version says when one objective has changed, and not that two objectives are the same.
        """
        if self.version is None or not isinstance(other, BinaryProblem) or not super().equals(other):
            return super().equals(other)
        ours = self._hash_of_objective()
        theirs = other._hash_of_objective()
        return self.objective == other.objective or (ours is not None and ours == theirs)

    def _hash_of_objective(self) -> Identity | None:
        try:
            return identify(self.objective)
        except Exception:  # A version is what users give when this fails.
            return None

    def scoring_bytes(self, pop_size: int) -> int:
        rows = pop_size if self.vectorized or self.parallel else 1
        copies = 3 if self.cache else 2  # The scorer's own, the objective's, and the rows that the cache lacks.
        return copies * 8 * rows * self.n_bits

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        from bfpa_ray.problems.custom.scorer import CallbackScorer

        return CallbackScorer(self)
