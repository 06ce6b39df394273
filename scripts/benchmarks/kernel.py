"""The cost of an offspring on one core, at a population of n and 1000 generations."""

import itertools
import math
import tempfile
from statistics import median

import numba
import numpy as np

import bfpa_ray
from benchmarks.common import BFPA, check, release, timed
from benchmarks.peers import run_pygmo, run_pymoo


def offspring() -> None:
    for name, target in (("cap133", 60), ("capc", 40)):
        instance = bfpa_ray.load(name)
        ours = []
        pygmo = []
        for seed in range(7):  # In turn, so that both meet the same machine.
            runs = bfpa_ray.run(instance, replicates=10, seed=seed, local=True)
            ours.append(runs["seconds"].to_numpy().mean())
            pygmo.append(run_pygmo(instance, 1000, seed)[0])
        seconds = {"bfpa-ray": median(ours), "pygmo": median(pygmo), "pymoo": run_pymoo(instance, 1000, 0)[0]}
        print(name, ", ".join(f"{tool} {1000 * taken / instance.n_sites:.3g} µs" for tool, taken in seconds.items()))
        check(f"{name}, pygmo's time over ours", seconds["pygmo"] / seconds["bfpa-ray"], at_least=target)


def against_second_release() -> None:
    """The time of the search alone, and the whole command's memory."""

    def measured(command: list[str], arguments: str) -> tuple[float, float, list[float]]:
        with tempfile.TemporaryDirectory() as folder:
            peak = timed(*command, "run", *arguments.split(), "--local", "--out", folder).peak_megabytes
            runs = bfpa_ray.read_results(folder).sort_by("run_id")
        return np.median(runs["seconds"].to_numpy() / runs["evaluations"].to_numpy()), peak, runs["cost"].to_pylist()

    cases = {"cap133 --replicates 100": 1.25, "capc --replicates 10": 3}
    cases |= {"Kcapmr1 --preset large --replicates 3": 2, "ga750c-1 --preset large --replicates 2": 2}
    cases |= {"capc --n-open 9 --iterations 200 --replicates 3": 3, "pmed3 --iterations 200 --replicates 3": 3}
    with release("eca3a47") as earlier:
        for arguments, least in cases.items():
            pairs = [[measured(command, arguments) for command in (earlier, [BFPA])] for _ in range(4)]
            assert all(before[2] == now[2] for before, now in pairs), "the costs differ"
            warm = pairs[1:]  # The first pair compiles.
            before, now = np.median([[figures[:2] for figures in pair] for pair in warm], axis=0)
            name = arguments.split()[0]
            check(f"{name}, eca3a47's offspring over ours ({1e9 * now[0]:.0f} ns)", before[0] / now[0], at_least=least)
            check(f"{name}, our peak memory over its", now[1] / before[1], at_most=4 / 3)


class Copy(bfpa_ray.Algorithm):
    """All of bFPA, as a user would write it in Numba."""

    p, xover_prob, phi = (bfpa_ray.Parameter(default) for default in (0.75, 0.2, 0.0025))
    step_size = bfpa_ray.Parameter("0.1n")

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        return {"step": np.array([self.step_size])}

    @numba.njit
    def iterate(self, population: bfpa_ray.Population, rng: bfpa_ray.Random) -> None:
        step = population.memory.step
        t = population.iteration
        if t > 1:
            step[0] *= 1 - (math.exp(t / (t + 1)) - 2) * self.phi
        for member in range(self.pop_size):
            child = population.offspring[member]
            parent = population.leader
            if rng.random() >= self.p:
                other = rng.integers(self.pop_size - 1)
                parent = population.members[other + (other >= member)]
            self.crossover(child, population.members[member], parent, rng)
            rng.flip(child, math.ceil(step[0]))
            population.offer(member, child)

    def crossover(self, child: np.ndarray, own: np.ndarray, parent: np.ndarray, rng: bfpa_ray.Random) -> None:
        rng.cross(child, own, parent, self.xover_prob)


class BitByBit(Copy):
    def crossover(self, child: np.ndarray, own: np.ndarray, parent: np.ndarray, rng: bfpa_ray.Random) -> None:
        for bit in range(len(child)):
            child[bit] = own[bit] if own[bit] != parent[bit] and rng.random() < self.xover_prob else parent[bit]


class InPython(Copy):
    iterate = Copy.iterate.py_func


def own_algorithm() -> None:
    for name, replicates in (("cap133", 30), ("capc", 4)):
        instance = bfpa_ray.load(name)
        ratios = {Copy: [], BitByBit: [], InPython: []}
        for seed, (algorithm, own) in itertools.product(range(9), ratios.items()):
            count = 1 if algorithm is InPython else replicates
            ours, theirs = (
                bfpa_ray.run(instance, bfpa_ray.Settings(algorithm=version), replicates=count, seed=seed, local=True)
                for version in ("bfpa", algorithm)
            )
            assert ours["evaluations_to_best"] == theirs["evaluations_to_best"], "it is no copy"
            own.append(theirs["seconds"].to_numpy().sum() / ours["seconds"].to_numpy().sum())
        print(
            f"{name}: {median(ratios[BitByBit]):.2f} times bit by bit, {median(ratios[InPython]):.0f} in plain Python"
        )
        check(f"{name}, a Numba copy's time over the built-in's", median(ratios[Copy]), at_most=2)


PARTS = [offspring, against_second_release, own_algorithm]
