import json
import signal
import tomllib

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from scipy import stats

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, Instance, Settings
from bfpa_ray.errors import without_password
from bfpa_ray.problems.goal import Goal
from bfpa_ray.tuning.objective import scale_of, score_runs
from bfpa_ray.tuning.verdict import paired_interval
from tests.support import ROOT, finish, start, stored, wait_for

INSTANCES = ["kg-b:30:1", "euclid:30:1"]
SHORT = Settings(iterations=60)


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
    return folder, tune(folder)


def test_trial_0_is_the_papers_and_plain_optuna_opens_the_study(study):
    folder, result = study
    assert journal(folder).trials[0].params == {"p": 0.75, "xover_prob": 0.2, "phi": 0.0025, "step_size": 0.1}
    assert result.trials.equals(bfpa_ray.read_results(folder, "trials"))
    assert result.trials["value"].to_pylist() == [trial.value for trial in journal(folder).trials]
    assert set(result.trials["state"].to_pylist()) == {"COMPLETE", "PRUNED"}


def test_the_verdict_is_on_fresh_seeds_and_best_toml_runs(study, bfpa, tmp_path):
    folder, result = study
    assert len(set(bfpa_ray.read_results(folder)["seed"].to_pylist())) == 4  # Pilot, trials, choosing, judging.
    (chosen,) = [row for row in result.verdict if row.chosen]
    assert chosen.difference == pytest.approx(chosen.score - result.verdict[0].score)
    assert chosen.outcome == "better"
    assert bfpa("run", "--config", folder / "best.toml", "--replicates", 1, "--local", "--out", tmp_path)[0] == 0
    assert {Settings(**json.loads(text)) for text in bfpa_ray.read_results(tmp_path)["settings"].to_pylist()} == {
        result.best
    }


def test_the_report_has_the_pictures(study, bfpa, tmp_path):
    assert bfpa("report", study[0], "--out", tmp_path)[0] == 0
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == {"history", "importance", "slices", "contours"}


@pytest.mark.parametrize("workers", [1, 2])
def test_workers_do_not_change_the_trials(ray_session, study, tmp_path, workers):
    result = tune(tmp_path, local=False, workers=workers)
    assert result.trials.equals(study[1].trials)
    assert result.best == study[1].best


def test_a_killed_study_resumes_to_the_same_trials(study, tmp_path):
    command = ["tune", *INSTANCES, "--iterations", 60, "--trials", 24, "--replicates", 18, "--in-flight", 4, "--local"]
    for lines in (30, 120):
        driver, path = start(*command, "--out", tmp_path), tmp_path / "study.journal"
        wait_for(lambda path=path, lines=lines: path.exists() and path.read_bytes().count(b"\n") > lines, driver)
        driver.kill()
        finish(driver, -signal.SIGKILL)
    assert "RUNNING" in {trial.state.name for trial in journal(tmp_path).trials}
    with path.open("a") as file:
        file.write('{"op_code": 5, "cut off')
    assert tune(tmp_path).trials.equals(study[1].trials)
    assert stored(tmp_path) == stored(study[0])


def test_more_trials_extend_a_study_and_other_changes_are_refused(tmp_path):
    first = tune(tmp_path, trials=5).trials
    longer = tune(tmp_path, trials=8).trials
    assert (len(longer), longer.slice(0, 5)) == (8, first)
    with pytest.raises(InputError, match=r"objective differs \(gap; stored: effort\)"):
        tune(tmp_path, objective="gap")
    with pytest.raises(InputError, match=r"space differs in .*xover_prob"):
        tune(tmp_path, space="p=0:1")


@pytest.mark.parametrize("sampler", ["tpe", "random", "qmc", "grid"])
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


def test_scores_do_not_saturate_or_depend_on_scale():
    problem, costs, efforts = bfpa_ray.load("kg-a:10"), np.array([100, 100, 100.1, 150]), np.array([10.0, 500, 1, 1])
    for objective in ("effort", "gap", "hits"):
        scales = {k: scale_of([problem], [Goal.exactly(100 * k)], SHORT) for k in (1, 1e6)}
        small, large = (score_runs(objective, scale, costs * k, efforts).score[0] for k, scale in scales.items())
        assert small == pytest.approx(large)
        assert len(set(small)) == {"effort": 4, "gap": 3, "hits": 2}[objective]
        assert (np.diff(small) >= 0).all()


def test_the_interval_is_students():
    differences = np.random.default_rng(0).normal(size=(3, 12))
    assert paired_interval(differences)[1:] == pytest.approx(
        stats.ttest_1samp(differences.mean(axis=0), 0).confidence_interval()
    )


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
        ("iterations = [10, 20]", "a budget cannot be tuned"),
        ("tabu_depth = [10, 20]", "bfpa has no such setting"),
    ],
)
def test_bad_study_files(tmp_path, bfpa, entry, message):
    (tmp_path / "study.toml").write_text(f'instances = ["kg-a:9"]\n[space]\n{entry}')
    status, _, errors = bfpa("tune", "--config", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


def test_a_database_holds_the_same_study(study, tmp_path):
    url = f"sqlite:///{tmp_path}/studies.db"
    assert tune(tmp_path / "out", storage=url).trials.equals(study[1].trials)
    assert len(optuna.load_study(study_name="out", storage=url).trials) == 24


@pytest.mark.parametrize(
    "url", ["postgresql+psycopg://me:s3cret@127.0.0.1:9/db", "x://me@127.0.0.1:9/db?password=s3cret", "me:s3cret"]
)
def test_passwords_stay_out_of_output_and_files(tmp_path, bfpa, url):
    status, output, errors = bfpa("tune", "kg-a:9", "--storage", url, "--local", "--out", tmp_path)
    assert status == 2
    assert "s3cret" not in output + errors + without_password(url)
    assert not any(b"s3cret" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


@pytest.mark.parametrize("path", sorted(ROOT.glob("tuning/*.toml")), ids=lambda path: path.name)
def test_the_ready_studies_start(path, bfpa, tmp_path):
    budget = ["--moves", 500] if "moves" in tomllib.loads(path.read_text()) else ["--iterations", 30]
    small = [
        "--test-instances",
        "kg-a:12:2",
        "--trials",
        3,
        "--replicates",
        2,
        "--final-replicates",
        2,
        "--evaluations",
        5000,
    ]
    assert bfpa("tune", "kg-a:12:1", "--config", path, *small, *budget, "--local", "--out", tmp_path)[0] == 0
    assert len(bfpa_ray.read_results(tmp_path, "trials")) == 3
