"""A study ends with an answer when its time is up, or when a callback says so."""

import time

import optuna
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, RunError, Settings
from bfpa_ray.tuning.evaluator import OutOfTime
from tests.support import stored

pytestmark = pytest.mark.usefixtures("undrawn")

BASE = Settings(pop_size=4, iterations=2)
SMALL = {"replicates": 6, "local": True, "traces": "none"}


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the objective moves, by a second for each population that it scores."""
    now = [time.monotonic()]

    def ones(rows):
        now[0] += 1
        return rows.sum(1).astype(float)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    # One run at a time, as where runs are long.
    monkeypatch.setattr("bfpa_ray.runner.runtime.backlog.MAX_BATCH_RUNS", 1)
    monkeypatch.setattr("bfpa_ray.tuning.stages._SHARE_OF_A_SLICE", 0)
    monkeypatch.setattr("bfpa_ray.runner.results.store.Store._is_due", lambda *_: False)
    monkeypatch.setattr("bfpa_ray.runner.runtime.progress.SECONDS_BETWEEN_STATUSES", 10**6)
    return BinaryProblem(40, ones, vectorized=True, best_known=0, name="ones", version="1")


@pytest.mark.parametrize("timeout", [150, 600, 2000])
def test_a_timeout_bounds_the_whole_study(clock, tmp_path, timeout, bfpa):
    started = time.monotonic()
    result = bfpa_ray.tune(clock, BASE, trials=10_000, timeout=timeout, out=tmp_path, **SMALL)
    assert 0.5 * timeout < time.monotonic() - started <= timeout
    assert [row.chosen for row in result.verdict].count(True) == 1
    assert (tmp_path / "best.toml").exists()
    assert bfpa("status", tmp_path)[1].startswith("Finished")
    assert "The time ran out" in bfpa("report", tmp_path)[1]
    run_ids = bfpa_ray.read_results(tmp_path)["run_id"]
    assert len(run_ids.unique()) == len(run_ids)


def test_a_study_that_ran_out_of_time_goes_on_to_the_same_trials(clock, tmp_path):
    options = SMALL | {"trials": 40, "finalists": 2, "explain": False}
    assert 20 < len(bfpa_ray.tune(clock, BASE, timeout=700, out=tmp_path / "cut", **options).trials) < 40
    resumed = bfpa_ray.tune(clock, BASE, out=tmp_path / "cut", **options)
    whole = bfpa_ray.tune(clock, BASE, out=tmp_path / "whole", **options)
    assert (resumed.trials, resumed.best) == (whole.trials, whole.best)
    run_ids = [set(stored(tmp_path / name)["runs"]["run_id"].to_pylist()) for name in ("whole", "cut")]
    assert run_ids[0] <= run_ids[1]


def test_a_timeout_that_is_too_short_for_the_base_setting_chooses_nothing(clock, tmp_path):
    with pytest.raises(RunError, match="too short to judge even the base setting"):
        bfpa_ray.tune(clock, BASE, timeout=10, out=tmp_path, **SMALL)
    assert not (tmp_path / "best.toml").exists()
    assert len(bfpa_ray.read_results(tmp_path))


def test_a_winner_stays_if_there_is_no_time_for_its_verdict(clock, tmp_path, monkeypatch, bfpa):
    def too_slow(*_):
        raise OutOfTime

    monkeypatch.setattr("bfpa_ray.tuning.verdict.fresh_runs", too_slow)
    result = bfpa_ray.tune(clock, BASE, trials=4, timeout=10**6, explain=False, out=tmp_path, **SMALL)
    assert result.verdict == []
    assert (tmp_path / "best.toml").read_text().startswith(f"# Trial {result.best_trial}.")
    assert f"Trial {result.best_trial} is chosen, but no time was left" in bfpa("report", tmp_path)[1]
    assert f"The winner is trial {result.best_trial}" in bfpa("status", tmp_path)[1]


def tune(**options):
    return bfpa_ray.tune(
        "kg-b:20:1", Settings(iterations=5, target=1.0), finalists=2, explain=False, **SMALL, **options
    )


def test_callbacks_see_each_trial_in_order_and_the_earlier_ones_of_a_resumed_study(tmp_path):
    seen = []

    def note(study, trial):
        seen.append((trial.number, trial.value, len(study.trials), study.best_value))

    tune(trials=4, callbacks=[note], out=tmp_path)
    values = tune(trials=9, callbacks=[note], out=tmp_path).trials["value"].to_pylist()
    assert seen == [(number, value, number + 1, min(values[: number + 1])) for number, value in enumerate(values)]


def test_one_of_optunas_callbacks_stops_the_trials_and_a_winner_is_still_chosen():
    result = tune(trials=100, in_flight=3, callbacks=[optuna.study.MaxTrialsCallback(5)])
    assert len(result.trials) == 7  # Two more were under way.
    assert any(row.chosen for row in result.verdict)
    with pytest.raises(InputError, match="callbacks must be a list of functions"):
        tune(callbacks=print)


def test_a_result_has_its_optuna_study_and_its_report_without_a_folder():
    result = tune(trials=12)
    assert result.study.metric_names == ["effort"]
    assert [trial.value for trial in result.study.trials] == result.trials["value"].to_pylist()
    assert optuna.importance.get_param_importances(result.study).keys() == {"p", "xover_prob", "phi", "step_size"}
    assert result.report.tables["verdict"]["score"].to_pylist() == [row.score for row in result.verdict]
