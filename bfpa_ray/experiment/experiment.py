"""An experiment: problems x settings x replicates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bfpa_ray.algorithms.definition import Advice
from bfpa_ray.algorithms.island_options import algorithms_in
from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.resolving import island_setups, make_setup, parameter_values
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.errors import InputError
from bfpa_ray.experiment.cell import Cell, make_cell
from bfpa_ray.experiment.grid import MAX_CELLS, Grid
from bfpa_ray.experiment.lineup import Group, Lineup
from bfpa_ray.experiment.options import Repetition
from bfpa_ray.problems.problem import Problem
from bfpa_ray.values import UNLIMITED
from bfpa_ray.wording import logger

MOST_TRACE_ROWS = 5_000_000

log = logger(__name__)


@dataclass(frozen=True)
class Experiment:
    problems: Sequence[Problem]
    settings: Sequence[Settings]
    repetition: Repetition
    sources: Sequence[Mapping[str, Any]] = ()  # The TOML keys that would load the problems, where those are known.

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
                setup = make_setup(settings, problem)
                if (every := self.repetition.trace_every) and (planned := setup.planned_evaluations()) < UNLIMITED:
                    _check_trace_rows(planned // setup.pop_size // every, problem)

    def cells(self) -> Iterator[Cell]:
        return map(self._cell, self._distinct())

    def longest_first(self) -> Iterator[Cell]:
        indices = np.fromiter(self._distinct(), np.int64)
        work = np.fromiter((self._cell(index).work for index in indices), np.float64)
        return (self._cell(index) for index in indices[np.argsort(-work, kind="stable")])

    def values_of(self, name: str) -> set[Any]:
        """List every value that a setting takes."""
        values: set[Any] = set()
        for _, group in self.lineup().groups:
            if isinstance(group, Grid):
                values.update(group.axes.get(name) or [getattr(group[0], name)])
            else:
                values.update(getattr(settings, name) for settings in group)
        return values

    def lineup(self) -> Lineup:
        return self.settings if isinstance(self.settings, Lineup) else Lineup([Group(None, self.settings)])

    def algorithms(self) -> set[str]:
        return self.values_of("algorithm") | algorithms_in(self.values_of("island_settings"))

    def run_count(self) -> int:
        return sum(self.repetition.replicates for _ in self._distinct())

    def describe(self) -> dict[str, Any]:
        """Return the full configuration, for the record."""
        grid = self.settings if isinstance(self.settings, Grid) else None
        return {
            "instances": [{"name": one.name, "hash": one.fingerprint} for one in self.problems],
            "settings": grid.axes if grid else [settings.as_dict() for settings in self.settings],
            **self.repetition.describe(),
        }

    def advise(self) -> None:
        """Warn of replicates that are not independent, and of the setting that its algorithm thinks least of."""
        if self.repetition.replicates > 1 and any(start and start.is_ranked() for start in self.values_of("start")):
            log.warning(
                "With --start, every replicate begins from the best of all the stored solutions, and not from those "
                "of its own run. So the spread of the new runs is too small to stand for that of the whole method."
            )
        advice = (_advice(problem, settings) for settings in self.settings for problem in self.problems)
        if worst := max(filter(None, advice), default=None):
            log.warning("%s", worst.text)

    def _distinct(self) -> Iterator[int]:
        """Drop repeated settings.

        Settings can coincide, as when a grid varies tabu_depth and one of its algorithms has none.
        """
        first: dict[str, int] = {}
        for at, settings in enumerate(self.settings):
            first.setdefault(repr(settings), at)
        for problem in range(len(self.problems)):
            yield from (problem * len(self.settings) + at for at in first.values())

    def _cell(self, index: Any) -> Cell:
        problem, settings = divmod(int(index), len(self.settings))
        return make_cell(self.problems[problem], self.settings[settings], self.repetition.seed)


def _advice(problem: Problem, settings: Settings) -> Advice | None:
    advice = (
        definition_of(own.algorithm).advice(parameter_values(own, problem.n_bits), setup, problem)
        for own, setup in island_setups(settings, make_setup(settings, problem))
    )
    return max(filter(None, advice), default=None)


def _check_trace_rows(rows: int, problem: Problem) -> None:
    if rows > MOST_TRACE_ROWS:
        raise InputError(
            f"trace_every: a run of {problem.name} would have {rows:,} rows; the limit is {MOST_TRACE_ROWS:,}."
        )
