"""Any of Optuna's samplers, which is given a study of its own in memory.

A trial's *point* is the values drawn for it, and a parameter is *active* if it applies beside the others. Trial 0 is
not drawn, but is the *base* setting, which the study starts from. *Notes* are Optuna's system attributes.
"""

import copy
import threading
from typing import Any

import optuna
from optuna.samplers import BaseSampler, BruteForceSampler, GridSampler
from optuna.study import StudyDirection
from optuna.trial import TrialState

from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.sampler import MOST_REDRAWS, Sampler, too_little_allowed
from bfpa_ray.tuning.trials import Point, Trial, TrialStore


class OptunaSampler(Sampler):
    """One of Optuna's samplers, with a study of its own.

    That study lacks trial 0. Samplers take the space from the trials, and the base setting may lie outside it.

    Whatever the sampler notes there is stored with the real study, and given back when that is resumed.
    """

    def __init__(self, plan: StudyPlan, sampler: BaseSampler, trial_store: TrialStore) -> None:
        super().__init__(plan)
        self._trial_store = trial_store
        self._sampler = _copy_of(sampler)  # So that one seeded sampler gives one study, however often it is used.
        if len(trial_store.trials) > 1:
            self._sampler.reseed_rng()  # Else it would draw its first points again.
        # These two stop a study only when their last trial ends. Asked before that, they repeat themselves.
        self._is_exhaustive = isinstance(sampler, GridSampler | BruteForceSampler)
        self._notes = dict(trial_store.storage.get_study_system_attrs(trial_store.study_id))
        self._visited: set[Any] = set()
        self._exhausted = False
        self.restarted()

    def restarted(self) -> Sampler:
        self._storage = optuna.storages.InMemoryStorage()
        directions = [StudyDirection.MINIMIZE] * len(self.plan.objectives)
        self._study = optuna.create_study(storage=self._storage, sampler=self._sampler, directions=directions)
        self._study.stop = self._stop  # type: ignore[method-assign]
        self._study_id = self._storage.get_study_id_from_name(self._study.study_name)
        for key, value in self._notes.items():
            self._storage.set_study_system_attr(self._study_id, key, value)
        self._ids: dict[int, int] = {}
        self._skipped: set[Any] = set()
        return self

    def draw_allowed(self, trial: Trial) -> Point | None:
        asked = self._ask_for_new() if self._is_exhaustive else self._ask_for_allowed()
        if asked is None:
            return None
        trial_id = self._id_of(asked)
        trial.notes |= self._storage.get_trial_system_attrs(trial_id)
        self._ids[trial.number] = trial_id
        for key, value in self._storage.get_study_system_attrs(self._study_id).items():
            if self._notes.get(key) != value:
                self._notes[key] = value
                self._trial_store.storage.set_study_system_attr(self._trial_store.study_id, key, value)
        # Optuna's steps are sums of floats, such as 0.30000000000000004.
        stepped = [dimension for dimension in self.plan.space if dimension.step and dimension.name in asked.params]
        return asked.params | {dimension.name: dimension.nearest(asked.params[dimension.name]) for dimension in stepped}

    def began(self, trial: Trial) -> None:
        if trial.number and self._is_exhaustive:
            self._visited.add(_visit(trial.point, trial.notes))
        if trial.number and trial.number not in self._ids:
            running = Trial(trial.number, trial.point, trial.ended_before, trial.notes)
            self._ids[trial.number] = self._storage.create_new_trial(
                self._study_id, self._trial_store.frozen(running, {})
            )

    def ended(self, trial: Trial) -> None:
        if trial.number:
            trial_id = self._ids[trial.number]
            told = [*trial.values] if trial.state == TrialState.COMPLETE else None
            if len(trial.values) == 1:  # Optuna takes no reports under two objectives.
                reported = dict(trial.reported)
                if not told:  # A pruned trial is known by its last report, which may be against an earlier target.
                    reported[max(reported, default=0)] = trial.values[0]
                for runs, value in reported.items():
                    self._storage.set_trial_intermediate_value(trial_id, runs, value)
            # Samplers overlook a failed trial. One that is pruned with no report is worse to them than any result.
            state = TrialState.PRUNED if trial.error else trial.state
            self._study.tell(self._storage.get_trial_number_from_id(trial_id), told, state)

    def draws_left(self) -> int:
        return 0 if self._exhausted else super().draws_left()

    def _ask_for_allowed(self) -> optuna.Trial:
        for _ in range(MOST_REDRAWS):
            asked = self._ask()
            if self.plan.allows(asked.params):
                return asked
            self._study.tell(asked, state=TrialState.PRUNED)  # To a sampler, that is worse than any result.
        raise too_little_allowed()

    def _ask_for_new(self) -> optuna.Trial | None:
        """Ask an exhaustive sampler for an allowed point that no trial has had. Return None if it has none left."""
        while not self._exhausted:
            asked = self._ask()
            notes = self._storage.get_trial_system_attrs(self._id_of(asked))
            visit = _visit(asked.params, notes)
            is_repeat = visit in self._visited or visit in self._skipped
            if not is_repeat and self.plan.allows(asked.params):
                return asked
            # The grid sampler goes by a trial's number as long as it can. Forbidden points are not stored, so after
            # a replay those numbers are too low, and a repeat does not mean that the grid is used up.
            if is_repeat and notes.get("grid_id") != asked.number:
                self._stop()
            else:
                self._skipped.add(visit)
                self._study.tell(asked, state=TrialState.PRUNED)
        return None

    def _ask(self) -> optuna.Trial:
        """Ask for one parameter after the other, and only for the active ones, as Optuna's own users do."""
        asked = self._study.ask()
        for dimension in self.plan.in_order:
            if not self.plan.would_have(dimension, asked.params):
                continue
            if dimension.choices:
                asked.suggest_categorical(dimension.name, dimension.choices)
            elif dimension.whole:
                step = int(dimension.step or 1)
                asked.suggest_int(dimension.name, int(dimension.low), int(dimension.high), step=step, log=dimension.log)
            else:
                low = dimension.low
                asked.suggest_float(dimension.name, low, dimension.high, step=dimension.step or None, log=dimension.log)
        return asked

    def _id_of(self, asked: optuna.Trial) -> int:
        return self._storage.get_trial_id_from_study_id_trial_number(self._study_id, asked.number)

    def _stop(self) -> None:
        self._exhausted = True


def _visit(point: Point, notes: dict[str, Any]) -> Any:
    """Name the part of an exhaustive search that a trial does. Two of a grid may differ in inactive values only."""
    return notes.get("grid_id", frozenset(point.items()))


def _copy_of(sampler: BaseSampler) -> BaseSampler:
    """Copy a sampler, with new locks. One that cannot be copied even so is used itself."""
    kinds = {type(make()): make for make in (threading.Lock, threading.RLock)}
    locks = {id(value): kinds[type(value)]() for value in vars(sampler).values() if type(value) in kinds}
    try:
        return copy.deepcopy(sampler, locks)
    except TypeError:
        return sampler
