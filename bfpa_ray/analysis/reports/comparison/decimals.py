"""Formats that give all the costs of an instance, and all gaps, equally many decimals."""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats

Format = Callable[[float], str]

_USUAL_DECIMALS = 3
_MOST_DECIMALS = 9
_LARGEST_IN_FULL = 1e15


def cost_formats(runs: Runs, decimals: int | None) -> list[Format]:
    """Return a format for each instance. Unless `decimals` are given, small costs get enough for four digits."""
    return [_cost_format(means, decimals) for means in runs.group_means(runs.column("cost"))]


def gap_format(decimals: int | None) -> Format:
    """Return a format for gaps in per cent, in which a miss never looks like a hit."""
    places = _USUAL_DECIMALS if decimals is None else decimals
    least = 10.0**-places

    def show(gap: float) -> str:
        if 0 < gap <= least / 2:
            return f"<{least:.{places}f}"
        return f"{gap + 0.0:,.{places}f}"  # Adding zero turns -0.0 into 0.0.

    return show


def hit_share(percentage: float) -> str:
    """Show one decimal, without rounding some hits to none or to all."""
    if 0 < percentage < 100:
        percentage = min(max(percentage, 0.1), 99.9)
    return f"{percentage:.1f}"


def _cost_format(means: Floats, decimals: int | None) -> Format:
    if decimals is None:
        sizes = np.abs(means[np.isfinite(means) & (means != 0)])
        smallest = sizes.min(initial=1.0)
        decimals = _USUAL_DECIMALS if smallest >= 0.1 else _USUAL_DECIMALS - math.floor(math.log10(smallest))
        if decimals > _MOST_DECIMALS or sizes.max(initial=0.0) >= _LARGEST_IN_FULL:
            return "{:.5e}".format
    return f"{{:,.{decimals}f}}".format
