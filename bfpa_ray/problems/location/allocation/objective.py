"""Scoring any set of sites. One with too many or too few is repaired first, so every algorithm keeps the count."""

from bfpa_ray.arrays import Words
from bfpa_ray.compiled.bits import copy_into
from bfpa_ray.compiled.kernels import subroutine, variant
from bfpa_ray.problems.location.allocation.state import Allocation, dismiss_dummy, move_to
from bfpa_ray.problems.location.repair import keep_the_count
from bfpa_ray.problems.scoring import repairs, score


@variant(repairs, Allocation)
def _repairs(here: Allocation) -> bool:
    return True


@variant(score, Allocation)
def _score(here: Allocation, bits: Words, limit: float, rng: Words) -> float:
    adopt(here, bits, rng)
    return here.totals[0].cost


@subroutine
def adopt(here: Allocation, bits: Words, rng: Words) -> None:
    """Repair `bits`, and go there."""
    keep_the_count(bits, here.rules, rng)
    move_to(here, bits)
    dismiss_dummy(here)
    copy_into(bits, here.bits)
