import pytest

from bfpa_ray.problems.location.solving import parallel
from bfpa_ray.problems.location.solving.enumeration import prover
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_driver


@pytest.fixture
def unbranched(monkeypatch):
    """For tests of what happens when a gap is left, on instances so small that the tree would close it."""
    monkeypatch.setattr("bfpa_ray.problems.location.solving.tree.Tree.branch", lambda *_: None)
    monkeypatch.setattr("bfpa_ray.problems.location.solving.solve.can_enumerate", lambda _: False)


@pytest.fixture
def island_counts(monkeypatch):
    """The number of islands of each run of a heuristic, on a machine with two cores."""
    counts = []
    with_islands = parallel._with_islands

    def counting(settings, islands):
        counts.append(islands)
        return with_islands(settings, islands)

    monkeypatch.setattr(parallel, "_with_islands", counting)
    monkeypatch.setattr("bfpa_ray.runner.experiment.options.core_count", lambda: 2)
    return counts


@pytest.fixture
def private_cluster(monkeypatch):
    """Let this machine's own Ray stand for the cluster at any address."""

    def open_private_driver(_resources, *arguments, **keywords):
        return open_driver(Resources(), *arguments, **keywords)

    monkeypatch.setattr(parallel, "open_driver", open_private_driver)
    monkeypatch.setattr(prover, "open_driver", open_private_driver)
