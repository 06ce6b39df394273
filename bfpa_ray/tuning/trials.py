"""A study's trials as the driver keeps them, each change being passed on to Optuna's storage.

Optuna's own `ask` goes through all earlier trials, and stores parameters one by one. Here a trial's cost is constant,
and it is created whole, so that no crash can leave half of it.
"""

import logging
import math
from contextlib import AbstractContextManager, suppress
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
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log)


@dataclass(eq=False)
class Trial:
    """One setting that a study tries, and how far it has got."""

    number: int
    point: Point
    ended_before: int  # How many trials had ended when it was drawn.
    notes: dict[str, Any] = field(default_factory=dict)  # Its sampler's.
    ticket: int = 0  # Rises each time that a trial joins the queue to be judged; 0 if this one never has.
    stage: int = 0  # Its replicates come in stages, between which it may be pruned.
    state: TrialState = TrialState.RUNNING
    values: tuple[float, ...] = ()  # One for each objective, once it has ended.
    reported: dict[int, float] = field(default_factory=dict)  # The mean score after so many runs.
    id: int = -1  # In Optuna's storage.
    settings: str = ""  # In JSON, once the queue has worked them out.

    def rank(self) -> tuple[float, float, int]:
        """Make a key that sorts trials. Complete trials come first, and then those that got furthest."""
        runs = math.inf if self.state == TrialState.COMPLETE else max(self.reported, default=0)
        return -runs, self.values[0] if self.values else math.inf, self.number


class TrialStore:
    """A study's trials. Each method stores one change to a trial."""

    def __init__(self, storage: BaseStorage, study_id: int, space: Space) -> None:
        self.storage = storage
        self.study_id = study_id
        # A stored study without this attribute keeps the targets that its first few runs set.
        self.targets_keep_up = TARGETS_KEEP_UP in storage.get_study_user_attrs(study_id)
        self.distributions = {dimension.name: distribution(dimension) for dimension in space}
        self.trials = [*map(_trial_of, storage.get_all_trials(study_id, deepcopy=False))]

    def create(self, trial: Trial) -> None:
        attributes = {"place": [trial.ticket, trial.stage], "seen": trial.ended_before}
        trial.id = self._store_new(trial, attributes)
        self.trials.append(trial)

    def mend(self, trial: Trial, point: Point) -> None:
        """Give a stored trial the parameters that it lacks, and set it running."""
        if trial.state == TrialState.WAITING:
            self.storage.set_trial_state_values(trial.id, TrialState.RUNNING)
            trial.state = TrialState.RUNNING
        for name, kind in self.distributions.items():
            if name in point and name not in trial.point:
                self.storage.set_trial_param(trial.id, name, kind.to_internal_repr(point[name]), kind)
                trial.point[name] = point[name]

    def fail(self, trial: Trial) -> None:
        trial.state = TrialState.FAIL
        self.storage.set_trial_state_values(trial.id, trial.state)

    def move(self, trial: Trial) -> None:
        """Store a trial's ticket and stage."""
        with _even_if_ended_by_others():
            self.storage.set_trial_user_attr(trial.id, "place", [trial.ticket, trial.stage])

    def report(self, trial: Trial, runs: int) -> None:
        """Store a trial's score after so many runs."""
        with _even_if_ended_by_others():
            self.storage.set_trial_intermediate_value(trial.id, runs, trial.reported[runs])

    def end(self, trial: Trial) -> None:
        with _even_if_ended_by_others():
            self.storage.set_trial_state_values(trial.id, trial.state, [*trial.values])

    def frozen(self, trial: Trial, attributes: dict[str, Any]) -> FrozenTrial:
        """Make Optuna's form of a trial."""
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
            distributions={name: self.distributions[name] for name in trial.point},
            user_attrs=attributes,
            system_attrs=dict(trial.notes),
            intermediate_values=dict(trial.reported),
        )

    def _store_new(self, trial: Trial, attributes: dict[str, Any]) -> int:
        """Add a trial to the storage, and return its id there."""
        return self.storage.create_new_trial(self.study_id, self.frozen(trial, attributes))


def _even_if_ended_by_others() -> AbstractContextManager[None]:
    """Go on if a trial was ended from the dashboard. What is stored then stays as that left it, as in a journal."""
    return suppress(UpdateFinishedTrialError)


def _trial_of(stored: FrozenTrial) -> Trial:
    ticket, stage = stored.user_attrs.get("place", (0, 0))
    return Trial(
        number=stored.number,
        point=dict(stored.params),
        ended_before=stored.user_attrs.get("seen", 0),  # The first release did not store it.
        notes=dict(stored.system_attrs),
        ticket=ticket,
        stage=stage,
        state=stored.state,
        values=tuple(stored.values or ()),
        reported=dict(stored.intermediate_values),
        id=stored._trial_id,
    )
