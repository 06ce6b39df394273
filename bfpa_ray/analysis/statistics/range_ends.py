"""Whether the good settings crowd at one end of a parameter's range, so that better ones may lie beyond it."""

import numpy as np
from scipy import stats

from bfpa_ray.analysis.statistics.estimates import ALPHA
from bfpa_ray.core.arrays import Floats, Mask
from bfpa_ray.core.values import Amount, Number
from bfpa_ray.search.algorithms.settings import PARSERS

_END_SHARE = 0.2  # Of the settings, which count as lying at one end. In a grid, the last value alone may be more.
_LEAST_VALUES = 3  # With two, each is an end.


def crowded_end(name: str, values: Floats, is_good: Mask, parameters: int) -> str | None:
    """Return "low" or "high" if most good settings lie at that end of all the `values`, and chance hardly does that.

    `values` has each setting's value of the parameter `name`, and `parameters` is how many the sweep varies. The test
    is Fisher's, corrected for both ends of them all.
    """
    if len(np.unique(values)) < _LEAST_VALUES:
        return None
    for end, signed in (("low", values), ("high", -values)):
        is_at_end = signed < np.quantile(signed, _END_SHARE, method="lower")
        is_at_end |= signed == signed.min()
        good_at_end = int((is_at_end & is_good).sum())
        p = stats.hypergeom.sf(good_at_end - 1, len(values), is_at_end.sum(), is_good.sum())
        is_crowded = 2 * good_at_end > is_good.sum() and p < ALPHA / (2 * parameters)
        if is_crowded and _can_go_beyond(name, end, np.unique(values)):
            return end
    return None


def _can_go_beyond(name: str, end: str, distinct: Floats) -> bool:
    """Tell whether a parameter allows values beyond one end of those tried. Of a user's parameter, that is assumed."""
    parse = PARSERS.get(name)
    # An `Amount` parses a number or a multiple of n. Its `plain` is the `Number` that parses the former.
    limits = parse.plain if isinstance(parse, Amount) else parse
    if not isinstance(limits, Number):
        return True
    # A sample comes near the ends of its range, but not to them. So a limit counts as reached if it is no further from
    # the outermost value than that is from one a twentieth of the way in.
    inwards = len(distinct) // 20
    if end == "high":
        return bool(limits.high - distinct[-1] > distinct[-1] - distinct[-1 - inwards])
    lowest = 0.0 if isinstance(parse, Amount) and distinct[0] < limits.low else limits.low  # A multiple of n.
    return bool(distinct[0] - lowest > distinct[inwards] - distinct[0])
