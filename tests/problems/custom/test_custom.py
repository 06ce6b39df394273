import ctypes
import signal

import numba
import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, RunError, Settings
from bfpa_ray.problems.custom import cache
from tests.support import assert_same_results

SHORT = Settings(iterations=150, step_size=1)
WEIGHTS = np.arange(-10.0, 10.0)


def weighted(bits):
    return (bits * WEIGHTS).sum()


# Made once, so that each is compiled once.
SINGLE_OBJECTIVES = {"python": weighted, "numba": numba.njit(weighted)}
VECTORIZED_OBJECTIVES = {
    "numpy": lambda rows: rows @ WEIGHTS,
    "numba rows": numba.njit(lambda rows: (rows * WEIGHTS).sum(axis=1)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("maximize", "best"), [(False, -55), (True, 45)])
def test_every_kind_of_objective(maximize, best, tmp_path):
    options = {"maximize": maximize, "best_known": best}
    problems = [
        BinaryProblem(20, objective, vectorized=name in VECTORIZED_OBJECTIVES, name=name, **options)
        for name, objective in (SINGLE_OBJECTIVES | VECTORIZED_OBJECTIVES).items()
    ]
    runs = bfpa_ray.run(problems, [SHORT, Settings(algorithm="fpa")], replicates=1, local=True, out=tmp_path)
    for run in runs.to_pylist():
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
        (lambda bits: None, False, "returned None, not one number"),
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


@pytest.mark.parametrize("algorithm", ["bfpa", "fpa", "pso"])
def test_an_infeasible_start_favours_neither_zeros_nor_ones(algorithm):
    ones = []

    def infeasible(bits):
        ones.append(bits.sum())
        return np.inf

    problem = BinaryProblem(100, infeasible, version="1")
    bfpa_ray.run(problem, Settings(algorithm=algorithm, pop_size=20, iterations=20), replicates=10, local=True)
    assert 45 < np.mean(ones) < 55


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("kind", ["python", "numba", "rows"])
def test_an_infinity_of_the_wrong_sign_is_an_error(tmp_path, maximize, kind):
    wrong = np.inf if maximize else -np.inf

    def plain(bits):
        return wrong if bits[0] else 1.0

    objectives = {"python": plain, "numba": numba.njit(plain), "rows": lambda rows: np.where(rows[:, 0], wrong, 1)}
    problem = BinaryProblem(9, objectives[kind], maximize=maximize, vectorized=kind == "rows", best_known=1)
    with pytest.raises(RunError, match=f"returned {wrong}. For an infeasible solution return {-wrong},"):
        bfpa_ray.run(problem, SHORT, replicates=1, local=True, out=tmp_path)


def test_problems_that_differ_are_never_taken_for_one():
    def problem(offset, **options):
        return BinaryProblem(6, lambda bits: offset + bits.sum(), version="1", **options)

    def costs(*problems):
        return bfpa_ray.run(problems, SHORT, replicates=1, local=True)["cost"].to_pylist()

    assert costs(problem(1), problem(1)) == [1]
    assert costs(problem(1, name="a"), problem(5, name="b")) == [1, 5]
    with pytest.raises(InputError, match="Name them apart"):
        costs(problem(1), problem(5))
    with pytest.raises(InputError, match="two best-known values"):
        costs(problem(1, best_known=1), problem(1, best_known=2))
    study = bfpa_ray.tune(problem(1), SHORT, test_instances=problem(5, name="b"), trials=1, replicates=2, local=True)
    assert {row.instances for row in study.verdict} == {"training", "held-out"}


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_cache_spares_every_repeated_call_and_changes_no_result(vectorized):
    def run(cache):
        seen = []

        def objective(bits):
            seen.extend(map(tuple, np.atleast_2d(bits)))
            return bits @ WEIGHTS[4:17]

        problem = BinaryProblem(13, objective, vectorized=vectorized, version="1", cache=cache)
        return seen, bfpa_ray.run(problem, replicates=2, local=True).drop_columns(["seconds", "seconds_to_best"])

    every, plain = run(False)
    distinct, cached = run(True)
    assert cached.equals(plain)
    assert len(every) == 2 * 13_013
    assert distinct == list(dict.fromkeys(every))


@pytest.mark.parametrize(("time_limit", "calls"), [(None, 3), (100_000, 9)])
def test_a_timed_run_gains_nothing_from_the_cache_of_earlier_ones(time_limit, calls):
    """Each initial population has all three solutions with a one."""
    seen = []
    problem = BinaryProblem(2, lambda bits: seen.append(bits) or bits.sum(), version="1", cache=True)
    bfpa_ray.run(problem, Settings(pop_size=60, iterations=0, time_limit=time_limit), replicates=3, local=True)
    assert len(seen) == calls


def test_a_full_cache_forgets_what_was_used_longest_ago(monkeypatch):
    monkeypatch.setattr(cache, "_MAX_BYTES", 2 * cache._BYTES_AN_ENTRY)
    small = cache.Cache(1)
    asked = []

    def evaluate(rows):
        asked.extend(rows.tolist())
        return [rows.sum()]

    for row in ([0, 0], [0, 1], [0, 0], [1, 1], [0, 0], [0, 1]):
        assert small.values_of(np.array([row]), evaluate) == [sum(row)]
    assert asked == [[0, 0], [0, 1], [1, 1], [0, 1]]


@pytest.mark.parametrize("algorithm", ["bfpa", "pso"])
@pytest.mark.parametrize("interrupted_call", [3, 95])
def test_ctrl_c_ends_with_the_call_in_hand_and_resumes_to_the_same_bits(tmp_path, algorithm, interrupted_call):
    calls = []

    def objective(bits):
        calls.append(bits)
        if len(calls) == interrupted_call:
            signal.raise_signal(signal.SIGINT)
        return bits @ WEIGHTS

    def run(out):
        settings = Settings(algorithm=algorithm, islands=2, migration_interval=1, iterations=6)
        problem = BinaryProblem(20, objective, version="1")
        bfpa_ray.run(problem, settings, replicates=1, log_migrations=True, local=True, out=tmp_path / out)

    with pytest.raises(KeyboardInterrupt):
        run("broken")
    assert len(calls) == interrupted_call
    assert len(list(tmp_path.glob("broken/checkpoints/*.npz"))) == 1
    run("broken")
    run("whole")
    assert_same_results(tmp_path / "broken", tmp_path / "whole")


def test_ctrl_c_is_heard_within_a_compiled_objective(tmp_path):
    libc = ctypes.CDLL(None)
    send = libc["raise"]
    sleep = libc.usleep
    count = libc.memset
    read = libc.strlen
    send.argtypes = sleep.argtypes = [ctypes.c_int]
    count.argtypes = [ctypes.c_int64, ctypes.c_int, ctypes.c_int64]
    read.argtypes = [ctypes.c_int64]
    tally = np.zeros(200, np.uint8)  # Numba freezes arrays, so calls are counted through the C library.
    address = tally.ctypes.data

    @numba.njit
    def slow(bits):
        done = read(address)
        count(address + done, 1, 1)
        sleep(20_000)
        if done == 4:
            send(2)
        return bits.sum()

    with pytest.raises(KeyboardInterrupt):
        problem = BinaryProblem(50, slow, version="1")
        bfpa_ray.run(problem, Settings(iterations=1), replicates=1, local=True, out=tmp_path)
    assert tally.sum() == 5


def repaired(bits):
    while bits.sum() > 5:
        bits[bits.argmax()] = 0
    return (bits * WEIGHTS).sum()


def repaired_near_the_optimum(bits):
    if bits[:10].all() and not bits[11:].any():
        bits[10] = 1 - bits[10]
    return (bits * WEIGHTS).sum()


def first_bit_cleared(rows):
    rows[:, 0] = 0
    return (rows * WEIGHTS).sum(axis=1)


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        (repaired, {}),
        (repaired, {"cache": True}),
        (repaired, {"parallel": True}),
        (numba.njit(repaired), {}),
        (numba.njit(repaired_near_the_optimum), {}),
        (first_bit_cleared, {"vectorized": True}),
        (numba.njit(first_bit_cleared), {"vectorized": True}),
    ],
)
def test_an_objective_that_changes_its_bits_is_refused(tmp_path, objective, options):
    with pytest.raises(InputError, match="the objective changes the bits that it is given"):
        bfpa_ray.run(BinaryProblem(20, objective, **options), SHORT, replicates=3, local=True, out=tmp_path)
    assert len(bfpa_ray.read_results(tmp_path)) == 0


@pytest.mark.parametrize(("parallel", "placement"), [(False, "pack"), (False, "spread"), (True, "auto")])
def test_a_refusal_comes_back_from_the_workers(ray_session, parallel, placement):
    def objective(bits):
        bits[0] = 0
        return bits.sum()

    problem = BinaryProblem(20, objective, parallel=parallel)
    with pytest.raises(InputError, match="the objective changes the bits"):
        bfpa_ray.run(problem, Settings(islands=1 if parallel else 2), replicates=1, placement=placement)


@pytest.mark.parametrize(
    ("objective", "vectorized"),
    [
        (lambda bits: bits.sum() + np.random.normal(), False),
        (lambda rows: rows.sum(axis=1) + np.random.normal(size=len(rows)), True),
        (numba.njit(lambda bits: bits.sum() + np.random.normal()), False),
    ],
)
def test_a_noisy_objective_is_refused(tmp_path, objective, vectorized):
    problem = BinaryProblem(12, objective, vectorized=vectorized, version="1")
    with pytest.raises(InputError, match=r"the objective gave both .* Seed its random numbers"):
        bfpa_ray.run(problem, SHORT, replicates=3, local=True, out=tmp_path)
    assert len(bfpa_ray.read_results(tmp_path)) == 0


def test_sums_in_another_order_are_no_noise():
    terms = np.array([0.1, 0.2, 0.3, 0.7, 1.1, 1.3]) * 1e7 / 3
    rng = np.random.default_rng(0)
    remainders = set()

    def remainder(bits):
        value = abs(sum(rng.permutation([*(terms * bits), -terms.sum()])))
        if bits.all():
            remainders.add(value)
        return value

    runs = bfpa_ray.run(BinaryProblem(6, remainder, version="1"), SHORT, replicates=1, local=True)
    assert runs["solution"].to_pylist() == [[0, 1, 2, 3, 4, 5]]
    assert max(remainders) - min(remainders) > 1e-10
