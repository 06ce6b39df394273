"""How good a study's winners are: over ten seeds, and against those of irace and SMAC3 at equal runs.

irace needs `Rscript` with its package, as from conda-forge's r-irace; BFPA_RSCRIPT may name the program. SMAC3 needs a
Python that has `smac`, which BFPA_SMAC_PYTHON names. Each asks this process for its runs, through a pipe.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numba
import numpy as np

import bfpa_ray
from benchmarks.common import check
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.records import SCORED_COLUMNS
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.instances.sources import load_all
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.outcome import outcome_of
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.problem import OBJECTIVE
from bfpa_ray.search.workspace import Workspace, prepare
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.scores import MeanScore, run_scores
from bfpa_ray.tuning.study import run_study
from bfpa_ray.tuning.trial_runs import TrialRuns, scoring_basis

FRESH_RUNS = 12_000
FRESH_SEED = 2**45
SEEDS_AGAINST_PEERS = 5
# SMAC3 refits its model on all its calls, which takes hours if each is one run.
RUNS_IN_A_CALL_OF_SMAC = 12
CONDITIONAL = (
    "algorithm=bfpa|pso|ga,pop_size=4:64:log,islands=1:8,topology=ring|full,migration_interval=2:100:log,"
    "p=0:1,xover_prob=0:1,phi=0.0001:0.1:log,step_size=0.005n:0.5n:log,"
    "inertia=0.7:1.3,cognitive=0.1:10:log,social=0.1:10:log,max_velocity=1:8,"
    "tournament_size=1:16:log,mating_prob=0:1,mutation_bits=0.1:6:log"
)
HERE = Path(__file__).parent


class Scorer:
    """Does runs in this process, and scores them as a study would."""

    def __init__(self, plan: StudyPlan, goals: list[Goal] | None = None) -> None:
        self._plan = plan
        self._goals = goals or [problem.goal for problem in plan.problems]
        self._workspaces = [Workspace(prepare(problem, [OBJECTIVE])) for problem in plan.problems]

    def scores(self, point: dict[str, Any], at: int, seed: int, replicates: int) -> np.ndarray:
        problem = self._plan.problems[at]
        settings = self._plan.settings(point)
        settings = with_values(settings, {"target": "best-known" if problem.goal else None})
        archipelago = Archipelago(self._workspaces[at], settings)
        rows = []
        for replicate in range(replicates):
            run = Run(archipelago, seed, replicate)
            run.advance(lambda: False)
            outcome = outcome_of(run.snapshot, problem)
            rows.append([getattr(outcome, name) for name in SCORED_COLUMNS])
        runs = TrialRuns(
            [problem], settings, scoring_basis([problem], [self._goals[at]], settings), np.array([rows], float)
        )
        return run_scores(self._plan.objectives[0], runs)[0]


def _hits_of_winner(seed: int) -> tuple[int, float]:
    with tempfile.TemporaryDirectory() as folder:
        best = bfpa_ray.tune("paper", trials=100, seed=seed, traces="none", local=True, out=folder).best
        runs = len(bfpa_ray.read_results(folder, columns=["run_id"]))
    aimed = with_values(best, {"target": "best-known"})
    replicates = FRESH_RUNS // 12
    fresh = bfpa_ray.run("paper", aimed, replicates=replicates, seed=FRESH_SEED + seed, traces="none", local=True)
    return runs, 100 * float(np.mean(fresh["hit"].to_numpy()))


def ten_seeds() -> None:
    """Default studies of the paper's instances. Their runs are all that the folder holds."""
    with ProcessPoolExecutor(2) as pool:
        for seed, (runs, hits) in enumerate(pool.map(_hits_of_winner, range(10))):
            check(f"seed {seed}, the study's runs", runs, at_most=25_000)
            check(f"seed {seed}, the winner's hits in percent", hits, at_least=99.7)


def _max_cut(seed: int) -> bfpa_ray.BinaryProblem:
    rng = np.random.default_rng(seed)
    ends = rng.integers(80, size=(240, 2))
    weights = rng.choice([-1.0, 1.0, 2.0], 240)

    @numba.njit
    def cut(bits: np.ndarray) -> float:
        total = 0.0
        for edge in range(len(weights)):
            total += weights[edge] * (bits[ends[edge, 0]] != bits[ends[edge, 1]])
        return total

    return bfpa_ray.BinaryProblem(80, cut, maximize=True, name=f"cut-{seed}")


def _scenario(name: str, seed: int) -> tuple[StudyPlan, Scorer]:
    if name == "conditional":
        problems = load_all(["paper"])
        base = bfpa_ray.Settings(evaluations="200n", pop_size=25)
        replicates = 15
        options = StudyOptions(space=CONDITIONAL, explain=False)
        goals = None
    else:
        problems = [*map(_max_cut, range(4))]
        base = bfpa_ray.Settings(evaluations=4000, pop_size=25)
        replicates = 30
        space = "p=0:1,xover_prob=0:1,phi=0.0001:0.1:log,step_size=0.005n:0.5n:log,pop_size=4:64:log"
        options = StudyOptions(space=space, objective="gap", explain=False)
        # Our study is not told of these. They give the peers' gaps, and the judge's, a scale.
        long = bfpa_ray.Settings(algorithm="ga", evaluations=200_000)
        costs = bfpa_ray.run(problems, long, replicates=20, local=True)["cost"].to_numpy().reshape(len(problems), -1)
        goals = [*map(Goal.exactly, costs.max(axis=1))]
    plan = StudyPlan(problems, [], base, Repetition(replicates=replicates, seed=seed, traces="none"), options)
    return plan, Scorer(plan, goals)


def _space_for_peers(plan: StudyPlan) -> list[dict[str, Any]]:
    """Describe each parameter, with the base setting's value and with the values of another that it needs."""
    base = plan.base_point()
    space = []
    names = {dimension.name for dimension in plan.space}
    for dimension in plan.in_order:
        owners = [
            name for name in sorted(plan.algorithms) if plan.would_have(dimension, {"algorithm": name, "islands": 2})
        ]
        needs = {"algorithm": owners} if "algorithm" in names and len(owners) < len(plan.algorithms) else {}
        needs |= {"islands": [*range(2, 9)]} if dimension.name in ("topology", "migration_interval") else {}
        space.append(dimension.describe() | {"base": base.get(dimension.name), "needs": needs})
    return space


def _serve(command: list[str], plan: StudyPlan, runs: int, answer: Callable[[dict, int, int], float]) -> dict:
    """Do a peer's runs until it names its winner."""
    task = {
        "space": _space_for_peers(plan),
        "problems": len(plan.problems),
        "calls": runs,
        "seed": plan.repetition.seed,
    }
    with tempfile.TemporaryDirectory() as folder:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        with subprocess.Popen([*command, *_arguments(task, Path(folder))], cwd=folder, **pipes) as peer:
            assert peer.stdin and peer.stdout
            for line in peer.stdout:
                word, _, rest = line.partition(" ")
                if word in ("RUN", "BEST"):
                    message = json.loads(rest)
                    if word == "BEST":
                        return message["point"]
                    peer.stdin.write(f"{answer(message['point'], message['problem'], message['seed'])!r}\n")
    sys.exit(f"{command} ended without a winner.")


def _arguments(task: dict[str, Any], folder: Path) -> list[str]:
    """Write the task for SMAC3 as JSON, and for irace as its own two files."""
    (folder / "task.json").write_text(json.dumps(task))
    lines = []
    for dimension in task["space"]:
        kind = "c" if dimension["choices"] else ("i" if dimension["whole"] else "r") + ",log" * dimension["log"]
        values = ", ".join(f"{value}" for value in dimension["choices"] or (dimension["low"], dimension["high"]))
        needs = "".join(f" | {name} %in% c({json.dumps(own)[1:-1]})" for name, own in dimension["needs"].items())
        lines.append(f'{dimension["name"]} "" {kind} ({values}){needs}\n')
    (folder / "parameters.txt").write_text("".join(lines))
    rows = (
        [dimension["name"] for dimension in task["space"]],
        ["NA" if dimension["base"] is None else dimension["base"] for dimension in task["space"]],
    )
    (folder / "base.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return [str(task[name]) for name in ("problems", "calls", "seed")]


def _our_winner(plan: StudyPlan) -> tuple[dict[str, Any], int]:
    """Return the winner's point, and all the runs that its study took."""
    with tempfile.TemporaryDirectory() as folder:
        study = run_study(Path(folder), plan, Resources(local=True))
        runs = len(bfpa_ray.read_results(folder, columns=["run_id"]))
    row = study.trials.to_pylist()[study.best_trial]
    return {dimension.name: row[dimension.name] for dimension in plan.space if row[dimension.name] is not None}, runs


def _winners(name: str, seed: int) -> dict[str, float]:
    """Tune with each tool, and score its winner on fresh runs."""
    plan, scorer = _scenario(name, seed)
    problems = range(len(plan.problems))
    ours, runs = _our_winner(plan)
    winners = {"ours": ours}

    def one_run(point: dict, at: int, seed: int) -> float:
        return float(scorer.scores(point, at, seed, 1)[0])

    def some_runs(point: dict, _: int, seed: int) -> float:
        return float(
            np.mean([scorer.scores(point, at, seed, RUNS_IN_A_CALL_OF_SMAC // len(problems)) for at in problems])
        )

    winners["irace"] = _serve(
        [os.environ.get("BFPA_RSCRIPT", "Rscript"), str(HERE / "with_irace.R")], plan, runs, one_run
    )
    python = os.environ.get("BFPA_SMAC_PYTHON", sys.executable)
    smac = ["env", "PYTHONHASHSEED=0", python, "-P", "-W", "ignore", str(HERE / "with_smac.py")]
    winners["SMAC3"] = _serve(smac, plan, -(-runs // RUNS_IN_A_CALL_OF_SMAC), some_runs)
    scores = {
        tool: float(np.mean([scorer.scores(point, at, FRESH_SEED, FRESH_RUNS // len(problems)) for at in problems]))
        for tool, point in winners.items()
    }
    shown = (f"{tool} {score:.4f} ({winners[tool].get('algorithm', 'bfpa')})" for tool, score in scores.items())
    print(f"{name}, seed {seed}, {runs:,} runs each: {', '.join(shown)}", flush=True)
    return scores


def peers() -> None:
    seeds = range(SEEDS_AGAINST_PEERS)
    names = ("conditional", "max-cut")
    with ProcessPoolExecutor(2) as pool:
        tasks = {(name, seed): pool.submit(_winners, name, seed) for seed, name in product(seeds, names)}
    for name in names:
        rows = [tasks[name, seed].result() for seed in seeds]
        means = {tool: MeanScore(np.array([[row[tool] for row in rows]])) for tool in rows[0]}
        ratios = []
        for peer in ("irace", "SMAC3"):
            _, low, high = means["ours"].estimate(less=means[peer])
            print(f"{name}: ours {means['ours'].value:.4f}, {peer} {means[peer].value:.4f} ({low:.4f} to {high:.4f})")
            ratios.append(means["ours"].value / means[peer].value)
            check(f"{name}, our winners' mean score over {peer}'s", ratios[-1], at_most=1)
        check(f"{name}, the lesser of those", min(ratios), at_most=0.99)


PARTS = [ten_seeds, peers]
