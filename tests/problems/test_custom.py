import functools
import itertools
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, Knapsack, RunError, Settings

SHORT = Settings(iterations=150, step_size=1)
WEIGHTS = np.arange(-10.0, 10.0)


def weighted(bits):
    return (bits * WEIGHTS).sum()


@pytest.mark.parametrize(("maximize", "best"), [(False, -55), (True, 45)])
def test_every_kind_of_objective(maximize, best, tmp_path):
    kinds = {"python": weighted, "numba": numba.njit(weighted)}
    batched = {
        "numpy": lambda rows: rows @ WEIGHTS,
        "numba rows": numba.njit(lambda rows: (rows * WEIGHTS).sum(axis=1)),
    }
    problems = [
        BinaryProblem(20, objective, maximize=maximize, vectorized=name in batched, name=name, best_known=best)
        for name, objective in (kinds | batched).items()
    ]
    for run in bfpa_ray.run(
        problems, [SHORT, Settings(algorithm="fpa")], replicates=1, local=True, out=tmp_path
    ).to_pylist():
        assert (run["cost"], WEIGHTS[run["solution"]].sum(), run["hit"]) == (best, best, True)
    assert bfpa_ray.read_results(tmp_path, "traces")["best"][-1].as_py() == best


def fussy(bits):
    if bits[3] and bits[4]:
        raise ValueError("these two cannot go together")
    return 1.0


@pytest.mark.parametrize(
    ("objective", "vectorized", "message"),
    [
        (fussy, False, "(?s)in fussy.*these two cannot go together"),
        (numba.njit(fussy), False, "(?s)in fussy.*these two cannot go together"),
        (lambda bits: np.nan, False, "returned NaN"),
        (lambda bits: None, False, "TypeError"),
        (lambda rows: rows.sum(), True, "one value a row"),
    ],
)
def test_a_failing_objective_comes_back_with_its_traceback(objective, vectorized, message, tmp_path):
    with pytest.raises(RunError, match=message):
        bfpa_ray.run(BinaryProblem(20, objective, vectorized=vectorized), SHORT, replicates=1, local=True, out=tmp_path)


def test_a_changed_objective_is_never_resumed(tmp_path):
    weights = np.ones(8)
    problem = BinaryProblem(8, lambda bits: bits @ weights, maximize=True)
    for weight, stored in ((1, 1), (1, 1), (2, 2)):
        weights[:] = weight
        assert bfpa_ray.run(problem, SHORT, replicates=1, out=tmp_path, local=True)["cost"].to_pylist() == [8 * weight]
        assert len(bfpa_ray.read_results(tmp_path)) == stored


def fingerprint(source):
    namespace = {"functools": functools, "numba": numba}
    exec(source, namespace)
    return BinaryProblem(4, namespace["f"]).fingerprint


@pytest.mark.parametrize(
    "source",
    [
        "def f(x): return x[0] + 1",
        "k = 1\ndef f(x): return k",
        "def g(): return 1\ndef f(x): return g()",
        "def f(x, k=1): return k",
        "k = {'a': [1]}\ndef f(x): return sum(k['a'][0] for _ in x)",
        "f = functools.partial(lambda k, x: k, 1)",
        "@functools.cache\ndef g(): return 1\ndef f(x): return g()",
        "@numba.njit\ndef g(): return 1\nf = numba.njit(lambda x: g())",
        "class F:\n def __call__(self, x): return 1\nf = F()",
        "class F:\n def __init__(self): self.k = 1\n def go(self, x): return self.k\nf = F().go",
        "class F:\n _k = 1\n def __call__(self, x): return self._k\nf = F()",
        "class F:\n @staticmethod\n def g(): return 1\ndef f(x): return F.g()",
    ],
)
def test_whatever_the_objective_refers_to_is_part_of_its_identity(source):
    assert fingerprint(source) == fingerprint("\n\n# moved down\n" + source) != fingerprint(source.replace("1", "2"))


def test_the_identity_is_the_same_in_every_process():
    script = "import bfpa_ray; k = {'a', 'b', 'c'}; print(bfpa_ray.BinaryProblem(3, lambda x: len(k)).fingerprint)"
    assert (
        len({subprocess.check_output([sys.executable, "-c", script], env={"PYTHONHASHSEED": seed}) for seed in "12"})
        == 1
    )


def test_an_objective_that_cannot_be_hashed_needs_a_version():
    endless = (number for number in itertools.count())
    with pytest.raises(InputError, match="version"):
        BinaryProblem(3, lambda bits: next(endless))
    assert len({BinaryProblem(3, lambda bits: next(endless), version=version).fingerprint for version in "12"}) == 2


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1, max_size=8), st.integers(0, 80))
def test_knapsack_against_brute_force(items, capacity):
    profits, weights = np.array(items).T
    choices = np.array(list(itertools.product((0, 1), repeat=len(items))))
    (run,) = bfpa_ray.run(Knapsack(profits, weights, capacity), replicates=1, local=True).to_pylist()
    assert weights[run["solution"]].sum() <= capacity
    assert run["cost"] == profits[run["solution"]].sum() == (choices @ profits)[choices @ weights <= capacity].max()


def test_published_knapsacks(data):
    small = bfpa_ray.run(sorted(data.glob("knapsack/f*")), replicates=30, local=True)
    assert small["gap"].to_pylist() == [0] * 300
    large = bfpa_ray.run(sorted(data.glob("knapsack/knapPI*")), replicates=2, local=True)
    assert [0 <= gap <= 0.005 for gap in large["gap"].to_pylist()] == [True] * 12
