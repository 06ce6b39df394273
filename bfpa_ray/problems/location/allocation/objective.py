"""Scoring any set of sites. One with too many or too few is repaired first, so every algorithm keeps the count."""

from bfpa_ray.arrays import Words
from bfpa_ray.compiled.bits import copy_into, flip, is_set
from bfpa_ray.compiled.intrinsics import count_ones
from bfpa_ray.compiled.kernels import inlined, subroutine, variant
from bfpa_ray.compiled.randomness import below
from bfpa_ray.problems.location.allocation.layout import Rules
from bfpa_ray.problems.location.allocation.state import Allocation, dismiss_stand_in, move_to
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
    _keep_the_count(bits, here.rules, rng)
    move_to(here, bits)
    dismiss_stand_in(here)
    copy_into(bits, here.bits)


@inlined
def _keep_the_count(bits: Words, rules: Rules, rng: Words) -> None:
    """Open the sites that must be open; then close or open random ones until the count is right."""
    sites, count = len(rules.fixed), 0
    for site in range(sites):
        if rules.is_forced[site] and not is_set(bits, site):
            flip(bits, site)
    for word in bits:
        count += count_ones(word)
    while not rules.least <= count <= rules.most:
        site, is_over = below(rng, sites), count > rules.most
        if is_set(bits, site) == is_over and not rules.is_forced[site]:
            flip(bits, site)
            count += -1 if is_over else 1
