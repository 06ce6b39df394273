"""`solve --exact` on trees that take a while: limits, forecasts, checkpoints and lost workers."""

import errno
import itertools
import json
import logging
import pickle
import re
import shutil
import signal
from pathlib import Path
from typing import NamedTuple
from unittest.mock import Mock

import numpy as np
import psutil
import pyarrow as pa
import pytest

import bfpa_ray
from bfpa_ray import InputError, Instance, Tables
from bfpa_ray.core.files import storage_path
from bfpa_ray.core.retrying import StorageError
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving import solve
from bfpa_ray.problems.location.solving.enumeration import checkpoint as checkpoints
from bfpa_ray.problems.location.solving.enumeration import counted_tree, prover
from bfpa_ray.problems.location.solving.enumeration.checkpoint import open_checkpoint
from bfpa_ray.problems.location.solving.enumeration.proof import Proof
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.stopping import StoppingRule
from tests.problems.location.maps import without_matrices
from tests.support import actors_under, finish, start, wait_for

# Their proofs take some seconds, and a fraction of one.
LONG = "kg-b:250:1"
SHORT = "kg-b:170:1"


class Verdict(NamedTuple):
    open: list[int]
    cost: float
    lower_bound: float
    optimal: bool


@pytest.fixture(scope="session")
def undisturbed():
    return verdict(bfpa_ray.solve(LONG, exact=True, local=True))


@pytest.fixture
def brief_search(monkeypatch):
    """End the heuristics once they have a good plan and the root has its bound, without waiting for stagnation."""
    monkeypatch.setattr(StoppingRule, "has_stagnated", lambda _rule, work, *_: work >= 0.15)


def verdict(answer):
    return Verdict(answer.open, answer.cost, answer.lower_bound, answer.optimal)


def after_each_step(action, monkeypatch):
    """Call an action with the proof and the stopping rule, whenever the proof may have moved."""
    update = prover.Prover._update_incumbent

    def update_and_act(self, proof, costs):
        update(self, proof, costs)
        action(proof, self._rule)

    monkeypatch.setattr(prover.Prover, "_update_incumbent", update_and_act)


def forbid_searching(monkeypatch):
    monkeypatch.setattr(prover, "Scheduler", None)


def stop_after(nodes, monkeypatch):
    """Act as Ctrl-C does, once the tree has had so many nodes."""

    def interrupt(proof, rule):
        rule.signals.received |= proof.nodes >= nodes

    after_each_step(interrupt, monkeypatch)


def fail_saves(monkeypatch, fails):
    """Make the saves fail whose numbers, from 0, `fails` picks."""
    numbers = itertools.count()
    write_bytes = checkpoints.write_bytes

    def write(path, content):
        if fails(next(numbers)):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_bytes(path, content)

    monkeypatch.setattr(checkpoints, "write_bytes", write)


def test_the_tree_gets_a_wide_gap_and_highs_a_plan_with_many_sites(brief_search, monkeypatch):
    highs = Mock(wraps=solve.prove_with_highs)
    monkeypatch.setattr(solve, "prove_with_highs", highs)
    assert bfpa_ray.solve(SHORT, exact=True).optimal
    assert highs.call_count == 0
    triangles = np.kron(np.eye(40), 1 - np.eye(3))  # The LP opens half of each site, and a plan two of each three.
    answer = bfpa_ray.solve(Instance(np.full(120, 2.0), 9 - 9 * triangles), exact=True)
    assert (answer.optimal, answer.cost, highs.call_count) == (True, 160, 1)


@pytest.mark.slow
def test_a_gap_ends_the_proof_as_soon_as_it_is_shown(undisturbed):
    plain = bfpa_ray.solve(LONG, gap="0.4%", time_limit=1)
    answer = bfpa_ray.solve(LONG, gap="0.4%", exact=True)
    assert plain.gap > 0.004 >= answer.gap > 0.0039
    assert answer.stop == "gap"
    assert answer.lower_bound <= undisturbed.cost


@pytest.mark.slow
def test_a_vast_proof_is_announced_and_the_bound_rises_meanwhile(brief_search, caplog, monkeypatch):
    monkeypatch.setattr(counted_tree, "_MOST_SAMPLES", 1)  # One is enough to show that the tree is vast.
    limits = []  # Of the whole proof, and then of each pass that raises the bound.

    def new_proof(unit, limit, roots):
        limits.append(limit)
        return Proof(unit, limit, roots)

    monkeypatch.setattr(prover, "Proof", new_proof)
    monkeypatch.setattr(StoppingRule, "seconds_left", lambda _: 1000.0 if len(limits) < 7 else 0.0)
    answer = bfpa_ray.solve("kg-b:900:1", exact=True)
    assert re.search(r"A proof needs (about|over) [\d,]+ core-(hours|years). For a bound", caplog.text)
    rise = limits[2] - limits[1]
    first_bound = limits[1] - rise
    assert answer.stop == "time_limit"
    assert answer.cost - answer.lower_bound < 0.85 * (answer.cost - first_bound)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["disk", "bucket"])
def test_an_interrupted_proof_resumes_and_a_finished_one_is_not_repeated(
    place, undisturbed, tmp_path, monkeypatch, caplog, request
):
    folder = tmp_path
    if place == "bucket":
        request.getfixturevalue("server")
        folder = "s3://bucket/proofs"
    caplog.set_level(logging.INFO)
    with monkeypatch.context() as patch:
        stop_after(50_000, patch)
        first = bfpa_ray.solve(LONG, exact=True, checkpoint=folder)
    assert (first.stop, first.optimal) == ("interrupted", False)
    assert first.lower_bound <= undisturbed.cost
    assert verdict(bfpa_ray.solve(LONG, exact=True, checkpoint=folder, workers=1)) == undisturbed
    forbid_searching(monkeypatch)
    assert verdict(bfpa_ray.solve(LONG, exact=True, checkpoint=folder)) == undisturbed
    some, every = (int(nodes.replace(",", "")) for nodes in re.findall(r"Resuming after (\S+)", caplog.text))
    assert 50_000 <= some < every


@pytest.mark.slow
def test_a_killed_driver_resumes(undisturbed, tmp_path):
    command = "solve", LONG, "--exact", "--json", "--checkpoint", tmp_path
    driver = start(*command, "--local")
    wait_for(lambda: [*tmp_path.glob("*/proof.npz")], driver)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    output, errors = finish(start(*command))
    assert "Resuming after" in errors
    answer = json.loads(output)
    assert tuple(answer[key] for key in Verdict._fields) == undisturbed


def test_a_killed_worker_changes_nothing(new_actors, private_cluster, undisturbed, monkeypatch, caplog):
    monkeypatch.setattr(prover, "_WORK_FOR_A_CLUSTER", 0.0)
    killed = []

    def kill_the_workers_once(proof, _rule):
        if proof.nodes and proof.assigned and not killed:
            killed.extend(actors_under(psutil.Process()))
            for actor in killed:
                actor.kill()

    after_each_step(kill_the_workers_once, monkeypatch)
    assert verdict(bfpa_ray.solve(LONG, exact=True, address="auto")) == undisturbed
    assert "A worker was lost" in caplog.text and "without the cluster" not in caplog.text


@pytest.mark.slow
def test_a_proof_goes_on_without_a_cluster_that_cannot_be_reached(monkeypatch, caplog):
    monkeypatch.setattr(prover, "_WORK_FOR_A_CLUSTER", 0.0)
    assert bfpa_ray.solve(SHORT, exact=True, address="127.0.0.1:9").optimal
    assert "The proof goes on without the cluster" in caplog.text


def test_a_checkpoint_of_a_wider_gap_is_no_proof(tmp_path):
    rough = bfpa_ray.solve(SHORT, exact=True, gap="0.1%", checkpoint=tmp_path)
    assert (rough.stop, rough.optimal) == ("gap", False)
    exact = bfpa_ray.solve(SHORT, exact=True, checkpoint=tmp_path)
    assert verdict(exact) == verdict(bfpa_ray.solve(SHORT, exact=True))


def test_a_checkpoint_of_version_1_is_carried_on(tmp_path, caplog):
    """It was saved with a plan that is not the best."""
    caplog.set_level(logging.INFO)
    shutil.copytree(Path(__file__).with_name("proof-1"), tmp_path / "old")
    answer = bfpa_ray.solve(SHORT, exact=True, checkpoint=tmp_path / "old")
    assert verdict(answer) == verdict(bfpa_ray.solve(SHORT, exact=True))
    assert "Resuming after" in caplog.text


def test_a_proof_goes_on_when_its_disk_is_full(tmp_path, monkeypatch, caplog):
    fail_saves(monkeypatch, lambda number: True)
    assert bfpa_ray.solve(SHORT, exact=True, checkpoint=tmp_path).optimal
    assert caplog.text.count("could not be saved") == 1


def test_saving_goes_on_after_a_failure(tmp_path, monkeypatch):
    fail_saves(monkeypatch, lambda number: number == 0)
    first = bfpa_ray.solve(SHORT, exact=True, checkpoint=tmp_path)
    forbid_searching(monkeypatch)
    assert verdict(bfpa_ray.solve(SHORT, exact=True, checkpoint=tmp_path)) == verdict(first)


def test_a_bucket_that_refused_one_save_gets_the_later_ones(server, monkeypatch):
    instance = bfpa_ray.load(SHORT)
    with open_checkpoint(storage_path("s3://bucket/refusing"), instance) as checkpoint:
        incumbent = Incumbent()
        incumbent.offer(Plan(np.array([0]), instance.cost([0])))

        def refuse():
            raise StorageError("AWS Error ACCESS_DENIED")

        outbox = checkpoint.path._outbox()
        outbox.add(refuse)
        with pytest.raises(StorageError):
            outbox.wait()
        for nodes in (1, 2):
            checkpoint.save(Proof(1.0, 1.0, [], nodes=nodes), incumbent)
        assert checkpoint.load().proof.nodes == 2


def test_an_unfinished_proof_that_cannot_be_saved_is_a_failure(tmp_path, monkeypatch, bfpa):
    fail_saves(monkeypatch, lambda number: True)
    stop_after(1, monkeypatch)
    status, output, errors = bfpa("solve", LONG, "--exact", "--local", "--json", "--checkpoint", tmp_path)
    assert (status, json.loads(output)["optimal"]) == (1, False)
    assert "latest progress is not saved" in errors


def test_no_flipped_bit_changes_what_a_checkpoint_holds(tmp_path):
    """The flips are in the archive's directory, and in the headers of the arrays that are longest."""
    shutil.copytree(Path(__file__).with_name("proof-1"), tmp_path, dirs_exist_ok=True)
    with open_checkpoint(tmp_path, bfpa_ray.load(SHORT)) as checkpoint:
        whole = checkpoint.path.read_bytes()
        expected = pickle.dumps(checkpoint.load())
        last_entry = whole.rindex(b"PK\x01\x02")
        places = [*range(last_entry, len(whole))]
        for name in (b"sites.npy", b"prices.npy"):
            shape = whole.index(b"'shape': (", whole.index(name)) + len(b"'shape': (")
            places += range(shape, shape + 4)
        for place, bit in itertools.product(places, (1, 2, 4, 64)):
            checkpoint.path.write_bytes(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
            try:
                assert pickle.dumps(checkpoint.load()) == expected
            except InputError as refusal:
                assert "proof.npz: is damaged" in str(refusal)


def test_a_damaged_checkpoint_is_not_passed_over_among_several_counts(tmp_path):
    folder = tmp_path / bfpa_ray.load("kg-a:12:1", n_open=2).fingerprint
    folder.mkdir()
    (folder / "proof.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match="is damaged"):
        bfpa_ray.solve("kg-a:12:1", n_open=[2, 3], exact=True, checkpoint=tmp_path)


def test_checkpoints_that_cannot_be_used_are_refused(tmp_path):
    def solved(instance=SHORT, **options):
        return bfpa_ray.solve(instance, **{"exact": True, "checkpoint": tmp_path} | options)

    with pytest.raises(InputError, match="needs exact=True"):
        solved(exact=False)
    with pytest.raises(InputError, match="left to HiGHS, which cannot resume"):
        solved("kg-a:9", capacities="split", capacity=5)
    with without_matrices(), pytest.raises(InputError, match="left to HiGHS"):
        places = pa.table({"x": [0, 1], "y": [0, 1], "fixed_cost": [1, 1]})
        solved(Tables(sites=places, customers=places.select(["x", "y"])))
    held = open_checkpoint(storage_path(tmp_path), bfpa_ray.load(SHORT))
    with held as checkpoint, pytest.raises(InputError, match="another"):
        solved()
    solved()
    checkpoint.path.write_bytes(checkpoint.path.read_bytes()[:-99])
    with pytest.raises(InputError, match="is damaged"):
        solved()
    np.savez(checkpoint.path, version=2)
    with pytest.raises(InputError, match="a later bfpa-ray"):
        solved()
    with pytest.raises(InputError, match="cannot be written to"):
        solved(checkpoint=checkpoint.path)
