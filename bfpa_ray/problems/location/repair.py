"""Making any set of sites keep to the sites that are already open, and to a number of sites.

So where a mutation opens one site too many, a random site closes, and the mutation acts as a swap.
"""

from typing import Any

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.bits import flip, is_set, ones_in
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.randomness import random_below


@inlined
def keep_the_count(bits: Words, rules: Any, rng: Words) -> int:
    """Open the sites that must be open; then close or open random ones until the count is right, and return it.

    `rules` is any named tuple with each site's cost as `fixed`, whether it must be open as `is_forced`, and the `least`
    and the `most` sites that may be open.
    """
    sites = len(rules.fixed)
    for site in range(sites):
        if rules.is_forced[site] and not is_set(bits, site):
            flip(bits, site)
    count = ones_in(bits)
    while not rules.least <= count <= rules.most:
        site = random_below(rng, sites)
        has_too_many = count > rules.most
        if is_set(bits, site) == has_too_many and not rules.is_forced[site]:
            flip(bits, site)
            count += -1 if has_too_many else 1
    return count
