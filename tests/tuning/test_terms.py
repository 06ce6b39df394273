"""A study names a winner only once it has finished, on equal terms, and in a form that suits other instances."""

import json
import logging
import shutil
import tomllib
from functools import partial

import numpy as np
import pytest
from optuna.samplers import BruteForceSampler, GridSampler

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, InputError, Instance, Settings
from bfpa_ray.cli.flags import config_of
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.tuning import study
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.plan import StudyPlan, with_choices
from bfpa_ray.tuning.race import plans_of_race
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("short_pilots", "undrawn")

SHORT = Settings(iterations=9, pop_size=8)
SMALL = {"trials": 4, "replicates": 2, "finalists": 1, "explain": False, "local": True}


def tune(out, settings=SHORT, instance="kg-b:20:1", **options):
    return bfpa_ray.tune(instance, settings, out=out, **(SMALL | options))


def stop_in(monkeypatch, step):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(study, step, interrupt)


def test_a_study_that_is_stopped_in_its_final_has_chosen_nothing(tmp_path, bfpa, monkeypatch):
    tune(tmp_path)
    assert bfpa("status", tmp_path)[1].startswith("Finished")
    assert "chosen" in bfpa_ray.report(tmp_path).tables["ranges"].column_names
    stop_in(monkeypatch, "conclude")
    with pytest.raises(KeyboardInterrupt):
        tune(tmp_path, trials=8)
    said = bfpa("status", tmp_path)[1]
    assert said.startswith("Stopped") and "No winner" in said
    assert "chosen" not in bfpa_ray.report(tmp_path).tables["ranges"].column_names
    assert "has chosen nothing" in bfpa("report", tmp_path)[1]


def test_a_race_whose_extension_is_stopped_is_not_finished(tmp_path, bfpa, monkeypatch):
    def race(trials):
        grid = Grid(algorithm=["bfpa", "fpa"], iterations=9)
        options = SMALL | {"trials": trials, "forbid": "algorithm=fpa,p>0.99"}
        bfpa_ray.race("kg-b:20:1", grid, test_instances="kg-b:20:2", out=tmp_path, **options)

    race(2)
    assert bfpa("status", tmp_path)[1].startswith("Finished")
    stop_in(monkeypatch, "conclude")
    with pytest.raises(KeyboardInterrupt):
        race(3)
    assert bfpa("status", tmp_path)[1].startswith("The race waits for the study of bfpa. Stopped")


def test_best_toml_has_no_target_seed_or_absolute_path_of_the_training(tmp_path, bfpa):
    project = tmp_path / "project"
    project.mkdir()
    (project / "map.txt").write_text("2 1\n9 1\n9 2\n1 3 4\n")
    result = tune(project / "study", Settings(iterations=9, target=1e6), project / "map.txt")
    assert result.best.target is None
    moved = shutil.move(project, tmp_path / "moved")
    assert tomllib.loads((moved / "study" / "best.toml").read_text())["instances"] == ["../map.txt"]
    assert bfpa("run", "--config", moved / "study" / "best.toml", "--local", "--out", tmp_path / "out")[0] == 0
    runs = bfpa_ray.read_results(tmp_path / "out")
    assert set(runs["iterations"].to_pylist()) == {9}
    assert set(runs["seed"].to_pylist()).isdisjoint(bfpa_ray.read_results(moved / "study")["seed"].to_pylist())


def test_the_best_cost_of_a_study_is_not_called_a_hit(tmp_path):
    tune(tmp_path / "pilot")
    tune(tmp_path / "given", Settings(iterations=9, target=1.0))
    assert "hit %" not in bfpa_ray.report(tmp_path / "pilot").tables["verdict"].column_names
    assert "hit %" in bfpa_ray.report(tmp_path / "given").tables["verdict"].column_names


@pytest.mark.parametrize("space", ["pop_size=4|16", "islands=1|2", "algorithm=bfpa|ea"])
def test_trials_get_equal_evaluations_and_the_study_says_so(tmp_path, caplog, space):
    caplog.set_level(logging.INFO, "bfpa_ray")
    tune(tmp_path, Settings(iterations=9, pop_size=8, target=1.0), space=space, sampler="grid")
    assert set(bfpa_ray.read_results(tmp_path)["evaluations"].to_pylist()) == {80}
    assert "every trial gets 80 evaluations" in caplog.text


@pytest.mark.parametrize(
    ("settings", "space", "message"),
    [
        (Settings(algorithm="memetic", iterations=2, moves=10**6), "pop_size=4|16", "`moves` as the only budget"),
        (SHORT, {"island_settings": ["p=0.2", "algorithm=memetic"]}, "no budget gives the trials equal work"),
    ],
)
def test_a_study_whose_work_cannot_be_evened_is_refused(tmp_path, settings, space, message):
    with pytest.raises(InputError, match=message):
        tune(tmp_path / "study", settings, space=space)
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize("path", sorted((ROOT / "tuning").glob("*.toml")), ids=lambda path: path.stem)
def test_the_ready_studies_give_their_trials_equal_work(path):
    given = config_of("tune", {"config": [path]})
    training, held_out = ([Instance(*bfpa_ray.load(f"kg-b:50:{at}").unconstrained(), best_known=1)] for at in (1, 2))
    options = given.build(StudyOptions)
    if path.stem.startswith("race"):
        plans = plans_of_race(training, held_out, given.grid(), Repetition(), options).values()
    else:
        plans = [StudyPlan(training, [], given.grid()[0], Repetition(), with_choices(options, given.grid()))]
    assert [objection for plan in plans for objection in plan.objections] == []


def test_a_stored_study_with_a_rule_that_never_holds_is_still_extended(tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(StudyPlan, "objections", [])
        tune(tmp_path, forbid="p>2")
    assert len(tune(tmp_path, forbid="p>2", trials=6).trials) == 6
    assert "can never hold" in caplog.text


VALUES = {name: [0.1, 0.3, 0.5, 0.7, 0.9] for name in ("p", "xover_prob")}


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("sampler", [partial(GridSampler, VALUES), BruteForceSampler], ids=["grid", "brute"])
@pytest.mark.parametrize("sizes", [(10, 40), (40,)])
def test_an_exhaustive_sampler_tries_each_allowed_point_once(tmp_path, sampler, sizes):
    weights = np.random.default_rng(1).random(60)
    problem = BinaryProblem(60, lambda rows: 1 + rows @ weights, vectorized=True, name="weighed", version="1")
    base = Settings(p=0.0, xover_prob=0.0, iterations=10, pop_size=10)
    for trials in sizes:
        result = tune(
            tmp_path, base, problem, space=VALUES, sampler=sampler(seed=1), trials=trials, forbid="p<0.6,xover_prob>0.4"
        )
    (target,) = json.loads((tmp_path / "study.json").read_text())["targets"]
    assert target["last"] < target["pilot"]  # Each move of the target replays the trials.
    tried = sorted((row["p"], row["xover_prob"]) for row in result.trials.to_pylist()[1:])
    assert tried == [(p, xover) for p in VALUES["p"] for xover in VALUES["xover_prob"] if p > 0.6 or xover < 0.4]
