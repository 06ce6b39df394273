"""What `solve` takes and gives beyond the instance: a gap, a start, and the parts of a Solution."""

import json
import math

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import InputError, Instance, Tables
from bfpa_ray.problems.location.solving.solve import Solver
from tests.problems.location.capacities import random_case
from tests.support import ROOT

DEPOTS = Tables(sites=ROOT / "examples/data/sites.csv", customers=ROOT / "examples/data/customers.csv")


@pytest.fixture
def no_search(monkeypatch):
    """Make the answer of `solve` the plan that it starts from."""
    monkeypatch.setattr(Solver, "_search", lambda _solver, strategy, *_: strategy)


@pytest.mark.parametrize("options", [{}, {"n_open": 4}, {"capacities": "single", "capacity": 30}], ids=str)
def test_it_stops_once_the_gap_is_small_enough(options):
    answer = bfpa_ray.solve("kg-b:120:1", gap="5%", local=True, **options)
    assert (answer.stop, answer.optimal) == ("gap", False)
    assert 0 < answer.gap <= 0.05


def test_under_a_radius_the_gap_is_that_of_the_demand_covered(bfpa):
    output = bfpa("solve", "euclid:300:1", "--n-open", 20, "--cover", 900, "--gap", "10%", "--local")[1]
    shown = float(output.split("at most ")[1].split("%")[0])
    assert 0 < shown <= 10
    assert "within the gap that was asked for" in output


@pytest.mark.parametrize("gap", [1, -0.1, "100%", "5 per cent", math.nan])
def test_a_gap_that_could_be_misread_is_refused(gap):
    with pytest.raises(InputError, match=r"such as 0\.5%, or a share below 1"):
        bfpa_ray.solve("euclid:5:1", gap=gap)


@pytest.mark.parametrize("name", ["plan.csv", "plan.parquet", "plan.json"])
@pytest.mark.parametrize("flags", [[], ["--n-open", 3], ["--capacities", "single", "--capacity", 1500]], ids=str)
def test_it_starts_from_what_it_wrote(bfpa, tmp_path, request, name, flags):
    command = ["solve", "--sites", DEPOTS.sites, "--customers", DEPOTS.customers, *flags, "--json"]
    out = [] if name == "plan.json" else ["--out", tmp_path / name]
    output = bfpa(*command, *out)[1]
    (tmp_path / "plan.json").write_text(output)
    request.getfixturevalue("no_search")
    first = json.loads(output)
    again = json.loads(bfpa(*command, "--start", tmp_path / name)[1])
    assert (again["cost"], again["assignment"]) == (first["cost"], first["assignment"])


def test_a_start_keeps_an_assignment_that_its_sites_alone_would_not_give(request):
    instance = random_case(5, 14, 60, "single", spare=2).instance()
    answer = bfpa_ray.solve(instance, time_limit=1, local=True)
    request.getfixturevalue("no_search")
    assert bfpa_ray.solve(instance, start=answer).cost == answer.cost
    assert bfpa_ray.solve(instance, start=answer.open).cost >= answer.cost


def test_a_start_is_improved_on_and_a_toml_file_finds_it(bfpa, tmp_path):
    (tmp_path / "start.txt").write_text("0 1\n")
    (tmp_path / "solve.toml").write_text('instances = ["euclid:30:1"]\nstart = "start.txt"\ngap = "0%"\n')
    assert json.loads(bfpa("solve", "--config", tmp_path / "solve.toml", "--json")[1])["optimal"]
    answer = bfpa_ray.solve("euclid:30:1", start=[0, 1])
    assert answer.history["cost"][0].as_py() == answer.instance.cost([0, 1]) > answer.cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": ["Atlantis"]}, '"Atlantis" is not a site'),
        ({"start": ["Leeds"], "n_open": 2}, "it opens 1 sites, and .* must have exactly 2"),
        ({"start": ["Leeds"], "max_open": [1, 2]}, "^`start` is a plan for one number of sites"),
        ({"start": ["Leeds"], "max_distance": 250}, "its sites cannot serve every customer"),
        ({"start": ["Leeds"], "capacities": "split", "capacity": 500}, "within the capacities"),
    ],
)
def test_a_start_that_is_no_plan_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        bfpa_ray.solve(DEPOTS, **options)


@pytest.mark.parametrize("sourcing", ["split", "single"])
def test_the_parts_of_the_cost_and_the_loads_add_up(sourcing):
    case = random_case(1, 8, 20, sourcing)
    answer = bfpa_ray.solve(case.instance(), local=True)
    assert answer.fixed_cost == case.fixed[answer.open].sum()
    assert answer.fixed_cost + answer.service_cost == pytest.approx(answer.cost)
    assert list(answer.loads) == answer.open
    assert sum(answer.loads.values()) == pytest.approx(case.demand.sum())
    assert all(load <= case.capacity[site] + 1e-9 for site, load in answer.loads.items())


def test_the_history_closes_in_on_the_answer():
    answer = bfpa_ray.solve("kg-c:100:1", start=[0], local=True)
    seconds, costs, bounds = (np.array(column) for column in answer.history.columns)
    assert (np.diff(seconds) >= 0).all() and (np.diff(costs) <= 0).all() and (np.diff(bounds) >= 0).all()
    assert min(len(set(costs)), len(set(bounds))) > 1
    assert (seconds[-1], costs[-1], bounds[-1]) == (answer.seconds, answer.cost, answer.lower_bound)


def test_a_solution_draws_its_map(tmp_path):
    answer = bfpa_ray.solve(DEPOTS)
    assert f"{answer.cost:,.2f}" in answer.map(tmp_path / "map.png").axes[0].get_title()
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"ends in \.png"):
        answer.map(tmp_path / "map.doc")
    with pytest.raises(InputError, match="has no coordinates"):
        bfpa_ray.solve("kg-a:5:1").map()


def test_several_numbers_of_sites_give_a_list(caplog):
    answers = bfpa_ray.solve(DEPOTS, n_open=range(1, 4))
    separately = [bfpa_ray.solve(DEPOTS, n_open=count) for count in (1, 2, 3)]
    assert [answer.cost for answer in answers] == [answer.cost for answer in separately]
    assert [len(answer.open) for answer in bfpa_ray.solve(DEPOTS, n_open="1,6", max_distance=250)] == [6]
    assert "1 site cannot serve everyone" in caplog.text
    assert bfpa_ray.solve(DEPOTS, n_open=[2]).cost == answers[1].cost


def test_an_optimum_that_overloads_capacities_says_so_beside_the_word(bfpa, tmp_path):
    instance = Instance([1, 1, 9], [[1, 9], [9, 1], [9, 9]], demand=[3, 9], capacity=[2, 4, 20])
    answer = bfpa_ray.solve(instance, capacities="ignore")
    assert "optimal=True, overloaded=[1, 0]" in repr(answer)
    assert answer.as_dict()["overloaded"] == [1, 0]
    places = tmp_path / "places.csv"
    places.write_text("id,x,y,fixed_cost,demand,capacity\nAsh,0,0,50,5,6\nElm,1,0,60,5,6\n")
    tables = ["--sites", places, "--customers", places]
    output = bfpa("solve", *tables, "--capacities", "ignore", "--out", tmp_path / "plan.csv")[1]
    assert "optimal only without the capacities: it overloads 1 site" in output
    assert bfpa_ray.solve(Tables(sites=places, customers=places), capacities="split").overloaded == []


def test_a_list_of_answers_that_a_signal_cut_short_says_so(monkeypatch):
    run = Solver.run

    def run_until_a_signal(solver):
        run(solver)
        solver.rule.signals.received = True

    monkeypatch.setattr(Solver, "run", run_until_a_signal)
    (answer,) = bfpa_ray.solve("kg-a:8:1", n_open=[2, 3], local=True)
    assert (answer.optimal, answer.stop) == (True, "interrupted")
