"""Studies among algorithms, with parameters that depend on others and combinations that are forbidden."""

import json
import shutil

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.tuning.export import _importances
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.plan import StudyPlan, with_choices
from bfpa_ray.tuning.samplers.registry import sampler_for
from bfpa_ray.tuning.trials import Trial
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("short_pilots")

SHORT = {"evaluations": 200, "pop_size": 8}
SPACE = {
    "migrants": {"low": 1, "high": 3, "points": 2},
    "phi": {"low": 0.01, "high": 0.1, "points": 2, "when": "step_size>2"},
    "step_size": {"low": 1, "high": 4, "points": 2},
    "inertia": {"low": 0.5, "high": 1, "points": 2},
    "topology": ["none", "ring"],
    "islands": [1, 2, 3],
    "algorithm": ["bfpa", "pso"],
}


def tune(out, settings=None, **options):
    options = {"trials": 60, "replicates": 2, "final_replicates": 2, "finalists": 1, "in_flight": 4} | options
    return bfpa_ray.tune("kg-b:20:1", settings or Settings(**SHORT), out=out, local=True, **options)


def test_each_algorithm_searches_its_own_parameters(tmp_path, png_only):
    rows = tune(tmp_path, Grid(algorithm=["bfpa", "fpa", "ga"], **SHORT), sampler="random").trials.to_pylist()
    own = {
        "bfpa": {"p", "xover_prob", "phi", "step_size"},
        "fpa": {"p", "levy_scale", "sigmoid_range"},
        "ga": {"tournament_size", "mating_prob", "mutation_bits"},
    }
    for row in rows:
        assert {name for name in set().union(*own.values()) if row[name] is not None} == own[row["algorithm"]]
    assert len({row["settings"] for row in rows}) == 60
    assert "contours" in bfpa_ray.report(tmp_path).figures


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler", ["tpe", "cmaes", "random", "qmc", "grid", optuna.samplers.TPESampler(seed=0)], ids=str
)
def test_every_sampler_keeps_to_the_conditions(tmp_path, sampler):
    options = {"space": SPACE, "forbid": "algorithm=pso,islands>2", "sampler": sampler}
    trials = tune(tmp_path, **options).trials
    for row in trials.to_pylist()[1:]:
        is_bfpa = row["algorithm"] == "bfpa"
        used = json.loads(row["settings"])
        expected = {"step_size": is_bfpa, "phi": is_bfpa and row["step_size"] > 2, "inertia": not is_bfpa}
        expected |= {"topology": row["islands"] > 1, "migrants": row["topology"] == "ring"}
        assert {name: row[name] is not None for name in expected} == expected
        assert used.get("phi") == (row["phi"] or 0.0025 if is_bfpa else None)
        assert is_bfpa or row["islands"] <= 2
    if sampler == "grid":  # bfpa has 3 of its own by 7 of the islands, and pso 2 by 4.
        assert len(set(trials["settings"].to_pylist())) == len(trials) == 1 + 21 + 8
    if isinstance(sampler, str):
        lines = (tmp_path / "study.journal").read_bytes().splitlines(keepends=True)
        (tmp_path / "study.journal").write_bytes(b"".join(lines[: len(lines) // 2]))
        assert tune(tmp_path, **options).trials.equals(trials)
    with pytest.raises(InputError, match="forbid differs"):
        tune(tmp_path, space=SPACE, sampler=sampler)


def searched(sampler, seed):
    """A study of a function that is least for ga with a mating_prob of 0.3, and does not depend on much else."""
    grid = Grid(algorithm=["bfpa", "pso", "ga"], **SHORT)
    options = with_choices(StudyOptions(sampler=sampler, in_flight=1), grid)
    plan = StudyPlan([bfpa_ray.load("kg-b:20:1")], [], grid[0], Repetition(seed=seed), options)
    drawing = sampler_for(plan, None)
    trials = []
    for number in range(1, 101):
        trials.append(trial := Trial(number, {}, number - 1, state=TrialState.COMPLETE))
        trial.point = drawing.draw_allowed(trial)
        drawing.began(trial)
        trial.values = (abs(trial.point["mating_prob"] - 0.3) if trial.point["algorithm"] == "ga" else 1.0,)
        drawing.ended(trial)
    return plan, trials


@pytest.mark.slow
def test_tpe_homes_in_on_one_algorithms_parameter():
    tpe, chance = (
        np.mean([trial.values[0] < 0.05 for seed in range(5) for trial in searched(sampler, seed)[1][50:]])
        for sampler in ("tpe", "random")
    )
    assert tpe > 5 * chance > 0


def test_tpe_tries_each_algorithm_equally_often_at_first():
    first = [trial.point["algorithm"] for trial in searched("tpe", 0)[1][:30]]
    assert [first.count(name) for name in ("bfpa", "pso", "ga")] == [10] * 3


def test_the_parameters_of_a_poor_algorithm_are_not_called_important():
    plan, trials = searched("random", 0)
    importance = _importances(trials, plan)
    assert set(sorted(importance, key=importance.get)[-2:]) == {"algorithm", "mating_prob"}


def test_a_released_study_among_algorithms_is_extended_as_it_began(tmp_path, bfpa, caplog):
    shutil.copytree(ROOT / "tests" / "released" / "second" / "algorithms-study", tmp_path / "study")
    before = bfpa_ray.read_results(tmp_path / "study", "trials")
    line = "tune kg-a:12:1 --algorithm bfpa,pso --evaluations 60 --replicates 2 --final-replicates 2 --finalists 1"
    assert bfpa(*line.split(), "--traces", "none", "--trials", 14, "--local", "--out", tmp_path / "study")[0] == 0
    after = bfpa_ray.read_results(tmp_path / "study", "trials")
    assert (len(after), after["settings"][:6]) == (14, before["settings"])
    assert {row["p"] for row in after.to_pylist() if row["algorithm"] == "pso"} == {None}
    assert "searches the parameters of its first algorithm only" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": "p=0:1 when phi>0.1,phi=0:1 when p>0.1"}, "the conditions go in a circle"),
        ({"space": "p=0:1 when iland>1"}, 'space.p.when: "iland" is not a setting. Did you mean islands?'),
        ({"space": "p=0:1 when islands"}, "Write NAME, one of"),
        ({"space": "algorithm=pso|ga when islands>1"}, "it takes no when"),
        ({"space": {"p": {"choices": [0, 1], "low": 0}}}, "either choices or a range"),
        ({"forbid": "p>0.5"}, "rules out the base setting"),
        ({"forbid": "pp>0.5"}, 'forbid: "pp" is not a setting'),
        ({"forbid": "p=xover_prob"}, "compare it with another setting"),
        ({"space": "topology=ring|star|full", "forbid": "topology=star|ful"}, 'topology is never "ful"'),
        ({"space": "p=0:1 when schedule=eq8"}, 'space.p.when: schedule is never "eq8"'),
        ({"forbid": "algorithm=pos"}, "No algorithm has that name"),
        ({"space": "p=0:0.8", "forbid": "p>0.8"}, "can never hold"),
        ({"forbid": "p>0.9,p<0.8"}, "can never hold"),
        ({"forbid": "step_size>2"}, "can never hold"),
        ({"space": "islands=1:4", "forbid": "islands>2,islands<3"}, "can never hold"),
        ({"space": "algorithm=bfpa|ga,phi=0:1", "forbid": "algorithm=ga,phi>0.5"}, "can never hold"),
        ({"space": "p=0:0.5", "forbid": "p<0.6"}, "ruled out 2,000 points in a row"),
    ],
)
def test_bad_conditions(tmp_path, options, message):
    with pytest.raises(InputError) as raised:
        tune(tmp_path, **options)
    assert message in str(raised.value)


@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "random", "grid"])
def test_a_rule_may_compare_two_parameters(sampler):
    base = bfpa_ray.Settings(algorithm="cpso", iterations=3, target=1.0)
    options = {"trials": 20, "replicates": 2, "finalists": 1, "explain": False, "local": True, "sampler": sampler}
    space = "inertia=0.2:1,last_inertia=0.2:1"
    rows = bfpa_ray.tune("kg-b:9:1", base, space=space, forbid="last_inertia>inertia", **options).trials.to_pylist()
    assert len(rows) == (16 if sampler == "grid" else 20)
    assert all(row["last_inertia"] <= row["inertia"] for row in rows[1:])


@pytest.mark.parametrize(
    ("rule", "message"),
    [("phi>xover_prob", "can never hold"), ("p>step_size", "can never hold"), ("p>xover", "Did you mean xover_prob")],
)
def test_a_comparison_that_cannot_hold_is_refused(rule, message):
    with pytest.raises(bfpa_ray.InputError, match=message):
        bfpa_ray.tune("kg-b:9:1", space="p=0:1,phi=0:0.1,xover_prob=0.1:1", forbid=rule, local=True)


@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "qmc", "grid", optuna.samplers.RandomSampler(0)])
def test_a_space_may_have_steps(tmp_path, sampler):
    base = bfpa_ray.Settings(evaluations=60, pop_size=10, target=1.0)
    options = {"trials": 40, "replicates": 2, "finalists": 1, "explain": False, "local": True, "sampler": sampler}
    space = "p=0:0.35:0.1,pop_size=4:12:4,step_size=0.1n:0.3n:0.1n"
    rows = bfpa_ray.tune("kg-b:9:1", base, space=space, out=tmp_path, **options).trials.to_pylist()[1:]
    assert {row["p"] for row in rows} == {0, 0.1, 0.2, 0.3}
    assert {row["pop_size"] for row in rows} == {4, 8, 12}
    assert {json.loads(row["settings"])["step_size"] for row in rows} == {"0.1n", "0.2n", "0.3n"}
    assert bfpa_ray.tune("kg-b:9:1", base, space=space, out=tmp_path, **options).trials.to_pylist()[1:] == rows
