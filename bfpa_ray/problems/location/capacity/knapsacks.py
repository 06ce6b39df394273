"""Solving knapsack problems, with and without splitting an item.

Items are the rows of an array. Both solvers reorder those, and leave the ones that they take at the front.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.compiled.kernels import inlined, subroutine

# The columns of an item. The ratio is gain over weight, the weight is whole, and the label is for the caller to use.
RATIO, GAIN, WEIGHT, LABEL = range(4)
_MOST_STATES = 256
_MOST_CHANGES = 62  # Each takes a bit of an integer.


class Filling(NamedTuple):
    """A solution of a knapsack problem.

    Attributes:
        gain: What it gains, or more. No filling gains more than this.
        whole: How many items, from the first, are taken whole.
        share: The share that is taken of the next one.
        ratio: What a unit more of room would gain, if items may be split.
    """

    gain: float
    whole: int
    share: float
    ratio: float


class States(NamedTuple):
    """Working space for `fill_wholly`, in which a state is a filling that may be too heavy.

    The first three arrays have two rows: one with the states of the last step, by weight, and one for the next step.

    Attributes:
        weight: Each state's weight.
        gain: Each state's gain.
        changes: For each state, a bit for each item that it has added to the greedy filling or removed from it.
        changed_item: The item that each of those bits stands for.
    """

    weight: Floats
    gain: Floats
    changes: Indices
    changed_item: Indices


def new_states() -> States:
    shape = 2, 2 * _MOST_STATES
    return States(
        weight=np.zeros(shape),
        gain=np.zeros(shape),
        changes=np.zeros(shape, np.int64),
        changed_item=np.zeros(_MOST_CHANGES, np.int64),
    )


@inlined
def write_item(items: Floats, row: int, gain: float, weight: float, label: int) -> None:
    """Write a knapsack's item. `fill_wholly` needs its gain to be above zero."""
    items[row, RATIO] = gain / weight
    items[row, GAIN] = gain
    items[row, WEIGHT] = weight
    items[row, LABEL] = label


@subroutine
def fill_greedily(items: Floats, room: float) -> Filling:
    """Fill a knapsack with the items of the best ratios, and a share of one more.

    They are not sorted, but found as Quickselect finds a median. Those before `low` are taken, and those from `high`
    on are not.
    """
    low = 0
    high = len(items)
    gain = 0.0
    while low < high:
        # Move the items that are better than a pivot before it. Ties go to either side in turn, to keep both short.
        _exchange(items, (low + high) // 2, high - 1)
        pivot_ratio = items[high - 1, RATIO]
        split = low
        better_weight = 0.0
        better_gain = 0.0
        for row in range(low, high - 1):
            if items[row, RATIO] > pivot_ratio or (items[row, RATIO] == pivot_ratio and row & 1):
                better_weight += items[row, WEIGHT]
                better_gain += items[row, GAIN]
                _exchange(items, row, split)
                split += 1
        _exchange(items, split, high - 1)

        if better_weight > room:
            high = split
            continue
        room -= better_weight
        gain += better_gain
        if items[split, WEIGHT] > room:
            share = room / items[split, WEIGHT]
            return Filling(gain + share * items[split, GAIN], split, share, pivot_ratio)
        room -= items[split, WEIGHT]
        gain += items[split, GAIN]
        low = split + 1
    return Filling(gain, low, 0.0, 0.0)


@subroutine
def fill_wholly(items: Floats, room: float, greedy: Filling, states: States) -> Filling:
    """Fill a knapsack with whole items, by dynamic programming as in Pisinger's minknap.

    `greedy` is what `fill_greedily` returned for the same items. A *core* of items, left:right, grows around the one
    that it splits. Each step tries adding the next item after the core, or removing the next one before it.

    If that takes too many states, the filling is the best that it has met, and the gain is an upper bound.
    """
    if greedy.share == 0:
        return greedy
    left = right = greedy.whole
    best_gain = 0.0
    best_changes = 0
    weight = 0.0
    for row in range(left):
        best_gain += items[row, GAIN]
        weight += items[row, WEIGHT]
    states.weight[0, 0] = weight
    states.gain[0, 0] = best_gain
    states.changes[0, 0] = 0
    n_states = 1
    n_steps = 0
    bound = greedy.gain
    _bring_forward(items, left - 1, -1)
    while 0 < n_states <= _MOST_STATES and n_steps < _MOST_CHANGES and right - left < len(items):
        # Grow the core, to the right and to the left in turn.
        if right < len(items) and (left == 0 or (right - left) % 2 == 0):
            item = right
            sign = 1.0
            right += 1
            _bring_forward(items, right, 1)
        else:
            item = left - 1
            sign = -1.0
            left -= 1
            _bring_forward(items, left - 1, -1)
        bound_if_changed = greedy.gain - abs(items[item, GAIN] - greedy.ratio * items[item, WEIGHT])
        if bound_if_changed <= best_gain:
            continue

        # Outside the core, a unit of weight gains at most the first if it is added, and loses at least the second.
        ratio_if_added = items[right, RATIO] if right < len(items) else 0.0
        ratio_if_removed = math.inf
        if left:
            ratio_if_removed = items[left - 1, RATIO]

        # Merge the states without the change and those with it, by weight.
        old = n_steps & 1
        new = ~n_steps & 1
        states.changed_item[n_steps] = item
        unchanged = changed = n_kept = 0
        bound = highest_gain = -math.inf
        while unchanged < n_states or changed < n_states:
            weight = states.weight[old, changed] + sign * items[item, WEIGHT] if changed < n_states else math.inf
            if unchanged < n_states and states.weight[old, unchanged] <= weight:
                weight = states.weight[old, unchanged]
                gain = states.gain[old, unchanged]
                changes = states.changes[old, unchanged]
                unchanged += 1
            else:
                gain = states.gain[old, changed] + sign * items[item, GAIN]
                changes = states.changes[old, changed] | 1 << n_steps
                changed += 1
            if gain > highest_gain:  # Else a lighter state dominates it.
                highest_gain = gain
                state_bound = gain + (room - weight) * (ratio_if_added if weight <= room else ratio_if_removed)
                if weight <= room and gain > best_gain:
                    best_gain = gain
                    best_changes = changes
                if state_bound > best_gain:
                    states.weight[new, n_kept] = weight
                    states.gain[new, n_kept] = gain
                    states.changes[new, n_kept] = changes
                    n_kept += 1
                    bound = max(bound, state_bound)
        n_states = n_kept
        n_steps += 1
    whole = _apply_changes(items, greedy.whole, best_changes, states.changed_item)
    has_tried_all = right - left == len(items)
    return Filling(best_gain if has_tried_all else max(best_gain, bound), whole, 0.0, greedy.ratio)


@inlined
def _apply_changes(items: Floats, greedy_count: int, changes: int, changed_item: Indices) -> int:
    """Move the items that a state takes to the front, and return their number."""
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
def _bring_forward(items: Floats, place: int, direction: int) -> None:
    """Move to `place` the best of the items from there on; or, in the direction -1, the worst of those up to it."""
    if 0 <= place < len(items):
        chosen = place
        for row in range(place, len(items) if direction > 0 else -1, direction):
            if direction * items[row, RATIO] > direction * items[chosen, RATIO]:
                chosen = row
        _exchange(items, place, chosen)


@inlined
def _exchange(items: Floats, first: int, second: int) -> None:
    for column in range(4):
        items[first, column], items[second, column] = items[second, column], items[first, column]
