import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bfpa_ray.core.compiled.bits import is_set
from bfpa_ray.core.compiled.entry import Pinned, entry_of


def read(bits, position):
    return 1.0 if is_set(bits, position) else 0.0


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="this is for scripts/test --bounds")
@given(st.integers(64, 1000))
def test_the_checks_reach_into_the_helpers_of_a_kernel(position):
    pinned = Pinned((np.zeros(1, np.uint64),))
    with pytest.raises(IndexError):
        entry_of(read, pinned, (0,)).call(pinned.address, (position,))
