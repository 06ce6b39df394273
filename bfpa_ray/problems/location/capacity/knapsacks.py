"""Knapsacks, with and without splitting an item. Both leave the items that they take at the front."""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.compiled.kernels import inlined, subroutine

RATIO, GAIN, WEIGHT, LABEL = range(4)  # The columns of an item. Weights are whole numbers.
_MOST_STATES = 256
_MOST_CHANGES = 62


class Filling(NamedTuple):
    gain: float  # No filling gains more.
    whole: int  # How many items are taken whole.
    share: float  # Of the next one.
    ratio: float  # What a unit more of room would gain, if items may be split.


class States(NamedTuple):
    """Working space for `fill_wholly`. Each array has one half for the last step, and one for the next."""

    weight: Floats
    gain: Floats
    changes: Indices  # A bit for each item that the state has otherwise than the greedy filling.
    changed_item: Indices  # Of each bit.


def new_states() -> States:
    shape = 2, 2 * _MOST_STATES
    return States(np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64), np.zeros(_MOST_CHANGES, np.int64))


@inlined
def write_item(items: Floats, at: int, gain: float, weight: float, label: int) -> None:
    """Write a knapsack's item. `fill_wholly` needs its gain to be above zero."""
    items[at, RATIO] = gain / weight
    items[at, GAIN] = gain
    items[at, WEIGHT] = weight
    items[at, LABEL] = label


@subroutine
def fill_greedily(items: Floats, room: float) -> Filling:
    """Take the best ratios first, and a share of one more. They are found as Quickselect finds a median."""
    low = 0
    high = len(items)
    gain = 0.0
    while low < high:
        _exchange(items, (low + high) // 2, high - 1)
        pivot = items[high - 1, RATIO]
        better = low
        weight = 0.0
        more = 0.0
        for at in range(low, high - 1):
            if items[at, RATIO] > pivot or (items[at, RATIO] == pivot and at & 1):
                weight = weight + items[at, WEIGHT]
                more = more + items[at, GAIN]
                _exchange(items, at, better)
                better += 1
        _exchange(items, better, high - 1)
        if weight > room:
            high = better
            continue
        room = room - weight
        gain = gain + more
        if items[better, WEIGHT] > room:
            share = room / items[better, WEIGHT]
            return Filling(gain + share * items[better, GAIN], better, share, pivot)
        room = room - items[better, WEIGHT]
        gain = gain + items[better, GAIN]
        low = better + 1
    return Filling(gain, low, 0.0, 0.0)


@subroutine
def fill_wholly(items: Floats, room: float, greedy: Filling, states: States) -> Filling:
    """Fill a knapsack with whole items, by dynamic programming as in Pisinger's minknap. `greedy` is of the same items.

    If that takes too many states, the filling is the best that it has met, and the gain is a bound.
    """
    if greedy.share == 0:
        return greedy
    left = right = greedy.whole
    best = 0.0
    best_changes = 0
    weight = 0.0
    for at in range(left):
        best = best + items[at, GAIN]
        weight = weight + items[at, WEIGHT]
    states.weight[0, 0] = weight
    states.gain[0, 0] = best
    states.changes[0, 0] = 0
    count = 1
    bits = 0
    bound = greedy.gain
    _bring_forward(items, left - 1, -1)
    while 0 < count <= _MOST_STATES and bits < _MOST_CHANGES and right - left < len(items):
        if right < len(items) and (left == 0 or (right - left) % 2 == 0):
            item = right
            sign = 1.0
            right = right + 1
            _bring_forward(items, right, 1)
        else:
            item = left - 1
            sign = -1.0
            left = left - 1
            _bring_forward(items, left - 1, -1)
        if greedy.gain - abs(items[item, GAIN] - greedy.ratio * items[item, WEIGHT]) <= best:
            continue
        adding = items[right, RATIO] if right < len(items) else 0.0
        removing = math.inf
        if left:
            removing = items[left - 1, RATIO]
        old = bits & 1
        new = ~bits & 1
        states.changed_item[bits] = item
        plain = changed = kept = 0
        bound = highest = -math.inf
        while plain < count or changed < count:  # The states with and without the change, by weight.
            weight = states.weight[old, changed] + sign * items[item, WEIGHT] if changed < count else math.inf
            if plain < count and states.weight[old, plain] <= weight:
                weight = states.weight[old, plain]
                gain = states.gain[old, plain]
                changes = states.changes[old, plain]
                plain += 1
            else:
                gain = states.gain[old, changed] + sign * items[item, GAIN]
                changes = states.changes[old, changed] | 1 << bits
                changed = changed + 1
            if gain > highest:
                highest = gain
                hope = gain + (room - weight) * (adding if weight <= room else removing)
                if weight <= room and gain > best:
                    best = gain
                    best_changes = changes
                if hope > best:
                    states.weight[new, kept] = weight
                    states.gain[new, kept] = gain
                    states.changes[new, kept] = changes
                    kept = kept + 1
                    bound = max(bound, hope)
        count = kept
        bits = bits + 1
    whole = _apply(items, greedy.whole, best_changes, states.changed_item)
    return Filling(best if right - left == len(items) else max(best, bound), whole, 0.0, greedy.ratio)


@inlined
def _apply(items: Floats, greedy_count: int, changes: int, changed_item: Indices) -> int:
    whole = greedy_count
    for bit, item in enumerate(changed_item):
        if changes >> bit & 1 and item < greedy_count:
            whole -= 1
            _exchange(items, item, whole)
    for bit, item in enumerate(changed_item):
        if changes >> bit & 1 and item >= greedy_count:
            _exchange(items, item, whole)
            whole += 1
    return whole


@inlined
def _bring_forward(items: Floats, place: int, way: int) -> None:
    """Move the best of the items from `place` on to that place; or, going backwards, the worst."""
    if 0 <= place < len(items):
        found = place
        for at in range(place, len(items) if way > 0 else -1, way):
            if way * items[at, RATIO] > way * items[found, RATIO]:
                found = at
        _exchange(items, place, found)


@inlined
def _exchange(items: Floats, one: int, other: int) -> None:
    for column in range(4):
        items[one, column], items[other, column] = items[other, column], items[one, column]
