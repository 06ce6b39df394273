"""Where does migration pay? Each kind of model is chosen on some seeds, and the winners are judged on fresh ones."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace

import numba
import numpy as np

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.analysis.statistics.estimates import ALPHA
from bfpa_ray.analysis.statistics.significance import holm, wilcoxon
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_session
from bfpa_ray.search.problem import Problem

# Replicates.
CHOOSING = 10
JUDGING = 100
BFPA = Settings(p=0.61, xover_prob=0.91, phi=0.0043, step_size=3, evaluations=150_000)
MEMETIC = Settings(algorithm="memetic", moves=60_000)


@numba.njit
def traps(bits: np.ndarray) -> float:
    """Blocks of four bits. Each is best when full, but otherwise better the emptier it is."""
    cost = 100.0
    for block in range(0, len(bits), 4):
        ones = bits[block] + bits[block + 1] + bits[block + 2] + bits[block + 3]
        cost += 0 if ones == 4 else 1 + ones
    return cost


class CrossesArrivals(bfpa_ray.BFPA):
    """In the iteration after a migrant has come, it is every other member's parent."""

    @numba.njit
    def choose_parent(self, member: int, population: bfpa_ray.Population, rng: bfpa_ray.Random) -> np.ndarray:
        for other in range(self.pop_size if population.iteration > 1 else 0):
            if population.fresh[other] and other != member:
                return population.members[other]
        if rng.random() < self.p:
            return population.leader
        other = rng.integers(self.pop_size - 1)
        return population.members[other + (other >= member)]


def models(base: Settings) -> dict[str, list[Settings]]:
    """The two controls get a choice too, so that migration is not credited with a better size or setting."""
    is_memetic = base.algorithm == "memetic"
    sizes, intervals = ((3, 6), (1, 4)) if is_memetic else ((5, 20), (20, 200))
    others = [{"p": 0.1, "step_size": 8}, {"tabu_depth": 20}] if is_memetic else [{"xover_prob": 0.2}, {"phi": 0.0}]
    isolated = [replace(base, islands=count, pop_size=size, topology="none") for count in (4, 8) for size in sizes]
    unlike = [replace(model, island_settings=[{}, *others]) for model in isolated]

    def migrating() -> Iterator[Settings]:
        for split, interval in itertools.product(isolated, intervals):
            ring = replace(split, topology="ring", migration_interval=interval)
            yield from (ring, replace(ring, topology="hypercube"), replace(ring, island_settings=[{}, *others]))
            yield replace(ring, topology="random", emigration="random", immigration="random")
            yield replace(ring, immigration="better")
            yield from [] if is_memetic else [replace(ring, algorithm=CrossesArrivals)]

    single = [
        replace(base, pop_size=size, **other)
        for size in (*sizes, 4 * sizes[1], 8 * sizes[1])
        for other in ({}, *others)
    ]
    return {"one population": single, "isolated": isolated + unlike, "migrating": list(migrating())}


def gaps_of(problem: Problem, settings: list[Settings], replicates: int, seed: int) -> np.ndarray:
    runs = bfpa_ray.run(problem, settings, replicates=replicates, seed=seed)
    return 100 * runs["gap"].to_numpy().reshape(len(settings), replicates)


def where_it_pays() -> None:
    """Do it all twice, since the choice of the winners is partly luck too."""
    for choosing_seed, judging_seed in ((0, 1), (2, 3)):
        print(f"Chosen under seed {choosing_seed}, and judged under seed {judging_seed}")
        choose_and_judge(choosing_seed, judging_seed)


def choose_and_judge(choosing_seed: int, judging_seed: int) -> None:
    logging.getLogger("bfpa_ray").setLevel(logging.ERROR)
    cases = [(bfpa_ray.load(name), BFPA) for name in ("capc", "533GapCS", "ga250a-1")]
    cases.append((bfpa_ray.BinaryProblem(120, traps, best_known=100), BFPA))
    cases += [(bfpa_ray.load(name), MEMETIC) for name in ("533GapCS", "ga750a-1", "500-100")]
    results = []
    with open_session(Resources()):
        for problem, base in cases:
            kinds = models(base)
            candidates = [model for settings in kinds.values() for model in settings]
            means = dict(
                zip(candidates, gaps_of(problem, candidates, CHOOSING, choosing_seed).mean(axis=1), strict=True)
            )
            winners = [min(settings, key=means.__getitem__) for settings in kinds.values()]
            results.append(gaps_of(problem, winners, JUDGING, judging_seed))
            print(f"{problem.name}, {base.algorithm}", flush=True)
            for kind, winner, gaps in zip(kinds, winners, results[-1], strict=True):
                changed = dict(winner.as_dict().items() - base.as_dict().items())
                print(f"  {kind:<15}{gaps.mean():8.4f}%  {dict(sorted(changed.items()))}", flush=True)
    p_values = holm(np.array([wilcoxon(gaps[2], control) for gaps in results for control in gaps[:2]])).reshape(-1, 2)
    for (problem, base), gaps, pair in zip(cases, results, p_values, strict=True):
        verdicts = [
            f"{'same' if p >= ALPHA else 'better' if gaps[2].mean() < control.mean() else 'worse'} (p = {p:.2g})"
            for control, p in zip(gaps[:2], pair, strict=True)
        ]
        print(f"{problem.name}, {base.algorithm}: against one population {verdicts[0]}, isolated {verdicts[1]}")


PARTS = [where_it_pays]
