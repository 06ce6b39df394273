"""`solve` with a number of sites, with coverage, and without a matrix."""

import csv
import itertools
import json
import math
import time
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import InputError, Instance, Tables
from bfpa_ray.problems.location.solving import parallel, progress, stopping
from bfpa_ray.search.instances import sources
from tests.problems.location.maps import random_map, small_maps, without_matrices
from tests.support import ROOT, plain_cost, small_instances

DEPOTS = ["--sites", ROOT / "examples/data/sites.csv", "--customers", ROOT / "examples/data/customers.csv"]
WAYS = [("as_coordinates", nullcontext), ("as_coordinates", without_matrices), ("as_long_table", without_matrices)]


def check(case, answer, optimum):
    slack = 1e-6 * sum(case.demand) * case.spherical + 1e-9  # Great circles are kept to the millimetre.
    assert case.cost(map(int, answer.open)) == pytest.approx(answer.cost, abs=slack)
    assert answer.cost == pytest.approx(optimum, abs=slack)
    assert answer.lower_bound <= optimum * (1 + 1e-12) + slack
    assert answer.optimal


@settings(max_examples=120)
@given(small_maps())
def test_every_way_to_hold_the_costs_keeps_the_count_and_encloses_the_optimum(case):
    optimum = case.optimum()
    for shape, holding in WAYS:
        with holding(), pytest.raises(InputError) if optimum == math.inf else nullcontext():
            check(case, bfpa_ray.solve(getattr(case, shape)(), local=True, **case.options), optimum)


@given(small_instances(), st.integers(1, 7))
def test_a_count_holds_among_huge_and_forbidden_costs(instance, count):
    fixed = instance.fixed_costs
    service = instance.service_costs
    count = min(count, instance.n_sites)
    optimum = min(plain_cost(fixed, service, sites) for sites in itertools.combinations(range(len(fixed)), count))
    with pytest.raises(InputError) if optimum == math.inf else nullcontext():
        answer = bfpa_ray.solve(instance, n_open=count, local=True)
        assert len(answer.open) == count
        assert answer.lower_bound <= optimum <= answer.cost == plain_cost(fixed, service, answer.open)
        assert answer.cost == pytest.approx(optimum, rel=1e-9)


def test_exact_closes_a_gap_that_the_bound_cannot(unbranched):
    # In each of six triangles, a site covers two of three customers. Half of each site would cover all.
    instance = Instance([0] * 18, 9 - 9 * np.kron(np.eye(6), [[1, 1, 0], [1, 0, 1], [0, 1, 1]]))
    plain = bfpa_ray.solve(instance, n_open=9, cover=1, local=True)
    exact = bfpa_ray.solve(instance, n_open=9, cover=1, exact=True, local=True)
    assert (plain.covered, plain.lower_bound, plain.optimal) == (15, 0, False)
    assert (exact.covered, exact.lower_bound, exact.optimal) == (15, 3, True)
    assert exact.assignment.count(None) == 3


@pytest.mark.parametrize("spherical", [False, True])
def test_a_larger_map_has_one_answer_with_and_without_a_matrix(spherical):
    tables = random_map(2, 150, 400, spherical).as_coordinates()
    dense = bfpa_ray.solve(tables, exact=True, local=True)
    with without_matrices():
        sparse = bfpa_ray.solve(tables, exact=True, local=True)
    assert (dense.optimal, sparse.optimal) == (True, True)
    assert sparse.cost == pytest.approx(dense.cost, rel=1e-9)


@pytest.mark.parametrize("name", ["pmed1", "pmed9", "fl1400-p20"])
def test_published_optima_are_reached(data, name):
    answer = bfpa_ray.solve(name, local=True)
    assert 0.999 * answer.cost < answer.lower_bound <= answer.cost == answer.instance.goal.value


def test_a_map_past_the_limit_of_a_matrix_is_solved():
    points = pa.table(dict(zip("xy", np.random.default_rng(0).random((2, 11_000)), strict=True)))
    answer = bfpa_ray.solve(Tables(sites=points, customers=points), n_open=2000, time_limit=0.5, local=True)
    xy = np.column_stack([points["x"], points["y"]])
    assert len(answer.open) == 2000
    assert answer.cost == pytest.approx(sum(np.hypot(*(xy[answer.open] - point).T).min() for point in xy))
    with pytest.raises(InputError, match="pairs for a matrix"):
        _ = answer.instance.service_costs


def test_a_long_table_of_near_pairs_needs_no_matrix():
    count = 12_000  # On a ring, each place is near the next and the one before.
    sites = np.repeat(np.arange(count), 3)
    steps = np.tile([-1, 0, 1], count)
    pairs = pa.table({"site": sites, "customer": (sites + steps) % count, "distance": np.abs(steps)})
    answer = bfpa_ray.solve(Tables(costs=pairs, fixed_cost=10), time_limit=0.5, local=True)
    assert answer.lower_bound <= count / 3 * 12 <= answer.cost == 10 * len(answer.open) + count - len(answer.open)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--n-open", 99], "exactly 99 open sites, but only"),
        (["--max-open", 1, "--open", "Leeds,Bristol"], "2 are open already"),
        (["--n-open", 2, "--max-open", 3], "contradict"),
        (["--n-open", 0], "a whole number from 1 up"),
        (["--n-open", "5-2"], "a whole number from 1 up"),
        (["--n-open", "1-99999999"], "up to 1000 of them"),
        (["--cover", 1], "and cover is 1. The same goes for"),
        (["--cover", 100, "--n-open", 2, "--fixed-cost", 5], "--fixed-cost plays no part"),
        (["--cover", 300, "--rate", 2], "--rate plays no part"),
        (["--n-open", "1,2", "--map", "map.png"], "A map shows one answer"),
        (["--n-open", 2, "--plot", "plot.png"], "Give several"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(bfpa, flags, expected):
    status, _, errors = bfpa("solve", *DEPOTS, *flags, "--json")
    assert status == 2, errors
    assert expected in errors


def test_too_few_sites_for_a_distance_names_the_customers_and_the_number_needed():
    places = pa.table({"name": ["Ash", "Beech", "Cedar", "Far"], "x": [0, 1, 2, 50], "y": [0] * 4})
    with pytest.raises(
        InputError, match=r'1 site cannot serve everyone .* of 5; that takes 2 sites.* leaves out "Far"\.'
    ):
        bfpa_ray.solve(Tables(sites=places, customers=places), n_open=1, max_distance=5, local=True)


def test_several_numbers_of_sites_give_a_table_a_plot_and_all_assignments(bfpa, tmp_path, caplog):
    status, output, _ = bfpa("solve", *DEPOTS, "--n-open", "1-3,5", "--out", tmp_path / "plans.csv")
    expected = {
        count: bfpa_ray.solve(Tables(sites=DEPOTS[1], customers=DEPOTS[3]), n_open=count) for count in (1, 2, 3, 5)
    }
    rows = list(csv.DictReader((tmp_path / "plans.csv").read_text().splitlines()))
    assert status == 0
    for count, answer in expected.items():
        assert f"{answer.cost:,.3f}" in output
        assert [row["site"] for row in rows if row["sites"] == str(count)] == answer.assignment
    assert (tmp_path / "plans-curve.png").read_bytes().startswith(b"\x89PNG")
    answers = json.loads(bfpa("solve", *DEPOTS, "--max-open", "1,6", "--max-distance", 250, "--json")[1])
    assert [answer["sites"] for answer in answers] == [6]
    assert "1 site cannot serve everyone" in caplog.text


def test_coverage_is_shown_and_written(bfpa, tmp_path):
    flags = [*DEPOTS, "--n-open", 2, "--cover", 100]
    answer = json.loads(bfpa("solve", *flags, "--json", "--out", tmp_path / "plan.geojson")[1])
    collection = json.loads((tmp_path / "plan.geojson").read_text())
    features = [feature["properties"] for feature in collection["features"]]
    customers = [feature for feature in features if feature["kind"] == "customer"]
    assert [customer["site"] for customer in customers] == answer["assignment"]
    assert None in answer["assignment"]
    assert answer["covered"] == sum(customer["demand"] for customer in customers if customer["site"])
    assert answer["cost"] == sum(customer["demand"] for customer in customers if not customer["site"])
    assert (tmp_path / "plan-map.png").exists()
    assert f"covered      {answer['covered']:,.3f} of" in bfpa("solve", *flags, "--out", tmp_path / "plan.csv")[1]


def test_a_loaded_instance_keeps_its_distances_apart_from_its_demand():
    case = random_map(3, 6, 20, n_open=3, max_distance=30.5)
    check(case, bfpa_ray.solve(bfpa_ray.load(case.as_coordinates()), local=True, **case.options), case.optimum())


@pytest.mark.parametrize("options", [{}, {"n_open": 5}], ids=str)
def test_the_time_limit_covers_reading(monkeypatch, options):
    seconds_reading = 0
    generate = sources.generate

    def generate_in_a_minute(spec):
        nonlocal seconds_reading
        seconds_reading += 60
        return generate(spec)

    monkeypatch.setattr(sources, "generate", generate_in_a_minute)
    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + seconds_reading))
    answer = bfpa_ray.solve("kg-b:60:1", time_limit=50, local=True, **options)
    assert answer.stop == "time_limit"
    assert answer.seconds >= 60
    assert answer.cost < math.inf


@pytest.mark.parametrize("options", [{}, {"n_open": 9}], ids=str)
def test_a_long_solve_shows_its_cost_and_bound(monkeypatch, caplog, options):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.0)
    caplog.set_level("INFO", "bfpa_ray")
    bfpa_ray.solve("kg-a:160:1", time_limit=0.5, local=True, **options)
    assert len({record.args[2:4] for record in caplog.records if "lower bound" in record.msg}) > 1


@pytest.mark.parametrize("options", [{}, {"n_open": 3}], ids=str)
def test_long_stages_use_islands_on_threads_or_on_a_cluster(
    ray_session, private_cluster, island_counts, monkeypatch, caplog, unbranched, options
):
    alone = bfpa_ray.solve("kg-b:60:1", local=True, **options)
    monkeypatch.setattr(parallel, "_WORK_FOR_THREADS", 1e-9)
    monkeypatch.setattr(parallel, "_WORK_FOR_A_CLUSTER", 1e-9)
    caplog.set_level("INFO", "bfpa_ray")
    for address in (None, "auto"):
        island_counts.clear()
        assert bfpa_ray.solve("kg-b:60:1", address=address, **options).cost == alone.cost
        assert island_counts[-1] == 2
    assert "starting more workers" in caplog.text
    assert "without the cluster" not in caplog.text


def test_the_bound_alone_proves_an_optimum_on_a_sphere(unbranched):
    with without_matrices():
        answer = bfpa_ray.solve(random_map(2, 30, 80, spherical=True).as_coordinates(), n_open=3, local=True)
    assert answer.optimal
