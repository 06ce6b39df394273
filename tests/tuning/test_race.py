"""A race of algorithms that are each tuned alike."""

import json
import signal

import pytest

import bfpa_ray
from bfpa_ray import Grid, InputError
from bfpa_ray.cli.flags import config_of
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.search.algorithms.registry import BUILT_IN
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.race import plans_of_race
from bfpa_ray.tuning.setting_files import write_settings
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("short_pilots", "png_only")

HELD_OUT = ["kg-b:20:2", "kg-b:20:3"]


def race(out, grid=None, **options):
    options = {"test_instances": HELD_OUT, "trials": 6, "replicates": 3, "explain": False, "local": True} | options
    return bfpa_ray.race("kg-b:20:1", grid or Grid(algorithm=["bfpa", "fpa"], iterations=9), out=out, **options)


def test_one_command_tunes_each_alike_and_compares_the_winners(tmp_path, bfpa):
    line = "race kg-b:20:1 --algorithm bfpa,fpa,ga --iterations 9 --trials 6 --replicates 3 --no-explain --local"
    status, output, _ = bfpa(*line.split(), "--test-instances", ",".join(HELD_OUT), "--out", tmp_path / "race")
    assert status == 0
    assert "The studies" in output and "Comparison" in output
    runs = bfpa_ray.read_results(tmp_path / "race").to_pandas()
    assert runs.groupby(["label", "instance"]).size().tolist() == [6] * 6
    assert set(runs.instance) == {"kg-b-20x20-2", "kg-b-20x20-3"}
    assert set(runs.evaluations) == {200}
    for name, searched in (("bfpa", "phi"), ("fpa", "levy_scale"), ("ga", "mating_prob")):
        study = tmp_path / "race" / "studies" / name
        trials = bfpa_ray.read_results(study, "trials")
        own = bfpa_ray.read_results(study).to_pandas()
        assert len(set(trials[searched].to_pylist())) == 6
        assert set(own[own.algorithm == name].evaluations) == {200}
        assert set(own.instance) == {"kg-b-20x20-1"}
        summary = json.loads((study / "study.json").read_text())
        assert summary["runs"] == len(own)
        winner = next(row["trial"] for row in summary["verdict"] if row["chosen"])
        assert set(runs[runs.label == name].settings) == {trials["settings"][winner].as_py()}
    assert {"comparison", "studies"} <= bfpa_ray.report(tmp_path / "race").tables.keys()
    assert bfpa("run", "--config", tmp_path / "race", "--local", "--out", tmp_path / "again")[0] == 0
    assert sorted(bfpa_ray.read_results(tmp_path / "again")["cost"].to_pylist()) == sorted(runs.cost)


def test_a_longer_race_compares_only_its_present_winners(tmp_path):
    first = race(tmp_path, trials=1)
    later = race(tmp_path, trials=12)
    assert any(first.studies[name].best != later.studies[name].best for name in first.studies)
    assert sorted(later.report.tables["comparison"].column_names[2:]) == ["bfpa", "fpa"]
    assert any(label.endswith("(earlier)") for label in bfpa_ray.read_results(tmp_path)["label"].to_pylist())


def test_each_searches_its_own_part_of_a_space(ray_session, tmp_path):
    space = "algorithm=bfpa|fpa,pop_size=4:12,phi=0.01:0.1,levy_scale=0.1:1"
    result = race(tmp_path, Grid(iterations=9), space=space, forbid="phi>0.05", local=False)
    assert result.studies["bfpa"].trials.column_names[3:-2] == ["pop_size", "phi"]
    assert result.studies["fpa"].trials.column_names[3:-2] == ["pop_size", "levy_scale"]
    assert max(result.studies["bfpa"].trials["phi"].to_pylist()) <= 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": Grid(p=[0.1, 0.2])}, "a race needs two or more"),
        ({"test_instances": []}, "a race needs some"),
        ({"test_instances": "kg-b:20:1"}, "among both"),
        ({"grid": Grid(algorithm=["bfpa", "memetic"])}, "one unit of effort"),
        ({"grid": Grid(algorithm=["bfpa", "ga"], iterations=[5, 6])}, "one budget for all"),
        ({"space": "phi=0.01:0.1"}, "no parameter of fpa"),
        ({"objective": "gap,hits"}, "one objective"),
        ({"trails": 3}, "Did you mean trials?"),
    ],
)
def test_an_unfair_race_is_refused_at_once(tmp_path, options, message):
    with pytest.raises(InputError) as raised:
        race(tmp_path / "out", **options)
    assert message in str(raised.value)
    assert not (tmp_path / "out").exists()


def test_other_results_are_not_mixed_into_a_race(tmp_path):
    bfpa_ray.run("kg-b:20:2", replicates=1, local=True, out=tmp_path)
    with pytest.raises(InputError, match="not a race's"):
        race(tmp_path)


def test_a_refused_race_begins_no_study_and_keeps_the_summary(tmp_path, undrawn):
    race(tmp_path, trials=1)
    before = (tmp_path / "race.json").read_text()
    rivals = Grid(algorithm=["pso", "bfpa"], iterations=9)
    with pytest.raises(InputError, match="seed differs"):
        race(tmp_path, rivals, trials=1, seed=1)
    assert (tmp_path / "race.json").read_text() == before
    assert not (tmp_path / "studies" / "pso").exists()
    assert list(race(tmp_path, rivals, trials=1).studies) == ["pso", "bfpa"]
    assert list(json.loads((tmp_path / "race.json").read_text())["studies"]) == ["pso", "bfpa"]


def test_a_race_that_was_stopped_before_its_summary_goes_on(tmp_path, undrawn, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("bfpa_ray.tuning.race.write_text", stop)
        race(tmp_path, trials=1)
    assert (tmp_path / "bfpa.json").exists()
    assert list(race(tmp_path, trials=1).studies) == ["bfpa", "fpa"]


def test_a_signal_after_a_studys_last_run_stops_the_race(tmp_path, bfpa, monkeypatch):

    def signalled(*arguments):
        signal.raise_signal(signal.SIGTERM)
        write_settings(*arguments)

    monkeypatch.setattr("bfpa_ray.tuning.study.write_settings", signalled)
    line = "race kg-b:20:1 --algorithm bfpa,fpa --iterations 9 --trials 1 --replicates 3 --no-explain --local"
    status, _, errors = bfpa(*line.split(), "--test-instances", HELD_OUT[0], "--out", tmp_path)
    assert status == 130
    assert "repeat the same command" in errors
    assert (tmp_path / "studies" / "bfpa" / "best.toml").exists()
    assert not (tmp_path / "studies" / "fpa").exists()


@pytest.mark.parametrize(("name", "tests", "evaluations"), [("paper", 12, "1001n"), ("80000", 35, 80_000)])
def test_the_ready_races_tune_every_algorithm_alike(data, name, tests, evaluations):
    given = config_of("race", {"config": [ROOT / "tuning" / f"race-{name}.toml"]})
    held_out = given.problems("test_instances")
    plans = plans_of_race(given.problems(), held_out, given.grid(), given.build(Repetition), given.build(StudyOptions))
    assert len(held_out) == tests
    assert plans.keys() == {name for name, definition in BUILT_IN.items() if definition.budget_unit == "evaluations"}
    assert len({(plan.trials, plan.repetition.replicates) for plan in plans.values()}) == 1
    for algorithm, plan in plans.items():
        assert plan.base.evaluations == evaluations
        assert {dimension.name for dimension in plan.space} >= BUILT_IN[algorithm].default_space().keys()


def test_a_study_refuses_an_algorithm_whose_runs_would_not_repeat(tmp_path):
    (tmp_path / "wild.py").write_text(
        "import random\nimport bfpa_ray\n\nclass Wild(bfpa_ray.BFPA):\n"
        "    def mutate(self, child, flips, rng):\n        rng.flip(child, random.randint(1, 2))\n"
    )
    with pytest.raises(InputError, match="global or unseeded random numbers"):
        race(tmp_path / "out", Grid(algorithm=[f"{tmp_path}/wild.py:Wild", "bfpa"], iterations=9))
