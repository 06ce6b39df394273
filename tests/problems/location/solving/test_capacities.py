"""`solve` with capacities, for split demand and for single sourcing."""

import json
import logging
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import bfpa_ray
from bfpa_ray import InputError, Instance, RunError, Tables
from bfpa_ray.problems.location.capacity import instance as capacitated
from bfpa_ray.problems.location.solving import parallel
from bfpa_ray.problems.location.solving.heuristics.assignment import FlowAssigner
from bfpa_ray.problems.location.solving.heuristics.regions import RegionSearch
from bfpa_ray.problems.location.solving.solve import Solver
from tests.problems.location.capacities import Case, case_of, random_case, small_cases
from tests.problems.location.solving.parts import Parts, never

SITES = "id,x,y,fixed_cost,capacity\nAlder,0,0,100,50\nBirch,10,0,100,62\nCedar,20,0,100,62\n"
TOWNS = "id,x,y,demand\nOke,0,1,40\nPim,3,4,15\nQuo,10,2,10\nRud,17,4,8\nSav,20,1,60\n"


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.csv").write_text(SITES)
    (tmp_path / "towns.csv").write_text(TOWNS)
    return "solve", "--sites", "sites.csv", "--customers", "towns.csv", "--local"


@pytest.fixture
def without_highs(monkeypatch):
    monkeypatch.setattr("bfpa_ray.problems.location.solving.strategy.prove_with_highs", lambda *_: None)


@settings(max_examples=150)
@given(small_cases())
def test_the_answer_is_feasible_and_optimal_or_the_refusal_is_true(case):
    optimum = case.optimum()
    try:
        answer = bfpa_ray.solve(case.instance(), local=True)
    except InputError:
        assert optimum == math.inf
        return
    case.check_answer(answer)
    assert answer.cost == pytest.approx(optimum, abs=1e-6)
    assert answer.lower_bound <= optimum + 1e-7
    assert answer.optimal


@pytest.mark.parametrize("limits", [{}, {"n_open": 8}, {"max_open": 4, "open": [0], "closed": [3]}], ids=str)
@pytest.mark.parametrize("sourcing", ["split", "single"])
def test_the_search_alone_finds_the_optimum(sourcing, limits, without_highs):
    case = random_case(2, 12, 25, sourcing, spare=4, **limits)
    answer = bfpa_ray.solve(case.instance(), local=True)
    case.check_answer(answer)
    assert answer.lower_bound <= answer.cost == pytest.approx(case.optimum())
    assert answer.optimal or sourcing == "single"


@pytest.mark.parametrize("sourcing", ["split", "single"])
def test_exact_mends_a_poor_answer(sourcing, monkeypatch):
    def poor_search(_solver, strategy, *_):
        strategy.relaxation.assigner.try_the_largest_sites()
        return strategy

    case = random_case(3, 10, 16, sourcing)
    monkeypatch.setattr(Solver, "_search", poor_search)
    assert bfpa_ray.solve(case.instance(), local=True).cost > case.optimum() + 1
    answer = bfpa_ray.solve(case.instance(), local=True, exact=True)
    case.check_answer(answer)
    assert (answer.cost, answer.optimal) == (pytest.approx(case.optimum()), True)


@pytest.mark.parametrize("limits", [{}, {"n_open": 20, "open": [0, 1]}], ids=str)
def test_regions_improve_a_plan_and_keep_it_feasible(limits):
    case = random_case(10, 40, 100, "single", **limits)
    instance = case.instance()
    parts = Parts(instance)
    largest_others = 2 + np.argsort(-case.capacity[2:])[:18]
    parts.assigner.keep(parts.assigner.planner.plan(np.union1d([0, 1], largest_others)))
    before = parts.incumbent.cost
    bound = parts.root_bound()
    RegionSearch(parts.assigner, parts.relaxation, 0, never).improve(0.5)
    plan = parts.incumbent.plan
    case.check(plan.cost, plan.sites.tolist(), zip(*instance.deliveries_of(plan), strict=True))
    assert plan.cost < min(before, 1.02 * bound)


def test_long_stages_run_as_islands(monkeypatch, island_counts):
    case = random_case(4, 60, 60, "split", spare=4)
    alone = bfpa_ray.solve(case.instance(), local=True)
    island_counts.clear()
    monkeypatch.setattr("bfpa_ray.problems.location.solving.strategy._LATE_WORK", 0)
    monkeypatch.setattr(parallel, "_WORK_FOR_THREADS", 0.0)
    answer = bfpa_ray.solve(case.instance())
    case.check_answer(answer)
    assert (answer.cost, island_counts[0]) == (pytest.approx(alone.cost), 2)


@pytest.mark.parametrize("sourcing", ["split", "single"])
def test_a_large_map_needs_only_its_short_links(sourcing, monkeypatch):
    rng = np.random.default_rng(0)
    towns = pd.DataFrame({"lat": rng.uniform(50, 54, 1100), "lon": rng.uniform(0, 6, 1100)})
    towns["demand"] = rng.integers(1, 9, 1100)
    tables = Tables(sites=towns[["lat", "lon"]], customers=towns, fixed_cost=500)
    options = {"capacities": sourcing, "capacity": 60}
    monkeypatch.setattr(capacitated, "MAX_LINKS", 100_000)
    with pytest.raises(InputError, match=r"1,210,000 pairs.*`max_distance`"):
        bfpa_ray.load(tables, **options)
    instance = bfpa_ray.load(tables, max_distance=30, **options)
    assert len(instance.graph.site) == np.isfinite(instance.service_costs).sum() + 1100
    case_of(instance).check_answer(bfpa_ray.solve(instance, time_limit=0.5, local=True))


@pytest.mark.parametrize(
    ("name", "value"),
    [("cap41-split", 1040444.375), ("cap124-split", 946051.325), ("cap64-single", 1053197.44), ("holmberg-p47", 6228)],
)
def test_published_optima(data, name, value):
    answer = bfpa_ray.solve(name, local=True)
    case_of(answer.instance).check_answer(answer)
    assert answer.cost == pytest.approx(value, abs=0.005)


def test_an_answer_that_overloads_a_site_is_refused(bfpa, tables, caplog):
    caplog.set_level(logging.WARNING)
    status, _, errors = bfpa(*tables, "--json")
    assert status == 2
    assert re.search(r'"Alder" a load of 65, against a capacity of 50.*"Cedar".*--capacities', errors)
    bfpa_ray.solve(Instance([1, 1], [[1, 9], [9, 1]], demand=[3, 4], capacity=[3, 4]), local=True)
    assert not caplog.text


def test_loads_and_flows_are_shown_and_written(bfpa, tables, tmp_path):
    status, output, _ = bfpa(*tables, "--capacities", "split", "--out", "plan.csv")
    assert status == 0
    assert re.search(r"Alder .* 50 +50 +2 +Oke, Pim \(66.7%\)", output)
    plan = pd.read_csv("plan.csv")
    assert plan.groupby("site").amount.sum().to_dict() == pytest.approx({"Alder": 50, "Birch": 21, "Cedar": 62})
    answer = json.loads(bfpa(*tables, "--capacities", "split", "--json", "--out", "plan.geojson")[1])
    assert {"site": "Birch", "customer": "Rud", "share": 0.75} in answer["flows"]
    assert plan.cost.sum() + 300 == pytest.approx(answer["cost"])
    collection = json.loads((tmp_path / "plan.geojson").read_text())
    features = pd.DataFrame(feature["properties"] for feature in collection["features"])
    assert features.groupby("kind").demand.sum().tolist() == pytest.approx([133] * 3)
    assert features.kind.value_counts().to_dict() == {"assignment": 7, "customer": 5, "open site": 3}
    assert "flows" not in json.loads(bfpa(*tables, "--capacities", "single", "--json")[1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--capacities split --capacity 40", "need 133 in all, but all the sites that may open hold 120"),
        ("--capacities split --max-open 2", "need 133 in all, but 2 sites can hold 124 at most"),
        ("--capacities single --capacity 55", 'customer "Sav" needs 60, but the largest site holds 55'),
        (
            "--capacities split --max-distance 6",
            'need 55 in all, but can be served only by "Alder", with a capacity of 50',
        ),
        ("--capacity 70", "--capacity is not used without --capacities"),
        ("--capacities split --cover 30 --n-open 2", "with a number of sites does not go with --capacities"),
        ("--capacities split --capacity 70 --columns capacity=capacity", "contradict"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_numbers(bfpa, tables, flags, message):
    status, _, errors = bfpa(*tables, *flags.split())
    assert status == 2
    assert message in " ".join(errors.split())


def test_only_what_is_proved_infeasible_is_called_so(monkeypatch):
    case = Case(np.ones(2), np.ones((2, 3)), np.array([4.0, 4, 4]), np.array([6.0, 7]), "single")
    with pytest.raises(InputError, match="cannot serve all 3 customers, each from one site"):
        bfpa_ray.solve(case.instance(), local=True)
    case.capacity = np.array([4.0, 8])
    monkeypatch.setattr(FlowAssigner, "keep", lambda *_: None)
    with pytest.raises(RunError, match=r"no way was found .* though there may be one"):
        bfpa_ray.solve(case.instance(), local=True, time_limit=0.3)


def test_several_numbers_of_sites_leave_out_those_that_are_too_few(bfpa, tables, caplog):
    caplog.set_level(logging.WARNING)
    status, output, errors = bfpa(*tables, "--capacities", "split", "--n-open", "2-3", "--json")
    assert (status, [answer["sites"] for answer in json.loads(output)]) == (0, [3])
    assert "2 sites can hold 124" in errors + caplog.text
