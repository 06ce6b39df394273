"""Optuna's samplers, and what others write to a study."""

import json
import os

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.runner.experiment.space import parse_space
from bfpa_ray.tuning import journal as journals
from bfpa_ray.tuning.queue import TrialQueue
from bfpa_ray.tuning.trials import Trial, TrialStore

SPACE = "p=0:0.5,xover_prob=0:1"  # The base setting's p of 0.75 lies outside it.


def tune(out, **options):
    options = {"trials": 16, "replicates": 3, "in_flight": 4, "finalists": 1, "explain": False, "local": True} | options
    return bfpa_ray.tune("kg-b:30:1", Settings(iterations=10, target=1.0), out=out, **({"space": SPACE} | options))


def opened(folder, url=None):
    storage = url or optuna.storages.JournalStorage(JournalFileBackend(str(folder / "study.journal")))
    return optuna.load_study(study_name=None, storage=storage)


def test_any_of_optunas_samplers_can_be_given(tmp_path):
    class Spy(optuna.samplers.TPESampler):
        def sample_relative(self, study, trial, search_space):
            spaces.append(set(search_space))
            return super().sample_relative(study, trial, search_space)

    spaces = []
    sampler = Spy(seed=1)
    first = tune(tmp_path / "one", sampler=sampler).trials
    assert spaces[-1] == {"p", "xover_prob"}
    assert tune(tmp_path / "two", sampler=sampler).trials.equals(first)
    longer = tune(tmp_path / "one", sampler=sampler, trials=20).trials
    assert len(set(longer["p"].to_pylist())) == 20


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("kind", ["NSGAIISampler", "NSGAIIISampler", "QMCSampler", "CmaEsSampler"])
def test_a_seeded_sampler_gives_one_study_and_that_extends(tmp_path, kind):
    sampler = getattr(optuna.samplers, kind)(seed=1, **({"population_size": 4} if "NSGA" in kind else {}))
    assert tune(tmp_path / "one", sampler=sampler).trials.equals(tune(tmp_path / "two", sampler=sampler).trials)
    assert len(tune(tmp_path / "one", sampler=sampler, trials=24).trials) == 24


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("in_flight", [1, 8])
@pytest.mark.parametrize("kind", ["grid", "brute force"])
def test_an_exhaustive_sampler_ends_when_it_is_used_up(tmp_path, kind, in_flight):
    space = {"p": [0.1, 0.2, 0.3], "xover_prob": [0.3, 0.4]}
    sampler = optuna.samplers.GridSampler(space) if kind == "grid" else optuna.samplers.BruteForceSampler(seed=0)
    for trials in (4, 16, 17):
        rows = tune(tmp_path, sampler=sampler, space=space, in_flight=in_flight, trials=trials).trials.to_pylist()[1:]
    assert sorted((row["p"], row["xover_prob"]) for row in rows) == [(p, x) for p in space["p"] for x in (0.3, 0.4)]


def store_two_trials(trial_store, values):
    for number, state in enumerate([TrialState.COMPLETE, TrialState.PRUNED]):
        trial = Trial(number, {"p": 0.25, "pop_size": 3, "topology": "star"}, 0, {"note": 1})
        trial_store.create(trial)
        trial.reported[12] = 0.75
        trial.gap = 0.25
        trial.hit_rate = 0.5
        trial.state = state
        trial.values = values
        trial_store.end(trial)


@pytest.mark.parametrize("values", [(0.5,), (0.5, float("inf"))])
def test_our_records_are_those_that_optuna_would_write(tmp_path, values):
    """The journal's format is private to Optuna. If this fails with a new version, journal.py must follow it."""

    def storage_on(backend):
        storage = optuna.storages.JournalStorage(backend)
        optuna.create_study(storage=storage, study_name="bfpa", directions=["minimize"] * len(values))
        return storage

    space = parse_space("p=0:1,pop_size=2:9:log,topology=ring|star")
    folders = [tmp_path / "ours", tmp_path / "optunas"]
    for folder in folders:
        folder.mkdir()
    journal = journals.Journal(folders[0])
    store_two_trials(journals.JournalTrialStore(storage_on(journal), 0, space, journal), values)
    journal.flush()
    store_two_trials(TrialStore(storage_on(JournalFileBackend(str(folders[1] / "study.journal"))), 0, space), values)

    records = [map(json.loads, (folder / "study.journal").read_text().splitlines()) for folder in folders]
    for ours, optunas in zip(*records, strict=True):
        fixed = [key for key in ours if not key.startswith(("worker", "datetime"))]
        assert {key: ours[key] for key in fixed} == {key: optunas[key] for key in fixed}
        assert ours.keys() <= optunas.keys()
    trials = [map(vars, opened(folder).trials) for folder in folders]
    for ours, optunas in zip(*trials, strict=True):
        assert {key for key in ours if ours[key] != optunas[key]} == {"_datetime_start", "datetime_complete"}


@pytest.mark.parametrize("in_database", [False, True])
def test_what_others_write_to_a_running_study_is_kept(tmp_path, monkeypatch, caplog, in_database):
    url = f"sqlite:///{tmp_path}/studies.db" if in_database else None
    folder = tmp_path / "study"
    undisturbed = tune(tmp_path / "alone").trials
    begin = TrialQueue._begin
    handles = []

    def begin_and_meddle(queue):
        begin(queue)
        if len(queue._trial_store.trials) == 6 and not in_database:
            queue._trial_store.storage._backend.flush()
        if len(queue._trial_store.trials) == 9:  # By now some trials are in hand, and not yet in the file.
            handles.append(opened(folder, url))
            handles[0].set_user_attr("note", "keep me")
            handles[0].enqueue_trial({"p": 0.125})
            handles[0].tell(5, state=TrialState.FAIL)

    with monkeypatch.context() as patch:
        patch.setattr(TrialQueue, "_begin", begin_and_meddle)
        assert tune(folder, storage=url).trials.equals(undisturbed)
    assert caplog.text.count("It is kept, but not used until you repeat the command") == 1
    assert handles[0].user_attrs["note"] == "keep me"
    finished = [trial for trial in handles[0].trials if trial.state != TrialState.WAITING]
    assert [(trial.params["xover_prob"], trial.value) for trial in finished] == [
        (row["xover_prob"], None if row["number"] == 5 else row["value"]) for row in undisturbed.to_pylist()
    ]
    rows = tune(folder, storage=url).trials.to_pylist()
    assert [row["value"] for row in rows] == [trial.value for trial in handles[0].trials]
    assert (len(rows), sum(row["p"] == 0.125 and row["value"] > 0 for row in rows)) == (17, 1)


def test_trials_that_others_began_are_completed_if_the_space_has_them(tmp_path, caplog):
    tune(tmp_path, trials=3)
    half = opened(tmp_path).ask().suggest_float("p", 0, 0.5)
    for asked in ({"xover_prob": 0.125}, {"p": 7}, {"p": "high"}, {"pp": 0.1}):
        opened(tmp_path).enqueue_trial(asked)
    rows = tune(tmp_path, trials=10).trials.to_pylist()
    assert (rows[3]["p"], rows[4]["xover_prob"]) == (half, 0.125)
    assert [row["state"] for row in rows[3:]] == ["COMPLETE"] * 2 + ["FAIL"] * 3 + ["COMPLETE"] * 2
    assert "Trial 5 asks for {'p': 7}, which the space lacks" in caplog.text


def test_a_grid_loses_no_point_to_a_trial_that_was_enqueued(tmp_path):
    options = {"sampler": "grid", "space": "p=0:0.4"}
    tune(tmp_path, trials=3, **options)
    opened(tmp_path).enqueue_trial({"p": 0.25})
    assert tune(tmp_path, **options).trials["p"].to_pylist()[1:] == [0, 0.1, 0.25, 0.2, 0.3, 0.4]


def test_the_lock_of_a_killed_writer_is_waited_out(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "_SECONDS_UNTIL_A_LOCK_IS_STALE", 0.05)
    tune(tmp_path, trials=2)
    os.symlink("nowhere/study.journal", tmp_path / "study.journal.lock")
    assert len(tune(tmp_path, trials=3).trials) == 3
    assert not os.path.lexists(tmp_path / "study.journal.lock")


def test_the_dashboard_gets_named_objectives_and_each_trials_gap_and_hit_rate(tmp_path):
    optimum = bfpa_ray.solve("kg-b:14:1", local=True).cost
    options = {"trials": 6, "replicates": 5, "objective": "gap,hits", "explain": False, "local": True, "out": tmp_path}
    bfpa_ray.tune("kg-b:14:1", Settings(iterations=10, target=optimum), **options)
    study = opened(tmp_path)
    assert study.metric_names == ["gap", "hits"]
    runs = bfpa_ray.read_results(tmp_path).to_pandas().query("seed == 0")
    for trial in study.trials:
        costs = runs[runs.p == trial.params["p"]].cost
        assert trial.user_attrs["gap"] == pytest.approx(costs.mean() / optimum - 1)
        assert trial.user_attrs["hit_rate"] == (costs == optimum).mean()
