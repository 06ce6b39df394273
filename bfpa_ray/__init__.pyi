# `python -m scripts.generate` writes this file.
from bfpa_ray import errors as errors
from bfpa_ray.analysis.reports.report import Report
from bfpa_ray.api.experiments import load, race, run, scale, session, tune
from bfpa_ray.api.location import reproduce, solve
from bfpa_ray.api.results import merge, report
from bfpa_ray.errors import InputError, RunError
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
from bfpa_ray.tuning.result import StudyResult
from bfpa_ray.version import __version__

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
