"""Costly objectives, whose offspring are scored on many workers, and objectives that a factory makes."""

import os
import threading
import time

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, InputError, RunError, Settings
from bfpa_ray.runner.runtime.ray_pool import RayPool
from tests.support import assert_same_results

WEIGHTS = np.random.default_rng(0).normal(size=70)
SHORT = Settings(pop_size=7, step_size=2, evaluations=200)


def wavy(bits):
    return float(np.sin((bits * WEIGHTS).sum()))


def counting_calls(folder, dies_at=None):
    """A slow problem that adds a byte for each call to a file of its process. One worker may die at a call."""

    def objective(bits):
        with open(folder / f"{os.getpid()}.calls", "ab") as file:
            file.write(b".")
            if file.tell() == dies_at and not (folder / "died").exists():
                (folder / "died").touch()
                os._exit(1)
        time.sleep(0.003)
        return wavy(bits)

    return BinaryProblem(70, objective, parallel=True, name="wavy", version="1")


def quick_twin():
    """The same problem as `counting_calls` makes, since it has the same version, but with no wait."""
    return BinaryProblem(70, wavy, parallel=True, name="wavy", version="1")


def calls_by_process(folder):
    return [path.stat().st_size for path in folder.glob("*.calls")]


class InPairs(bfpa_ray.Algorithm):
    def iterate(self, population, rng):
        for _ in range(3):
            rows = population.members[:2].copy()
            rng.flip(rows[0], 1)
            rng.flip(rows[1], 2)
            population.offer_all(rows)


def test_parallel_offspring_are_bred_as_vectorized_ones_are(tmp_path):
    for name, objective in (("parallel", wavy), ("vectorized", lambda rows: [*map(wavy, rows)])):
        problem = BinaryProblem(70, objective, name="wavy", version="1", **{name: True})
        bfpa_ray.run(problem, SHORT, replicates=2, local=True, out=tmp_path / name)
    assert_same_results(tmp_path / "parallel", tmp_path / "vectorized")


@pytest.mark.parametrize("more", [{}, {"algorithm": "ga"}, {"algorithm": InPairs}, {"islands": 2}], ids=str)
def test_workers_share_the_offspring_and_change_no_bit(ray_session, tmp_path, more):
    settings = Settings(pop_size=7, evaluations=200, migration_interval=3, **more)
    options = {"replicates": 1, "log_islands": True, "traces": "improvements"}
    bfpa_ray.run(counting_calls(tmp_path), settings, out=tmp_path / "two", workers=2, placement="threads", **options)
    calls = calls_by_process(tmp_path)
    assert len(calls) == 2
    assert min(calls) > 50 and sum(calls) <= 200
    bfpa_ray.run(quick_twin(), settings, out=tmp_path / "here", local=True, **options)
    assert_same_results(tmp_path / "two", tmp_path / "here")


def test_a_killed_worker_changes_no_bit(new_actors, tmp_path, caplog):
    settings = Settings(pop_size=8, evaluations=1500)
    bfpa_ray.run(counting_calls(tmp_path, dies_at=150), settings, replicates=1, out=tmp_path / "ray")
    assert "A worker was lost" in caplog.text
    assert sum(calls_by_process(tmp_path)) <= 1500 + 8
    bfpa_ray.run(quick_twin(), settings, replicates=1, out=tmp_path / "here", local=True)
    assert_same_results(tmp_path / "ray", tmp_path / "here")


def test_an_error_on_another_worker_is_shown(ray_session):
    with pytest.raises(RunError, match="ZeroDivisionError"):
        bfpa_ray.run(BinaryProblem(9, lambda bits: 1 / 0, parallel=True), SHORT, replicates=1)


@pytest.mark.parametrize(("replicates", "is_told"), [(1, True), (2, False)])
def test_users_are_told_when_it_would_pay(ray_session, caplog, monkeypatch, replicates, is_told):
    """The advice comes at the end of a slice, if less than half of the run is done. Here a third is, at most."""
    monkeypatch.setattr(RayPool, "slice_seconds", lambda _pool: 0.25)
    slow = BinaryProblem(20, lambda bits: time.sleep(0.01) or float(bits.sum()), name="slow")
    bfpa_ray.run(slow, Settings(pop_size=5, evaluations=100), replicates=replicates)
    assert ("parallel=True" in caplog.text) == is_told


class Locked:
    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, bits):
        return wavy(bits)


def test_a_factory_makes_what_cannot_be_pickled(ray_session):
    def make():
        lock = threading.Lock()
        return lambda bits: float(lock.locked() + np.sin((bits * WEIGHTS).sum()))

    runs = bfpa_ray.run(BinaryProblem(70, make, factory=True), Grid(iterations=3, p=[0.1, 0.9]), replicates=2)
    for run in runs.to_pylist():
        assert run["cost"] == wavy(np.isin(np.arange(70), run["solution"]))
    with pytest.raises(InputError, match="factory=True"):
        bfpa_ray.run(BinaryProblem(70, Locked(), version="1"), SHORT, replicates=1)
    with pytest.raises(RunError, match="its factory returned 3"):
        bfpa_ray.run(BinaryProblem(70, lambda: 3, factory=True), SHORT, replicates=1, local=True)
