"""The binary flower pollination algorithm for facility location, with islands on Ray.

The names in `__all__` are the public API; every module is internal. They are imported on first use,
so that workers and `bfpa --help` load only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bfpa_ray.errors import InputError, RunError
from bfpa_ray.version import __version__

if TYPE_CHECKING:
    from bfpa_ray.analysis.reports.report import Report
    from bfpa_ray.api import load, merge, race, report, reproduce, run, scale, session, solve, tune
    from bfpa_ray.problems.custom.problem import BinaryProblem
    from bfpa_ray.problems.knapsack.problem import Knapsack
    from bfpa_ray.problems.location.instance import Instance
    from bfpa_ray.problems.location.plans.solution import Solution
    from bfpa_ray.problems.location.tables.spec import Tables
    from bfpa_ray.runner.experiment.grid import Grid
    from bfpa_ray.runner.results.reading import read_results
    from bfpa_ray.search.algorithms.bfpa.algorithm import BFPA
    from bfpa_ray.search.algorithms.parameter import Parameter
    from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm
    from bfpa_ray.search.algorithms.protocol.population import Population
    from bfpa_ray.search.algorithms.protocol.random import Random
    from bfpa_ray.search.algorithms.settings import Settings
    from bfpa_ray.tuning.race import RaceResult
    from bfpa_ray.tuning.study import StudyResult

__all__ = [
    "BFPA",
    "Algorithm",
    "BinaryProblem",
    "Grid",
    "InputError",
    "Instance",
    "Knapsack",
    "Parameter",
    "Population",
    "RaceResult",
    "Random",
    "Report",
    "RunError",
    "Settings",
    "Solution",
    "StudyResult",
    "Tables",
    "__version__",
    "load",
    "merge",
    "race",
    "read_results",
    "report",
    "reproduce",
    "run",
    "scale",
    "session",
    "solve",
    "tune",
]

_HOMES = {
    **dict.fromkeys(
        ("load", "merge", "race", "report", "reproduce", "run", "scale", "session", "solve", "tune"), "api"
    ),
    "Algorithm": "search.algorithms.protocol.algorithm",
    "BFPA": "search.algorithms.bfpa.algorithm",
    "BinaryProblem": "problems.custom.problem",
    "Grid": "runner.experiment.grid",
    "Instance": "problems.location.instance",
    "Knapsack": "problems.knapsack.problem",
    "Parameter": "search.algorithms.parameter",
    "Population": "search.algorithms.protocol.population",
    "RaceResult": "tuning.race",
    "Random": "search.algorithms.protocol.random",
    "Report": "analysis.reports.report",
    "Settings": "search.algorithms.settings",
    "Solution": "problems.location.plans.solution",
    "StudyResult": "tuning.study",
    "Tables": "problems.location.tables.spec",
    "read_results": "runner.results.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bfpa_ray' has no attribute {name!r}")
    return getattr(import_module(f"bfpa_ray.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
