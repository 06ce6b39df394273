"""A study's trials as the driver keeps them, each change being passed on to Optuna's storage.

Optuna's own `ask` goes through all earlier trials, and stores parameters one by one. Here a trial's cost is constant,
and it is created whole, so that no crash can leave half of it.
"""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from bfpa_ray.runner.experiment.space import Dimension, Space

Point = dict[str, Any]  # The values drawn for a trial, by the names of the settings.
# An attribute of the study. With it, a target that is not a best-known value moves whenever a run beats it.
TARGETS_KEEP_UP = "targets keep up"
SEED_OFFSET = "seed offset"  # Another attribute of the study.
_ENDED_BEFORE = "seen"  # An attribute of each trial.

log = logging.getLogger(__name__)


def warn_of_added_trials() -> None:
    log.warning(
        "A trial was added through Optuna while the study ran. It is kept, but not used until you repeat the command. "
        "It then takes its place among the others, whose numbers move up."
    )


def distribution(dimension: Dimension) -> BaseDistribution:
    """Make Optuna's form of a dimension."""
    if dimension.choices:
        return CategoricalDistribution(dimension.choices)
    if dimension.whole:
        step = int(dimension.step or 1)
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log, step=step)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log, step=dimension.step or None)


@dataclass(eq=False)
class Trial:
    """One setting that a study tries, and how it has ended."""

    number: int
    point: Point
    ended_before: int  # How many trials had ended when it was drawn.
    notes: dict[str, Any] = field(default_factory=dict)  # Its sampler's, which are Optuna's system attributes.
    state: TrialState = TrialState.RUNNING
    values: tuple[float, ...] = ()  # One for each objective, once it is complete or pruned.
    reported: dict[int, float] = field(default_factory=dict)  # By its runs so far, the score at each pruning check.
    gap: float | None = None  # The mean over its runs.
    hit_rate: float | None = None
    error: str = ""  # The last line of what its runs raised, if it has failed by that.
    is_ours: bool = True  # Or else someone added it through Optuna, and it has never been run here.
    id: int = -1  # In Optuna's storage.
    settings: str = ""  # In JSON, once the queue has worked them out.

    def rank(self) -> tuple[float, float, int]:
        """Make a key that sorts trials. Complete ones come first, then those that got furthest, then failed ones."""
        if not self.values:
            return 0, math.inf, self.number
        runs = math.inf if self.state == TrialState.COMPLETE else max(self.reported, default=0)
        return -runs, self.values[0], self.number

    def findings(self) -> dict[str, Any]:
        """Return what Optuna's dashboard shows of an ended trial beside its values."""
        if self.gap is None:
            return {"error": self.error} if self.error else {}
        return {"gap": self.gap, "hit_rate": self.hit_rate}


class TrialStore:
    """A study's trials. Each method stores one change to a trial.

    Attributes:
        seed_offset: What sets the seeds on which this study chooses and judges its winner apart from any other's, if
            it has that.
    """

    def __init__(self, storage: BaseStorage, study_id: int, space: Space) -> None:
        self.storage = storage
        self.study_id = study_id
        attributes = storage.get_study_user_attrs(study_id)
        # A stored study without this attribute keeps the targets that its first few runs set.
        self.targets_keep_up = TARGETS_KEEP_UP in attributes
        self.seed_offset: int | None = attributes.get(SEED_OFFSET)
        self.distributions = {dimension.name: distribution(dimension) for dimension in space}
        self.trials = [*map(_trial_of, storage.get_all_trials(study_id, deepcopy=False))]

    def create(self, trial: Trial) -> None:
        trial.id = self._store_new(trial, {_ENDED_BEFORE: trial.ended_before})
        self.trials.append(trial)

    def mend(self, trial: Trial, point: Point) -> None:
        """Give a trial that someone has added the parameters that it lacks, and set it running."""
        if trial.state == TrialState.WAITING:
            self.storage.set_trial_state_values(trial.id, TrialState.RUNNING)
            trial.state = TrialState.RUNNING
        for name, kind in self.distributions.items():
            if name in point and name not in trial.point:
                self.storage.set_trial_param(trial.id, name, kind.to_internal_repr(point[name]), kind)
                trial.point[name] = point[name]
        self.storage.set_trial_user_attr(trial.id, _ENDED_BEFORE, trial.ended_before)
        trial.is_ours = True

    def end(self, trial: Trial) -> None:
        """Store how a trial has ended. If it was ended from the dashboard meanwhile, it stays as that left it."""
        with suppress(UpdateFinishedTrialError):
            for runs, value in trial.reported.items():
                self.storage.set_trial_intermediate_value(trial.id, runs, value)
            for name, value in trial.findings().items():
                self.storage.set_trial_user_attr(trial.id, name, value)
            self.storage.set_trial_state_values(trial.id, trial.state, [*trial.values] or None)

    def frozen(self, trial: Trial, attributes: dict[str, Any] | None = None) -> FrozenTrial:
        """Make Optuna's form of a trial, whose user attributes are by default its findings."""
        return frozen_trial(trial, self.distributions, trial.findings() if attributes is None else attributes)

    def _store_new(self, trial: Trial, attributes: dict[str, Any]) -> int:
        """Add a trial to the storage, and return its id there."""
        return self.storage.create_new_trial(self.study_id, self.frozen(trial, attributes))


def frozen_trial(trial: Trial, distributions: dict[str, BaseDistribution], attributes: dict[str, Any]) -> FrozenTrial:
    """Make Optuna's form of a trial, with some user attributes."""
    moment = datetime.now()
    return FrozenTrial(
        number=trial.number,
        trial_id=trial.id,
        state=trial.state,
        value=None,
        values=[*trial.values] or None,
        datetime_start=moment,
        datetime_complete=moment if trial.state.is_finished() else None,
        params=dict(trial.point),
        distributions={name: distributions[name] for name in trial.point},
        user_attrs=attributes,
        system_attrs=dict(trial.notes),
        intermediate_values=dict(trial.reported),
    )


def _trial_of(stored: FrozenTrial) -> Trial:
    attributes = stored.user_attrs
    has_ended = stored.state.is_finished()
    return Trial(
        number=stored.number,
        point=dict(stored.params),
        ended_before=attributes.get(_ENDED_BEFORE, 0),
        notes=dict(stored.system_attrs),
        state=stored.state,
        values=tuple(stored.values or ()),
        reported=dict(stored.intermediate_values) if has_ended else {},
        gap=attributes.get("gap") if has_ended else None,
        hit_rate=attributes.get("hit_rate") if has_ended else None,
        error=attributes.get("error", "") if stored.state == TrialState.FAIL else "",
        is_ours=_ENDED_BEFORE in attributes or "place" in attributes,  # The first release stored only the second.
        id=stored._trial_id,
    )
