"""When stored runs may stand in for new ones."""

import itertools
import random
import re
import time
from pathlib import Path

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, Settings
from bfpa_ray.core.usercode.hashing import identify
from bfpa_ray.runner.runtime.sweep import Sweep
from tests.support import assert_same_results

ISLANDS = Settings(islands=2, migration_interval=5, iterations=20, step_size=1)


def run(out, settings=ISLANDS, problem="kg-a:20:1", replicates=2, **logs):
    return bfpa_ray.run(problem, settings, replicates=replicates, out=out, local=True, **logs)


def offset_objective(bits):
    return int(Path("offset.txt").read_text()) + bits.sum()


def test_an_objective_whose_data_file_may_have_changed_needs_a_version(tmp_path, monkeypatch):
    def costs(offset, iterations=50, **options):
        Path("offset.txt").write_text(str(offset))
        settings = Settings(step_size=1, iterations=iterations)
        return run("out", settings, BinaryProblem(6, offset_objective, **options))["cost"].to_pylist()

    monkeypatch.chdir(tmp_path)
    assert costs(7) == [7, 7]
    for iterations in (50, 60):  # A report would compare runs of other settings too.
        with pytest.raises(InputError, match=r"uses pathlib.*version"):
            costs(600, iterations)
    assert costs(600, version="2") == [600, 600]


def test_the_version_that_a_refusal_gives_keeps_the_stored_runs(tmp_path, monkeypatch):
    class Reading(bfpa_ray.BFPA):
        def mutate(self, child, flips, rng):
            rng.flip(child, int(Path("offset.txt").read_text()))

    def attempt(version, n_bits=6):
        problem = BinaryProblem(n_bits, offset_objective, version=version)
        return run("out", Settings(algorithm=Reading, iterations=2), problem)

    def version_in_refusal(version):
        with pytest.raises(InputError) as refusal:
            attempt(version)
        return re.search(r'version="(.+?)"', str(refusal.value))[1]

    monkeypatch.chdir(tmp_path)
    Path("offset.txt").write_text("1")
    first = attempt(None)
    version = version_in_refusal(None)
    Reading.version = version_in_refusal(version)
    assert attempt(version).equals(first)
    assert attempt(version, n_bits=7)["sites"].to_pylist() == [7, 7]


@pytest.mark.parametrize(
    ("function", "draws"),
    [
        (lambda rng: np.random.randint(3), True),
        (lambda rng: random.random(), True),
        (lambda rng: np.random.default_rng().random(), True),
        (lambda rng: np.random.default_rng(rng.integers(0, 9)).random(), False),
        (lambda rng: random.Random(rng.integers(0, 9)).random(), False),
        (lambda rng: rng.random(), False),
    ],
)
def test_global_and_unseeded_draws_are_told_from_seeded_ones(function, draws):
    assert identify(function).draws_globally == draws


def test_an_algorithm_that_draws_globally_is_refused(tmp_path):
    class Careless(bfpa_ray.BFPA):
        def mutate(self, child, flips, rng):
            from random import randrange

            child[randrange(len(child))] ^= True

    with pytest.raises(InputError, match="Draw from rng"):
        run(tmp_path / "out", Settings(algorithm=Careless, iterations=1))
    assert not (tmp_path / "out").exists()


def test_the_generator_that_the_refusal_suggests_repeats(tmp_path):
    class Seeded(bfpa_ray.BFPA):
        def mutate(self, child, flips, rng):
            child[np.random.default_rng(rng.integers(0, 2**31)).integers(len(child))] ^= True

    for name in ("first", "second"):
        run(tmp_path / name, Settings(algorithm=Seeded, iterations=3))
    assert_same_results(tmp_path / "first", tmp_path / "second")


@pytest.mark.parametrize(
    ("stored", "asked", "flag"),
    [
        ({}, {"log_migrations": True}, "log_migrations"),
        ({}, {"log_islands": True}, "log.islands"),
        ({}, {"keep_population": True}, "keep.population"),
        ({}, {"traces": "improvements"}, "traces"),
        ({}, {"trace_every": 4}, "trace.every"),
        ({"trace_every": 4}, {}, "traces"),
        ({"traces": "thin"}, {}, "traces"),
        ({"traces": "improvements"}, {}, "traces"),
        ({"traces": "none"}, {"traces": "thin"}, "traces"),
    ],
)
def test_a_log_that_stored_runs_lack_is_refused(tmp_path, stored, asked, flag):
    run(tmp_path, **stored)
    manifest = (tmp_path / "bfpa.json").read_text()
    with pytest.raises(InputError, match=f"has 2 runs of this experiment without .*{flag}"):
        run(tmp_path, replicates=3, **asked)
    assert (tmp_path / "bfpa.json").read_text() == manifest


@pytest.mark.parametrize("traces", [{}, {"traces": "thin"}, {"traces": "improvements"}, {"trace_every": 3}])
def test_runs_that_have_their_logs_or_had_nothing_to_log_are_reused(tmp_path, traces):
    run(tmp_path, problem="kg-a:20:2", traces="none")
    too_short = Settings(islands=2, migration_interval=5, iterations=5)
    settings = [ISLANDS, too_short, Settings(iterations=0), Settings(islands=2, topology="none", iterations=9)]
    logs = {"log_migrations": True, "log_islands": True, "keep_population": True} | traces
    assert run(tmp_path, settings, **logs).equals(run(tmp_path, settings, **logs))


def test_a_repeat_is_not_refused_for_its_own_runs(tmp_path, bfpa):
    run(tmp_path / "bare", replicates=3, traces="none")
    run(tmp_path / "logged", log_migrations=True)
    bfpa_ray.merge(tmp_path / "bare", tmp_path / "logged", out=tmp_path / "both")
    assert bfpa("run", "--config", tmp_path / "both", "--local", "--out", tmp_path / "again")[0] == 0
    assert_same_results(tmp_path / "again", tmp_path / "both")


ALL_LOGS = {"log_migrations": True, "log_islands": True}


@pytest.mark.parametrize(
    ("before", "after", "starts_again"),
    [
        ({}, {"log_migrations": True}, True),
        ({}, {"log_islands": True}, True),
        ({}, {"traces": "improvements"}, True),
        ({"trace_every": 3}, {}, True),
        (ALL_LOGS, {}, False),
        (ALL_LOGS | {"trace_every": 3}, ALL_LOGS | {"trace_every": 3}, False),
    ],
)
def test_an_unfinished_run_ends_with_whole_logs(tmp_path, monkeypatch, caplog, before, after, starts_again):
    def objective(bits):
        call = next(calls)
        if call == 100:
            time.sleep(0.3)  # A run that is halted goes back to its last pause, and this makes one.
        if call == 200:
            sweeps[0].driver.halt()
        return bits @ np.arange(12) % 17

    def remember(sweep, *arguments):
        initialise(sweep, *arguments)
        sweeps.append(sweep)

    caplog.set_level("INFO", "bfpa_ray")
    calls = itertools.count()
    sweeps = []
    initialise = Sweep.__init__
    monkeypatch.setattr(Sweep, "__init__", remember)
    problem = BinaryProblem(12, objective, version="1")
    settings = Settings(islands=2, migration_interval=5, iterations=40, pop_size=8, step_size=1)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "broken", settings, problem, 1, **before)
    assert list(tmp_path.glob("broken/checkpoints/*.npz"))
    run(tmp_path / "broken", settings, problem, 1, **after)
    run(tmp_path / "whole", settings, problem, 1, **after)
    assert_same_results(tmp_path / "broken", tmp_path / "whole")
    assert ("Unfinished runs start again" in caplog.text) == starts_again
