import dataclasses

import numpy as np
import pytest
from scipy import stats

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.search.islands.topology import senders, senders_in


@pytest.mark.parametrize(
    ("topology", "islands", "expected"),
    [
        ("none", 3, [[], [], []]),
        ("ring", 1, [[]]),
        ("ring", 3, [[2], [0], [1]]),
        ("star", 3, [[1, 2], [0], [0]]),
        ("full", 3, [[1, 2], [0, 2], [0, 1]]),
        ("hypercube", 4, [[1, 2], [0, 3], [0, 3], [1, 2]]),
        ("hypercube", 5, [[1, 2, 4], [0, 3], [0, 3], [1, 2], [0]]),
        ("0>1 1>0 1>2", 4, [[1], [0], [1], []]),
        ("torus", 5, [[1, 4], [0, 2], [1, 3], [2, 4], [0, 3]]),
        ("torus", 6, [[1, 2, 3], [0, 2, 4], [0, 1, 5], [0, 4, 5], [1, 3, 5], [2, 3, 4]]),
    ],
)
def test_topologies(topology, islands, expected):
    assert [sources.tolist() for sources in senders(topology, islands)] == expected


def test_a_random_graph_follows_the_seed_and_the_replicate():
    def graph(topology, seed, replicate):
        return [sources.tolist() for sources in senders_in(Settings(islands=9, topology=topology), seed, replicate)]

    assert graph("random", 0, 0) == graph("random:2", 0, 0) != graph("random", 0, 1) != graph("random", 1, 0)
    assert all(len(sources) == 3 and island not in sources for island, sources in enumerate(graph("random:3", 0, 0)))
    counts = np.bincount([sender for replicate in range(400) for sender in graph("random", 0, replicate)[0]])
    assert stats.chisquare(counts[1:]).statistic < 30


def test_a_graph_however_it_is_given(tmp_path):
    (tmp_path / "graph.csv").write_text("from,to\r\n2,1\r\n\r\n0,1\r\n1,0\r\n", "utf-8-sig")
    pairs = [(2, 1), (0, 1), (1, 0)]
    for graph in (pairs, np.array(pairs), "2>1 0<>1", "2 -> 1  1 <-> 0", tmp_path / "graph.csv"):
        assert Settings(topology=graph).topology == Grid(topology=graph)[0].topology == "0>1 1>0 2>1"
    assert len(Grid(topology=["ring", pairs])) == len(Grid(topology=[pairs, pairs[:2]])) == 2


def test_unlike_islands_take_their_settings_in_turn(tmp_path):
    unlike = [{"pop_size": "3", "p": 0}, {}, {"algorithm": "memetic", "tabu_depth": 2}]
    settings = Settings(islands=4, p=0.6, pop_size=5, iterations=2, island_settings=unlike)
    assert settings == Grid(**settings.as_dict() | {"island_settings": unlike})[0] == Settings(**settings.as_dict())
    assert settings.island_settings == "p=0.0 pop_size=3; default; algorithm=memetic tabu_depth=2"
    assert [(kind.algorithm, kind.p, kind.pop_size) for kind in settings.of_islands()] == [
        ("bfpa", 0, 3),
        ("bfpa", 0.6, 5),
        ("memetic", 0.4, 5),
    ]

    def traces(name, **changes):
        alone = dataclasses.replace(settings, topology="none", **changes)
        bfpa_ray.run("kg-a:60", alone, replicates=1, out=tmp_path / name, local=True)
        rows = bfpa_ray.read_results(tmp_path / name, "traces").drop_columns("run_id").to_pylist()
        return [[row for row in rows if row["island"] == island] for island in range(4)]

    mixed = traces("mixed")
    small = traces("small", island_settings=None, pop_size=3, p=0)
    memetic = traces("memetic", island_settings="algorithm=memetic tabu_depth=2")
    assert mixed == [small[0], traces("plain", island_settings=None)[1], memetic[2], small[3]]


def test_new_settings_stay_out_of_the_identity_while_unused():
    assert Settings(islands=2, migration_delay=0, emigration="best", island_settings="default") == Settings(islands=2)
    assert Settings(migration_delay=3, immigration="random").as_dict() == Settings().as_dict()
    assert Settings(islands=2, migration_delay=3).as_dict()["migration_delay"] == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"topology": "0>3"}, "has an island 3, but islands is 3"),
        ({"topology": "0>1 1>x"}, '"1>x" is not an edge'),
        ({"topology": "1>1"}, "none from an island to itself"),
        ({"topology": "random:0"}, "K in random:K"),
        ({"topology": "missing.txt"}, "cannot be read"),
        ({"island_settings": "p=2"}, "p in island_settings is"),
        ({"island_settings": "iterations=2"}, "iterations is not a parameter of bfpa"),
        ({"island_settings": "memetic"}, "must be NAME=VALUE"),
        ({"island_settings": "default; pop_size=2", "migrants": 2}, "below the pop_size of 2"),
    ],
)
def test_wrong_island_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        bfpa_ray.run("kg-a:9", Settings(islands=3, **settings), local=True)


def test_a_study_searches_the_island_settings(short_pilots, tmp_path, bfpa):
    space = (
        "migration_delay=0:2,immigration=worst|better,topology=random:1|0>1,island_settings=default|p=0;algorithm=ga"
    )
    flags = ["--islands", 2, "--iterations", 9, "--migration-interval", 2, "--trials", 9, "--replicates", 2, "--local"]
    assert bfpa("tune", "kg-a:30", "--space", space, "--sampler", "random", *flags, "--out", tmp_path)[0] == 0
    runs = bfpa_ray.read_results(tmp_path, columns=["island_settings", "topology"]).to_pydict()
    assert set(runs["island_settings"]) == {None, "p=0.0; algorithm=ga"}
    assert set(runs["topology"]) == {"ring", "random:1", "0>1"}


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
