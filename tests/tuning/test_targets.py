"""Studies of problems that have no best-known value."""

import json
import shutil

import numpy as np
import optuna
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Settings
from tests.support import ROOT


def max_cut(size):
    weights = np.triu(np.random.default_rng(1).choice([0, 1, -1], (size, size), p=[0.8, 0.1, 0.1]), 1).astype(float)
    weights += weights.T

    def cut(rows):
        return (rows @ weights * (1 - rows)).sum(1)

    return BinaryProblem(size, cut, maximize=True, vectorized=True, name="cut", version="1")


def tune(out, **options):
    options = {"trials": 30, "replicates": 3, "in_flight": 4, "local": True, "traces": "none"} | options
    return bfpa_ray.tune(max_cut(80), Settings(pop_size=10, iterations=25), out=out, finalists=2, **options)


@pytest.mark.slow
def test_a_study_outgrows_a_weak_pilot(tmp_path, png_only):
    base = Settings(pop_size=20, iterations=300)
    result = bfpa_ray.tune(max_cut(150), base, out=tmp_path, trials=40, replicates=6, local=True)
    best = max(bfpa_ray.read_results(tmp_path)["cost"].to_pylist())
    (target,) = bfpa_ray.report(tmp_path).tables["targets"].to_pylist()
    assert target["pilot"] < 225 <= target["last"] <= best
    assert all(row.hit_rate < 0.5 for row in result.verdict)


def test_every_trial_is_scored_against_the_best_cost_of_them_all(tmp_path):
    rows = tune(tmp_path, objective="gap", explain=False).trials.to_pylist()
    runs = bfpa_ray.read_results(tmp_path).to_pandas().query("seed == 0 and replicate < 3")
    best = runs.cost.max()
    assert best > json.loads((tmp_path / "study.json").read_text())["targets"][0]["pilot"]
    assert [row["value"] for row in rows] == pytest.approx(
        [100 * (1 - runs[runs.p == row["p"]].cost.mean() / best) for row in rows]
    )


@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_it_resumes_to_the_same_trials_while_its_targets_move(tmp_path, sampler):
    whole = tune(tmp_path, sampler=sampler)
    path = tmp_path / "study.journal"
    lines = path.read_bytes().splitlines(keepends=True)
    for end in range(5, len(lines), 9):
        path.write_bytes(b"".join(lines[:end]))
        if end % 2:
            shutil.rmtree(tmp_path / "runs")  # As if a crash had lost them.
        resumed = tune(tmp_path, sampler=sampler)
        assert (resumed.trials, resumed.best) == (whole.trials, whole.best), end


def test_workers_do_not_change_its_decisions(ray_session, tmp_path):
    alone = tune(tmp_path / "one")
    together = tune(tmp_path / "two", local=False, workers=2)
    assert (together.trials, together.best, repr(together.verdict)) == (alone.trials, alone.best, repr(alone.verdict))


def test_one_of_optunas_samplers_sees_the_values_against_the_present_target(tmp_path):
    class Spy(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            seen.append({trial.params["p"]: trial.value for trial in study.trials if trial.value is not None})

    seen = []
    tune(tmp_path, sampler=Spy(seed=0), objective="gap")
    first = next(p for values in seen for p in values)
    values = [values[first] for values in seen if values]
    assert values == sorted(values)
    assert values[0] < values[-1]


def test_a_released_study_keeps_its_target_and_says_so(tmp_path, caplog):
    shutil.copytree(ROOT / "tests" / "released" / "study", tmp_path / "study")
    options = {"replicates": 3, "final_replicates": 2, "finalists": 1, "local": True}
    bfpa_ray.tune("kg-a:12:1", Settings(iterations=5), trials=5, out=tmp_path / "study", **options)
    runs = bfpa_ray.read_results(tmp_path / "study").to_pandas().query("algorithm == 'bfpa'")
    assert len({json.loads(text)["target"] for text in runs.settings}) == 1
    assert "aims at a pilot's cost" in caplog.text
