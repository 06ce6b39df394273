"""A trial that raises fails, and the study goes on."""

import optuna
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, RunError, Settings
from bfpa_ray.tuning.evaluator import SettingFailed
from bfpa_ray.tuning.final import hold_final
from tests.tuning.simulation import Simulation, complete, plan_of

pytestmark = pytest.mark.usefixtures("undrawn")


class Tournament(bfpa_ray.BFPA):
    """It raises if there are more entrants than members."""

    entrants = bfpa_ray.Parameter(2, 1, 12)

    def choose_parent(self, member, population, rng):
        first = rng.integers(self.pop_size)
        ranked = [(first + place) % self.pop_size for place in range(self.pop_size)]
        return population.members[min((ranked[at] for at in range(self.entrants)), key=population.costs.__getitem__)]


def tune(out, entrants=2, **options):
    base = Settings(algorithm=Tournament, entrants=entrants, pop_size=6, iterations=2, target=1.0)
    defaults = {"space": "entrants=1:12,p=0:1", "trials": 30, "replicates": 2, "finalists": 3, "local": True}
    return bfpa_ray.tune("kg-b:12:1", base, out=out, **(defaults | options))


def test_just_the_trials_that_raise_fail_and_the_winner_works(tmp_path, caplog, bfpa):
    result = tune(tmp_path)
    rows = result.trials.to_pylist()
    assert len(rows) == 30
    assert [row["state"] == "FAIL" for row in rows] == [row["entrants"] > 6 for row in rows]
    assert result.best.entrants <= 6
    assert caplog.text.count("has failed, and the study goes on") == 1
    failed = result.study.get_trials(states=[optuna.trial.TrialState.FAIL])
    assert {trial.user_attrs["error"] for trial in failed} == {"IndexError: list index out of range"}
    assert f"{len(failed)} failed" in (said := bfpa("report", tmp_path)[1])
    assert "IndexError" in said
    runs = bfpa_ray.read_results(tmp_path)
    assert tune(tmp_path).trials.equals(result.trials)
    assert bfpa_ray.read_results(tmp_path) == runs


@pytest.mark.parametrize(
    "sampler", ["tpe", "cmaes", optuna.samplers.TPESampler(seed=0)], ids=["tpe", "cmaes", "optuna"]
)
def test_a_sampler_avoids_the_kind_of_trial_that_fails(tmp_path, sampler):
    """Half of the space fails."""
    states = tune(tmp_path, sampler=sampler, trials=80, in_flight=4, explain=False).trials["state"].to_pylist()
    assert states[40:].count("FAIL") <= 10


def test_workers_do_not_change_which_trials_fail(ray_session, tmp_path):
    alone = tune(tmp_path / "alone", in_flight=16, explain=False)
    assert tune(tmp_path / "ray", in_flight=16, explain=False, local=False, workers=2).trials.equals(alone.trials)


def test_a_base_setting_that_raises_leaves_a_study_without_a_winner(tmp_path):
    with pytest.raises(RunError, match=r"(?s)cannot do without.*IndexError"):
        tune(tmp_path, entrants=9)
    assert not (tmp_path / "best.toml").exists()


def test_a_winner_that_raises_only_on_held_out_instances_makes_way(tmp_path):
    def counts(rows):
        return rows.sum(1).astype(float)

    def fragile(rows):
        if len(rows) == 20:
            raise ZeroDivisionError
        return rows.sum(1).astype(float)

    def largest_population(runs):
        return -float('"pop_size": 20' in runs["settings"][0].as_py()) - float("10," in runs["settings"][0].as_py()) / 2

    training, held_out = (
        BinaryProblem(bits, objective, vectorized=True, best_known=0, name=objective.__name__, version="1")
        for bits, objective in ((30, counts), (31, fragile))
    )
    options = {"space": {"pop_size": [10, 20]}, "sampler": "grid", "replicates": 2, "explain": False, "local": True}
    base = Settings(pop_size=5, evaluations=40)
    assert bfpa_ray.tune(training, base, objective=largest_population, **options).best.pop_size == 20
    result = bfpa_ray.tune(training, base, objective=largest_population, test_instances=held_out, **options)
    assert result.best.pop_size == 10


def test_a_finalist_that_raises_in_the_final_drops_out():
    def truth(settings, problem, rng, count):
        return 110 - 5 * (settings.p < 0.2) - 3 * (settings.p < 0.4) + rng.normal(0, 1, count), 1

    class Fragile(Simulation):
        def runs(self, setting_runs):
            settings, _, seed = setting_runs.cells[0].id
            if '"p": 0.1,' in settings and seed == self.seeds.final:
                raise SettingFailed
            return super().runs(setting_runs)

    plan = plan_of([8, 9], replicates=10, objective="gap")
    trials = complete({"p": p} for p in (0.9, 0.1, 0.3, 0.5))
    assert hold_final(plan, Simulation(truth, 0), trials, 400)[0].trial == 1
    assert [result.trial for result in hold_final(plan, Fragile(truth, 0), trials, 400)][:1] == [2]
