"""A lower bound, from relaxing "every customer is served" (Eq. 2) with a price for each customer.

For any prices v, no solution costs less than

    sum_j v_j + sum_i min(0, f_i - sum_j max(0, v_j - c_ij)).

Dual ascent finds good prices fast; the volume algorithm (Barahona and Anbil) then takes them
towards the LP bound. Whatever they find, `certified` evaluates it on the user's own numbers.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.arrays import Floats
from bfpa_ray.compiled.bits import copy_into, fill
from bfpa_ray.compiled.kernels import Kernel, inlined
from bfpa_ray.problems.goal import RELATIVE_TOLERANCE
from bfpa_ray.problems.location.links import Links
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.problems.location.volume import blend, grown, shrunk

_EPSILON = 2.0**-52
_STEPS_BETWEEN_CHECKS = 50
_MAX_CHECKS = 1000
# The weight of a new subgradient in the direction falls each time that progress stalls. Small weights
# take many steps, and are needed only where the gap is wider than the second number.
_STAGES = ((0.1, 0.0), (0.02, 0.0), (0.004, 0.03), (0.001, 0.1))
_STALL_CHECKS = 20
_STALL_SHARE = 0.0002  # Of the gap left, up to 2%: less progress than this in those checks is a stall.
_FIRST_STEP_FACTOR = 0.1
# The value at the best prices, the step factor, and the steps without progress since that last changed.
_STATE = np.dtype([("value", "f8"), ("step_factor", "f8"), ("failures", "i8")], align=True)


class _Volume(NamedTuple):
    prices: Floats  # The best so far.
    trial: Floats
    direction: Floats  # A running mean of subgradients.
    gradient: Floats
    reduced: Floats
    state: NDArray[Any]  # One _STATE record.


class Ascent:
    """Prices that can be improved bit by bit."""

    def __init__(self, links: Links) -> None:
        self._links = links
        sites, customers = len(links.fixed), len(links.own_site)
        self.prices = links.cost[links.start[:-1]]
        _dual_ascent(links, self.prices, links.fixed.copy())
        state = np.array([(-math.inf, _FIRST_STEP_FACTOR, 0)], _STATE)
        trial, direction, gradient = np.zeros((3, customers))
        self._volume = _Volume(self.prices, trial, direction, gradient, np.zeros(sites + 1), state)
        _volume_steps(links, self._volume, math.inf, 0.0, 0)

    def value(self) -> float:
        """The bound at the prices, before it is certified."""
        return float(self._volume.state["value"][0])

    def climb(self, upper: float, should_stop: Callable[[], bool]) -> None:
        """Improve the prices until they stall, or nearly reach `upper`, the cost of a solution."""
        state = self._volume.state[0]
        for weight, least_gap in _STAGES:
            if upper - state["value"] <= least_gap * upper:
                return
            values, state["step_factor"] = [state["value"]], _FIRST_STEP_FACTOR
            steps = round(_STEPS_BETWEEN_CHECKS * 0.1 / weight)
            for _ in range(_MAX_CHECKS):
                _volume_steps(self._links, self._volume, float(upper), weight, steps)
                values.append(state["value"])
                left = upper - values[-1]
                if left <= upper * RELATIVE_TOLERANCE / 100 or should_stop():
                    return
                recent_gain = values[-1] - values[-1 - _STALL_CHECKS] if len(values) > _STALL_CHECKS else math.inf
                if recent_gain < _STALL_SHARE * min(left, upper / 50):
                    break


def certified(fixed: Floats, service: Floats, prices: Floats) -> float:
    """The bound for these prices, lowered by the most that rounding can have raised it."""
    payment = site_payments(service, prices) * (1 + (len(prices) + 2) * _EPSILON)
    excess = math.fsum(np.maximum(0.0, payment - fixed))
    bound = math.fsum(prices) * (1 - 4 * _EPSILON) - excess * (1 + 4 * _EPSILON)
    return max(0.0, float(math.ceil(bound)) if all_whole(fixed, *service) else bound)


def site_payments(service: Floats, prices: Floats) -> Floats:
    """What each site's customers would pay towards opening it."""
    return np.array([np.maximum(0.0, prices - row).sum() for row in service])


@Kernel
def _dual_ascent(links: Links, prices: Floats, slack: Floats) -> None:
    """Raise each price in turn to its customer's next link, for as long as every site can bear it."""
    raised = True
    while raised:
        raised = False
        for customer in range(len(prices)):
            first, ceiling = np.int64(links.start[customer]), np.int64(links.start[customer + 1]) - 2
            end, room = first, math.inf
            while end < ceiling and links.cost[end] <= prices[customer]:
                room = min(room, slack[links.site[end]])
                end += 1
            rise = min(room, links.cost[end] - prices[customer])
            if rise > 0:
                raised = True
                prices[customer] += rise
                for link in range(first, end):
                    slack[links.site[link]] -= rise


@Kernel
def _volume_steps(links: Links, volume: _Volume, upper: float, most: float, steps: int) -> None:
    prices, trial, direction, gradient = volume[:4]
    state = volume.state[0]
    if state.value == -math.inf:
        state.value = _relax(links, prices, volume.reduced, direction)
    for _step in range(steps):
        norm = _dot(direction, direction)
        length = state.step_factor * (upper - state.value) / norm if norm > 0 else 0.0
        for customer in range(len(prices)):
            cheapest, ceiling = links.cost[links.start[customer]], links.cost[np.int64(links.start[customer + 1]) - 1]
            trial[customer] = min(max(prices[customer] + length * direction[customer], cheapest), ceiling)
        value = _relax(links, trial, volume.reduced, gradient)
        agreement = _dot(gradient, direction)
        weight = blend(norm, agreement, _dot(gradient, gradient), most)
        for customer in range(len(prices)):
            direction[customer] += weight * (gradient[customer] - direction[customer])
        state.failures += 1
        if value > state.value:
            copy_into(prices, trial)
            state.value, state.failures = value, 0
            state.step_factor = grown(state.step_factor, agreement, 2.0)
        elif state.failures >= 2 / most:  # The direction takes that long to turn.
            state.step_factor, state.failures = shrunk(state.step_factor), 0


@inlined
def _relax(links: Links, prices: Floats, reduced: Floats, gradient: Floats) -> float:
    """The bound at `prices`. Its subgradient is one less the number of times that each customer is served."""
    copy_into(reduced[:-1], links.fixed)
    fill(gradient, 1.0)
    value = 0.0
    for customer, price in enumerate(prices):
        value += price
        link = links.start[customer]
        while links.cost[link] < price:  # The stand-in's link ends every list.
            reduced[links.site[link]] -= price - links.cost[link]
            link += np.uint32(1)
    for site in range(len(links.fixed)):
        if reduced[site] < 0:
            value += reduced[site]
    for customer, price in enumerate(prices):
        link = links.start[customer]
        while links.cost[link] < price:
            gradient[customer] -= reduced[links.site[link]] < 0
            link += np.uint32(1)
        if price >= links.cost[np.int64(links.start[customer + 1]) - 1]:
            gradient[customer] = min(0.0, gradient[customer])
    return value


@inlined
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total
