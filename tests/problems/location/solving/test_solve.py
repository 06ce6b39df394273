"""`solve` on the plain problem: its answers, its files, and what it keeps when something fails."""

import csv
import json
import math
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Instance
from bfpa_ray.problems.location.solving import parallel
from tests.support import (
    ROOT,
    brute_force,
    highs_optimum,
    is_alive,
    plain_cost,
    small_instances,
    start,
    wait_for,
)


@given(small_instances(), st.booleans())
def test_the_bound_and_the_answer_enclose_the_optimum(instance, exact):
    answer = bfpa_ray.solve(instance, exact=exact)
    optimum = brute_force(instance.fixed_costs, instance.service_costs)
    assert answer.lower_bound <= optimum <= answer.cost == pytest.approx(optimum, rel=1e-9)
    assert answer.cost == plain_cost(instance.fixed_costs, instance.service_costs, answer.open)
    assert answer.optimal


@given(small_instances(), st.data())
def test_open_and_closed_sites_are_respected(instance, data):
    roles = np.array(data.draw(st.lists(st.sampled_from("ocff"), min_size=instance.n_sites, max_size=instance.n_sites)))
    opened = np.flatnonzero(roles == "o").tolist()
    closed = np.flatnonzero(roles == "c").tolist()
    optimum = brute_force(np.where(roles == "c", math.inf, instance.fixed_costs), instance.service_costs, opened)
    assume(optimum < 1e15)
    answer = bfpa_ray.solve(instance, open=opened, closed=closed, exact=True)
    assert set(opened) <= set(answer.open) <= set(range(instance.n_sites)) - set(closed)
    assert answer.lower_bound <= answer.cost == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("name", ["capc", "Kcapmo1", "Kcapmp1", "pmed3", "pmed11"])
def test_published_optima_are_proved_with_no_flag(data, name):
    answer = bfpa_ray.solve(name, local=True)
    assert (answer.optimal, answer.instance.goal.gap(answer.cost, False)) == (True, 0)


def test_optimal_is_said_only_with_a_proof(bfpa, unbranched):
    output = bfpa("solve", "kg-b:60:1")[1]
    assert "at most" in output
    assert "optimal" not in output
    assert "optimal" in bfpa("solve", "kg-b:60:1", "--exact")[1]


def test_a_large_whole_cost_is_not_called_optimal_within_a_tolerance(unbranched):
    small = bfpa_ray.load("kg-b:60:1")
    answer = bfpa_ray.solve(Instance(small.fixed_costs, small.service_costs + 1e11))
    assert (answer.gap < 1e-9, answer.optimal) == (True, False)


@pytest.mark.parametrize("name", ["answer.csv", "answer.parquet"])
def test_the_assignment_and_the_map_are_written(bfpa, tmp_path, name):
    status, output, _ = bfpa("solve", "--config", ROOT / "examples" / "depots.toml", "--json", "--out", tmp_path / name)
    answer = json.loads(output)
    if name.endswith(".parquet"):
        rows = pq.read_table(tmp_path / name).to_pylist()
    else:
        rows = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
    assert status == 0
    assert [row["customer"] for row in rows] == answer["customers"]
    assert [row["site"] for row in rows] == answer["assignment"]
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


def test_the_answer_is_kept_when_ray_cannot_start(private_cluster, monkeypatch, caplog):
    def broken(*_, **__):
        raise OSError("no room for sockets")

    monkeypatch.setattr(parallel, "_WORK_FOR_A_CLUSTER", 0.01)
    monkeypatch.setattr("ray.is_initialized", lambda: False)
    monkeypatch.setattr("ray.init", broken)
    monkeypatch.setattr("ray.shutdown", lambda **_: None)
    monkeypatch.setattr("bfpa_ray.runner.runtime.session._OwnSession.users", 0)
    answer = bfpa_ray.solve("kg-b:120:1", address="auto", time_limit=1.5)
    assert answer.cost == answer.instance.cost(answer.open)
    assert "without the cluster. Ray cannot start here (no room for sockets)" in caplog.text


def test_the_answer_is_kept_when_the_exact_model_is_too_large(monkeypatch, bfpa, caplog, unbranched):
    monkeypatch.setattr("bfpa_ray.problems.location.solving.mip.proof.MAX_LINKS", 10)
    status, output, _ = bfpa("solve", "kg-b:60:1", "--exact")
    assert status == 0
    assert "gap          at most" in output
    assert "not proved optimal" in caplog.text


@pytest.mark.parametrize("blow", ["Ctrl-C", "Ctrl-C twice", "HiGHS is killed"])
@pytest.mark.slow
def test_the_answer_is_printed_whatever_ends_the_proof(blow):
    driver = start("solve", "kg-a:400:1", "--n-open", 70, "--exact", "--time-limit", 12, "--json")

    def highs_processes():
        return [child for child in driver.children() if "highs.py" in "".join(child.cmdline())]

    (highs,) = wait_for(highs_processes, driver)
    highs.suspend()  # As deaf as it can be.
    if blow == "HiGHS is killed":
        highs.kill()
    for _ in range({"Ctrl-C": 1, "Ctrl-C twice": 2}.get(blow, 0)):
        driver.send_signal(signal.SIGINT)
        time.sleep(0.002)
    answer = json.loads(driver.communicate(timeout=120)[0])
    assert (driver.returncode == 0) == (blow == "HiGHS is killed")
    assert answer["cost"] == bfpa_ray.load("kg-a:400:1").cost(answer["open"])
    assert not is_alive(highs)


def test_exact_solves_can_run_in_threads(unbranched):
    instances = [bfpa_ray.load(f"kg-b:24:{seed}") for seed in (1, 2, 3)]
    optima = [highs_optimum(*instance.unconstrained()) for instance in instances]
    for instance, optimum in zip(instances, optima, strict=True):  # No bound can prove these, so each needs HiGHS.
        assert highs_optimum(*instance.unconstrained(), relaxed=True) < optimum - 1
    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(lambda instance: bfpa_ray.solve(instance, exact=True), instances))
    assert all(answer.optimal for answer in answers)
    assert [answer.cost for answer in answers] == pytest.approx(optima)


def test_files_are_written_though_nobody_reads_the_output(tmp_path):
    driver = start("solve", "kg-a:9", "--out", tmp_path / "answer.csv")
    driver.stdout.close()
    driver.wait(120)
    driver.stderr.close()
    assert len((tmp_path / "answer.csv").read_text().splitlines()) == 10
