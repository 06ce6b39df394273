"""Costs that a file prints with few digits, and the other costs that they cannot be told from."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import counted

_HALF = 0.50001  # Of the last digit, and a little for the error of subtracting.


class PrintedCosts(NamedTuple):
    """The different costs that one file prints for one instance, in ascending order."""

    instance: str
    instance_hash: str
    costs: Floats
    roundings: Floats  # How far each may be from the true cost.


def roundings_of(costs: Floats, cells: pa.Array) -> Floats:
    """Say how far each of a file's costs may be from the true one. `cells` are the costs as they are written.

    A file has a fixed number of decimals or of significant digits, and may leave out zeros at the end. So both
    numbers are the most that any cost shows, and the coarser of the two counts.
    """
    finite = np.isfinite(costs)
    roundings = np.zeros(len(costs))
    if not finite.any():
        return roundings
    written = set(zip(costs[finite].tolist(), cells.filter(finite).to_pylist(), strict=True))
    numbers = [_as_written(cost, cell).as_tuple() for cost, cell in written]
    last_place = min(int(number.exponent) for number in numbers)
    most_digits = max(len(number.digits) for number in numbers)
    with np.errstate(divide="ignore"):
        first_places = np.floor(np.log10(np.abs(costs[finite])))
    last_significant_places = first_places - most_digits + 1
    roundings[finite] = _HALF * 10.0 ** np.maximum(last_place, last_significant_places)
    return roundings


def _as_written(cost: float, cell: object) -> Decimal:
    """Return a cost with the digits that its cell shows; or with the fewest that do, if the cell is no plain number."""
    # Programs write a whole number as 112.0, however it was rounded.
    with suppress(InvalidOperation):
        number = Decimal(str(cell).replace(",", ".").removesuffix(".0"))
        if number.is_finite() and float(number) == cost:
            return number
    return Decimal(repr(cost).removesuffix(".0"))


def with_ties(runs: pa.Table, printed: Sequence[PrintedCosts], remarks: list[str]) -> pa.Table:
    """Make costs equal where they agree in all the digits that a file prints.

    A printed cost takes the value of the one other cost that rounds to it. If several do, all take the printed value.
    If any cost moves, a sentence is added to `remarks`.
    """
    if not printed:
        return runs
    original = runs["cost"].to_numpy()
    costs = original.copy()
    # The coarsest go last, since their ties take in those of the finer ones.
    for theirs in sorted(printed, key=lambda theirs: theirs.roundings.max()):
        has_name = pc.equal(runs["instance"], theirs.instance)
        has_hash = pc.equal(runs["instance_hash"], theirs.instance_hash)
        rows = np.flatnonzero(pc.and_(has_name, has_hash).to_numpy())
        costs[rows] = _tied(costs[rows], theirs)
    if changed := int((costs != original).sum()):
        remarks.append(f"Costs that agree in all the printed digits are ties, which moves {counted(changed, 'cost')}.")
    return runs.set_column(runs.column_names.index("cost"), "cost", pa.array(costs))


def _tied(costs: Floats, printed: PrintedCosts) -> Floats:
    """Give one value to all the costs of an instance that round to the same printed cost."""
    midpoints = (printed.costs[1:] + printed.costs[:-1]) / 2
    nearest = np.searchsorted(midpoints, costs)
    agrees = np.abs(costs - printed.costs[nearest]) <= printed.roundings[nearest]
    is_finer = agrees & (costs != printed.costs[nearest])
    # The range of the finer costs that round to each printed one.
    lowest = np.full(len(printed.costs), np.inf)
    highest = np.full(len(printed.costs), -np.inf)
    np.minimum.at(lowest, nearest[is_finer], costs[is_finer])
    np.maximum.at(highest, nearest[is_finer], costs[is_finer])
    shared = np.where(lowest == highest, lowest, printed.costs)
    return np.where(agrees, shared[nearest], costs)
