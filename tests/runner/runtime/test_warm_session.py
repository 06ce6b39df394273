"""Calls that share Ray and its actors.

Other code gets a new actor, which takes seconds. So the tests that ask for the actor's process id come last, together.
"""

import os
import signal
import threading

import numba
import numpy as np
import psutil
import pytest
import ray

import bfpa_ray
from bfpa_ray import BinaryProblem, Settings
from bfpa_ray.runner.runtime.sweep import Sweep
from tests.support import is_alive, wait_for

BRIEF = Settings(iterations=2)


@pytest.fixture(scope="module")
def warm():
    with bfpa_ray.session(workers=1):
        yield
        last = psutil.Process(worker_pid())
    assert not ray.is_initialized()
    wait_for(lambda: not is_alive(last), seconds=30)  # Ray does not wait for an actor that it has killed.


def costs(problem, settings=BRIEF, **options):
    return bfpa_ray.run(problem, settings, replicates=2, **options)["cost"].to_pylist()


def worker_pid():
    """Return the id of the process that does the next call's work."""
    return int(costs(BinaryProblem(3, lambda _: os.getpid(), name="pid"))[0])


def test_a_changed_objective_takes_effect_even_if_numba_has_compiled_it(warm):
    offset = np.zeros(1)
    problem = BinaryProblem(1, numba.njit(lambda bits: offset[0]))
    for offset[0] in (3, 4):
        assert costs(problem) == [offset[0]] * 2


def test_a_problem_is_sent_anew_even_under_the_same_version(warm):
    for value in (3, 4):
        problem = BinaryProblem(2, lambda _, value=value: value, name="same", version="1", best_known=value)
        runs = bfpa_ray.run(problem, BRIEF, replicates=1)
        assert runs.select(["cost", "best_known"]).to_pylist() == [{"cost": value, "best_known": value}]


def test_a_changed_algorithm_takes_effect(warm):
    flips = [1]

    class Mine(bfpa_ray.BFPA):
        def mutate(self, child, _flips, rng):
            rng.flip(child, flips[0])

    for flips[0] in (1, 9):
        chosen = Settings(algorithm=Mine, iterations=9)
        assert costs("kg-a:30:1", chosen) == costs("kg-a:30:1", chosen, local=True)


def test_an_idle_actor_does_not_keep_another_thread_from_the_only_cpu(warm, monkeypatch):
    both_have_a_pool = threading.Barrier(2, timeout=120)
    request_lazily = Sweep.request_lazily

    def request_together(*arguments):
        both_have_a_pool.wait()
        request_lazily(*arguments)

    monkeypatch.setattr(Sweep, "request_lazily", request_together)
    results = []
    problem = BinaryProblem(2, lambda _: 1.0)
    threads = [threading.Thread(target=lambda: results.append(costs(problem)), daemon=True) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(120)
    assert results == [[1, 1], [1, 1]]


def test_calls_share_an_actor_and_give_the_same_bits(warm):
    first = worker_pid()
    assert costs("kg-a:30:1") == costs("kg-a:30:1", local=True)
    assert worker_pid() == first != os.getpid()


def test_an_actor_that_died_while_it_waited_is_replaced(warm):
    first = worker_pid()
    os.kill(first, signal.SIGKILL)
    assert worker_pid() != first


def test_an_interrupted_call_spoils_no_later_one(warm, tmp_path, monkeypatch):
    step = Sweep.step

    def step_and_interrupt(sweep):
        step(sweep)
        if sweep.driver.usage.calls:
            signal.raise_signal(signal.SIGINT)

    worker_pid()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Sweep, "step", step_and_interrupt)
        costs("kg-a:30:1", Settings(iterations=10**9), out=tmp_path)
    assert costs("kg-a:30:1") == costs("kg-a:30:1", local=True)
