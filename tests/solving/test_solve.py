import csv
import json
import math
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Instance
from bfpa_ray.problems.best_known import benchmarks
from bfpa_ray.problems.location.bound import Ascent, _volume_steps, certified
from bfpa_ray.solving import by_memetic
from bfpa_ray.solving.exact import prove
from tests.support import (
    ROOT,
    brute_force,
    highs_optimum,
    is_alive,
    links_of,
    plain_cost,
    small_instances,
    start,
    wait_for,
)


@given(small_instances(), st.booleans())
def test_the_bound_and_the_answer_enclose_the_optimum(instance, exact):
    answer, optimum = bfpa_ray.solve(instance, exact=exact), brute_force(instance.fixed_costs, instance.service_costs)
    assert answer.lower_bound <= optimum <= answer.cost == pytest.approx(optimum, rel=1e-9)
    assert answer.cost == plain_cost(instance.fixed_costs, instance.service_costs, answer.open)
    assert answer.optimal or not exact


@given(small_instances(), st.data())
def test_any_prices_give_no_more_than_the_exact_lagrangian(instance, data):
    fixed, service = instance.fixed_costs + 0.1, np.minimum(instance.service_costs, 1e20)
    prices = data.draw(st.lists(st.floats(0, 2e6), min_size=instance.n_customers, max_size=instance.n_customers))
    loads = (
        sum(max(0, Fraction(price) - Fraction(cost)) for price, cost in zip(prices, row, strict=True))
        for row in service
    )
    exact = sum(map(Fraction, prices)) + sum(
        min(0, Fraction(cost) - load) for cost, load in zip(fixed, loads, strict=True)
    )
    assert certified(fixed, service, np.array(prices)) <= max(0, exact)


@given(small_instances(), st.data())
def test_open_and_closed_sites_are_respected(instance, data):
    roles = np.array(data.draw(st.lists(st.sampled_from("ocff"), min_size=instance.n_sites, max_size=instance.n_sites)))
    opened, closed = np.flatnonzero(roles == "o").tolist(), np.flatnonzero(roles == "c").tolist()
    optimum = brute_force(np.where(roles == "c", math.inf, instance.fixed_costs), instance.service_costs, opened)
    assume(optimum < 1e15)
    answer = bfpa_ray.solve(instance, open=opened, closed=closed, exact=True)
    assert set(opened) <= set(answer.open) <= set(range(instance.n_sites)) - set(closed)
    assert answer.lower_bound <= answer.cost == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("spec", ["kg-a:30:1", "kg-b:30:1", "kg-c:30:1", "euclid:40x60:1"])
def test_the_bound_is_near_the_lp_bound(spec):
    instance = bfpa_ray.load(spec)
    relaxed = highs_optimum(instance.fixed_costs, instance.service_costs, relaxed=True)
    assert 0.999 * relaxed <= bfpa_ray.solve(instance, local=True).lower_bound <= math.ceil(relaxed + 1e-6)


def test_the_bound_is_near_the_lp_bound_where_the_gap_is_wide(data):
    instance = bfpa_ray.load("632GapAS")
    ascent = Ascent(links_of(instance))
    ascent.climb(instance.goal.value, lambda: False)
    relaxed = highs_optimum(instance.fixed_costs, instance.service_costs, relaxed=True)
    assert certified(instance.fixed_costs, instance.service_costs, ascent.prices) >= 0.999 * relaxed


def test_the_bound_never_exceeds_a_published_optimum(data):
    for benchmark in benchmarks():
        is_plain = benchmark.family not in ("knapsack", "pmed", "tsplib") and "capacities=" not in benchmark.recipe
        if benchmark.proven and is_plain:
            instance, steps = bfpa_ray.load(benchmark.name), iter(range(30, -1, -1))
            ascent = Ascent(links_of(instance))
            ascent.climb(1.001 * benchmark.value, lambda steps=steps: not next(steps))
            assert 0 < certified(instance.fixed_costs, instance.service_costs, ascent.prices) <= benchmark.value + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_reduced_model_finds_the_optimum_from_a_poor_start(seed):
    instance = bfpa_ray.load(f"kg-b:25x30:{seed}")
    fixed, service, optimum = *instance.unconstrained(), highs_optimum(*instance.unconstrained())
    ascent = Ascent(links_of(instance))
    ascent.climb(optimum, lambda: False)
    best = np.array(bfpa_ray.solve(instance, local=True).open)
    nearly = min((np.setxor1d(best, [site]) for site in range(25)), key=instance.cost)
    proof = prove(fixed, service, ascent.prices, nearly, math.inf, lambda: False)
    assert proof.complete
    assert instance.cost(proof.open_sites) == pytest.approx(optimum)


def test_optimal_is_said_only_with_a_proof(bfpa, tmp_path):
    # Each of three sites serves two of three customers: the LP opens half of each, for 15; two cost 20.
    (tmp_path / "odd").write_text("FILE: odd\n3 3 0\n1 10 0 0 99\n2 10 99 0 0\n3 10 0 99 0\n")
    output = bfpa("solve", tmp_path / "odd")[1]
    assert "at most 25%" in output
    assert "optimal" not in output
    assert "optimal" in bfpa("solve", tmp_path / "odd", "--exact")[1]


def test_a_large_whole_cost_is_not_called_optimal_within_a_tolerance():
    answer = bfpa_ray.solve(Instance([10] * 3, np.array([[0, 0, 99], [99, 0, 0], [0, 99, 0]]) + 1e10))
    assert (answer.cost, answer.optimal) == (3e10 + 20, False)


@pytest.mark.parametrize("name", ["answer.csv", "answer.parquet"])
def test_the_assignment_and_the_map_are_written(bfpa, tmp_path, name):
    status, output, _ = bfpa("solve", "--config", ROOT / "examples" / "depots.toml", "--json", "--out", tmp_path / name)
    answer = json.loads(output)
    rows = (
        pq.read_table(tmp_path / name).to_pylist()
        if "parquet" in name
        else csv.DictReader((tmp_path / name).read_text().splitlines())
    )
    assert status == 0
    assert [(row["customer"], row["site"]) for row in rows] == list(
        zip(answer["customers"], answer["assignment"], strict=True)
    )
    assert "Leeds" in answer["open"]
    assert (tmp_path / "answer-map.png").read_bytes().startswith(b"\x89PNG")


def test_every_flag_of_solve_reaches_it(bfpa):
    flags = ["--time-limit", 60, "--seed", 3, "--exact", "--open", "1,2", "--closed", 0, "--max-distance", 1900]
    answer = json.loads(bfpa("solve", "kg-b:20:1", *flags, "--local", "--workers", 1, "--json")[1])
    expected = bfpa_ray.solve("kg-b:20:1", exact=True, open=[1, 2], closed=[0], max_distance=1900)
    assert (answer["cost"], answer["optimal"]) == (expected.cost, True)
    assert json.loads(bfpa("solve", "kg-a:200:1", "--time-limit", 1e-6, "--json")[1])["stop"] == "time_limit"


def test_a_time_limit_still_gives_an_answer():
    answer = bfpa_ray.solve("kg-a:200:1", time_limit=1e-6, exact=True)
    assert (answer.stop, answer.optimal) == ("time_limit", False)
    assert 0 < answer.lower_bound < answer.cost < math.inf


def test_a_long_job_moves_on_to_the_workers(ray_session, monkeypatch, caplog):
    alone = bfpa_ray.solve("kg-a:120:1", local=True)
    monkeypatch.setattr(by_memetic, "SECONDS_ALONE", 0.0)
    caplog.set_level("INFO", "bfpa_ray")
    together = bfpa_ray.solve("kg-a:120:1", workers=2)
    assert "starting more workers" in caplog.text
    assert together.cost <= alone.cost


def test_the_answer_is_kept_when_ray_cannot_start(monkeypatch, caplog):
    def broken(*_, **__):
        raise OSError("no room for sockets")

    monkeypatch.setattr(by_memetic, "SECONDS_ALONE", 0.01)
    monkeypatch.setattr("ray.is_initialized", lambda: False)
    monkeypatch.setattr("ray.init", broken)
    monkeypatch.setattr("ray.shutdown", lambda **_: None)
    monkeypatch.setattr("bfpa_ray.runtime.session._Ours.users", 0)
    answer = bfpa_ray.solve("kg-b:120:1", workers=2, time_limit=1.5)
    assert answer.cost == answer.instance.cost(answer.open)
    assert "in this process alone. Ray cannot start here (no room for sockets)" in caplog.text


def test_the_answer_is_kept_when_the_exact_model_is_too_large(monkeypatch, bfpa, caplog):
    monkeypatch.setattr("bfpa_ray.solving.exact.MAX_LINKS", 10)
    status, output, _ = bfpa("solve", "kg-b:60:1", "--exact")
    assert (status, "gap          at most" in output) == (0, True)
    assert "not proved optimal" in caplog.text


@pytest.mark.parametrize("blow", ["Ctrl-C", "Ctrl-C twice", "HiGHS is killed"])
def test_the_answer_is_printed_whatever_ends_the_proof(blow):
    driver = start("solve", "kg-b:250:1", "--exact", "--json")
    (highs,) = wait_for(lambda: [one for one in driver.children() if "highs.py" in "".join(one.cmdline())], driver)
    highs.suspend()  # As deaf as it can be.
    if blow == "HiGHS is killed":
        highs.kill()
    for _ in range({"Ctrl-C": 1, "Ctrl-C twice": 2}.get(blow, 0)):
        driver.send_signal(signal.SIGINT)
        time.sleep(0.002)
    answer = json.loads(driver.communicate(timeout=120)[0])
    assert (driver.returncode == 0) == (blow == "HiGHS is killed")
    assert answer["cost"] == bfpa_ray.load("kg-b:250:1").cost(answer["open"])
    assert not is_alive(highs)


def test_exact_solves_can_run_in_threads():
    instances = [bfpa_ray.load(f"kg-b:24:{seed}") for seed in (1, 2, 3)]
    optima = [highs_optimum(*one.unconstrained()) for one in instances]
    for one, optimum in zip(instances, optima, strict=True):  # No bound can prove these, so each needs HiGHS.
        assert highs_optimum(*one.unconstrained(), relaxed=True) < optimum - 1
    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(lambda one: bfpa_ray.solve(one, exact=True), instances))
    assert [(one.optimal, one.cost) for one in answers] == [(True, pytest.approx(optimum)) for optimum in optima]


def test_files_are_written_though_nobody_reads_the_output(tmp_path):
    driver = start("solve", "kg-a:9", "--out", tmp_path / "answer.csv")
    driver.stdout.close()
    driver.wait(120)
    driver.stderr.close()
    assert len((tmp_path / "answer.csv").read_text().splitlines()) == 10


def test_the_bound_is_compiled_once():
    """A second compilation, for links that had become read-only, would count against the time limit."""
    bfpa_ray.solve("euclid:80:1", local=True)
    assert len(_volume_steps.call.signatures) == 1
