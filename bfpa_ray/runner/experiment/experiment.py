"""An experiment: problems x settings x replicates.

A *cell* is an instance with a setting and a seed. *Work* here is what a run spends: evaluations, moves or seconds.
"""

import logging
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cells import Cells
from bfpa_ray.runner.experiment.design import Sample
from bfpa_ray.runner.experiment.equal_work import UnequalWork, budget_of, budget_option, unequal_work
from bfpa_ray.runner.experiment.grid import MAX_CELLS, describe_settings, values_among
from bfpa_ray.runner.experiment.labelled_settings import Group, LabelledSettings
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.search.algorithms.island_settings_option import algorithms_in
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

# Only where one of these varies can the same budget give unequal work.
_SETTINGS_THAT_SHAPE_WORK = ("algorithm", "islands", "pop_size", "island_settings")
_MOST_SETTINGS_COMPARED = 500

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Experiment:
    """Every setting on every problem, each as often as `repetition` says."""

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
        self.cells()

    def cells(self) -> Cells:
        """Return the distinct pairs of a problem and a setting. They are made on the first call."""
        return self._cells

    def values_of(self, name: str) -> set[Any]:
        """List every value that a parameter takes."""
        values: set[Any] = set()
        for _, settings in self.labelled_settings().groups:
            values |= settings.values_of(name) if isinstance(settings, Sample) else values_among(settings, name)
        return values

    def labelled_settings(self) -> LabelledSettings:
        """Return the settings in their groups; or, if they have none, as one group without a label."""
        if isinstance(self.settings, LabelledSettings):
            return self.settings
        return LabelledSettings([Group(None, self.settings)])

    def algorithms(self) -> set[str]:
        """Collect every algorithm that it runs, also those that only some islands have."""
        return self.values_of("algorithm") | algorithms_in(self.values_of("island_settings"))

    def run_count(self) -> int:
        return len(self.cells()) * self.repetition.replicates

    def describe(self) -> dict[str, Any]:
        """Return the full configuration, for the record."""
        instances = [{"name": problem.name, "hash": problem.fingerprint} for problem in self.problems]
        settings = self.settings.describe() if isinstance(self.settings, Sample) else describe_settings(self.settings)
        return {"instances": instances, **settings, **self.repetition.describe()}

    def advise(self) -> None:
        """Warn of replicates that are not independent, and give the algorithms' most severe warning about a setting."""
        # A start is the solutions that runs begin from. It is ranked if they are stored results, with costs.
        if self.repetition.replicates > 1 and any(start and start.is_ranked() for start in self.values_of("start")):
            log.warning(
                "With %s, every replicate begins from the best of all the stored solutions, and not from those "
                "of its own run. So the spread of the new runs is too small to stand for that of the whole method.",
                spell("start"),
            )
        if advice := self.cells().advice:
            log.warning("%s", advice.text)

    def warn_of_unequal_work(self) -> None:
        """Warn if settings that state the same budget would still get unequal work, and show what evens it."""
        if all(len(self.values_of(name)) < 2 for name in _SETTINGS_THAT_SHAPE_WORK):
            return
        count = len(self.settings)
        by_budget: dict[tuple[object, ...], list[Settings]] = {}
        for index in random.Random(0).sample(range(count), min(count, _MOST_SETTINGS_COMPARED)):
            setting = self.settings[index]
            by_budget.setdefault(budget_of(setting), []).append(setting)
        for n_bits in sorted({problem.n_bits for problem in self.problems}):
            for settings in by_budget.values():
                if unequal := unequal_work(settings, n_bits):
                    log.warning("%s", _advice_on(unequal))
                    return

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.problems, self.settings, self.repetition)


def _advice_on(unequal: UnequalWork) -> str:
    if unequal.least is None or unequal.most is None:
        finding = "These settings will not get the same work"
        cure = f"one {budget_option(unequal.unit)}"
    else:
        finding = f"These settings get from {unequal.least:,.0f} to {unequal.most:,.0f} {unequal.unit} a run"
        cure = budget_option(unequal.unit, round(unequal.least))
    return f"{finding}, and a report names a winner only at equal work. To even it, give {cure} as the only budget."
