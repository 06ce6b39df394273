"""Studies: how busy they keep the workers, what pruning saves, and the same trials under Ray Tune."""

import tempfile
import time
from pathlib import Path

import numpy as np
import optuna
from ray import tune
from ray.tune.search.optuna import OptunaSearch

import bfpa_ray
from benchmarks.common import bfpa, check
from benchmarks.tuners import CONDITIONAL, Scorer
from bfpa_ray.analysis.scaling.timing import warm_up
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.runtime.driver import Usage
from bfpa_ray.runner.runtime.launch import open_driver, open_session
from bfpa_ray.runner.runtime.progress import ProgressReporter
from bfpa_ray.runner.runtime.sweep import Sweep
from bfpa_ray.search.instances.sources import load_all
from bfpa_ray.tuning.conclusion import conclude
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.surrogate import on_one_thread
from bfpa_ray.tuning.scores import score_of
from bfpa_ray.tuning.storage import open_study
from bfpa_ray.tuning.study import evaluator_of, run_trials
from bfpa_ray.tuning.timetable import Timetable
from bfpa_ray.tuning.trials import distribution

WHERE = Resources(workers=2)


def plan_of(instances: list[str], replicates: int, iterations: int = 1000, **options: object) -> StudyPlan:
    return StudyPlan(
        load_all(instances),
        [],
        bfpa_ray.Settings(iterations=iterations),
        Repetition(replicates=replicates),
        StudyOptions(**options),
    )


def study(plan: StudyPlan, fresh_replicates: int = 0) -> dict:
    """The trials alone, on workers that are up, with all storing; then the winner's scores on fresh seeds."""
    with (
        tempfile.TemporaryDirectory() as folder,
        open_store(Path(folder), {}) as store,
        open_study(store, plan) as trial_store,
        open_driver(WHERE, plan.problems, plan.algorithms) as driver,
        ProgressReporter(store, plan.trials, "trials", shown=False) as meter,
    ):
        warm_up(driver, 2, plan.problems, plan.base)
        sweep = Sweep(driver, store, meter)
        driver.usage = Usage()
        started = time.perf_counter()
        own = time.process_time()
        evaluator = evaluator_of(sweep, plan, trial_store)
        run_trials(sweep, plan, trial_store, evaluator, Timetable(None), meter)
        store.flush()
        seconds = time.perf_counter() - started
        own = time.process_time() - own
        result = {"seconds": seconds, "busy": driver.usage.busy_seconds / 2 / seconds, "runs": sweep.runs_done}
        result["search over driver"] = driver.usage.search_seconds / own
        print(
            f"{plan.trials} trials, {sweep.runs_done:,} runs, {seconds:.0f} s, workers {result['busy']:.0%} busy, "
            f"{driver.usage.search_seconds:.0f} s of search, {1000 * own / plan.trials:.2f} ms of the driver a trial",
            flush=True,
        )
        if fresh_replicates:
            winner = plan.settings(conclude(plan, evaluator, trial_store.trials, Timetable(None)).winner.point)
            fresh = evaluator.runs(evaluator.enter(winner, plan.problems, fresh_replicates, seed=1))
            result["fresh"] = score_of(plan.objectives[0], fresh)
        return result | {"points": [trial.point for trial in trial_store.trials]}


def driver_share() -> None:
    """The processor time is that of the driver's whole process, Ray's threads in it included."""
    with open_session(WHERE):
        # Ray's start ends the threads of BLAS. They spin once as they come back, which is no part of any trial.
        with on_one_thread():
            time.sleep(1)
        for trials, least in ((600, 100), (5000, 60)):
            ratio = study(plan_of(["paper"], 30, trials=trials, in_flight=64))["search over driver"]
            check(f"{trials} trials, seconds of search for each of the driver's", ratio, at_least=least)
        plan = plan_of(["paper"], 30, trials=600, in_flight=64, space=CONDITIONAL)
        check("600 trials of a conditional space, the same", study(plan)["search over driver"], at_least=30)


def pruning() -> None:
    with open_session(WHERE):
        pruned, whole = (study(plan_of(["paper"], 90, trials=500, prune=prune), 500) for prune in (True, False))
    check("share of time that the workers are busy", pruned["busy"], at_least=0.85)
    check("runs without pruning over runs with it", whole["runs"] / pruned["runs"], at_least=2)
    mean, low, high = pruned["fresh"].estimate(less=whole["fresh"])
    print(f"the winners score {pruned['fresh'].value:.3f} with pruning and {whole['fresh'].value:.3f} without")
    check(f"lower end of their difference ({mean:.3f}, up to {high:.3f})", low, at_most=0)


def _trial(point: dict, plan: StudyPlan) -> dict[str, float]:
    scorer = Scorer(plan)
    problems = range(len(plan.problems))
    return {"score": float(np.mean([scorer.scores(point, at, 0, plan.repetition.replicates) for at in problems]))}


def ray_tune() -> None:
    plan = plan_of(["paper"], 30, trials=100, prune=False)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with open_session(WHERE), tempfile.TemporaryDirectory() as folder:
        ours = study(plan)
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
    """Whole commands, with runs so small that the time is the driver's own."""
    few, many = (
        bfpa(f"tune cap71 --iterations 1 --replicates 2 --trials {trials}").seconds for trials in (2000, 20_000)
    )
    check(f"20,000 trials ({many:.0f} s) over 2000 ({few:.1f} s)", many / few, at_most=12)
    with open_session(WHERE):
        plans = (plan_of(["cap71"], 2, iterations=1, trials=trials) for trials in (2000, 20_000))
        few, many = (study(plan)["seconds"] for plan in plans)
    check("the same without start-up, the final and the report", many / few, at_most=12)


PARTS = [driver_share, many_trials, pruning, ray_tune]
