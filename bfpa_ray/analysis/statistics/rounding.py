"""Costs that a file prints with few digits, and the other costs that they cannot be told from."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import counted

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
    roundings[finite] = _HALF * 10.0 ** np.maximum(last_place, first_places - most_digits + 1)
    return roundings


def _as_written(cost: float, cell: object) -> Decimal:
    # Programs write a whole number as 112.0, however it was rounded.
    with suppress(InvalidOperation):
        number = Decimal(str(cell).replace(",", ".").removesuffix(".0"))
        if number.is_finite() and float(number) == cost:
            return number
    return Decimal(repr(cost).removesuffix(".0"))


def with_ties(runs: pa.Table, printed: Sequence[PrintedCosts], remarks: list[str]) -> pa.Table:
    """Make costs equal where they agree in all the digits that a file prints.

    A printed cost takes the value of the one other cost that rounds to it. If several do, all take the printed value.
    """
    if not printed:
        return runs
    given = runs["cost"].to_numpy()
    costs = given.copy()
    # The coarsest go last, since their ties take in those of the finer ones.
    for own in sorted(printed, key=lambda own: own.roundings.max()):
        is_own = pc.and_(pc.equal(runs["instance"], own.instance), pc.equal(runs["instance_hash"], own.instance_hash))
        rows = np.flatnonzero(is_own.to_numpy())
        costs[rows] = _tied(costs[rows], own)
    if changed := int((costs != given).sum()):
        remarks.append(f"Costs that agree in all the printed digits are ties, which moves {counted(changed, 'cost')}.")
    return runs.set_column(runs.column_names.index("cost"), "cost", pa.array(costs))


def _tied(costs: Floats, printed: PrintedCosts) -> Floats:
    nearest = np.searchsorted((printed.costs[1:] + printed.costs[:-1]) / 2, costs)
    agrees = np.abs(costs - printed.costs[nearest]) <= printed.roundings[nearest]
    is_finer = agrees & (costs != printed.costs[nearest])
    lowest = np.full(len(printed.costs), np.inf)
    highest = np.full(len(printed.costs), -np.inf)
    np.minimum.at(lowest, nearest[is_finer], costs[is_finer])
    np.maximum.at(highest, nearest[is_finer], costs[is_finer])
    shared = np.where(lowest == highest, lowest, printed.costs)
    return np.where(agrees, shared[nearest], costs)
