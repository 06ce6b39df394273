"""The runs behind the reproduction of a paper.

The paper is Ozsoydan and Kasirga (2024), on bFPA, their binary flower pollination algorithm. bFPAnm is bFPA without
mutation, and FPA is the original algorithm on real numbers. A *variant* is a named setting. In the paper's words,
xOverProb is the chance that an offspring keeps a bit of its own member, and maxIt is the number of iterations.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.generators import generate
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.runtime.sweep import run_experiments
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.instances.sources import load_all
from bfpa_ray.search.problem import Problem


def _at_bfpas_budget(algorithm: str, **parameters: Any) -> Settings:
    """Give a rival bFPA's evaluations. Only its hits are used, so its runs may stop at the optimum."""
    return Settings(algorithm=algorithm, evaluations="1001n", target="best-known", **parameters)


VARIANTS = {
    "bFPA": Settings(),
    "bFPA, Eq. 9": Settings(schedule="eq9"),  # The step size decays as printed, and not as in the paper's Table 1.
    "bFPA, xOverProb 0.8": Settings(xover_prob=0.8),
    "bFPAnm": Settings(algorithm="bfpa-nm"),
    "bFPAnm, popSize 50": Settings(algorithm="bfpa-nm", pop_size=50),
    "bFPAnm, popSize 50, xOverProb 0.8": Settings(pop_size=50, algorithm="bfpa-nm", xover_prob=0.8),
    "FPA": Settings(algorithm="fpa"),
    "CPSO": _at_bfpas_budget("cpso"),
    "ABCbin": _at_bfpas_budget("abcbin"),
    "bWSA": _at_bfpas_budget("bwsa"),
    "PSO": _at_bfpas_budget("pso"),
    "GWO": _at_bfpas_budget("gwo"),
    "prioGWO": _at_bfpas_budget("gwo", leaders_first=True),
    "BinCSA": _at_bfpas_budget("bincsa"),
    "(1+λ) EA": _at_bfpas_budget("ea"),
    "UMDA": _at_bfpas_budget("umda"),
    "GA": _at_bfpas_budget("ga"),
    "bFPA-diverse": _at_bfpas_budget("bfpa-diverse"),
}
# Instances that are larger than the paper's, and their settings by the bits that mutation flips at first.
LARGE = ("capa", "capb", "capc", "Kcapmq1", "Kcapmr1")
LARGE_VARIANTS = {"0.1n": Settings(), "3": Settings(step_size=3)}
_LARGE_REPLICATES = 4
_TIMED_REPLICATES = 12

# For the time of a run, each of these is doubled in turn while the others stay at their first value.
FACTORS = {"maxIt": 500, "popSize": 25, "n": 50, "customers": 100}
_DOUBLINGS = (1, 2, 4, 8)

log = logging.getLogger(__name__)


class Measurements:
    """Does all the runs of the reproduction, or finds them in the folder, and looks them up by variant.

    Attributes:
        problems: The paper's twelve instances.
        large: The larger instances that are at hand.
        timed: For each factor of a run's time, its values, each with the instance and the setting that have it.
    """

    def __init__(
        self, folder: StoragePath, repetition: Repetition, resources: Resources, progress: bool = False
    ) -> None:
        self.problems = load_all("paper")
        self.repetition = repetition
        self.large = [problem for name in LARGE if (problem := _if_at_hand(name))]
        self.timed = {
            factor: [_timing_case(factor, first * times) for times in _DOUBLINGS] for factor, first in FACTORS.items()
        }
        large_repetition = replace(repetition, replicates=_LARGE_REPLICATES)
        timed_repetition = replace(repetition, replicates=_TIMED_REPLICATES)
        experiments = [Experiment(self.large, [*LARGE_VARIANTS.values()], large_repetition)] if self.large else []
        experiments.append(Experiment(self.problems, [*VARIANTS.values()], repetition))
        cases = {  # A cell's id makes equal cases one.
            make_cell(problem, settings, 0).id: (problem, settings)
            for row in self.timed.values()
            for _, problem, settings in row
        }
        experiments += [Experiment([problem], [settings], timed_repetition) for problem, settings in cases.values()]
        with open_store(folder, {"reproduce": [experiment.describe() for experiment in experiments]}) as store:
            run_experiments(experiments, store, resources, progress)
        self.runs = Runs([folder], [cell.id for experiment in experiments for cell in experiment.cells()])
        self._rows = dict(rows_by_value(self.runs.table["cell"]))

    def rows(self, problem: Problem, settings: Settings) -> Indices:
        """Return the rows of one variant's runs on an instance, in order of replicate."""
        rows = self._rows[make_cell(problem, settings, self.repetition.seed).id]
        return rows[np.argsort(self.runs.column("replicate")[rows])]

    def of(self, variant: str, values: np.ndarray) -> Floats:
        """Return a column of the runs, as the twelve instances by replicates."""
        replicates = self.repetition.replicates
        return np.array([values[self.rows(problem, VARIANTS[variant])[:replicates]] for problem in self.problems])

    def costs(self, variant: str) -> Floats:
        return self.of(variant, self.runs.column("cost"))

    def hits(self, variant: str) -> np.ndarray:
        return self.of(variant, self.runs.hit)

    def timings(self, factor: str) -> tuple[Floats, Floats]:
        """Return the factor's value and the seconds of each run."""
        pairs = [
            (size, self.runs.column("seconds")[row])
            for size, problem, settings in self.timed[factor]
            for row in self.rows(problem, settings)
        ]
        sizes, seconds = np.array(pairs).T
        return sizes, seconds

    def names(self) -> Sequence[str]:
        return [problem.name for problem in self.problems]


def _timing_case(factor: str, size: int) -> tuple[int, Problem, Settings]:
    sizes = FACTORS | {factor: size}
    settings = Settings(iterations=sizes["maxIt"], pop_size=sizes["popSize"])
    # "kg-b" makes random costs, as Körkel and Ghosh do.
    return size, generate(f"kg-b:{sizes['n']}x{sizes['customers']}"), settings


def _if_at_hand(name: str) -> Problem | None:
    try:
        return load_all(name)[0]
    except InputError as error:
        log.warning("Left out of the test on large instances: %s", error)
        return None
