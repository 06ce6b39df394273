import json
import re
import shutil
import signal
import time
import tomllib

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, Instance, Settings
from bfpa_ray.core.wording import without_password
from bfpa_ray.tuning import idleness
from tests.support import ROOT, finish, shorten_pilots, start, stored, wait_for

INSTANCES = ["kg-b:30:1", "euclid:30:1"]
SHORT = Settings(iterations=60)

pytestmark = pytest.mark.usefixtures("short_pilots")


def tune(out, **options):
    return bfpa_ray.tune(
        INSTANCES, SHORT, out=out, **({"trials": 24, "replicates": 18, "in_flight": 4, "local": True} | options)
    )


def journal(folder):
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "study.journal")))
    return optuna.load_study(study_name=None, storage=storage)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        shorten_pilots(patch)
        return folder, tune(folder)


def test_trial_0_is_the_papers_and_plain_optuna_opens_the_study(study):
    folder, result = study
    assert journal(folder).trials[0].params == {"p": 0.75, "xover_prob": 0.2, "phi": 0.0025, "step_size": 0.1}
    assert result.trials.equals(bfpa_ray.read_results(folder, "trials"))
    assert result.trials["value"].to_pylist() == [trial.value for trial in journal(folder).trials]
    assert set(result.trials["state"].to_pylist()) == {"COMPLETE", "PRUNED"}


def test_the_verdict_is_on_fresh_seeds_and_best_toml_runs(study, bfpa, tmp_path):
    folder, result = study
    assert len(set(bfpa_ray.read_results(folder)["seed"].to_pylist())) == 4  # Pilot, trials, final and verdict.
    (chosen,) = [row for row in result.verdict if row.chosen]
    assert chosen.difference == pytest.approx(chosen.score - result.verdict[0].score)
    assert chosen.outcome == "better"
    assert bfpa("run", "--config", folder / "best.toml", "--replicates", 1, "--local", "--out", tmp_path)[0] == 0
    assert {Settings(**json.loads(text)) for text in bfpa_ray.read_results(tmp_path)["settings"].to_pylist()} == {
        result.best
    }


def test_the_report_has_the_pictures(study, bfpa, tmp_path):
    assert bfpa("report", study[0], "--out", tmp_path)[0] == 0
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == {
        "ablation",
        "history",
        "importance",
        "slices",
        "contours",
    }


@pytest.mark.parametrize("workers", [1, 2])
def test_workers_do_not_change_the_trials(ray_session, study, tmp_path, workers):
    result = tune(tmp_path, local=False, workers=workers)
    assert result.trials.equals(study[1].trials)
    assert result.best == study[1].best


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_trials(tmp_path, monkeypatch):
    monkeypatch.undo()  # The other process has full pilots.
    command = ["tune", *INSTANCES, "--iterations", 60, "--trials", 150, "--replicates", 18, "--in-flight", 4, "--local"]
    driver = start(*command, "--out", tmp_path / "killed")
    path = tmp_path / "killed" / "study.journal"
    wait_for(lambda: path.exists() and path.read_bytes().count(b"\n") > 30, driver)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    assert "RUNNING" in {trial.state.name for trial in journal(path.parent).trials}
    assert tune(tmp_path / "killed", trials=150).trials.equals(tune(tmp_path / "whole", trials=150).trials)
    assert stored(tmp_path / "killed") == stored(tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "cuts"), [("tpe", 12), ("cmaes", 6), ("random", 24), ("qmc", 4)])
def test_a_journal_cut_at_any_record_resumes_to_the_same_trials(tmp_path, sampler, cuts):
    """Among these are cuts between what were once the parameters of one trial."""
    options = {"sampler": sampler, "trials": 45, "in_flight": 8 if sampler == "tpe" else 4, "finalists": 1}
    whole = tune(tmp_path, **options).trials
    path = tmp_path / "study.journal"
    lines = path.read_bytes().splitlines(keepends=True)
    for end in range(len(lines) // 2, len(lines) // 2 + cuts):
        path.write_bytes(b"".join(lines[:end]) + lines[end][:20])
        assert tune(tmp_path, **options).trials.equals(whole), end


def test_idle_workers_are_told_of_and_in_flight_may_change(ray_session, tmp_path, monkeypatch, caplog):
    caplog.set_level("WARNING", "bfpa_ray")
    monkeypatch.setattr(idleness, "SECONDS_TO_JUDGE", 0.5)
    monkeypatch.setattr(idleness, "SLICES_TO_JUDGE", 0)
    slow = BinaryProblem(4, lambda bits: time.sleep(0.01) or 1.0, best_known=0)
    options = {"replicates": 1, "final_replicates": 2, "finalists": 1, "out": tmp_path}
    bfpa_ray.tune(slow, Settings(iterations=1), trials=30, in_flight=1, **options)
    assert re.search("The 2 workers are busy only .* in_flight=[48]", caplog.text)
    assert len(bfpa_ray.tune(slow, Settings(iterations=1), trials=32, in_flight=4, local=True, **options).trials) == 32


def test_more_trials_extend_a_study_and_other_changes_are_refused(tmp_path):
    first = tune(tmp_path, trials=5).trials
    longer = tune(tmp_path, trials=8).trials
    assert (len(longer), longer.slice(0, 5)) == (8, first)
    with pytest.raises(InputError, match=r"objective differs \(gap; stored: effort\)"):
        tune(tmp_path, objective="gap")
    with pytest.raises(InputError, match=r"space differs in .*xover_prob"):
        tune(tmp_path, space="p=0:1")


@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "random", "qmc", "grid"])
def test_every_sampler_gives_equal_evaluations_over_a_mixed_space(tmp_path, sampler):
    space = {
        "pop_size": {"low": 4, "high": 20, "points": 2},
        "islands": [1, 3],
        "step_size": {"low": 1, "high": 4, "log": True, "points": 2},
    }
    unreachable = Instance(*bfpa_ray.load("kg-b:30:1").unconstrained(), best_known=1)
    result = bfpa_ray.tune(
        unreachable, SHORT, space=space, sampler=sampler, trials=12, replicates=2, out=tmp_path, local=True
    )
    rows = result.trials.to_pylist()[1:]
    assert len({row["settings"] for row in rows}) == len(rows) == (8 if sampler == "grid" else 11)
    assert all(row["pop_size"] in range(4, 21) and 1 <= row["step_size"] <= 4 for row in rows)
    assert set(bfpa_ray.read_results(tmp_path)["evaluations"].to_pylist()) == {30 * 61}


def test_settings_that_cannot_differ_show_no_significant_difference(tmp_path):
    flat = BinaryProblem(8, lambda bits: 5.0, maximize=True)
    held_out = BinaryProblem(9, lambda bits: 6.0, maximize=True)
    result = bfpa_ray.tune(flat, SHORT, test_instances=held_out, trials=4, replicates=3, local=True)
    assert result.best == SHORT
    assert {(row.instances, row.outcome) for row in result.verdict if row.trial} == {
        ("training", "no significant difference"),
        ("held-out", "no significant difference"),
    }


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("p = { low = 0.5, high = 0.5 }", "space.p: the range from 0.5 to 0.5 is empty"),
        ("phi = { low = 0, high = 0.1, log = true }", "space.phi: a log range cannot include zero"),
        ("xoverprob = { low = 0, high = 1 }", "Did you mean xover_prob?"),
        ("p = { low = 0, high = 2 }", "space.p.high is 2"),
        ("p = { low = 0, hi = 1 }", '"hi" is not one of'),
        ('step_size = { low = 1, high = "0.2n" }', "both multiples of n"),
        ("topology = []", "two or more choices"),
        ("iterations = [10, 20]", "this budget cannot be tuned"),
        ("tabu_depth = [10, 20]", "bfpa has no such setting"),
    ],
)
def test_bad_study_files(tmp_path, bfpa, entry, message):
    (tmp_path / "study.toml").write_text(f'instances = ["kg-a:9"]\n[space]\n{entry}')
    status, _, errors = bfpa("tune", "--config", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_database_holds_the_same_study(study, tmp_path):
    url = f"sqlite:///{tmp_path}/studies.db"
    assert tune(tmp_path / "out", storage=url).trials.equals(study[1].trials)
    assert len(optuna.load_study(study_name="out", storage=url).trials) == 24


def test_two_folders_of_one_name_have_a_study_each(tmp_path):
    url = f"sqlite:///{tmp_path}/studies.db"
    tune(tmp_path / "a" / "study", storage=url, trials=3)
    assert len(tune(tmp_path / "b" / "study", storage=url, trials=2, seed=1).trials) == 2
    (tmp_path / "b" / "study").rename(tmp_path / "moved")
    tune(tmp_path / "moved", storage=url, trials=4, seed=1)
    assert {summary.study_name: summary.n_trials for summary in optuna.get_all_study_summaries(url)} == {
        "study": 3,
        "study-2": 4,
    }


def test_a_study_that_the_first_release_put_into_a_database_is_extended(tmp_path):
    url = f"sqlite:///{tmp_path}/studies.db"
    shutil.copytree(ROOT / "tests" / "released" / "study", tmp_path / "study")
    source = optuna.storages.JournalStorage(JournalFileBackend(str(tmp_path / "study" / "study.journal")))
    optuna.copy_study(from_study_name="bfpa", from_storage=source, to_storage=url, to_study_name="study")
    options = {"replicates": 3, "final_replicates": 2, "in_flight": 2, "local": True, "storage": url}
    bfpa_ray.tune("kg-a:12:1", Settings(iterations=5), trials=4, out=tmp_path / "study", **options)
    assert [summary.n_trials for summary in optuna.get_all_study_summaries(url)] == [4]


@pytest.mark.parametrize(
    "url", ["postgresql+psycopg://me:s3cret@127.0.0.1:9/db", "x://me@127.0.0.1:9/db?password=s3cret", "me:s3cret"]
)
def test_passwords_stay_out_of_output_and_files(tmp_path, bfpa, url):
    status, output, errors = bfpa("tune", "kg-a:9", "--storage", url, "--local", "--out", tmp_path)
    assert status == 2
    assert "s3cret" not in output + errors + without_password(url)
    assert not any(b"s3cret" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted({*ROOT.glob("tuning/*.toml")} - {ROOT / "tuning/race-80000.toml"}), ids=lambda path: path.name
)
def test_the_ready_studies_start(png_only, path, bfpa, tmp_path):
    """One race is among them, as a study whose three trials miss most algorithms. The other needs known optima."""
    budget = ["--moves", 500] if "moves" in tomllib.loads(path.read_text()) else ["--evaluations", 5000]
    small = ["--test-instances", "kg-a:12:2", "--trials", 3, "--replicates", 2, "--final-replicates", 2]
    assert bfpa("tune", "kg-a:12:1", "--config", path, *small, *budget, "--local", "--out", tmp_path)[0] == 0
    assert len(bfpa_ray.read_results(tmp_path, "trials")) == 3
