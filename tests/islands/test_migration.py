import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.algorithms.setup import make_setup
from bfpa_ray.algorithms.state import Timing, new_island
from bfpa_ray.islands.migration import Elites, emigrate, immigrate
from bfpa_ray.islands.topology import senders


@pytest.mark.parametrize(
    ("topology", "islands", "expected"),
    [
        ("none", 3, [[], [], []]),
        ("ring", 1, [[]]),
        ("ring", 3, [[2], [0], [1]]),
        ("star", 3, [[1, 2], [0], [0]]),
        ("full", 3, [[1, 2], [0, 2], [0, 1]]),
        ("torus", 5, [[1, 4], [0, 2], [1, 3], [2, 4], [0, 3]]),
        ("torus", 6, [[1, 2, 3], [0, 2, 4], [0, 1, 5], [0, 4, 5], [1, 3, 5], [2, 3, 4]]),
    ],
)
def test_topologies(topology, islands, expected):
    assert [sources.tolist() for sources in senders(topology, islands)] == expected


def test_the_best_leave_and_replace_the_worst_unless_present():
    setup = make_setup(Settings(pop_size=4), bfpa_ray.load("kg-a:8"))
    island = new_island(setup, 0, np.zeros(4, np.uint64), np.zeros((0, 8)))
    island.members[:, 0], island.costs[:] = [1, 2, 3, 4], [30, 10, 40, 10]
    leaving = Elites(np.zeros((3, 1), np.uint64), np.zeros(3))
    emigrate(island, *leaving)
    assert (leaving.members.ravel().tolist(), leaving.costs.tolist()) == ([2, 4, 1], [10, 10, 30])

    arriving = Elites(np.array([[[9], [2], [9]], [[7], [8], [6]]], np.uint64), np.array([[5.0, 10, 5], [50, 60, 70]]))
    accepted = np.zeros(6, bool)
    immigrate(island, arriving, np.arange(6), accepted, np.zeros(4), Timing(0.0, 0.0, 0.0))
    assert accepted.tolist() == [True, False, False, True, True, False]
    assert (island.members.ravel().tolist(), island.costs.tolist()) == ([7, 2, 9, 8], [50, 10, 5, 60])
    assert island.leader.tolist() == [9]


def test_the_log_shows_each_islands_best_crossing_the_ring(tmp_path):
    settings = Settings(islands=3, migration_interval=4, iterations=12, pop_size=10)
    bfpa_ray.run("kg-a:60:1", settings, replicates=1, out=tmp_path, log_migrations=True, local=True)
    log = bfpa_ray.read_results(tmp_path, "migrations").to_pylist()
    best = {
        (row["iteration"], row["island"]): row["best"] for row in bfpa_ray.read_results(tmp_path, "traces").to_pylist()
    }
    assert [(row["iteration"], row["from_island"], row["to_island"]) for row in log] == [
        (iteration, (to - 1) % 3, to) for iteration in (4, 8) for to in range(3)
    ]
    for row in log:
        assert row["cost"] == best[row["iteration"], row["from_island"]]
        assert best[12, row["to_island"]] <= row["cost"]


def test_traces_are_thinned(tmp_path):
    bfpa_ray.run("kg-a:10", Settings(iterations=100_000), replicates=1, out=tmp_path, local=True)
    iterations = bfpa_ray.read_results(tmp_path, "traces")["iteration"].to_pylist()
    assert (iterations[0], iterations[-1]) == (0, 100_000)
    assert len(iterations) < 60
