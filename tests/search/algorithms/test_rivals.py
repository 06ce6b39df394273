"""The paper's rivals, the two baselines of evolutionary computation, and bfpa-diverse."""

import functools
import math
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, Instance, Parameter, Settings
from bfpa_ray.core.compiled.randomness import stream
from bfpa_ray.search.algorithms.registry import BUILT_IN
from tests.released import cases
from tests.search.algorithms import plain_rivals, reference
from tests.search.algorithms.test_protocol import outcomes, released_settings
from tests.support import assert_same_results, finish, plain_cost, start

share = st.sampled_from([0, 0.3, 0.8, 1])
PARAMETERS = {
    "abcbin": {"abandon_after": st.sampled_from([0.02, 1])},
    "cpso": {
        "inertia": share,
        "last_inertia": share,
        "max_velocity": st.integers(1, 4),
        "cognitive": st.integers(0, 3),
        "social": st.integers(0, 3),
    },
    "gwo": {"leaders_first": st.booleans(), "roaming": st.integers(0, 4)},
    "bwsa": {"rank_power": share, "attraction": share, "step_size": st.integers(1, 9)},
    "bincsa": {"awareness": share},
    "ea": {
        "n_offspring": st.integers(1, 9),
        "mutation": st.sampled_from(["one-bit", "standard", "heavy-tailed"]),
        "mutation_bits": st.sampled_from([0, 1, 2.5]),
    },
    "umda": {"selected_share": share, "margin": st.sampled_from([0, 1, 99])},
    "bfpa-diverse": {
        **dict.fromkeys(["p", "xover_prob", "mating_prob", "mutation_prob"], share),
        **dict.fromkeys(["swap_prob", "niche_radius"], share.filter(bool)),
        "balanced": st.booleans(),
        "avoid_repeats": st.just(False),
        "step_size": st.integers(1, 3),
    },
}
ON_THE_PROTOCOL = [name for name in PARAMETERS if hasattr(BUILT_IN[name], "algorithm")]
AS_BFPA = {
    "niche_radius": 0,
    "mating_prob": 1,
    "mutation_prob": 1,
    "swap_prob": 0,
    "balanced": False,
    "avoid_repeats": False,
}


def assert_follows_its_rule(name, n, size, iterations, seed, parameters):
    """The costs are small whole numbers, so there are many ties."""
    rng = np.random.default_rng(seed)
    instance = Instance(rng.integers(4, size=n), rng.integers(10, 19, size=(n, 4)))
    without_decay = {"phi": 0} if name == "bfpa-diverse" else {}
    chosen = Settings(algorithm=name, pop_size=size, iterations=iterations, **parameters, **without_decay)
    (run,) = bfpa_ray.run(instance, chosen, replicates=1, seed=seed, keep_population=True, local=True).to_pylist()

    @functools.cache  # The plain rules ask for the same costs over and over.
    def cost_of_tuple(bits):
        return plain_cost(instance.fixed_costs, instance.service_costs, np.flatnonzero(bits))

    def cost(bits):
        return cost_of_tuple(tuple(bits))

    plain_rule = getattr(plain_rivals, name.replace("-", "_"))
    plain_rng = reference.Random(stream(seed, instance.fingerprint, 0, 0))
    members = plain_rule(cost, n, plain_rng, size, iterations, **parameters)
    expected = [np.flatnonzero(bits).tolist() for bits in members]
    assert [member["solution"] for member in run["population"]] == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", PARAMETERS)
@settings(max_examples=25)
@given(st.sampled_from([6, 11, 70]), st.integers(2, 7), st.integers(0, 99), st.data())
def test_each_follows_its_rule(name, n, size, seed, data):
    assert_follows_its_rule(name, n, size, 8, seed, data.draw(st.fixed_dictionaries(PARAMETERS[name])))


@pytest.mark.parametrize("n", [3, 6])
def test_diverse_breeds_again_where_it_would_repeat_itself(n):
    """There are too few solutions for two to share a slot of its memory, and it runs out of new ones."""
    defaults = Settings(algorithm="bfpa-diverse").as_dict()
    parameters = {name: defaults[name] for name in PARAMETERS["bfpa-diverse"]} | {"step_size": 1}
    assert_follows_its_rule("bfpa-diverse", n, 4, 20, 0, parameters)


@pytest.mark.parametrize("budget", ["printed schedule", "budgets"])
def test_diverse_without_its_changes_is_bfpa_on_every_kind_of_problem(budget):
    paper = {"p": 0.75, "xover_prob": 0.2, "step_size": "0.1n"} | released_settings(budget)
    problems = cases.problems("bfpa")
    assert outcomes(problems, "bfpa-diverse", **paper, **AS_BFPA) == outcomes(problems, "bfpa", **paper)


@pytest.mark.parametrize("name", ON_THE_PROTOCOL)
def test_each_is_an_ordinary_algorithm_with_the_same_bits_in_python(name):
    in_python = type("InPython", (BUILT_IN[name].algorithm,), {})
    problems = cases.problems("bfpa")
    options = {"islands": 2, "migration_interval": 3, "evaluations": 95, "pop_size": 5}
    assert outcomes(problems, in_python, **options) == outcomes(problems, name, **options)


@pytest.mark.parametrize("name", PARAMETERS)
@pytest.mark.parametrize("vectorized", [False, True])
def test_every_call_of_the_objective_counts_and_the_best_is_the_result(name, vectorized):
    values = []
    weights = np.random.default_rng(0).normal(size=40)

    def objective(bits):
        value = np.where(bits[..., 0] & bits[..., 1], -math.inf, bits @ weights)
        values.extend(np.atleast_1d(value))
        return value

    problem = BinaryProblem(40, objective, maximize=True, vectorized=vectorized, version="1")
    chosen = Settings(algorithm=name, pop_size=7, evaluations=200)
    (run,) = bfpa_ray.run(problem, chosen, replicates=1, local=True).to_pylist()
    assert (run["evaluations"], len(values), run["stop"]) == (200, 200, "budget")
    assert (run["cost"], run["evaluations_to_best"]) == (max(values), np.argmax(values) + 1)


@pytest.mark.parametrize("name", PARAMETERS)
def test_one_bit_and_no_feasible_solution_are_no_trouble(name):
    problems = [BinaryProblem(1, lambda bits: bits[0], name="one"), BinaryProblem(5, lambda _: math.inf, name="none")]
    runs = bfpa_ray.run(problems, Settings(algorithm=name, pop_size=3, evaluations=300), replicates=1, local=True)
    assert runs["evaluations"].to_pylist() == [300, 300]
    assert runs["cost"][1].as_py() == math.inf


def test_diverse_keeps_its_members_apart_and_wastes_few_evaluations():
    def distinct(**options):
        seen = set()

        def objective(bits):
            seen.add(bits.tobytes())
            return abs(bits.sum() - 3)

        problem = BinaryProblem(30, objective, version="1")
        chosen = Settings(algorithm="bfpa-diverse", evaluations=3000, **options)
        (run,) = bfpa_ray.run(problem, chosen, replicates=1, keep_population=True, local=True).to_pylist()
        assert len({tuple(member["solution"]) for member in run["population"]}) == chosen.pop_size
        return len(seen)

    assert 3000 - distinct() < (3000 - distinct(avoid_repeats=False)) / 3


def test_placement_changes_no_bit(ray_session, tmp_path):
    grid = Grid(algorithm=list(PARAMETERS), islands=3, migration_interval=4, pop_size=6, evaluations=900)
    placements = {"local": {"local": True}, "threads": {"placement": "threads"}, "spread": {"placement": "spread"}}
    for name, resources in placements.items():
        bfpa_ray.run("kg-a:70:1", grid, replicates=2, keep_population=True, out=tmp_path / name, **resources)
        assert_same_results(tmp_path / name, tmp_path / "local")


@pytest.mark.slow
def test_the_processor_changes_no_bit(bfpa, tmp_path):
    """Numba reads its target once, so the generic one needs a process of its own."""
    flags = ["--algorithm", ",".join(PARAMETERS), "--evaluations", 2000, "--replicates", 2, "--keep-population"]
    command = ["run", "kg-a:70:1", *flags, "--local", "--out"]
    generic = start(*command, tmp_path / "generic", env=os.environ | {"NUMBA_CPU_NAME": "generic"})
    native_status, _, _ = bfpa(*command, tmp_path / "native")
    finish(generic)
    assert native_status == 0
    assert_same_results(tmp_path / "generic", tmp_path / "native")


def test_a_users_parameter_may_have_the_name_of_a_built_in_one(undrawn, bfpa, tmp_path):
    class Mutating(bfpa_ray.BFPA):
        mutation = Parameter(2, 1, 5)

    grid = [Settings(algorithm=Mutating, mutation=3, iterations=2), Settings(algorithm="ea", iterations=2)]
    runs = bfpa_ray.run("kg-a:9", grid, replicates=2, out=tmp_path / "both", local=True)
    assert runs["evaluations"].to_pylist() == [27, 27, 20, 20]
    assert len(set(bfpa_ray.report(tmp_path / "both").tables["costs"]["setting"].to_pylist())) == 2
    (tmp_path / "mine.py").write_text(
        "from bfpa_ray import *\nclass Mine(BFPA): margin = Parameter(True, help='Mine.')"
    )
    flags = "run", "kg-a:9", "--algorithm", f"{tmp_path}/mine.py:Mine", "--margin", "false", "--iterations", 1
    assert "--margin true|false Mine." in " ".join(bfpa(*flags, "--help")[1].split())
    assert bfpa(*flags, "--local", "--out", tmp_path / "mine")[0] == 0
    assert set(bfpa_ray.read_results(tmp_path / "mine")["margin"].to_pylist()) == {False}
