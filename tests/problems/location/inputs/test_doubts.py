"""Problems that make no sense are refused, the cure works, and sound ones pass in silence."""

import math
import random
import re

import numpy as np
import pandas as pd
import pytest

import bfpa_ray
from bfpa_ray import InputError, Instance, Tables
from bfpa_ray.problems.location.service import base
from bfpa_ray.search.instances.library import benchmark_names

SITES = [("Alder", 8.412345, 50.054321), ("Birch", 8.613217, 50.173456), ("Cedar", 8.351872, 50.227654)]
HOMES = [(f"H{at}", 8.3 + 0.0913 * at, 50.25 - 0.0717 * (at * 3 % 5)) for at in range(6)]
BOTH = "--sites sites.csv --customers homes.csv"
TOWNS = "town,Ashby,Brill,Corby,Deal\nAshby,{0},12,30,41\nBrill,12,{0},19,33\nCorby,30,19,{0},16\nDeal,41,33,16,{0}\n"


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def region(sites=SITES, homes=HOMES, header="name,lon,lat", homes_header=None):
    return {"sites.csv": csv(header, sites), "homes.csv": csv(homes_header or header, homes)}


def follow(solve, arguments, outcome, which=0):
    """Run a command again with a flag that its messages suggest."""
    flag, value = outcome.suggestions()[which]
    return solve([*re.sub(rf"{flag} \S+", "", arguments).split(), flag, value])


@pytest.mark.parametrize(
    ("header", "homes_header"), [("name,X,Y", None), ("name,x coord,y coord", "name,POINT_X,POINT_Y")]
)
def test_degrees_named_x_and_y(solve, header, homes_header):
    right = solve(arguments := f"{BOTH} --n-open 1", region())
    outcome = solve(arguments, region(header=header, homes_header=homes_header))
    assert outcome.answer is None and "look like degrees" in outcome.said
    as_degrees, as_plane = (follow(solve, arguments, outcome, which) for which in (0, -1))
    assert (as_degrees.answer["cost"], as_degrees.said) == (right.answer["cost"], "")
    on_a_plane = min(sum(math.dist(site[1:], home[1:]) for home in HOMES) for site in SITES)
    assert (as_plane.answer["cost"], as_plane.said) == (pytest.approx(on_a_plane), "")


@pytest.mark.parametrize(
    ("homes", "header", "message"),
    [
        ([(name, y, x) for name, x, y in HOMES], "name,lon,lat", "swapped"),
        ([(name, y, x) for name, x, y in HOMES], "name,x,y", "swapped"),
        ([(name, -x, y) for name, x, y in HOMES], "name,lon,lat", "minus sign"),
        ([(name, x * 111_319, y * 128_000) for name, x, y in HOMES], "name,x,y", "customers in metres"),
        (
            [*HOMES, ("Lost", 0, 0), ("Gone", 0, 0)],
            "name,lon,lat",
            'line 8: customer "Lost" lies at 0, 0, as do 1 more',
        ),
        ([*HOMES, ("Slip", 85.1, 50.1)], "name,lon,lat", 'line 8: customer "Slip" makes most of the cost'),
    ],
)
def test_places_that_do_not_belong(solve, homes, header, message):
    outcome = solve(f"{BOTH} --n-open 1", region(homes=homes, header=header))
    assert outcome.answer is None and message in outcome.said


def test_checks_are_accepted_one_by_one(solve):
    arguments = f"{BOTH} --n-open 1"
    assert solve(arguments, region(homes=[*HOMES, ("Lost", 0, 0)])).suggestions() == [["--accept", "origin"]]
    assert solve(f"{arguments} --accept origin").suggestions() == [["--accept", "outlier"]]
    accepted = solve(f"{arguments} --accept origin --accept outlier")
    assert (accepted.answer["customers"][-1], accepted.said) == ("Lost", "")
    assert "Did you mean origin?" in solve(f"{arguments} --accept orign").said


def test_a_capital_is_no_outlier(solve):
    homes = [*((*home, 10) for home in HOMES), ("City", 8.7, 50.1, 90_000)]
    outcome = solve(f"{BOTH} --n-open 1", region(homes=homes, homes_header="name,lon,lat,demand"))
    assert (outcome.answer["open"], outcome.said) == (["Birch"], "")


def test_a_doubt_comes_before_the_refusal_that_it_explains(solve):
    outcome = solve(f"{BOTH} --cover 50", region(homes=[*HOMES, ("Lost", 0, 0)]))
    assert outcome.answer is None and "lies at 0, 0" in outcome.said


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Large maps are searched by other means than small ones."""
    if request.param == "large":
        monkeypatch.setattr(base, "FEW_PAIRS", 10)


@pytest.mark.parametrize("flag", ["--cover", "--max-distance"])
def test_a_radius_in_metres(solve, flag, any_size):
    outcome = solve(arguments := f"{BOTH} --n-open 2 {flag} 25000", region())
    assert "wider than the map" in outcome.said and outcome.suggestions() == [[flag, "25"], ["--accept", "radius"]]
    assert follow(solve, arguments, outcome).said == ""


@pytest.mark.parametrize("sites", [SITES, HOMES], ids=["apart", "same places"])
def test_a_radius_that_covers_nothing_gets_the_least_that_works(solve, sites, any_size):
    outcome = solve(arguments := f"{BOTH} --n-open 1 --cover 0.01", region(sites=sites))
    least = float(outcome.suggestions()[0][1])
    cured = follow(solve, arguments, outcome)
    just_below = solve(f"{BOTH} --n-open 1 --cover {0.999 * least} --accept radius")
    assert outcome.answer is None and cured.said == ""
    assert cured.answer["covered"] > just_below.answer["covered"] == (sites is HOMES)


@pytest.mark.parametrize("arguments", ["--cover 2", "--max-distance 2 --fixed-cost 1"])
def test_a_radius_that_misses_someone_gets_the_least_that_works(solve, arguments, any_size):
    outcome = solve(arguments := f"{BOTH} {arguments}", region())
    flag, least = outcome.suggestions()[-1]
    cured = follow(solve, arguments, outcome, -1)
    assert outcome.answer is None and cured.said == ""
    assert cured.answer["longest_distance"] == pytest.approx(float(least), rel=1e-3)
    too_short = re.sub(rf"{flag} \S+", f"{flag} {0.999 * float(least)}", arguments)
    assert "can be served by no site" in solve(too_short).said


def test_a_matrix_of_who_reaches_whom(solve):
    reach = "site,Z1,Z2,Z3,Z4\nA,{1},{1},{0},{0}\nB,{0},{0},{1},{1}\nC,{1},{0},{0},{0}\n"
    assert "write 0 there and 1 elsewhere" in solve("--costs c.csv --cover 1", {"c.csv": reach.format(0, 1)}).said
    cured = solve("--costs c.csv --cover 0", {"c.csv": reach.format(1, 0)})
    assert (cured.answer["open"], cured.said) == (["A", "B"], "")


@pytest.mark.parametrize("diagonal", ["inf", "9999"])
def test_places_that_may_not_serve_themselves(solve, diagonal):
    assert "serve itself" in solve("--costs c.csv --n-open 2", {"c.csv": TOWNS.format(diagonal)}).said
    assert solve("--costs c.csv --n-open 2", {"c.csv": TOWNS.format(0)}).said == ""


def with_column(text, name, values):
    return "\n".join(f"{line},{cell}" for line, cell in zip(text.split(), [name, *values], strict=True))


COSTS = "depot,Oke,Pim,Quo,Rud\nA,4.5,9.1,7.2,12.3\nB,10.4,3.3,8.1,6.6\nC,11.7,8.2,2.9,5.1\n"


@pytest.mark.parametrize(
    ("text", "cure", "sign"),
    [
        (with_column(COSTS, "Supply (t)", [45, 40, 50]), "capacity=Supply (t)", "40 or more"),
        (with_column(COSTS, "f", [7, 9, 8]), "fixed_cost=f", "are whole"),
        (COSTS + "Need,30,40,50,60\n", "demand=Need", "30 or more"),
        (with_column(TOWNS.format(0), "size", [2, 60, 3, 5]), "demand=size", "cannot be"),
    ],
)
def test_a_margin_among_the_costs(solve, text, cure, sign):
    outcome = solve(arguments := "--costs c.csv --n-open 2 --capacities ignore", {"c.csv": text})
    assert outcome.answer is None and sign in outcome.said
    cured = follow(solve, arguments, outcome, outcome.suggestions().index(["--columns", cure]))
    assert (len(cured.answer["assignment"]), cured.said) == (4, "")
    as_it_stands = solve(f"{arguments} --accept odd-label --rows sites")
    assert len(as_it_stands.answer["assignment"]) == len(text.split("\n")[0].split(",")) - 1


def test_the_empty_corner_of_two_margins(solve):
    files = {"c.csv": with_column(COSTS + "Demand,1,2,3,4\n", "Supply", [5, 6, 7, ""])}
    outcome = solve(arguments := "--costs c.csv --n-open 2 --capacities split", files)
    cured = follow(solve, arguments, outcome)
    assert (cured.answer["customers"], cured.said) == (["Oke", "Pim", "Quo", "Rud"], "")


def test_arrays_have_one_reading_so_only_an_odd_radius_is_pointed_out(caplog):
    instance = Instance([1, 1, 1], [[4, 9, 7, 450], [10, 3, 8, 400], [11, 8, 2, 500]])
    assert bfpa_ray.solve(instance).cost == 3 + 4 + 3 + 2 + 400
    assert caplog.text == ""
    assert bfpa_ray.solve(bfpa_ray.load(instance, cover=900)).cost == 1
    assert caplog.text.count("wider than the map") == 1


def test_a_loaded_table_is_still_checked_and_remembers_what_was_accepted():
    sites, homes = (pd.DataFrame(rows, columns=["name", "lon", "lat"]) for rows in (SITES, HOMES))
    tables = Tables(sites=sites, customers=homes, fixed_cost=1)
    with pytest.raises(InputError, match='accept="radius"'):
        bfpa_ray.solve(bfpa_ray.load(tables), cover=25_000)
    assert bfpa_ray.solve(bfpa_ray.load(tables, accept="radius"), cover=25_000).cost == 1


def test_made_up_maps_are_not_refused():
    refusals = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        side = random.Random(seed).choice([1, 10, 80, 100, 1000])
        sites, homes = (
            pd.DataFrame(rng.uniform(0, side, (rng.integers(*n), 2)), columns=[*"xy"]) for n in ((3, 9), (8, 30))
        )
        homes["demand"] = rng.lognormal(3, 1, len(homes)).round()
        try:
            costs = bfpa_ray.load(Tables(sites=sites, customers=homes, fixed_cost=1)).service_costs
            distances = pd.DataFrame(costs / np.maximum(1, homes["demand"].to_numpy()))
            bfpa_ray.load(Tables(costs=distances, fixed_cost=1, rows="sites"))
        except InputError as refusal:
            refusals.append((seed, str(refusal)))
    assert refusals == []


@pytest.mark.slow
def test_no_published_instance_is_doubted(data, caplog):
    loaded = 0
    for name in {benchmark.name for members in benchmark_names().values() for benchmark in members}:
        try:
            bfpa_ray.load(name)
            loaded += 1
        except InputError as refusal:  # The folder need not have them all.
            assert re.search("was not found|could not be downloaded", str(refusal))
            assert not re.search("--|`|accept", str(refusal))
    for path in data.glob("covering/*.csv"):
        bfpa_ray.load(Tables(sites=path, customers=path), n_open=50, cover=0.4)
    assert loaded > 200
    assert "WARNING" not in caplog.text
