"""What the first release was asked, so that every later one can be held to its answers.

`python -m tests.released.cases` wrote the JSON files here, at commit 4fdfb20. They must never be written again.
"""

import functools
import hashlib
import json
import tempfile
from pathlib import Path

import numba
import numpy as np

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, Instance, Knapsack
from tests.support import stored

HERE = Path(__file__).parent
ALGORITHMS = ["bfpa", "bfpa-nm", "fpa", "memetic"]
SETTINGS = {
    "defaults": {"iterations": 40},
    "printed schedule": {"schedule": "eq9", "step_size": 5, "phi": 0.05, "pop_size": 7, "iterations": 60},
    "budgets": {"evaluations": 333, "moves": 4000, "pop_size": 9, "islands": [1, 2], "migration_interval": 4},
    "patience": {"patience": 6, "pop_size": 5, "islands": [1, 4], "migration_interval": 3, "iterations": 80},
    "target": {"target": "best-known", "pop_size": 6, "islands": [1, 3], "migration_interval": 5, "iterations": 90},
    "topologies": {
        "topology": ["none", "ring", "torus", "star", "full"],
        **{"islands": 6, "migrants": [1, 3], "migration_interval": [1, 7], "pop_size": 5, "iterations": 22},
    },
}


def problems(algorithm):
    """Each best-known value is one that short runs reach now and then."""
    plain, places = bfpa_ray.load("kg-b:70x45:1"), bfpa_ray.load("euclid:24x30:2")
    sevenths = Instance(plain.fixed_costs / 7, plain.service_costs / 7, name="sevenths", best_known=8300)
    fixed = np.where(np.arange(24) % 5 == 1, np.inf, places.fixed_costs)
    ruled = Instance(fixed, places.service_costs, name="ruled", already_open=[3], best_known=59_000)
    if algorithm == "memetic":
        return [sevenths, ruled]
    weights = np.arange(67) * 37 % 101 - 50.0
    return [
        sevenths,
        ruled,
        Knapsack(np.arange(40) * 17 % 29 + 1, np.arange(40) * 11 % 23 + 1, 120, best_known=330),
        BinaryProblem(67, lambda x: abs(x @ weights - 300), name="one", version="1", best_known=3),
        BinaryProblem(
            67, lambda x: x @ weights, maximize=True, vectorized=True, name="rows", version="1", best_known=400
        ),
    ]


def bits(algorithm, settings):
    return digests(problems(algorithm), Grid(algorithm=algorithm, **SETTINGS[settings]))


def digests(instances, grid, **extras):
    """A digest of each dataset, run_ids included."""
    with tempfile.TemporaryDirectory() as folder:
        bfpa_ray.run(instances, grid, replicates=2, seed=3, log_migrations=True, out=folder, local=True, **extras)
        return {
            name: hashlib.sha256(json.dumps(table.to_pydict()).encode()).hexdigest()[:16]
            for name, table in stored(folder).items()
        }


OBJECTIVES = {
    "plain": "def f(x): return x[0] + 1",
    "globals": "k = {'a': [1, 2.5], 'b': {3, 4}}\nw = np.arange(4)\ndef f(x): return k['a'][0] + x @ w",
    "helpers": "def g(x): return 1\ndef h(x): return g(x)\ndef f(x): return g(x) + h(x)",
    "closure": "def make(k):\n return lambda x: k + np.sum(x)\nf = make(3)",
    "partial": "f = functools.partial(lambda k, x: k, 1)",
    "cache": "@functools.cache\ndef g(): return 1\ndef f(x): return g()",
    "numba": "@numba.njit\ndef g(): return 1\nf = numba.njit(lambda x: g())",
    "wraps": "def d(g):\n @functools.wraps(g)\n def w(x): return g(x)\n return w\n@d\ndef f(x): return 1",
    "unused attribute": "def f(x): return 1\nf.author = 'me'",
    "object": "class F:\n def __init__(self): self.k = 1\n def __call__(self, x): return self.k\nf = F()",
    "method": "class F:\n k = 1\n def go(self, x): return self.k\nf = F().go",
    "cached property": "class F:\n @functools.cached_property\n def k(self): return 1\ndef f(x): return F().k",
    "named tuple": "import collections\nk = collections.namedtuple('K', 'a b')(1, 2)\ndef f(x): return k.a",
    "installed import": "def f(x):\n import math\n from scipy import special\n return math.pi",
    "installed function": "f = np.sum",
    "instance": "k = bfpa_ray.load('euclid:4')\ndef f(x): return k.cost(np.flatnonzero(x))",
    "knapsack": "k = bfpa_ray.Knapsack([1], [2], 3, best_known=1)\ndef f(x): return k.capacity",
}


def fingerprint(source):
    namespace = {"functools": functools, "numba": numba, "np": np, "bfpa_ray": bfpa_ray}
    exec(source, namespace)
    return BinaryProblem(4, namespace["f"]).fingerprint


if __name__ == "__main__":
    answers = {
        "bits": {f"{one}, {settings}": bits(one, settings) for one in ALGORITHMS for settings in SETTINGS},
        "hashes": {name: fingerprint(source) for name, source in OBJECTIVES.items()},
    }
    for name, content in answers.items():
        (HERE / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
