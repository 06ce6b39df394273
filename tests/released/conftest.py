import pytest

from bfpa_ray import Grid
from bfpa_ray.search.algorithms.settings import applies
from tests.released import cases


@pytest.fixture(autouse=True)
def only_settings_that_apply(monkeypatch):
    """The first release ignored a setting that the algorithm lacks, such as moves for bfpa. Now that is refused.

    Such a setting was never part of a run's identity, so the same runs are asked for without it.
    """

    def grid(algorithm, **settings):
        return Grid(
            algorithm=algorithm, **{name: value for name, value in settings.items() if applies(name, algorithm)}
        )

    monkeypatch.setattr(cases, "Grid", grid)
