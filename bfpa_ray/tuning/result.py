"""What `tune` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import optuna
import pyarrow as pa

from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.tuning.verdict import Comparison

if TYPE_CHECKING:
    from bfpa_ray.analysis.reports.report import Report


@dataclass(frozen=True)
class StudyResult:
    """What `tune` returns.

    Attributes:
        best: The winner's `Settings`, which are the base setting if no finalist did better. The base setting is
            the one that the study started from, and the finalists are the best trials, which got more runs. A `target`
            that is a cost of the training instance is left out.
        best_trial: The winner's number.
        verdict: How the base setting and the best other finalist did on fresh seeds. A row has `instances`, `trial`,
            `chosen`, `runs`, `score`, `hit_rate`, `gap`, `effort` and `outcome`, and the `difference` in score with
            its 95% interval from `low` to `high`. With two objectives, each trial of the front has a row, whose
            `scores` are a value and its interval for each objective. Where no best value is known, `hit_rate` is the
            share of runs that match the study's own best cost. A `timeout` may leave no time for some rows.
        trials: An Arrow table with a row for each trial. It has `number`, `state`, `value`, with two objectives
            `second_value`, a column for each parameter, `runs` and `settings`. A multiple of n is a plain number
            there. A parameter is null if the trial does not have it, or if trial 0 has it in the other unit.
        front: With two objectives, the `Settings` on the front by their trials' numbers, best first in the first.

    Example:
        >>> base = bfpa_ray.Settings(iterations=20)
        >>> study = bfpa_ray.tune("euclid:10:1", base, space="p=0:1", trials=3, replicates=3, local=True)
        >>> study.best.iterations, len(study.study.trials)
        (20, 3)
    """

    best: Settings
    best_trial: int
    verdict: list[Comparison]
    trials: pa.Table = field(repr=False)
    front: dict[int, Settings] = field(default_factory=dict)
    # The next two take a while to make, and must not need the folder, which may be a temporary one.
    _make_study: Callable[[], optuna.Study] | None = field(default=None, repr=False, compare=False)
    _summary: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @cached_property
    def study(self) -> optuna.Study:
        """The trials as an Optuna study, for its plots and importances. It is a copy in memory."""
        assert self._make_study
        return self._make_study()

    @cached_property
    def report(self) -> "Report":
        """The study's `Report`, which a notebook shows as a page. `bfpa_ray.report` saves it in the study's folder."""
        from bfpa_ray.analysis.reports.report import report_of
        from bfpa_ray.analysis.reports.study.section import TITLE, section_on

        section = section_on(self._summary, self.trials.to_pylist(), own_targets=bool(self._summary["targets"]))
        return report_of(TITLE, [section], None)
