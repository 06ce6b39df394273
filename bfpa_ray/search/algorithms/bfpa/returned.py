"""Noticing a variant of bFPA that returns its work, where it should have done it in place.

bFPA would drop what is returned, and search on as if the method did nothing. Each test has a version for Numba, which
decides by the type.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from bfpa_ray.core.arrays import Mask


def is_another_solution(returned: Any, child: Mask) -> bool:
    """Tell whether a method has returned an array other than the offspring that it was to change."""
    return isinstance(returned, np.ndarray) and returned is not child


@overload(is_another_solution)
def _compiled_is_another_solution(returned: Any, child: Any) -> Callable[..., bool]:
    def compare(returned: Any, child: Any) -> bool:
        return returned is not None and returned.ctypes.data != child.ctypes.data

    def never(returned: Any, child: Any) -> bool:
        return False

    return compare if _may_be(returned, types.Array) else never


def is_member_number(returned: Any) -> bool:
    """Tell whether a method has returned a whole number, which True and False are not."""
    return isinstance(returned, int | np.integer) and not isinstance(returned, bool)


@overload(is_member_number)
def _compiled_is_member_number(returned: Any) -> Callable[..., bool]:
    may_be_whole = _may_be(returned, types.Integer)

    def test(returned: Any) -> bool:
        return may_be_whole and returned is not None

    return test


def _may_be(numba_type: Any, kind: type) -> bool:
    """Tell whether a Numba type is of a kind, or is either that or None."""
    return isinstance(numba_type.type if isinstance(numba_type, types.Optional) else numba_type, kind)
