"""Replacement as a method, quantities of an algorithm's own, and the mistakes that users make."""

import os
import signal

import numba
import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, RunError, Settings
from tests.support import finish, start, stored, wait_for


class Alike(bfpa_ray.BFPA):
    def replace_member(self, member, child, cost, population, rng):
        if cost < population.costs[member]:
            population.replace(member, child, cost)


class Distinct(bfpa_ray.BFPA):
    traced = ("refused",)

    def memory(self, n_bits):
        return super().memory(n_bits) | {"refused": np.zeros(1)}

    def replace_member(self, member, child, cost, population, rng):
        if (population.members == child).all(axis=1).any():
            population.memory.refused[0] += 1
        elif cost < population.costs[member]:
            population.replace(member, child, cost)


class Squares(bfpa_ray.Algorithm):
    traced = ("square", "negated")

    def memory(self, n_bits):
        return {"other": np.ones(3, np.int8), "negated": np.zeros(1), "square": np.zeros(1)}

    def iterate(self, population, rng):
        population.memory.square[0] = population.iteration**2
        population.memory.negated[0] = -population.iteration


def run(algorithm, problem="kg-b:20:1", out=None, settings=None, **options):
    settings = Settings(algorithm=algorithm, pop_size=8, **(settings or {"iterations": 60}))
    return bfpa_ray.run(problem, settings, replicates=2, local=True, out=out, **options)


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_same_rule_as_a_method_gives_the_same_bits(vectorized):
    weights = np.random.default_rng(0).integers(-9, 9, 30)
    problem = BinaryProblem(30, lambda bits: np.abs(bits @ weights - 7), vectorized=vectorized)
    columns = ["solution", "evaluations_to_best", "population"]
    variant = run(Alike, problem, keep_population=True)
    built_in = run("bfpa", problem, keep_population=True)
    assert variant.select(columns).equals(built_in.select(columns))


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_diversity_rule_acts_in_replacement(vectorized):
    ones = BinaryProblem(20, lambda bits: bits.sum(axis=-1), vectorized=vectorized)
    for algorithm, is_distinct in ((Distinct, True), ("bfpa", False)):
        runs = run(algorithm, ones, settings={"iterations": 300, "step_size": 1}, keep_population=True)
        populations = runs["population"].to_pylist()
        distinct = [len({tuple(member["solution"]) for member in members}) for members in populations]
        assert (distinct == [8, 8]) == is_distinct


def test_quantities_are_stored_with_the_trace_and_drawn(tmp_path, png_only):
    run(Squares, out=tmp_path, settings={"iterations": 23, "islands": 2, "island_settings": "default; algorithm=bfpa"})
    rows, traces = (stored(tmp_path)[name].to_pandas() for name in ("quantities", "traces"))
    for name, expected in (("square", lambda iteration: iteration**2), ("negated", lambda iteration: -iteration)):
        quantity = rows[rows.name == name]
        assert quantity.iteration.tolist() == traces[traces.island == 0].iteration.tolist()
        assert quantity.value.tolist() == expected(quantity.iteration).tolist()
    (line,) = bfpa_ray.report(tmp_path).figures["traced-1"].axes[0].lines
    assert line.get_ydata().tolist() == (line.get_xdata() ** 2).tolist()


@pytest.mark.parametrize("traced", [3, "square", ("square", 1), bfpa_ray.Parameter(True)])
def test_traced_must_be_names(traced):
    with pytest.raises(InputError, match=r"Other: traced is .* It names arrays of memory"):
        run(type("Other", (Squares,), {"traced": traced}))


@pytest.mark.parametrize("name", ["bfpa", "umda", "gwo"])
def test_a_class_cannot_take_a_built_in_name(name):
    with pytest.raises(InputError, match="is the name of a built-in algorithm"):
        run(type(name, (Squares,), {}))


@pytest.mark.parametrize("make", [Settings, bfpa_ray.Grid])
@pytest.mark.parametrize("name", ["moves", "tabu_depth", "levy_scale"])
def test_a_setting_of_another_algorithm_is_refused(make, name):
    with pytest.raises(InputError, match=f"{name} is not a setting of bfpa"):
        make(**{name: 5})


def test_faults_in_memory_get_a_message():
    class Unknown(Squares):
        traced = ("other",)

    class Broken(Squares):
        def memory(self, n_bits):
            return {"square": np.zeros(-1)}

    with pytest.raises(InputError, match="traced names 'other', so memory must have it"):
        run(Unknown)
    with pytest.raises(InputError, match=r"memory\(n_bits\) raised ValueError at .*test_variants.py, line \d+: neg"):
        run(Broken)


@pytest.mark.slow
def test_a_compiled_rule_of_replacement_is_called():
    class Never(bfpa_ray.BFPA):
        @numba.njit
        def replace_member(self, member, child, cost, population, rng):
            pass

    kept, initial = (run(Never, settings={"iterations": count}, keep_population=True) for count in (60, 0))
    assert kept["population"] == initial["population"]


@pytest.mark.slow
def test_compiled_methods_check_their_indices():
    class Near(bfpa_ray.BFPA):
        def mutate(self, child, flips, rng):
            child[len(child)] = True

        @numba.njit
        def replace_member(self, member, child, cost, population, rng):
            population.replace(member, child, cost)

    with pytest.raises(RunError, match="IndexError"):
        run(Near)


def test_an_algorithm_that_stops_evaluating_ends_with_its_answer(caplog):
    runs = run(Squares, settings={"evaluations": 100})
    assert set(zip(*(runs[name].to_pylist() for name in ("stop", "evaluations")), strict=True)) == {("stagnation", 8)}
    assert caplog.text.count("Squares stopped evaluating") == 1
    assert run(Squares, settings={"iterations": 13_000})["stop"].to_pylist() == ["budget"] * 2


@pytest.mark.parametrize(
    ("objective", "options", "warning"),
    [
        (lambda bits: np.inf, {}, "met no feasible solution, so their cost is inf. Give one as `start`"),
        (lambda bits: bits.sum() * (1 + 1e-12 * np.random.normal()), {}, None),
        (numba.njit(lambda bits: np.inf if bits[0] else bits.sum()), {}, None),
    ],
)
def test_only_runs_without_a_feasible_solution_get_a_warning(caplog, objective, options, warning):
    run("bfpa", BinaryProblem(12, objective, version="1", **options), settings={"step_size": 1, "iterations": 60})
    said = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert len(said) == bool(warning)
    assert all(warning in message for message in said)


@pytest.mark.parametrize("objective", [lambda bits: [1, 2], lambda bits: None, lambda bits: "cheap"])
def test_an_objective_that_returns_no_number_gets_a_message(objective):
    with pytest.raises(RunError, match=r"The last error:\nthe objective of mine returned .*, not one number"):
        run("bfpa", BinaryProblem(12, objective, name="mine"))


# The loop marks its start through the C library. In Python code, a signal could still be handled.
ENDLESS_LOOP = """
import ctypes, numba, numpy as np, bfpa_ray
from bfpa_ray.runner.runtime import signals

signals._SECONDS_TO_ANSWER = 0.05
mkdir = ctypes.CDLL(None).mkdir
mkdir.argtypes = (ctypes.c_void_p, ctypes.c_int)
MARK = np.frombuffer({mark!r} + bytes(1), np.uint8)

class Loop(bfpa_ray.Algorithm):
    version = "1"

    @numba.njit
    def iterate(self, population, rng):
        mkdir(MARK.ctypes.data, 0o700)
        while rng.random() < 2:
            population.offspring[0, 0] = True
"""


@pytest.mark.slow
def test_a_second_ctrl_c_ends_an_endless_compiled_loop(tmp_path):
    mark = tmp_path / "looping"
    (tmp_path / "mine.py").write_text(ENDLESS_LOOP.format(mark=bytes(mark)))
    driver = start("run", "kg-a:9", "--algorithm", f"{tmp_path}/mine.py:Loop", "--local", "--out", tmp_path / "out")
    wait_for(mark.exists, driver)
    driver.send_signal(signal.SIGINT)
    os.set_blocking(driver.stderr.fileno(), False)
    wait_for(lambda: b"Press Ctrl-C again" in (driver.stderr.buffer.read() or b""), driver)
    driver.send_signal(signal.SIGINT)
    assert "compiled code did not return" in finish(driver, 130)[1]
