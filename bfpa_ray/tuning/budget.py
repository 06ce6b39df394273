"""The budget of a study's runs, which is the same for every trial unless the study searches it."""

from bfpa_ray.core.values import amount
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.settings import Settings

_DEFAULT_MOVES = 100_000


def with_equal_budget(base: Settings, iterations_differ: bool) -> Settings:
    """Restate the budget of the setting that a study starts from, so that every trial does equally much.

    A number of iterations does that only while each iteration costs the same. If `iterations_differ` in cost, they
    become evaluations.
    """
    if base.time_limit is not None or base.patience is not None:
        raise InputError(
            "A study needs one repeatable budget: iterations, evaluations or moves; no time_limit or patience."
        )
    given = base.as_dict()
    if definition_of(base.algorithm).budget_unit == "moves":
        # Its iterations cost whatever the local search makes them.
        if base.moves is None:
            given.update(iterations=None, moves=_DEFAULT_MOVES)
    elif iterations_differ:
        if base.evaluations is None and base.iterations is not None:
            # A pop_size such as "0.5n" is worked out for n = 1, so the total is then a multiple of n too.
            total = amount(base.pop_size, 1) * base.islands * (base.iterations + 1)
            given["evaluations"] = f"{float(total)!r}n" if isinstance(base.pop_size, str) else int(total)
        given["iterations"] = None
    return Settings(**given)


def budget_in_words(settings: Settings) -> str:
    """Write a budget of moves or evaluations, as in "80,000 evaluations"."""
    if settings.moves:
        return f"{settings.moves:,} moves"
    if isinstance(settings.evaluations, str):
        return f"{settings.evaluations} evaluations"
    return f"{settings.evaluations:,} evaluations"
