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
from bfpa_ray.problems.location.solving.enumeration import prover
from bfpa_ray.problems.location.solving.enumeration.checkpoint import open_checkpoint
from bfpa_ray.problems.location.solving.enumeration.proof import Proof
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.stopping import StoppingRule
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_driver
from tests.problems.location.maps import without_matrices
from tests.support import actors_under, finish, start, wait_for

# Their proofs take some seconds, and a fraction of one.
LONG = "kg-b:250:1"
SHORT = "kg-b:170:1"


@pytest.fixture(scope="module")
def undisturbed():
    return verdict(bfpa_ray.solve(LONG, exact=True, local=True))


def verdict(answer):
    return answer.open, answer.cost, answer.lower_bound, answer.optimal


def stop_after(nodes, monkeypatch):
    """Act as Ctrl-C does, once the tree has had so many nodes."""
    offer = prover.Prover._offer

    def offering(self, proof, costs):
        offer(self, proof, costs)
        self._rule.signals.received |= proof.nodes >= nodes

    monkeypatch.setattr(prover.Prover, "_offer", offering)


def test_the_tree_gets_a_wide_gap_and_highs_a_plan_with_many_sites(monkeypatch):
    calls = []
    prove = solve.prove
    monkeypatch.setattr(solve, "prove", lambda *given: calls.append(given) or prove(*given))
    assert (bfpa_ray.solve(SHORT, exact=True).optimal, calls) == (True, [])
    triangles = np.kron(np.eye(40), 1 - np.eye(3))  # The LP opens half of each site, and a plan two of each three.
    answer = bfpa_ray.solve(Instance(np.full(120, 2.0), 9 - 9 * triangles), exact=True)
    assert (answer.optimal, answer.cost, len(calls)) == (True, 160, 1)


@pytest.mark.slow
def test_a_gap_ends_the_proof_as_soon_as_it_is_shown(undisturbed):
    plain, answer = (
        bfpa_ray.solve(LONG, exact=exact, gap="0.4%", time_limit=limit) for exact, limit in ((False, 1), (True, None))
    )
    assert plain.gap > 0.004 >= answer.gap > 0.0039
    assert answer.stop == "gap" and answer.lower_bound <= undisturbed[1]


@pytest.mark.slow
def test_a_vast_proof_is_announced_and_the_bound_rises_meanwhile(caplog, monkeypatch):
    passes = []
    new_proof = Proof

    def counted(*given):
        passes.append(given)
        return new_proof(*given)

    monkeypatch.setattr(prover, "Proof", counted)
    monkeypatch.setattr(StoppingRule, "seconds_left", lambda _: 1000.0 * (len(passes) < 7))
    answer = bfpa_ray.solve("kg-b:900:1", exact=True)
    assert re.search(r"A proof needs (about|over) [\d,]+ core-(hours|years). For a bound", caplog.text)
    before = passes[1][1] - (passes[2][1] - passes[1][1])
    assert answer.stop == "time_limit"
    assert answer.cost - answer.lower_bound < 0.85 * (answer.cost - before)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["disk", "bucket"])
def test_an_interrupted_proof_resumes_and_a_finished_one_is_not_repeated(
    place, undisturbed, tmp_path, monkeypatch, caplog, request
):
    folder = tmp_path if place == "disk" else request.getfixturevalue("server") and "s3://bucket/proofs"
    caplog.set_level(logging.INFO)
    with monkeypatch.context() as patch:
        stop_after(50_000, patch)
        first = bfpa_ray.solve(LONG, exact=True, checkpoint=folder)
    assert (first.stop, first.optimal, first.lower_bound <= undisturbed[1]) == ("interrupted", False, True)
    assert verdict(bfpa_ray.solve(LONG, exact=True, checkpoint=folder, workers=1)) == undisturbed
    monkeypatch.setattr(prover, "Dealer", None)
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
    assert tuple(json.loads(output)[key] for key in ("open", "cost", "lower_bound", "optimal")) == undisturbed


def test_a_killed_worker_changes_nothing(new_actors, undisturbed, monkeypatch, caplog):
    monkeypatch.setattr(prover, "open_driver", lambda _, *rest, **more: open_driver(Resources(), *rest, **more))
    monkeypatch.setattr(prover, "_WORK_FOR_A_CLUSTER", 0.0)
    offer = prover.Prover._offer
    killed = []

    def offering(self, proof, costs):
        offer(self, proof, costs)
        if proof.nodes and proof.out and not killed:
            killed.extend(actors_under(psutil.Process()))
            for actor in killed:
                actor.kill()

    monkeypatch.setattr(prover.Prover, "_offer", offering)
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
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("bfpa_ray.problems.location.solving.enumeration.checkpoint.write_bytes", full)
    assert bfpa_ray.solve(SHORT, exact=True, checkpoint=tmp_path).optimal
    assert caplog.text.count("could not be saved") == 1


def fail_saves(monkeypatch, fails):
    """Make the saves fail whose numbers, from 0, `fails` picks."""
    numbers = itertools.count()
    write_bytes = checkpoints.write_bytes

    def write(path, content):
        if fails(next(numbers)):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_bytes(path, content)

    monkeypatch.setattr(checkpoints, "write_bytes", write)


def test_saving_goes_on_after_a_failure(tmp_path, monkeypatch):
    fail_saves(monkeypatch, lambda number: number == 0)
    first = bfpa_ray.solve(SHORT, exact=True, checkpoint=tmp_path)
    monkeypatch.setattr(prover, "Dealer", None)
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
