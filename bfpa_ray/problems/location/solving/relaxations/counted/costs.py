"""An instance's costs in the whole units of the counted relaxation. Each is rounded down, so every bound holds.

That relaxation bounds the plans that open a given number of sites, which is their *count*. An instance's `count` is
the range of those that it allows.
"""

import math
from fractions import Fraction

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.narrow import narrowed_to
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.relaxations.counted.vectors import MOST_UNITS

_MOST_FIXED_UNITS = 2**41  # Twice what the known plan may have, so a site that costs more is out anyway.
_EXCESS_FACTOR_WITH_A_COUNT = 4  # Times the most that a customer pays above its cheapest cost, in the known plan.
_ROUNDING = Fraction(1, 2**50)  # More than the subtractions and the sum of floats can have added.


def unit_for(instance: Instance, known_plan: Plan) -> float:
    """Choose the finest unit, a power of two, at which the costs that matter to a better plan are not cut off."""
    service = instance.service.matrix
    may_open = np.isfinite(instance.fixed_costs)[:, None]
    cheapest = service.min(axis=0, where=may_open, initial=math.inf)
    dearest = service.max(axis=0, where=may_open, initial=0.0)
    widest_range = (np.minimum(_highest_costs_that_matter(instance, known_plan, cheapest), dearest) - cheapest).max()
    finest = max(widest_range / _most_units(instance), 2 * known_plan.cost / _MOST_FIXED_UNITS, 2.0**-1000)
    _, exponent = math.frexp(finest)
    return math.ldexp(1.0, exponent)


def _highest_costs_that_matter(instance: Instance, known_plan: Plan, cheapest: Floats) -> Floats:
    """Estimate the most that each customer pays in a plan that is better than the known one."""
    if instance.count and instance.count.most < instance.n_bits:
        paid = instance.service.cheapest(np.union1d(instance.candidates[known_plan.sites], instance.already_open))
        greatest_excess = (paid - cheapest).max()
        mean_excess = (known_plan.cost - cheapest.sum()) / len(paid)
        return cheapest + _EXCESS_FACTOR_WITH_A_COUNT * max(greatest_excess, mean_excess)
    # Nobody pays more than it costs to open a site for it alone.
    service = instance.service.matrix
    highest = np.full(len(cheapest), known_plan.cost, float)
    for site in instance.candidates:
        np.minimum(highest, service[site] + min(instance.fixed_costs[site], known_plan.cost), out=highest)
    return highest


def _most_units(instance: Instance) -> int:
    return min(MOST_UNITS, 2**31 // instance.n_customers - 2)  # A sum has 32 bits.


class CountedCosts:
    """An instance's costs in whole units. Sites go by their positions among the candidates.

    Attributes:
        instance: The instance, on whose own numbers plans are priced.
        unit: The cost that one unit stands for.
        units: The service costs above each customer's cheapest, with a row for each site. They have 16 bits, and are
            cut off where those end.
        fixed: The fixed costs.
        forced: The sites that every plan opens.
        free: The other sites.
        counts: The numbers of free sites that a plan may open.
        caps: The most that each customer pays in any plan.
    """

    def __init__(self, instance: Instance, unit: float) -> None:
        self.instance = instance
        self.unit = unit
        service = instance.service.matrix
        if instance.n_bits < instance.n_sites:  # Otherwise it need not be copied.
            service = service[instance.candidates]
        narrow = narrowed_to(service, unit, _most_units(instance))
        self.units = narrow.units
        self._base = Fraction(narrow.base)  # The sum of the customers' cheapest costs.
        fixed = instance.fixed_costs[instance.candidates]
        self.fixed: Indices = (np.minimum(fixed, _MOST_FIXED_UNITS * unit) / unit).astype(np.int64)

        least, most = instance.count or (1, instance.n_bits)
        is_forced = np.isin(instance.candidates, instance.already_open)
        if most >= instance.n_bits:  # A site for nothing does no harm, and every subset of those would tie.
            is_forced |= fixed == 0
        self.forced = np.flatnonzero(is_forced)
        self.free = np.flatnonzero(~is_forced)
        n_forced = len(self.forced)
        self.counts = range(max(0, least - n_forced), min(most, instance.n_bits) - n_forced + 1)
        self.caps = self.units[self.forced].min(axis=0) if n_forced else self.units.max(axis=0)

    def units_within(self, cost: float) -> int:
        """Give the most units that a plan can have if it costs no more than this."""
        return math.floor((Fraction(cost) * (1 + _ROUNDING) - self._base) / Fraction(self.unit))

    def cost_of(self, units: int) -> float:
        """Give the least that a plan of so many units can cost."""
        return float((self._base + units * Fraction(self.unit)) * (1 - _ROUNDING))

    def plan_of(self, opened: tuple[int, ...]) -> Plan:
        """Make the plan that opens these free sites, at its cost on the user's own numbers."""
        sites = np.sort(np.array([*self.forced, *opened], np.int64))
        _, cost = self.instance.decode(sites, math.nan)
        return Plan(sites, cost)
