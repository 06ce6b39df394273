import pytest


@pytest.fixture
def unbranched(monkeypatch):
    """For tests of what happens when a gap is left, on instances so small that the tree would close it."""
    monkeypatch.setattr("bfpa_ray.problems.location.solving.tree.Tree.branch", lambda *_: None)
    monkeypatch.setattr("bfpa_ray.problems.location.solving.solve.can_enumerate", lambda _: False)
