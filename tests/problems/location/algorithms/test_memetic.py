"""The memetic algorithm on plain instances, and the neighbourhood that it searches."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Instance, Settings
from bfpa_ray.problems.location.interfaces import NEIGHBOURHOOD
from bfpa_ray.problems.location.neighbourhood import empty_neighbourhood, flip_site
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.workspace import Workspace, prepare
from tests.support import links_of

flip = numba.njit(lambda here, site: flip_site(here, site))


@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([3, 100]), st.integers(0, 1000))
def test_incremental_changes_equal_recomputed_ones(n, m, spread, seed):
    rng = np.random.default_rng(seed)
    fixed = rng.integers(1, spread, n)
    service = rng.integers(spread, 2 * spread, (n, m))
    here = empty_neighbourhood(links_of(Instance(fixed, service)))
    ceiling = (fixed[:, None] + service).min(axis=0)

    def cost(is_open):
        return fixed[is_open].sum() + np.vstack([service[is_open], ceiling]).min(axis=0).sum()

    is_open = np.zeros(n, bool)
    for site in rng.integers(n, size=30):
        flip(here, site)
        is_open[site] ^= True
        assert here.cost[0] == cost(is_open)
        changes = [cost(is_open ^ flipped) - cost(is_open) for flipped in np.eye(n, dtype=bool)]
        assert here.change[:n].tolist() == changes


def test_offspring_that_are_members_already_are_refused():
    settings = Settings(algorithm="memetic", pop_size=8, tabu_depth=0, restart_after=1000, iterations=0)
    workspace = Workspace(prepare(bfpa_ray.load("kg-a:150:1"), [NEIGHBOURHOOD]))
    distinct = []
    for iterations in (0, 200):
        archipelago = Archipelago(workspace, Settings(**settings.as_dict() | {"iterations": iterations}))
        run = Run(archipelago, 0, 0)
        run.advance(lambda: False)
        distinct.append(len(np.unique(run.snapshot.islands[0].members, axis=0)))
    assert distinct[1] >= distinct[0] > 1


def test_moves_are_counted_apart_and_the_best_known_value_is_not_read():
    plain = bfpa_ray.load("kg-a:80:3")
    told = Instance(plain.fixed_costs, plain.service_costs, name="told", best_known=1e9)
    settings = Settings(algorithm="memetic", pop_size=5, iterations=6, tabu_depth=20)
    first, second = bfpa_ray.run([plain, told], settings, replicates=1, local=True).to_pylist()
    assert first["evaluations"] == 35
    assert first["moves"] > 35 * 40
    assert all(first[name] == second[name] for name in ("cost", "solution", "moves", "evaluations"))


@pytest.mark.parametrize(
    "name", ["capc", "Kcapmq1", "211EuclS", "3FPP_11S", "gs250a-1", "632GapAS", "433GapCS", "500-1000"]
)
def test_each_family_reaches_its_best_known_value(data, name):
    runs = bfpa_ray.run(
        name, Settings(algorithm="memetic", moves=5_000_000, target="best-known"), replicates=3, local=True
    )
    assert runs["gap"].to_pylist() == [0, 0, 0]
