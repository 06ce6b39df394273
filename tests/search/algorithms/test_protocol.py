import ctypes
import dataclasses
import json
import pickle
import re

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bfpa_ray
from bfpa_ray import BFPA, Algorithm, BinaryProblem, Grid, InputError, Parameter, Random, RunError, Settings
from bfpa_ray.search.algorithms.bfpa.returned import is_another_solution, is_member_number
from bfpa_ray.search.algorithms.ga import GA
from bfpa_ray.search.algorithms.pso import PSO
from bfpa_ray.search.algorithms.registry import BUILT_IN
from tests.released import cases
from tests.search.algorithms import reference
from tests.search.algorithms.own import Climber, CompiledClimber, CompiledCopy, Copy
from tests.support import ROOT, assert_same_results, plain_cost

OWN = ROOT / "tests" / "search" / "algorithms" / "own.py"
OUTCOME = ["cost", "solution", "stop", "iterations", "evaluations", "evaluations_to_best", "population"]


def released_settings(case):
    """Return the settings of a released case, less the budget that only a local search has."""
    return {name: value for name, value in cases.SETTINGS[case].items() if name != "moves"}


def outcomes(problems, algorithm, **settings):
    grid = Grid(algorithm=algorithm, **settings)
    return bfpa_ray.run(problems, grid, replicates=2, keep_population=True, local=True).select(OUTCOME).to_pylist()


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["printed schedule", "budgets", "patience", "target"])
@pytest.mark.parametrize("copy", [Copy, CompiledCopy])
def test_a_copy_of_bfpa_gives_its_bits_on_every_kind_of_problem(copy, settings):
    problems = cases.problems("bfpa")
    settings = released_settings(settings)
    assert outcomes(problems, copy, **settings) == outcomes(problems, "bfpa", **settings)


@pytest.mark.parametrize("settings", [{"greedy": [False, True]}, {"walk": "drift", "evaluations": 301}])
@pytest.mark.slow
def test_python_and_numba_give_the_same_bits(settings):
    problems = cases.problems("bfpa")
    settings = {"islands": 2, "migration_interval": 3, "iterations": 14} | settings
    assert outcomes(problems, CompiledClimber, **settings) == outcomes(problems, Climber, **settings)


@pytest.mark.parametrize(("name", "baseline"), [("pso", PSO), ("ga", GA)])
def test_the_baselines_are_ordinary_algorithms(name, baseline):
    in_python = type("InPython", (baseline,), {})
    settings = {"islands": 2, "migration_interval": 3, "evaluations": 95, "pop_size": 5}
    assert outcomes(cases.problems("bfpa"), in_python, **settings) == outcomes(cases.problems("bfpa"), name, **settings)


@pytest.mark.parametrize("algorithm", [Climber, "ga", "pso"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_budget_is_kept_and_the_best_evaluated_solution_is_the_result(algorithm, vectorized):
    values = []
    weights = np.random.default_rng(0).normal(size=40)

    def objective(bits):
        values.extend(np.atleast_1d(bits @ weights))
        return bits @ weights

    problem = BinaryProblem(40, objective, maximize=True, vectorized=vectorized, version="1")
    settings = Settings(algorithm=algorithm, pop_size=7, evaluations=200)
    (run,) = bfpa_ray.run(problem, settings, replicates=1, local=True).to_pylist()
    assert (run["evaluations"], len(values), run["stop"]) == (200, 200, "budget")
    assert (run["cost"], run["evaluations_to_best"]) == (max(values), np.argmax(values) + 1)
    assert weights[run["solution"]].sum() == pytest.approx(run["cost"])


def test_a_loop_without_end_is_ended_by_the_budget():
    class Endless(Algorithm):
        def iterate(self, population, rng):
            while True:
                try:  # noqa: SIM105
                    population.evaluate(rng.random(9) < 0.5)
                except Exception:
                    pass

    settings = [Settings(algorithm=Endless, evaluations=99), Settings(algorithm=Endless, time_limit=0.02)]
    counted, timed = bfpa_ray.run("kg-a:9", settings, replicates=1, local=True).to_pylist()
    assert (counted["evaluations"], timed["stop"]) == (99, "time_limit")


def test_the_population_shows_true_costs_the_leader_and_migrants(tmp_path):
    instance = bfpa_ray.load("kg-a:70:1")
    seen = []

    class Watcher(Copy):
        version = "1"

        def iterate(self, population, rng):
            costs = [plain_cost(*instance.unconstrained(), np.flatnonzero(bits)) for bits in population.members]
            assert population.costs.tolist() == costs
            assert instance.cost(population.leader) == min(costs)
            assert not population.offspring.any()
            seen.append((population.iteration, population.progress, int(population.fresh.sum())))
            super().iterate(population, rng)

    settings = Settings(algorithm=Watcher, pop_size=5, islands=2, migration_interval=2, iterations=4)
    bfpa_ray.run(instance, settings, replicates=1, local=True, out=tmp_path)
    assert sorted(seen) == sorted(2 * [(1, 0, 5), (2, 0.25, 0), (3, 0.5, 1), (4, 0.75, 0)])


def test_each_operator_of_bfpa_can_be_replaced_alone():
    class NoMutation(BFPA):
        def mutate(self, child, flips, rng):
            pass

    class NoDecay(BFPA):
        def next_step(self, step, population):
            return step

    shared = {"step_size": 4, "iterations": 30, "pop_size": 6}
    assert outcomes("kg-a:30", NoMutation, **shared) == outcomes("kg-a:30", "bfpa-nm", **shared)
    assert outcomes("kg-a:30", NoDecay, phi=0.5, **shared) == outcomes("kg-a:30", "bfpa", phi=0, **shared)


def test_a_variant_of_bfpa_may_have_a_memory_of_its_own():
    class Counting(BFPA):
        def memory(self, n_bits):
            return {"calls": np.zeros(1)}

        def next_step(self, step, population):
            population.memory.calls[0] += 1
            assert population.memory.calls[0] == population.iteration - 1
            return super().next_step(step, population)

    assert outcomes("kg-a:30", Counting, iterations=30) == outcomes("kg-a:30", "bfpa", iterations=30)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"mutate": lambda self, child, flips, rng: ~child}, "mutate returned a new array"),
        ({"crossover": lambda self, child, own, parent, rng: own & parent}, "crossover returned a new array"),
        ({"replace_member": lambda self, member, *_: np.int64(member)}, "must call population.replace"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_work_that_a_variant_returns_is_not_dropped_in_silence(tmp_path, method, message):
    with pytest.raises(RunError, match=message):
        bfpa_ray.run(
            "kg-a:9", Settings(algorithm=type("Mine", (BFPA,), method)), replicates=1, out=tmp_path, local=True
        )


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [lambda function: function, numba.njit], ids=["Python", "Numba"])
def test_only_new_arrays_and_numbers_count_as_returned_work(compiled):
    @compiled
    def verdicts(child, is_given):
        copy = child.copy() if is_given else None
        number = 3 if is_given else None
        arrays = is_another_solution(child.copy(), child), is_another_solution(copy, child)
        harmless = is_another_solution(child, child), is_another_solution(None, child), is_another_solution(2, child)
        return arrays, (is_member_number(3), is_member_number(number)), (*harmless, is_member_number(is_given))

    for is_given in (True, False):
        assert verdicts(np.zeros(4, bool), is_given) == ((True, is_given), (True, is_given), (False,) * 4)


def new_rng(seed, n_bits=1):
    return Random(np.random.default_rng(seed).integers(2**63, size=4).astype(np.uint64), np.zeros(n_bits, np.uint64))


@pytest.mark.parametrize(("method", "law"), [("random", "uniform"), ("normal", "norm"), ("logistic", "logistic")])
def test_the_distributions(method, law):
    values = getattr(new_rng(0), method)(size=(100, 200))
    assert stats.kstest(values.ravel(), law).statistic < 0.015
    assert getattr(new_rng(0), method)() == values[0, 0]


@given(st.integers(1, 200), st.floats(0, 1), st.integers(0, 1000), st.sampled_from([bool, np.int64]))
def test_the_operators_on_unpacked_solutions_against_plain_python(n, share, seed, dtype):
    rng = new_rng(seed, n)
    plain = reference.Random(rng.state)
    first, second = np.random.default_rng(seed).integers(2, size=(2, n))
    expected = [a if a == b or plain.uniform() < share else b for a, b in zip(first, second, strict=True)]
    chosen = set()
    while len(chosen) < int(share * n):
        chosen.add(plain.below(n))
    row = np.ones(n + 2, dtype)
    rng.cross(row[1:-1], first.astype(dtype), second.astype(dtype), share)
    rng.flip(row[1:-1], int(share * n))
    assert row.tolist() == [1, *(bit ^ (position in chosen) for position, bit in enumerate(expected)), 1]
    assert rng.integers(5, 9, size=3).tolist() == [5 + plain.below(4) for _ in range(3)]


def test_own_parameters_are_settings_like_any_other(undrawn, tmp_path):
    settings = Settings(algorithm=Climber, heat="2", greedy="true", iterations=2)
    assert (settings.heat, settings.greedy, settings.tries, settings.pop_size, settings.p) == (2.0, True, 2, 6, None)
    assert pickle.loads(pickle.dumps(settings)) == settings != dataclasses.replace(settings, tries=3)
    assert dataclasses.replace(settings, islands=2).heat == 2
    assert dataclasses.replace(settings, algorithm="bfpa") == Settings(pop_size=6, iterations=2)
    grid = Grid(algorithm=["bfpa", Climber], tries=[1, 3], p=0.5, iterations=2)
    runs = bfpa_ray.run("kg-a:20", grid, replicates=1, out=tmp_path, local=True).to_pylist()
    assert [(run["algorithm"], run["p"], run["tries"], run["evaluations"]) for run in runs] == [
        ("bfpa", 0.5, None, 60),
        ("Climber", None, 1, 18),
        ("Climber", None, 3, 42),
    ]
    assert Settings(**json.loads(runs[2]["settings"])) == grid[3]
    labels = bfpa_ray.report(tmp_path).tables["costs"]["setting"].to_pylist()
    assert labels == ["Climber tries=1", "Climber tries=3", "bfpa p=0.5"]


def test_the_help_of_a_built_in_parameter_names_every_algorithm_that_has_it():
    explained = dict(re.findall(r"^    (\w+): (.*)", Settings.__doc__, re.MULTILINE))
    for algorithm, definition in BUILT_IN.items():
        for name, parameter in definition.parameters.items():
            assert parameter.help.endswith(".")
            if name not in BUILT_IN["bfpa"].parameters:
                assert re.search(rf"\b{algorithm}(, [\w-]+)*: {re.escape(parameter.help)}", explained[name])


def test_flags_and_files_name_an_algorithm_and_a_problem(tmp_path, bfpa):
    (tmp_path / "mine.py").write_text(OWN.read_text())
    toml = 'instances = ["mine.py:puzzle"]\nalgorithm = "mine.py:Climber"\nheat = [1, 2]\nwalk = "drift"'
    (tmp_path / "run.toml").write_text(toml)
    rest = ["--greedy", "true", "--iterations", 3, "--replicates", 1, "--local", "--out", tmp_path / "out"]
    assert bfpa("run", "--config", tmp_path / "run.toml", *rest)[0] == 0
    flags = [f"{OWN}:puzzle", f"--algorithm={OWN}:Climber", "--heat", "2,3", "--walk", "drift"]
    assert "Neighbours tried in an iteration." in bfpa("run", *flags, "--help")[1]
    assert bfpa("run", *flags, *rest)[0] == 0
    runs = bfpa_ray.read_results(tmp_path / "out", columns=["heat", "walk", "greedy", "instance"]).to_pylist()
    assert sorted(tuple(run.values()) for run in runs) == [(heat, "drift", True, "puzzle") for heat in (1, 2, 3)]
    assert "'--heat'" in bfpa("run", *flags, "--haet", 1, *rest)[2]


def test_a_study_searches_the_declared_ranges_at_equal_evaluations(tmp_path, bfpa):
    unreachable = ["--target", 1, "--iterations", 9, "--trials", 6, "--replicates", 2, "--local"]
    assert bfpa("tune", "kg-a:20", "--algorithm", f"{OWN}:Climber", *unreachable, "--out", tmp_path / "study")[0] == 0
    trials = bfpa_ray.read_results(tmp_path / "study", "trials")
    assert trials.column_names[3:-2] == ["tries", "heat", "walk", "greedy"]
    assert len(set(trials["tries"].to_pylist())) > 1
    assert set(bfpa_ray.read_results(tmp_path / "study")["evaluations"].to_pylist()) == {60}
    assert bfpa("run", "--config", tmp_path / "study" / "best.toml", "--local", "--out", tmp_path / "best")[0] == 0
    best = json.loads(bfpa_ray.read_results(tmp_path / "best")["settings"][0].as_py())
    assert best | {"target": 1} in map(json.loads, trials["settings"].to_pylist())


def test_a_study_can_choose_among_algorithms(short_pilots):
    space = {"algorithm": ["bfpa", Climber], "heat": {"low": 1, "high": 2, "points": 2}}
    study = bfpa_ray.tune("kg-a:20", Settings(iterations=3), space=space, sampler="grid", replicates=2, local=True)
    assert [json.loads(text).get("heat") for text in study.trials["settings"].to_pylist()] == [None, None, 1, 2]


def test_placement_changes_no_bit(ray_session, tmp_path):
    grid = Grid(algorithm=[Climber, f"{OWN}:CompiledCopy", "ga"], islands=3, migration_interval=4, iterations=15)
    placements = {"local": {"local": True}, "pack": {"placement": "pack"}, "spread": {"placement": "spread"}}
    for name, resources in placements.items():
        bfpa_ray.run("kg-a:70:1", grid, replicates=2, keep_population=True, out=tmp_path / name, **resources)
        assert_same_results(tmp_path / name, tmp_path / "local")


def test_a_changed_algorithm_is_never_resumed(undrawn, tmp_path):
    def stored_after(algorithm):
        bfpa_ray.run(
            "kg-a:9", Settings(algorithm=algorithm, iterations=2), replicates=1, out=tmp_path / "out", local=True
        )
        return len(bfpa_ray.read_results(tmp_path / "out"))

    source = "import bfpa_ray\nK = 1\nclass Mine(bfpa_ray.BFPA):\n def mutate(s, child, flips, rng): rng.flip(child, K)"
    counts = []
    for text in (source, f"# Moved down.\n{source}", source.replace("1", "2"), source.replace(", K)", ", K + 1)")):
        (tmp_path / "mine.py").write_text(text)
        counts.append(stored_after(f"{tmp_path}/mine.py:Mine"))
    assert counts == [1, 1, 2, 3]
    labels = bfpa_ray.report(tmp_path / "out", where="algorithm=Mine@*").tables["costs"]["setting"].to_pylist()
    assert len({label for label in labels if label.startswith("Mine (")}) == 3


@pytest.mark.parametrize("make", [Settings, Grid])
def test_data_that_changes_after_the_settings_were_made_counts_too(make):
    flips = [1]

    class Mine(BFPA):
        def mutate(self, child, _flips, rng):
            rng.flip(child, flips[0])

    settings = make(algorithm=Mine, iterations=1)
    cells = set()
    for count in (1, 2, 1):
        flips[0] = count
        cells.add(bfpa_ray.run("kg-a:9", settings, replicates=1, local=True)["cell"][0])
    assert len(cells) == 2


def variant(**members):
    """Make a subclass of BFPA with these members."""
    return type("Mine", (BFPA,), members)


def test_an_algorithm_that_holds_a_c_pointer_needs_a_version():
    pointer = ctypes.pointer(ctypes.c_int())
    with pytest.raises(InputError, match=r'cannot tell whether it has changed.*version = "1"'):
        Settings(algorithm=variant(handle=pointer))
    assert Settings(algorithm=variant(handle=pointer, version="1")).algorithm.startswith("Mine@")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Settings(algorithm=Climber()), "give the class itself"),
        (lambda: Settings(algorithm=type("Empty", (Algorithm,), {})), "has no iterate method"),
        (lambda: Settings(algorithm=variant(__init__=lambda self: None)), "cannot have an __init__"),
        (lambda: Settings(algorithm=variant(schedule=lambda self: 1)), "is one of its parameters"),
        (lambda: Settings(algorithm=variant(islands=Parameter(1))), "islands has a meaning of its own"),
        (lambda: Settings(algorithm=variant(p=2)), "Mine.p is 2; it must be a number from 0 to 1"),
        (lambda: Settings(algorithm=Climber, haet=1), "Did you mean heat"),
        (lambda: Settings(algorithm=Climber, tries=5), "a whole number from 1 to 4"),
        (lambda: Settings(algorithm=Climber, p=0.5), "p is not a setting of Climber"),
        (lambda: Grid(algorithm="bfpa,ga", inertia=1), "inertia is not a setting of bfpa or ga"),
        (lambda: Settings(algorithm=f"{OWN}:Climbre"), "Did you mean Climber"),
        (lambda: Settings(algorithm=f"{OWN}:puzzle"), "is not a class derived from"),
        (lambda: Settings(algorithm=OWN), "as own.py:NAME"),
        (lambda: Settings(algorithm="missing.py:Mine"), "missing.py: cannot be read"),
        (lambda: bfpa_ray.load(f"{OWN}:Climber"), "is not a BinaryProblem"),
        (lambda: Parameter(3, 0, 1), "default is 3"),
        (lambda: Parameter("fast"), "a word with its choices"),
        (lambda: bfpa_ray.run("kg-a:9", Settings(algorithm=variant(memory=lambda self, n: {"k": 1}))), "np.zeros"),
    ],
)
def test_mistakes_in_declaring_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ny = (", "line 2: SyntaxError"),
        ("import bfpa_ray\n\nraise KeyError('k')", "line 3: KeyError"),
        ("import bfpa_ray\nclass A(bfpa_ray.BFPA): rate = bfpa_ray.Parameter(1)", "rate is also an option"),
    ],
)
def test_mistakes_in_a_file_get_one_line(tmp_path, bfpa, source, message):
    (tmp_path / "mine.py").write_text(source)
    status, _, errors = bfpa("run", "kg-a:9", "--algorithm", f"{tmp_path}/mine.py:A", "--out", tmp_path / "out")
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("iterate", "message"),
    [
        (lambda self, population, rng: setattr(self, "k", 1), "self.k cannot be set"),
        (lambda self, population, rng: population.members.fill(0), "read-only"),
        (lambda self, population, rng: population.offer(9, population.leader), "numbered from 0"),
        (lambda self, population, rng: population.evaluate(np.ones(10)), "an entry for each bit"),
        (numba.njit(lambda self, population, rng: population.evaluate(np.ones(10))), "an entry for each bit"),
        (numba.njit(lambda self, population, rng: self.missing), r"(?s)Numba cannot compile.*'missing'.*test_protocol"),
    ],
)
def test_mistakes_in_running_come_back(tmp_path, iterate, message):
    with pytest.raises(RunError, match=message):
        bfpa_ray.run("kg-a:9", Settings(algorithm=variant(iterate=iterate)), replicates=1, out=tmp_path, local=True)
