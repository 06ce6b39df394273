"""What the second release was asked, so that every later one can be held to its answers.

`python -m tests.released.second.cases` wrote the JSON files here, at commit eca3a47. They must never be written again.
"""

import json
from pathlib import Path

import numba
import numpy as np

import bfpa_ray
from bfpa_ray import Grid, Instance, Knapsack, Parameter
from tests.problems.location.capacities import random_case
from tests.problems.location.maps import random_map
from tests.released.cases import digests, fingerprint

HERE = Path(__file__).parent


class Drifter(bfpa_ray.Algorithm):
    """Uses every kind of random number, and memory. Its version keeps its identity the same on any Python."""

    version = "1"
    pop_size = 5
    heat = Parameter(0.5, 0.01, 10)

    def memory(self, n_bits):
        return {"drift": np.zeros(n_bits)}

    def iterate(self, population, rng):
        drift = population.memory.drift
        drift += rng.normal(len(drift)) + 0.01 * rng.levy()
        for member in range(self.pop_size):
            child = population.offspring[member]
            rng.cross(child, population.members[member], population.leader, 0.5)
            rng.flip(child, 1)
            child[rng.integers(len(child))] = drift[member] > rng.random()
            cost = population.evaluate(child)
            if cost < population.costs[member] + self.heat * rng.logistic():
                population.replace(member, child, cost)


class CompiledDrifter(Drifter):
    iterate = numba.njit(Drifter.iterate)


class OneFlip(bfpa_ray.BFPA):
    version = "1"

    def mutate(self, child, flips, rng):
        rng.flip(child, 1)


def sevenths(**constraints):
    """With fractions, forbidden links, and a cost that stands for one."""
    plain = bfpa_ray.load("kg-b:30x40:1")
    service = plain.service_costs / 7
    service[::3, ::4], service[1, 1] = np.inf, 1e20
    return bfpa_ray.load(Instance(plain.fixed_costs / 7, service, name="sevenths"), **constraints)


def on_a_map(sites=25, customers=60, spherical=False, **constraints):
    return bfpa_ray.load(random_map(1, sites, customers, spherical).as_coordinates(), **constraints)


PROBLEMS = {
    "plain": lambda: [sevenths(), on_a_map(open=[2], closed=[3])],
    "counts": lambda: [sevenths(n_open=5), sevenths(max_open=3, open=[4]), on_a_map(n_open=6, max_distance=19.5)],
    "coverage": lambda: [
        on_a_map(cover=14.5),
        on_a_map(n_open=4, cover=7.5),
        on_a_map(25, 60, True, n_open=3, cover=4e3),
    ],
    "large maps": lambda: [on_a_map(700, 1500, n_open=30), on_a_map(700, 1500, True, max_open=40)],
    "split": lambda: [random_case(1, 14, 30, "split", **limits).instance() for limits in ({}, {"n_open": 9})],
    "single": lambda: [random_case(2, 14, 30, "single", **limits).instance() for limits in ({}, {"open": [1]})],
    "knapsack": lambda: [Knapsack(np.arange(40) * 17 % 29 + 1, np.arange(40) * 11 % 23 + 1, 120)],
}
_SHORT = {"pop_size": 5, "iterations": 12, "islands": [1, 3], "migration_interval": 4}
_ISLANDS = {"islands": 8, "pop_size": 5, "iterations": 14, "migration_interval": 3}
_ANYWHERE = ["plain", "counts", "coverage", "split", "single", "knapsack"]
CASES = {
    **{
        f"{algorithm}, {problems}": (problems, {"algorithm": algorithm, **_SHORT})
        for algorithm, kinds in {
            "bfpa": [*_ANYWHERE, "large maps"],
            "memetic": ["plain", "counts", "coverage", "split", "single"],
            "annealing": ["plain", "counts", "coverage", "large maps"],
            "pso": ["plain", "counts", "knapsack"],
            "ga": ["plain", "counts", "knapsack"],
        }.items()
        for problems in kinds
    },
    "users' algorithms": ("plain", {"algorithm": [Drifter, CompiledDrifter, OneFlip], **_SHORT}),
    "policies": (
        "plain",
        {"emigration": ["best", "random"], "immigration": ["worst", "random", "better"], "migration_delay": [0, 2]}
        | _ISLANDS,
    ),
    "topologies": ("plain", {"topology": ["hypercube", "random", "random:3", "0>1 1<>2 7>0"], **_ISLANDS}),
    "unlike islands": ("plain", {"island_settings": "p=0.2; algorithm=memetic; algorithm=ga pop_size=7", **_ISLANDS}),
    "starts": ("plain", {"start": [[2, 5, 6], [0, 2]], **_SHORT}),
}
OBJECTIVES = {
    name: f"k = {made}\ndef f(x): return k"
    for name, made in {
        "count": "bfpa_ray.load('euclid:4', n_open=2)",
        "cover": "bfpa_ray.load('euclid:4', cover=1e6)",
        "capacities": "bfpa_ray.load('euclid:4', capacities='split', capacity=9)",
        "settings": "bfpa_ray.Settings(p=0.5)",
        "tables": "bfpa_ray.Tables(costs='costs.csv')",
    }.items()
}

# What the folders here hold. The checkpoints were saved after two epochs, and marked with an hour of search.
STORED = {"replicates": 1, "log_migrations": True, "keep_population": True, "local": True}
FINISHED = Grid(algorithm=["memetic", "ga"], islands=2, migration_interval=2, iterations=4, pop_size=3)
UNFINISHED = Grid(
    algorithm=["annealing", "pso", Drifter],
    islands=3,
    migration_interval=3,
    migration_delay=1,
    iterations=15,
    pop_size=4,
)
STUDY = {"replicates": 3, "final_replicates": 2, "finalists": 1, "in_flight": 2, "space": "p=0:1", "local": True}


def bits(case):
    problems, settings = CASES[case]
    return digests(PROBLEMS[problems](), Grid(**settings), keep_population=True)


if __name__ == "__main__":
    answers = {
        "bits": {case: bits(case) for case in CASES},
        "hashes": {name: fingerprint(source) for name, source in OBJECTIVES.items()},
    }
    for name, content in answers.items():
        (HERE / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
