"""Trials that a worker takes through their stages end just as those that the driver does."""

import copy

import pytest

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.runner.runtime.batch import Batch
from bfpa_ray.runner.runtime.messages import WorkerLost
from bfpa_ray.runner.runtime.worker import Worker
from bfpa_ray.tuning import stages
from tests.support import stored

pytestmark = pytest.mark.usefixtures("short_pilots")

SPACES = {"ranges": None, "repeats": "p=0.2|0.8,step_size=1|6"}


def tune(out, space=None, **options):
    options = {
        "trials": 50,
        "replicates": 15,
        "in_flight": 16,
        "finalists": 3,
        "explain": False,
        "local": True,
    } | options
    return bfpa_ray.tune(["kg-b:20:1", "euclid:20:1"], Settings(iterations=8), space=space, out=out, **options)


@pytest.fixture
def blocks(monkeypatch):
    """The answer to each block, which has an entry for each of its trials."""
    answers = []
    take_back = stages.StageRunner._take_back

    def noting(runner, batch):
        answers.append(copy.deepcopy(batch.answer))
        take_back(runner, batch)

    monkeypatch.setattr(stages.StageRunner, "_take_back", noting)
    return answers


def without_blocks(monkeypatch, out, space=None):
    with monkeypatch.context() as patch:
        patch.setattr(stages, "_SHARE_OF_A_SLICE", 0)
        return tune(out, space)


@pytest.mark.parametrize("space", SPACES)
def test_blocks_give_the_same_trials_and_runs(tmp_path, monkeypatch, blocks, space):
    expected = without_blocks(monkeypatch, tmp_path / "driver", SPACES[space])
    assert not blocks
    result = tune(tmp_path / "blocks", SPACES[space])
    assert sum(map(len, blocks)) == len(set(result.trials["settings"].to_pylist()))
    assert (result.trials, repr(result.verdict)) == (expected.trials, repr(expected.verdict))
    assert "PRUNED" in result.trials["state"].to_pylist()
    assert stored(tmp_path / "blocks") == stored(tmp_path / "driver")


def test_trials_that_a_block_has_no_time_for_go_on_through_the_driver(tmp_path, monkeypatch, blocks):
    expected = without_blocks(monkeypatch, tmp_path / "driver")
    run_in_turn = Batch.run_in_turn

    def up_to_41_runs(batch, cell, replicates):
        return run_in_turn(batch, cell, replicates[: max(0, 41 - batch._recorder.run_count())])

    monkeypatch.setattr(Batch, "run_in_turn", up_to_41_runs)
    assert tune(tmp_path / "blocks").trials == expected.trials
    assert any(trial.rows[0] and not (trial.stages and trial.stages[-1].is_last) for block in blocks for trial in block)
    assert stored(tmp_path / "blocks") == stored(tmp_path / "driver")


def test_a_block_that_is_lost_is_done_again(tmp_path, monkeypatch, blocks):
    expected = without_blocks(monkeypatch, tmp_path / "driver")
    monkeypatch.setattr(Worker, "run_block", lambda *_: WorkerLost("gone"))
    assert tune(tmp_path / "blocks").trials == expected.trials
    assert set(blocks) == {None}
    assert stored(tmp_path / "blocks") == stored(tmp_path / "driver")


def test_blocks_on_two_workers_give_the_same_trials(ray_session, tmp_path, monkeypatch, blocks):
    expected = without_blocks(monkeypatch, tmp_path / "driver")
    assert tune(tmp_path / "ray", local=False, workers=2).trials == expected.trials
    assert blocks and None not in blocks
    assert stored(tmp_path / "ray") == stored(tmp_path / "driver")
