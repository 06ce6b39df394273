"""The module names under which this package's classes and functions enter the hashes of users' code.

Stored runs are found again by those hashes, so no entry may ever change, wherever its class or function now lives.
"""

from typing import Any

_NAMES_BY_MODULE = {
    "algorithms.bfpa.algorithm": ["BFPA"],
    "algorithms.parameter": ["Parameter"],
    "algorithms.protocol.algorithm": ["Algorithm"],
    "algorithms.protocol.population": ["Population"],
    "algorithms.protocol.random": ["Random"],
    "algorithms.settings": ["Settings"],
    "api": ["load", "merge", "race", "report", "reproduce", "run", "scale", "session", "solve", "tune"],
    "errors": ["InputError", "RunError"],
    "experiment.grid": ["Grid"],
    "inputs.start": ["Start"],
    "inputs.tables.spec": ["Tables"],
    "plans.solution": ["Solution"],
    "problems.custom.problem": ["BinaryProblem"],
    "problems.instance": ["Instance", "Geography"],
    "problems.knapsack": ["Knapsack"],
    "problems.location.capacity.instance": ["CapacitatedInstance"],
    "reports.report": ["Report"],
    "results.reading": ["read_results"],
    "tuning.race": ["RaceResult"],
    "tuning.study": ["StudyResult"],
    "values": ["Amount", "Choice", "Number", "switch"],
}
_MODULES = {name: f"bfpa_ray.{module}" for module, names in _NAMES_BY_MODULE.items() for name in names}


def hashed_module(value: Any) -> str:
    """Return the name of the module under which a library's class or function is hashed.

    What this package adds later is hashed under the package's own name, so it can move freely and needs no entry.
    """
    if value.__module__ is None or value.__module__.partition(".")[0] != "bfpa_ray":
        return value.__module__
    return _MODULES.get(value.__qualname__.partition(".")[0], "bfpa_ray")
