"""Studies: how busy they keep the workers, what pruning saves, and the same trials under Ray Tune."""

import tempfile
import time
from pathlib import Path

import numpy as np
import optuna
from ray import tune
from ray.tune.search.optuna import OptunaSearch

import bfpa_ray
from benchmarks.common import check
from bfpa_ray.experiment.options import Repetition, Where
from bfpa_ray.inputs.sources import load_all
from bfpa_ray.islands.archipelago import Archipelago
from bfpa_ray.islands.outcome import outcome_of
from bfpa_ray.islands.run import Run
from bfpa_ray.problems.problem import Interface
from bfpa_ray.problems.workspace import Workspace, prepare
from bfpa_ray.results.store import open_store
from bfpa_ray.runtime.launch import open_driver, open_session
from bfpa_ray.runtime.sweep import Sweep
from bfpa_ray.tuning.evaluator import Evaluator
from bfpa_ray.tuning.objective import score_runs
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.plan import Plan
from bfpa_ray.tuning.race import Race
from bfpa_ray.tuning.sampling import distribution
from bfpa_ray.tuning.storage import open_study
from bfpa_ray.tuning.verdict import finalists_of, hold_final, paired_interval

WHERE = Where(workers=2)


def plan_of(instances: list[str], replicates: int, **options: object) -> Plan:
    return Plan(
        load_all(instances), [], bfpa_ray.Settings(), Repetition(replicates=replicates), StudyOptions(**options)
    )


def race(plan: Plan, fresh_replicates: int = 0) -> dict:
    """The trials alone, from the start of the workers on; then the winner's scores on fresh seeds."""
    with (
        tempfile.TemporaryDirectory() as folder,
        open_store(Path(folder), {}) as store,
        open_study(Path(folder), None, plan.identity()) as (study, storage),
        open_driver(WHERE, plan.problems, plan.algorithms) as driver,
    ):
        started, sweep = time.perf_counter(), Sweep(driver, store)
        evaluator = Evaluator(sweep, plan)
        evaluator.find_goals(plan.problems)
        Race(study, storage, plan, evaluator).run(lambda _: None)
        seconds = time.perf_counter() - started
        result = {"seconds": seconds, "busy": driver.usage.busy_seconds / 2 / seconds, "runs": sweep.runs_done}
        print(
            f"{plan.trials} trials, {sweep.runs_done:,} runs, {seconds:.0f} s, workers {result['busy']:.0%} busy",
            flush=True,
        )
        if fresh_replicates:
            finalists = finalists_of(study.trials, plan)
            winner = finalists[hold_final(plan, evaluator, finalists)[0]]  # What best.toml would hold.
            request = evaluator.request(winner, plan.problems, range(fresh_replicates), seed=1)
            result["fresh"] = evaluator.scores(request).score
        return result | {"points": [trial.params for trial in study.trials]}


def pruning() -> None:
    with open_session(WHERE):
        pruned, whole = (race(plan_of(["paper"], 90, trials=500, prune=prune), 500) for prune in (True, False))
    check("share of time that the workers are busy", pruned["busy"], at_least=0.85)
    check("runs without pruning over runs with it", whole["runs"] / pruned["runs"], at_least=2)
    mean, low, high = paired_interval(pruned["fresh"] - whole["fresh"])
    print(f"the winners score {pruned['fresh'].mean():.3f} with pruning and {whole['fresh'].mean():.3f} without")
    check(f"lower end of their difference ({mean:.3f}, up to {high:.3f})", low, at_most=0)


def _trial(point: dict, plan: Plan) -> dict[str, float]:
    settings, scores = bfpa_ray.Settings(**plan.settings(point).as_dict(), target="best-known"), []
    for problem in plan.problems:
        archipelago, outcomes = Archipelago(Workspace(prepare(problem, [Interface.OBJECTIVE])), settings), []
        for replicate in range(plan.repetition.replicates):
            run = Run(archipelago, 0, replicate)
            run.advance(lambda: False)
            outcomes.append(outcome_of(run.snapshot, problem))
        costs, efforts = np.array([(one.cost, one.evaluations_to_best) for one in outcomes]).T
        scores.append(score_runs("effort", problem, problem.goal, settings, costs, efforts).score)
    return {"score": float(np.mean(scores))}


def ray_tune() -> None:
    plan = plan_of(["paper"], 30, trials=100, prune=False)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with open_session(WHERE), tempfile.TemporaryDirectory() as folder:
        ours = race(plan)
        space = {dimension.name: distribution(dimension) for dimension in plan.space}
        search = OptunaSearch(space, metric="score", mode="min", points_to_evaluate=ours["points"])
        started = time.perf_counter()
        results = tune.Tuner(
            tune.with_parameters(_trial, plan=plan),
            tune_config=tune.TuneConfig(
                search_alg=search, num_samples=plan.trials, reuse_actors=True, max_concurrent_trials=2
            ),
            run_config=tune.RunConfig(storage_path=folder, verbose=0),
        ).fit()
        theirs = time.perf_counter() - started
    assert not results.errors
    check(f"Ray Tune's time ({theirs:.0f} s) over ours, on the same trials", theirs / ours["seconds"], at_least=1)


def many_trials() -> None:
    """With runs so few that the time is the driver's own."""
    result = race(plan_of(["cap71", "cap101"], 5, trials=5000))
    print(f"{1000 * result['seconds'] / 5000:.0f} ms a trial")


PARTS = [pruning, ray_tune, many_trials]
