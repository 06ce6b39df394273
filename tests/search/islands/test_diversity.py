"""What is logged of islands: their diversity, the spread of the best solution, and dense traces."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, InputError, Settings
from bfpa_ray.search.islands import archipelago
from tests.support import assert_same_results, stored

ISLANDS = Grid(islands=4, pop_size=5, step_size=1, iterations=90, migration_interval=7, topology=["none", "ring"])


class Idle(bfpa_ray.Algorithm):
    def iterate(self, population, rng):
        pass


def logged(out, settings=ISLANDS, instance="kg-b:70:1", **options):
    return bfpa_ray.run(
        instance, settings, out=out, **({"replicates": 2, "log_islands": True, "local": True} | options)
    )


def edges(topology):
    """Among twelve islands, written without the product's help. The torus has three rows."""
    if topology == "torus":
        along_rows = [(island, island // 4 * 4 + (island + 1) % 4) for island in range(12)]
        along_columns = [(island, (island + 4) % 12) for island in range(12)]
        one_way = along_rows + along_columns
        return one_way + [pair[::-1] for pair in one_way]
    if topology == "ring":
        return [(island, (island + 1) % 12) for island in range(12)]
    return itertools.permutations(range(12), 2)


@pytest.mark.parametrize(("topology", "diameter"), [("ring", 11), ("torus", 3), ("full", 1)])
@pytest.mark.parametrize(("interval", "delay"), [(1, 0), (5, 0), (3, 2)])
def test_without_search_takeover_follows_from_the_graph(tmp_path, undrawn, topology, diameter, interval, delay):
    number = BinaryProblem(40, lambda bits: float(bits @ 2.0 ** np.arange(40)), name="number")
    layout = {"islands": 12, "topology": topology, "migration_interval": interval, "migration_delay": delay}
    logged(tmp_path, Settings(algorithm=Idle, pop_size=3, iterations=120, **layout), number, replicates=3)
    links = np.zeros((12, 12))
    links[tuple(zip(*edges(topology), strict=True))] = 1
    hops = shortest_path(links)
    iterations_per_hop = interval * (1 + delay)
    for _, run in bfpa_ray.read_results(tmp_path, "islands").to_pandas().groupby("run_id"):
        (origin,) = run[run.from_island.isna()].island
        assert run.has_best.all()
        assert run.iteration.tolist() == (iterations_per_hop * hops[origin]).tolist()
        for row in run[run.island != origin].itertuples():
            assert links[int(row.from_island), row.island]
            assert hops[origin, int(row.from_island)] == hops[origin, row.island] - 1
    (row,) = bfpa_ray.report(tmp_path).tables["takeover"].to_pylist()
    assert (row["takeover time"], row["taken over %"], row["finders"]) == (diameter * iterations_per_hop, 100, 1)


def test_the_last_row_is_of_the_final_members(tmp_path):
    unlike = Settings(islands=3, step_size=1, iterations=30, island_settings="pop_size=4; pop_size=7")
    logged(tmp_path, unlike, replicates=1, keep_population=True)
    members = stored(tmp_path)["populations"].to_pylist()
    pairs = list(itertools.combinations(members, 2))
    is_within = np.array([first["island"] == second["island"] for first, second in pairs])
    distances = np.array([len({*first["solution"]} ^ {*second["solution"]}) / 70 for first, second in pairs])
    last = stored(tmp_path)["diversity"].to_pylist()[-1]
    assert [last[name] for name in ("iteration", "evaluations", "within", "between", "whole")] == pytest.approx(
        [30, 15 * 31, distances[is_within].mean(), distances[~is_within].mean(), distances.mean()]
    )


@pytest.mark.parametrize(
    "more", [{}, {"target": 80_500, "migration_delay": 2}, {"patience": 9, "emigration": "random"}]
)
def test_logs_change_no_bit_and_are_the_same_on_threads(tmp_path, more):
    grid = Grid(**ISLANDS.axes, **more)
    dense = {"trace_every": 2, "log_migrations": True}
    logged(tmp_path / "plain", grid, log_islands=False, log_migrations=True)
    logged(tmp_path / "pack", grid, **dense)
    logged(tmp_path / "threads", grid, placement="threads", workers=2, **dense)
    assert_same_results(tmp_path / "threads", tmp_path / "pack")
    plain = stored(tmp_path / "plain")
    with_logs = stored(tmp_path / "pack")
    assert with_logs.keys() - plain.keys() == {"diversity", "islands"}
    assert all(plain[name].equals(with_logs[name]) for name in ("runs", "migrations"))


def test_it_is_measured_before_migrants_arrive(tmp_path):
    logged(tmp_path, ISLANDS[1], replicates=1, trace_every=1)
    diversity, traces = (stored(tmp_path)[name].to_pandas() for name in ("diversity", "traces"))
    assert diversity.iteration.tolist() == [*range(7, 90, 7), 90]
    assert diversity.within.tolist() == pytest.approx(
        traces.groupby("iteration").diversity.mean()[diversity.iteration].tolist()
    )


def test_logs_are_the_same_on_ray(ray_session, tmp_path):
    logged(tmp_path / "here")
    logged(tmp_path / "ray", local=False, placement="threads")
    assert_same_results(tmp_path / "ray", tmp_path / "here")


def test_a_dense_trace_has_every_row_however_long(tmp_path, monkeypatch):
    monkeypatch.setattr(archipelago, "FIRST_TRACE_ROWS", 1)
    settings = Settings(pop_size=4, evaluations=4 * 1001)
    logged(tmp_path / "dense", settings, trace_every=3)
    logged(tmp_path / "spaced", settings)
    dense, spaced = (stored(tmp_path / name)["traces"].to_pandas() for name in ("dense", "spaced"))
    assert dense.iteration.tolist() == 2 * [*range(0, 1000, 3), 1000]
    assert len(dense.merge(spaced)) == len(dense.merge(spaced, on=["run_id", "iteration"])) > 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"placement": "spread", "local": False}, "needs a run's islands in one process"),
        ({"trace_every": 5, "traces": "thin"}, "trace_every spaces full traces"),
        ({"trace_every": 1, "settings": Settings(iterations=10**8)}, "the limit is 5,000,000"),
    ],
)
def test_logs_that_cannot_be_kept_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        logged(tmp_path, **options)


def test_the_report_shows_that_migration_makes_islands_alike(tmp_path, png_only):
    logged(tmp_path, Grid(**ISLANDS.axes | {"topology": ["none", "full"]}), replicates=5)
    report = bfpa_ray.report(tmp_path)
    between = {row["setting"]: row["between"] for row in report.tables["takeover"].to_pylist()}
    assert between["topology=none"] > 3 * between["topology=full"]
    assert {"diversity-between", "diversity-within", "takeover", "origins"} <= report.figures.keys()
