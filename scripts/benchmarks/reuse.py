"""Studies that begin from a sweep or from another study: how good their winners are on fresh seeds."""

import json
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import bfpa_ray
from benchmarks.common import check
from benchmarks.tuners import FRESH_SEED
from bfpa_ray import Settings
from bfpa_ray.analysis.statistics.standings import standings_of

SEEDS = range(10)
QUIET: dict[str, Any] = {"traces": "none", "local": True}
INSTANCES = ["cap131", "cap132", "cap133", "cap134"]
SPACE = "p=0:1,xover_prob=0:1,phi=0.0001:0.1:log,step_size=0.005n:0.5n:log,pop_size=4:64:log"
BASE = Settings(evaluations=1500, pop_size=25)
FRESH_REPLICATES = 200
# For each way in which two studies may be related: the earlier one's instances, space and replicates; and the new
# trials that take just under half the runs of a study from nothing.
RELATED = {
    "a wider space": (INSTANCES, "p=0.25:1,xover_prob=0:0.75,phi=0.001:0.1:log,step_size=0.02n:0.5n:log", 30, 50),
    "more replicates": (INSTANCES, SPACE, 10, 38),
    "other instances": (["cap101", "cap102", "cap103", "cap104"], SPACE, 30, 35),
}


def _gaps(settings: list[Settings], seed: int, replicates: int = FRESH_REPLICATES) -> np.ndarray:
    """Return the mean gap over the instances in percent, by setting and replicate."""
    runs = bfpa_ray.run(INSTANCES, settings, replicates=replicates, seed=FRESH_SEED + seed, **QUIET)
    return 100 * runs["gap"].to_numpy().reshape(len(INSTANCES), -1, replicates).mean(axis=0)


def _one_sweep(seed: int) -> tuple[float, ...]:
    """Return the fresh gaps of the sweep's first, of the study's winner and of the best, and the p of a difference."""
    logging.getLogger("bfpa_ray").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        bfpa_ray.run(INSTANCES, BASE, space=SPACE, design="sobol:3000", replicates=5, seed=seed, out=folder, **QUIET)
        standings = standings_of(Path(folder))
        assert standings
        top = [Settings(**json.loads(standings.runs.setting_texts[setting])) for setting in standings.order()[:100]]
        chosen = bfpa_ray.tune(from_=folder, trials=0, explain=False, **QUIET).best
    # The best is found on some seeds and measured on others, or its own luck would count against the winner.
    best = top[int(_gaps(top, 100 + seed).mean(axis=1).argmin())]
    first, ours, theirs = (_gaps([setting], 200 + seed)[0] for setting in (top[0], chosen, best))
    p = 1.0 if chosen == best else stats.ttest_rel(ours, theirs, alternative="greater").pvalue
    return first.mean(), ours.mean(), theirs.mean(), p


def after_a_sweep() -> None:
    """`tune --from DIR --trials 0` after 3000 sampled settings, against the best of the sweep's first hundred."""
    with ProcessPoolExecutor(2) as pool:
        rows = np.array([*pool.map(_one_sweep, SEEDS)])
    for seed, (first, ours, best, p) in zip(SEEDS, rows, strict=True):
        print(f"seed {seed}: the sweep's first {first:.4f}%, the winner {ours:.4f}%, the best {best:.4f}%; p {p:.2f}")
    print("means: {:.4f}%, {:.4f}% and {:.4f}%".format(*rows.mean(axis=0)))
    check("tries in which the winner is not significantly worse", (rows[:, 3] >= 0.05).sum(), at_least=9)


def _winner(seed: int, **options: Any) -> tuple[float, int]:
    """Return the fresh gap of a study's winner, and the runs that the study itself has done."""
    with tempfile.TemporaryDirectory() as folder:
        common = {"space": SPACE, "replicates": 30, "objective": "gap", "seed": seed, "explain": False}
        best = bfpa_ray.tune(INSTANCES, out=folder, **common, **options, **QUIET).best
        runs = len(bfpa_ray.read_results(folder, columns=["run_id"]))
    return _gaps([best], 300 + seed, 1000).mean(), runs


def _cold_and_warm(seed: int) -> list[tuple[float, int]]:
    logging.getLogger("bfpa_ray").setLevel(logging.ERROR)
    results = [_winner(seed, settings=BASE, trials=100)]
    for instances, space, replicates, new_trials in RELATED.values():
        with tempfile.TemporaryDirectory() as earlier:
            tune = partial(bfpa_ray.tune, objective="gap", seed=seed, explain=False, out=earlier, **QUIET)
            tune(instances, BASE, space=space, replicates=replicates, trials=100)
            results.append(_winner(seed, from_=earlier, trials=new_trials))
    return results


def from_a_study() -> None:
    """A study of 100 trials from nothing, against one that begins from a related study."""
    with ProcessPoolExecutor(2) as pool:
        gaps, runs = np.array([*pool.map(_cold_and_warm, SEEDS)]).T
    print(f"from nothing: a gap of {gaps[0].mean():.4f}% after {runs[0].mean():,.0f} runs")
    for relation, own_gaps, own_runs in zip(RELATED, gaps[1:], runs[1:], strict=True):
        low, high = stats.ttest_rel(own_gaps, gaps[0]).confidence_interval()
        print(f"{relation}: {own_gaps.mean():.4f}% ({low:+.4f} to {high:+.4f}) after {own_runs.mean():,.0f} new runs")
        check("  its share of the runs", own_runs.mean() / runs[0].mean(), at_most=0.5)
        check("  its gap over that from nothing", own_gaps.mean() / gaps[0].mean(), at_most=1)


PARTS = [after_a_sweep, from_a_study]
