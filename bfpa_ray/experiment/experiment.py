"""An experiment: problems x settings x replicates."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bfpa_ray.errors import InputError
from bfpa_ray.experiment.cell import Cell, make_cell
from bfpa_ray.experiment.grid import MAX_CELLS, Grid
from bfpa_ray.experiment.options import Repetition
from bfpa_ray.problems.problem import Problem
from bfpa_ray.search.rule import make_rule
from bfpa_ray.search.schedule import step_sizes
from bfpa_ray.search.settings import Settings

log = logging.getLogger(__name__)

_LONGEST_SCHEDULE_CHECKED = 100_000


@dataclass(frozen=True)
class Experiment:
    problems: Sequence[Problem]
    settings: Sequence[Settings]
    repetition: Repetition

    def __post_init__(self) -> None:
        if not self.problems:
            raise InputError("There are no instances. Name a file, a benchmark (cap71) or a set (paper).")
        if len(self.problems) * len(self.settings) > MAX_CELLS:
            raise InputError(
                f"{len(self.problems):,} instances x {len(self.settings):,} settings: the limit is {MAX_CELLS:,}."
            )

    def check(self) -> None:
        """Refuse any setting that does not suit one of the problems."""
        for settings in self.settings:
            for problem in self.problems:
                make_rule(settings, problem)

    def cells(self) -> Iterator[Cell]:
        return map(self._cell, self._distinct())

    def longest_first(self) -> Iterator[Cell]:
        indices = np.fromiter(self._distinct(), np.int64)
        work = np.fromiter((self._cell(index).work for index in indices), np.float64)
        return (self._cell(index) for index in indices[np.argsort(-work, kind="stable")])

    def run_count(self) -> int:
        return sum(self.repetition.replicates for _ in self._distinct())

    def describe(self) -> dict[str, Any]:
        """The full configuration, for the record."""
        grid = self.settings if isinstance(self.settings, Grid) else None
        return {
            "instances": [{"name": one.name, "hash": one.fingerprint} for one in self.problems],
            "settings": grid.axes if grid else [settings.as_dict() for settings in self.settings],
            **vars(self.repetition),
        }

    def warn_of_coarse_endings(self) -> None:
        """Say so if a schedule ends too coarse to take the last one-bit steps."""
        endings = ((_last_flips(problem, one), problem.name) for one in self.settings for problem in self.problems)
        flips, name = max(endings)
        if flips > 1:
            log.warning(
                "On %s the last iteration still flips %d bits, so the search cannot settle. Lower "
                "--step-size (3 suits most instances), raise --phi or --iterations, or use --preset large.",
                name,
                flips,
            )

    def _distinct(self) -> Iterator[int]:
        """Settings can coincide, as when a grid varies tabu_depth and one of its algorithms has none."""
        first: dict[str, int] = {}
        for at, settings in enumerate(self.settings):
            first.setdefault(repr(settings), at)
        for problem in range(len(self.problems)):
            yield from (problem * len(self.settings) + at for at in first.values())

    def _cell(self, index: Any) -> Cell:
        problem, settings = divmod(int(index), len(self.settings))
        return make_cell(self.problems[problem], self.settings[settings], self.repetition.seed)


def _last_flips(problem: Problem, settings: Settings) -> int:
    rule = make_rule(settings, problem)
    iterations = rule.planned_evaluations() // (rule.pop_size * rule.islands) - 1
    if settings.algorithm != "bfpa" or not 1 <= iterations <= _LONGEST_SCHEDULE_CHECKED:
        return 1
    return min(rule.n_bits, math.ceil(rule.step_size * _decay(settings.phi, settings.schedule, iterations)))


@lru_cache(maxsize=4096)
def _decay(phi: float, schedule: str, iterations: int) -> float:
    return float(step_sizes(1.0, phi, schedule, iterations)[-1])
