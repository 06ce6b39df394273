import numpy as np
import pytest
from scipy import special, stats

from bfpa_ray.core.compiled.distributions import LEVY_INDEX, LEVY_STEPS, LOGITS


def test_the_table_of_steps_has_the_tail_of_the_levy_stable_law():
    for size in (5.0, 10.0, 20.0):  # Mantegna matches the tail, which is all that Eq. 7 states.
        assert np.mean(size < LEVY_STEPS) == pytest.approx(stats.levy_stable.sf(size, LEVY_INDEX, 0), rel=0.2)
    assert np.mean(LEVY_STEPS > 0) == 0.5


def test_the_table_of_logits_gives_the_sigmoid():
    for position in (-6, -1, 0, 0.3, 4):
        assert np.mean(position > LOGITS) == pytest.approx(special.expit(position), abs=2e-5)
