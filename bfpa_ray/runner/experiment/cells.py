"""All the cells of an experiment, as columns of a few bytes each.

A *cell* is an instance with a setting and a seed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.runner.experiment.cell import (
    CELL_ID,
    Cell,
    CellIds,
    cell_of,
    guess_seconds_of_kinds,
    problem_key,
    settings_json,
)
from bfpa_ray.runner.experiment.log_limits import refuse_oversized_logs
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.search.algorithms.definition import Advice
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.resolving import IslandKind, resolve
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

ABSENT = -1


class Cells:
    """The distinct cells of some problems and settings, one problem after the other.

    Making them looks at each setting once, and refuses any that does not suit one of the problems. Settings can
    coincide, as when a grid varies tabu_depth and one of its algorithms has none.

    Attributes:
        ids: The id of each cell. A cell's index in this array is its place.
        work: The guessed seconds of one run of each cell.
        advice: The most severe warning that an algorithm has about one of the cells.
    """

    def __init__(self, problems: Sequence[Problem], settings: Sequence[Settings], repetition: Repetition) -> None:
        self._problem_keys = [problem_key(problem) for problem in problems]
        self._settings = settings
        self._seed = repetition.seed
        self.advice: Advice | None = None
        ids = np.zeros((len(problems), len(settings)), CELL_ID)
        work = np.zeros((len(problems), len(settings)))
        for column, setting in enumerate(settings):
            as_json = settings_json(setting)
            for row, problem in enumerate(problems):
                setup, kinds = resolve(setting, problem)  # A kind for each setting that some islands search with.
                refuse_oversized_logs(repetition, setting, setup, problem)  # Refuses logs that would be too large.
                ids[row, column] = cell_of(problem, setting, as_json, self._seed, work=0.0).id
                work[row, column] = guess_seconds_of_kinds(kinds, problem)
                self._note_advice(kinds, problem)
        # Settings that coincide on one problem coincide on all.
        _, first_occurrences = np.unique(ids[0], return_index=True)
        self._distinct_settings = np.sort(first_occurrences)
        self.ids = ids[:, self._distinct_settings].ravel()
        self.work = work[:, self._distinct_settings].ravel()
        self._by_id = np.argsort(self.ids, kind="stable")

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Cell]:
        return map(self.at, range(len(self)))

    def at(self, place: int) -> Cell:
        """Make the cell that is at a place."""
        row, column = divmod(int(place), len(self._distinct_settings))
        settings = self._settings[self._distinct_settings.item(column)]
        return Cell(self.ids.item(place).decode(), self._problem_keys[row], settings, self._seed, self.work.item(place))

    def setting_count(self) -> int:
        """Count the distinct settings."""
        return len(self._distinct_settings)

    def settings_at(self, places: Indices) -> Indices:
        """Return the number of each cell's setting among the distinct ones."""
        return places % len(self._distinct_settings)

    def places_of(self, ids: CellIds) -> Indices:
        """Find the place of each id among these cells, or ABSENT."""
        places = self._by_id.take(np.searchsorted(self.ids, ids, sorter=self._by_id), mode="clip")
        return np.where(self.ids[places] == ids, places, ABSENT)

    def _note_advice(self, kinds: list[IslandKind], problem: Problem) -> None:
        for kind in kinds:
            advice = definition_of(kind.settings.algorithm).advice(kind.values, kind.setup, problem)
            if advice and (self.advice is None or advice > self.advice):
                self.advice = advice
