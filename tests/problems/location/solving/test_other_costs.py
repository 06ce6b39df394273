"""Unit costs and coverage within capacities, which are only other costs, and the distances of an answer."""

import math

import numpy as np
import pandas as pd
import pytest

import bfpa_ray
from bfpa_ray import InputError, Tables
from bfpa_ray.problems.location.service import base
from tests.problems.location.capacities import Case
from tests.support import brute_force


def random_map(seed):
    rng = np.random.default_rng(seed)
    sites, homes = (pd.DataFrame(rng.uniform(0, 20, (count, 2)), columns=[*"xy"]) for count in (6, 11))
    homes["demand"] = rng.integers(1, 30, len(homes))
    distances = np.linalg.norm(sites.to_numpy()[:, None] - homes[[*"xy"]].to_numpy(), axis=2)
    return rng, sites, homes, distances


@pytest.mark.parametrize("seed", range(8))
def test_unit_costs_against_brute_force(seed, monkeypatch):
    rng, sites, homes, distances = random_map(seed)
    sites = sites.assign(fixed_cost=rng.uniform(20, 200, 6), variable_cost=rng.uniform(0, 9, 6))
    limit = math.inf if seed % 2 else 1.1 * distances.min(axis=0).max()
    costs = (0.5 * distances + sites[["variable_cost"]].to_numpy()) * homes["demand"].to_numpy()
    costs[distances > limit] = math.inf
    with monkeypatch.context() as patch:
        patch.setattr(base, "FEW_PAIRS", 10 if seed >= 4 else base.FEW_PAIRS)  # As a large map is held.
        instance = bfpa_ray.load(
            Tables(sites=sites, customers=homes, rate=0.5), max_distance=None if seed % 2 else limit
        )
    answer = bfpa_ray.solve(instance, local=True)
    assert answer.optimal and answer.cost == pytest.approx(brute_force(sites["fixed_cost"], costs))
    travelled = distances[answer.assignment, np.arange(len(homes))]
    assert answer.mean_distance == pytest.approx(np.average(travelled, weights=homes["demand"]))
    assert answer.longest_distance == pytest.approx(travelled.max())


def test_unit_costs_beside_a_table_of_costs():
    matrix = pd.DataFrame([[2, 9], [12, 4]], pd.Index(["A", "B"], name="site"), ["Oke", "Pim"])
    sites = pd.DataFrame({"site": ["B", "A"], "u": [1, 3]})
    homes = pd.DataFrame({"id": ["Oke", "Pim"], "demand": [2, 5]})
    totals = matrix.stack().rename_axis(["site", "customer"]).rename("total_cost").reset_index()

    def costs(**tables):
        return bfpa_ray.load(Tables(customers=homes, fixed_cost=1, **tables)).service_costs.tolist()

    assert costs(costs=matrix.assign(**{"Unit cost": [3, 1]})) == [[10, 60], [26, 25]]
    assert costs(costs=matrix, sites=sites, columns="unit_cost=u") == [[26, 25], [10, 60]]
    assert costs(costs=totals, sites=sites, columns="unit_cost=u,demand=,load=demand") == [[14, 9], [8, 24]]
    per_pallet = sites.rename(columns={"u": "cost_per_pallet"})
    with pytest.raises(InputError, match='columns="unit_cost=cost_per_pallet"'):
        costs(costs=matrix, sites=per_pallet)
    assert costs(costs=matrix, sites=per_pallet, columns="unit_cost=") == [[24, 20], [4, 45]]
    with pytest.raises(InputError, match="plays no part in coverage"):
        bfpa_ray.load(Tables(costs=matrix, sites=sites, columns="unit_cost=u"), cover=10)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("sourcing", ["split", "single"])
@pytest.mark.parametrize("seed", range(4))
def test_coverage_within_capacities_against_highs(seed, sourcing, exact):
    rng, sites, homes, distances = random_map(seed)
    sites["capacity"] = rng.integers(45, 80, 6).astype(float)
    radius = np.sort(distances, axis=0)[1].max() + 1e-6  # Each home has two sites within it.
    fixed = np.ones(6) if seed % 2 else rng.integers(5, 20, 6).astype(float)
    tables = Tables(sites=sites if seed % 2 else sites.assign(fixed_cost=fixed), customers=homes)
    links = np.where(distances <= radius, 0.0, math.inf)
    optimum = Case(fixed, links, homes["demand"].to_numpy(), sites["capacity"].to_numpy(), sourcing).optimum()
    answer = bfpa_ray.solve(tables, cover=radius, capacities=sourcing, exact=exact, local=True)
    assert answer.optimal and answer.cost == pytest.approx(optimum)
    assert answer.longest_distance <= radius and answer.covered == homes["demand"].sum()
    assert all(load <= sites["capacity"][site] * (1 + 1e-9) for site, load in answer.loads.items())


def test_the_radius_is_part_of_a_capacitated_instance():
    _, sites, homes, _ = random_map(0)
    tables = Tables(sites=sites, customers=homes)
    narrow, wide = (bfpa_ray.load(tables, cover=radius, capacities="split", capacity=99) for radius in (15, 16))
    assert narrow.fingerprint != wide.fingerprint


def test_distances_are_printed_only_where_there_are_any(bfpa, tmp_path):
    places = tmp_path / "places.csv"
    places.write_text("name,lat,lon,demand\nA,0,10,3\nB,0,11,1\nC,0,30,0\n")
    output = bfpa("solve", "--sites", places, "--customers", places, "--n-open", 1, "--map", tmp_path / "map.png")[1]
    assert "distance     27.8 km on average, 111.2 km at most\n" in output
    answer = bfpa_ray.solve(bfpa_ray.Instance([5, 4], [[1, 9, 2], [7, 1, 3]]))
    assert answer.mean_distance is answer.longest_distance is None and "mean_distance" not in answer.as_dict()
