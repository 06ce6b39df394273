"""What the third release was asked, so that every later one can be held to its answers.

`python -m tests.released.third.cases` wrote hashes.json and the folders here, at commit 202086f. They must never be
written again.
"""

import json
import shutil
from pathlib import Path

import bfpa_ray
from tests.released.cases import fingerprint

HERE = Path(__file__).parent
PUBLIC_NAMES = [
    *("BFPA", "Algorithm", "BinaryProblem", "Grid", "InputError", "Instance", "Knapsack", "Parameter", "Population"),
    *("RaceResult", "Random", "Report", "RunError", "Settings", "Solution", "StudyResult", "Tables"),
    *("load", "merge", "race", "read_results", "report", "reproduce", "run", "scale", "session", "solve", "tune"),
]
_TOWNS = "{'name': ['Ash', 'Elm', 'Oak'], 'x': [0, 1, 9], 'y': [0, 3, 0], 'demand': [1, 5, 2]}"
_LINKS = "{'site': ['a', 'a', 'b', 'c'], 'customer': ['u', 'v', 'v', 'w'], 'cost': [1, 2, 3, 4]}"
_OBJECTS = {
    "a grid": "bfpa_ray.Grid(algorithm=['bfpa', 'memetic', 'pso'], p=[0.1, 0.2], preset='tuned')",
    "memetic": "bfpa_ray.Settings(algorithm='memetic', moves=9)",
    "annealing": "bfpa_ray.Settings(algorithm='annealing', islands=2, topology=[(0, 1)])",
    "a start": "bfpa_ray.Settings(start=[[1, 2]])",
    "a number": "bfpa_ray.Parameter(2, 1, 10)",
    "an amount": "bfpa_ray.Parameter('0.1n')",
    "a choice": "bfpa_ray.Parameter('a', choices=['a', 'b'])",
    "a switch": "bfpa_ray.Parameter(True)",
    "a problem": "bfpa_ray.BinaryProblem(3, lambda bits: 1, best_known=2)",
    "a matrix": "bfpa_ray.Instance([5, 4], [[1, 9], [7, 1]], demand=[1, 2], site_ids=['a', 'b'], best_known=11)",
    "coordinates": f"bfpa_ray.load(bfpa_ray.Tables(sites=table({_TOWNS}), customers=table({_TOWNS}), fixed_cost=4))",
    "pairs": f"bfpa_ray.load(bfpa_ray.Tables(costs=table({_LINKS}), empty='forbidden', fixed_cost=4), n_open=3)",
    "single sourcing": "bfpa_ray.load('euclid:4', capacities='single', capacity=9)",
    "a method of an instance": "bfpa_ray.load('euclid:4').cost",
    "a method of settings": "bfpa_ray.Settings().as_dict",
    "a method of a solution": "bfpa_ray.Solution.as_dict",
    "a method of bFPA": "bfpa_ray.BFPA.choose_parent",
    "an iteration of bFPA": "bfpa_ray.BFPA.iterate",
}
_IMPORTS = "from dataclasses import replace\nfrom pyarrow import table\n"
OBJECTIVES = {
    **{name: f"from bfpa_ray import {name}\ndef f(x): return {name}" for name in PUBLIC_NAMES},
    **{name: f"{_IMPORTS}k = {made}\ndef f(x): return k" for name, made in _OBJECTS.items()},
    "the package": "def f(x): return bfpa_ray.run",
    "the errors": "import bfpa_ray.errors as errors\ndef f(x): raise errors.InputError",
    "an import inside": "def f(x):\n from bfpa_ray import Settings\n return Settings",
}

# What the folders here hold. own.py has a user's algorithms and objective.
SWEEP = [
    *("run", "own.py:TRAP", "own.py:PACKING", "kg-a:12:1", "--algorithm", "bfpa,own.py:Gentle,own.py:Climber"),
    *("--iterations", "4", "--pop-size", "4", "--replicates", "1", "--local"),
]
STUDY = [
    *("tune", "own.py:TRAP", "--algorithm", "own.py:Gentle", "--iterations", "4", "--pop-size", "4", "--local"),
    *("--trials", "3", "--replicates", "3", "--final-replicates", "2", "--finalists", "1", "--no-explain"),
]

if __name__ == "__main__":
    from contextlib import chdir

    from bfpa_ray.cli.main import exit_status

    assert bfpa_ray.__version__ == "0.3.0"
    hashes = {name: fingerprint(source) for name, source in OBJECTIVES.items()}
    (HERE / "hashes.json").write_text(json.dumps(hashes, indent=1) + "\n")
    with chdir(HERE):
        assert exit_status([*SWEEP, "--out", "results"]) == 0
        assert exit_status([*STUDY, "--out", "study"]) == 0
    for pictures in ("figures", "panels", "tables"):
        shutil.rmtree(HERE / "study" / pictures, ignore_errors=True)
    for file in ("report.html", "best.toml"):
        (HERE / "study" / file).unlink()
