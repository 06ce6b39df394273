"""Settings that are too large or wrongly nested, and the memory of those that are not."""

import itertools
import tracemalloc

import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, InputError, Instance, Settings
from bfpa_ray.runner.experiment.design import SweepOptions
from bfpa_ray.search.algorithms import topology_option

DENSE = {"islands": 400, "topology": "full", "pop_size": 100, "migrants": 50}


def ones(n_bits, **options):
    return BinaryProblem(n_bits, lambda bits: bits.sum(axis=-1), **options)


@pytest.mark.parametrize(
    ("problem", "settings", "options", "cure"),
    [
        (ones(100_000, vectorized=True), {}, {}, "Lower pop_size"),
        (ones(100_000, parallel=True), {"pop_size": 5000}, {}, "Lower pop_size"),
        (ones(100_000), {"algorithm": "pso"}, {}, "Lower pop_size"),
        (ones(100_000), {"pop_size": 50, "islands": 4096}, {}, "Lower pop_size or islands"),
        ("kg-b:20:1", DENSE | {"islands": 4096, "migration_delay": 1000}, {}, "Lower migrants or migration_delay"),
        ("kg-b:20:1", DENSE, {"log_migrations": True}, "Lower migrants, raise migration_interval"),
        (ones(100_000), {}, {"keep_population": True}, "keep_population: .* Lower pop_size"),
    ],
)
def test_a_run_past_the_limit_on_memory_is_refused_with_what_to_lower(problem, settings, options, cure):
    with pytest.raises(InputError, match=cure):
        bfpa_ray.run(problem, Settings(**settings), replicates=1, local=True, **options)


@pytest.mark.parametrize(("problem", "settings"), [(ones(4000), {}), ("kg-b:20:1", DENSE)])
def test_no_buffer_is_made_for_each_member_or_each_edge(problem, settings):
    """Either would take 128 MB."""
    few = Settings(iterations=0, pop_size=4, islands=min(2, settings.get("islands", 1)))
    bfpa_ray.run(problem, few, replicates=1, local=True)  # This loads the kernels.
    tracemalloc.start()
    try:
        bfpa_ray.run(problem, Settings(iterations=0, **settings), replicates=1, local=True)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 64 * 1024**2


def test_a_misplaced_bracket_in_a_topology_names_the_file(tmp_path, bfpa):
    (tmp_path / "graph.toml").write_text("islands = 3\ntopology = [[0, [1]], [1, 2]]\n")
    status, _, errors = bfpa("run", "kg-b:20:1", "--config", tmp_path / "graph.toml", "--out", tmp_path / "out")
    assert (status, errors.count("\n")) == (2, 1)
    assert "graph.toml, line 2: topology" in errors


def test_one_graph_is_told_from_a_list_of_topologies():
    assert Grid(topology=[[0, 1], [1, 2]]).axes["topology"] == ["0>1 1>2"]
    assert Grid(topology=[[[0, 1], [1, 2]], "ring"]).axes["topology"] == ["0>1 1>2", "ring"]


def test_a_graph_with_too_many_edges_is_refused_in_any_form(tmp_path, monkeypatch):
    monkeypatch.setattr(topology_option, "MAX_EDGES", 2)
    (tmp_path / "edges.csv").write_text("0,1\n1,2\n2,0\nnot read\n")
    for graph in ("0>1 1>2 2>0", tmp_path / "edges.csv", itertools.repeat((0, 1))):
        with pytest.raises(InputError, match="more than 2 edges"):
            Settings(islands=3, topology=graph)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"iterations": range(10**12)}, "iterations has more than 1,000,000 values"),
        ({"topology": "~nobody-at-all/edges.csv"}, "edges.csv"),
        ({"island_settings": "p='0.1"}, "leaves a quotation open"),
        ({"island_settings": [{"p": "0.1; 0.2"}]}, "a semicolon within a value"),
        ({"island_settings": [{"p": [0.1, 0.2]}]}, "no list or table"),
        ({"island_settings": "p=0.1 p=0.2"}, "gives one island a name twice"),
        ({"island_settings": [{}] * 5000}, "has 5,000 entries"),
    ],
)
def test_faulty_values_of_a_grid_get_a_message(values, message):
    with pytest.raises(InputError, match=message):
        Grid(**values)[0]


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ("p=0:1,xover_prob=0:1,p=0:0.5", "is given twice"),
        ({"p": {"choices": {"choices": [0, 1]}}}, "its choices must be a list"),
        ({"pop_size": range(2, 10**12)}, "more than 1,000,000 values"),
    ],
)
def test_faulty_spaces_get_a_message(space, message):
    with pytest.raises(InputError, match=message):
        SweepOptions(space=space)


def test_sites_that_are_already_open_are_read_as_any_other_sites():
    def opened(sites):
        return Instance([1, 1, 1], [[1], [2], [3]], already_open=sites).already_open.tolist()

    assert opened([False, False, True]) == opened([2]) == [2]
    for faulty in ([1.5], [[0, [1]]], [3]):
        with pytest.raises(InputError, match="already_open"):
            opened(faulty)
