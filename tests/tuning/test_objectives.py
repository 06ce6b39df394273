"""Scores, objectives of the user's, and two objectives at once."""

import json
import math
import tomllib

import numpy as np
import optuna
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.trial import TrialState
from scipy import stats

import bfpa_ray
from bfpa_ray import BinaryProblem, InputError, Instance, RunError, Settings
from bfpa_ray.tuning.front import best_first, front_of
from bfpa_ray.tuning.objective import Objective, parse_objectives
from bfpa_ray.tuning.scores import MeanScore, run_scores, score_of
from bfpa_ray.tuning.trials import Trial
from tests.tuning.simulation import plan_of, runs_of

pytestmark = pytest.mark.usefixtures("short_pilots")

SHORT = Settings(evaluations=600, pop_size=10)
TWO = {"objective": "gap,evaluations", "space": "p=0:1,xover_prob=0:1,evaluations=50:3000:log"}


def tune(out, instances=("kg-b:30:1", "euclid:40:1"), **options):
    options = {"trials": 30, "replicates": 15, "in_flight": 4, "local": True, "traces": "none"} | options
    return bfpa_ray.tune(instances, SHORT, out=out, **options)


def worst_gap(runs):
    return pc.max(runs["gap"])


def test_scores_do_not_saturate_or_depend_on_scale():
    costs = np.array([[100, 100, 100.1, 150]])
    efforts = np.array([10, 500, 1, 1])
    for objective in ("effort", "gap", "hits"):
        small, large = (
            run_scores(
                Objective(objective), runs_of([BinaryProblem(4, np.sum, best_known=100 * k)], costs * k, efforts)
            )[0]
            for k in (1, 1e6)
        )
        assert small == pytest.approx(large)
        assert len(set(small)) == {"effort": 4, "gap": 3, "hits": 2}[objective]
        assert (np.diff(small) >= 0).all()


def test_the_interval_of_a_mean_is_students():
    first, other = np.random.default_rng(0).normal(size=(2, 3, 12))
    expected = stats.ttest_rel(first.mean(axis=0), other.mean(axis=0)).confidence_interval()
    assert MeanScore(first).estimate(MeanScore(other))[1:] == pytest.approx(expected)


@pytest.mark.slow
def test_the_bootstrap_covers_a_known_difference_of_medians_and_seldom_prunes_an_equal():
    (median,) = parse_objectives(lambda runs: np.median(runs["cost"].to_numpy()))
    problems = plan_of([8, 9]).problems
    rng = np.random.default_rng(0)
    covered = 0
    pruned = np.zeros(2)
    for _ in range(60):
        draws = (100 + shift + rng.exponential(1, (2, 12)) for shift in (0, 0, 2))
        leader, equal, worse = (score_of(median, runs_of(problems, costs)) for costs in draws)
        _, low, high = worse.estimate(leader)
        covered += 0 < low <= 2 <= high
        pruned += equal.is_hopeless(leader), worse.is_hopeless(leader)
    assert covered >= 53
    assert pruned[0] <= 12
    assert pruned[1] == 60


def test_an_own_objective_is_of_the_stored_runs(tmp_path):
    optimum = bfpa_ray.solve("kg-b:30:1", exact=True, local=True).cost
    problem = Instance(*bfpa_ray.load("kg-b:30:1").unconstrained(), best_known=optimum)

    def expected_evaluations(runs):
        hits = pc.sum(runs["hit"]).as_py()
        return pc.sum(runs["evaluations"]).as_py() / hits if hits else math.inf

    result = tune(tmp_path, problem, objective=expected_evaluations, replicates=30, final_replicates=10, explain=False)
    runs = bfpa_ray.read_results(tmp_path).to_pandas()
    rows = result.trials.to_pylist()
    for row in rows:
        own = runs[(runs.p == row["p"]) & (runs.seed == 0) & (runs.replicate < row["runs"])]
        assert row["value"] == (own.evaluations.sum() / own.hit.sum() if own.hit.any() else math.inf)
    assert {(row["state"], row["runs"]) for row in rows} == {("COMPLETE", 30), ("PRUNED", 10)}
    assert math.inf in result.trials["value"].to_pylist()
    assert "what expected_evaluations makes of the runs" in bfpa_ray.report(tmp_path).path.read_text()


def test_an_own_objective_comes_from_a_file_and_may_not_change(tmp_path, bfpa, png_only):
    (tmp_path / "study.toml").write_text('objective = "mine.py:worst"\ntrials = 4\nreplicates = 2\niterations = 5')
    line = "tune", "kg-a:12:1", "--config", tmp_path / "study.toml", "--local", "--out", tmp_path / "out"
    (tmp_path / "mine.py").write_text("def worst(runs):\n    return max(runs['cost'].to_pylist())\n")
    assert bfpa(*line)[0] == bfpa(*line)[0] == 0
    (tmp_path / "mine.py").write_text("def worst(runs):\n    return -min(runs['cost'].to_pylist())\n")
    status, _, errors = bfpa(*line)
    assert status == 2
    assert "objective differs" in errors


def test_a_study_in_which_every_value_is_infinite_still_ends_in_a_report(tmp_path, png_only):
    result = tune(tmp_path, objective=lambda runs: math.inf, trials=12, replicates=2, explain=False)
    assert result.best == SHORT
    assert "verdict" in bfpa_ray.report(tmp_path).tables


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda runs: runs["seconds"], "your function raised KeyError.* the columns instance, replicate, cost"),
        (lambda runs: runs["cost"].to_pylist(), r"returned \[.* It must return a number"),
        (lambda runs: math.nan, "returned nan for Settings"),
    ],
)
def test_a_faulty_objective_gets_a_message(tmp_path, objective, message):
    with pytest.raises(RunError, match=message):
        tune(tmp_path, objective=objective, replicates=2)
    assert len(tune(tmp_path, objective=worst_gap, replicates=2, trials=9, explain=False).trials) == 9


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=12))
def test_the_front_is_what_nothing_dominates_and_it_ranks_first(pairs):
    trials = [Trial(at, {}, 0, state=TrialState.COMPLETE, values=pair) for at, pair in enumerate(pairs)]
    best = {pair for pair in pairs if not any(other != pair and np.less_equal(other, pair).all() for other in pairs)}
    ordered = best_first(trials)
    assert [trial.values for trial in front_of(trials)] == sorted(best)
    assert {trial.values for trial in ordered[: len(best)]} == best
    assert {trial.values for trial in ordered[: min(2, len(best))]} == {min(best), max(best)}
    assert sorted(trial.number for trial in ordered) == [*range(len(pairs))]


def test_two_objectives_give_a_front_with_a_file_for_each_setting(tmp_path, png_only):
    tune(tmp_path, trials=12, **TWO)
    result = tune(tmp_path, trials=50, **TWO)
    rows = result.trials.to_pylist()
    assert all(row["second_value"] == row["evaluations"] for row in rows)
    complete = np.array([(row["value"], row["second_value"]) for row in rows if row["state"] == "COMPLETE"])
    unbeaten = sorted(
        {(*trial,) for trial in complete if not ((complete <= trial).all(1) & (complete < trial).any(1)).any()}
    )
    assert [(rows[at]["value"], rows[at]["second_value"]) for at in result.front] == unbeaten
    assert len(unbeaten) > 3 and len(complete) < 50
    assert result.best == next(iter(result.front.values()))
    files = {path.name: tomllib.loads(path.read_text()) for path in tmp_path.glob("front/*")}
    assert files == {
        f"trial-{number}.toml": {"instances": ["kg-b:30:1", "euclid:40:1"], "seed": 1_000_000, **settings.portable()}
        for number, settings in result.front.items()
    }
    report = bfpa_ray.report(tmp_path)
    assert {*report.tables["front"]["trial"].to_pylist()} == {*map(str, {0, *result.front})}
    assert "front" in report.figures
    journal = (tmp_path / "study.journal").read_bytes().splitlines(keepends=True)
    (tmp_path / "study.journal").write_bytes(b"".join(journal[: len(journal) * 2 // 3]))
    thinned = tune(tmp_path, trials=50, finalists=2, **TWO)
    assert thinned.trials.equals(result.trials)
    assert [*thinned.front] == [*result.front][:: len(result.front) - 1]
    assert json.loads((tmp_path / "study.json").read_text())["second"]["objective"] == "evaluations"


def test_optunas_samplers_take_two_objectives_of_any_kind(tmp_path):
    sampler = optuna.samplers.NSGAIISampler(seed=1, population_size=6)
    result = tune(tmp_path, objective=[worst_gap, "effort"], sampler=sampler, replicates=4, explain=False)
    assert len(result.trials) == 30
    assert all(len(row.scores) == 2 for row in result.verdict)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "gaps"}, "Did you mean gap?"),
        ({"objective": "gap,gap"}, "one objective, or two different ones"),
        ({"objective": "gap,hits,effort"}, "one objective, or two different ones"),
        ({"objective": "evaluations"}, "the least budget would win"),
        ({"objective": "gap,evaluations"}, "every trial has the same evaluations"),
        (TWO | {"objective": "gap,moves"}, "the largest would win"),
        (TWO | {"objective": "gap"}, "the largest would win"),
        (TWO | {"objective": "effort,evaluations"}, "Weigh it against the gap or the hits"),
        ({"objective": "gap,moves", "space": "moves=10:100"}, "counts its effort in evaluations"),
        (TWO | {"sampler": "cmaes"}, "cmaes follows one objective"),
        (TWO | {"space": "evaluations=2:100"}, "evaluations"),
    ],
)
def test_bad_objectives_are_refused_at_once(tmp_path, options, message):
    with pytest.raises(InputError) as raised:
        tune(tmp_path / "out", **options)
    assert message in str(raised.value)
    assert not (tmp_path / "out").exists()
