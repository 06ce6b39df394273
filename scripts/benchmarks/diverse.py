"""bfpa-diverse at 80,000 evaluations, on instances and seeds that its study never met; and what each change adds."""

from typing import Any

import numpy as np

import bfpa_ray
from benchmarks.common import check
from bfpa_ray import Grid

FRESH_SEED = 2**45
SETS = {
    "capa to capc": ["capa", "capb", "capc"],
    "Kratica": ["m-kratica"],
    "others": ["411EuclS", "511EuclS", "gs250a-1", "gs250c-1", "ga500b-1", "ga750c-1"],
}
WITHOUT = {
    "the rule on distance": {"niche_radius": 0},
    "swaps": {"swap_prob": 0},
    "balanced flips": {"balanced": False},
    "avoiding repeats": {"avoid_repeats": False},
    "crossover apart from mutation": {"mating_prob": 1, "mutation_prob": 1},
}


def _means(instances: list[str], replicates: int, **settings: Any) -> tuple[float, float, float]:
    """Return the hits and the gap in percent, and the evaluations that were used."""
    grid = Grid(evaluations=80_000, target="best-known", **settings)
    runs = bfpa_ray.run(instances, grid, replicates=replicates, seed=FRESH_SEED, traces="none", local=True)
    hits, gap, evaluations = (float(np.mean(runs[name].to_numpy())) for name in ("hit", "gap", "evaluations"))
    return 100 * hits, 100 * gap, evaluations


def record() -> None:
    for name, least in (("capa to capc", 97), ("Kratica", 96)):
        hits, _, evaluations = _means(SETS[name], 100, algorithm="bfpa-diverse")
        check(f"{name}, hits in percent, after {evaluations:,.0f} evaluations on average", hits, at_least=least)


def ablation() -> None:
    diverse = {"algorithm": "bfpa-diverse"}
    variants = {"bfpa-diverse": diverse} | {f"without {name}": diverse | off for name, off in WITHOUT.items()}
    for name, settings in (variants | {"bfpa, large preset": {"preset": "large"}}).items():
        means = {key: _means(instances, 30, **settings) for key, instances in SETS.items()}
        shown = (f"{key} {hits:.1f}% hits, gap {gap:.4f}%, {used:,.0f}" for key, (hits, gap, used) in means.items())
        print(f"{name}: {'; '.join(shown)}", flush=True)


PARTS = [record, ablation]
