"""Any of Optuna's samplers, which is given a study of its own in memory."""

import copy

import optuna
from optuna.samplers import BaseSampler
from optuna.trial import TrialState

from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.sampler import MOST_REDRAWS, Sampler, too_little_allowed
from bfpa_ray.tuning.trials import Ledger, Point, Trial


class Adapter(Sampler):
    """One of Optuna's samplers, with a study of its own.

    That study lacks trial 0. Samplers take the space from the trials, and the base setting may lie outside it.

    Whatever the sampler notes there is stored with the real study, and given back when that is resumed.
    """

    def __init__(self, plan: StudyPlan, sampler: BaseSampler, ledger: Ledger) -> None:
        super().__init__(plan)
        self._ledger, self._storage, self._exhausted = ledger, optuna.storages.InMemoryStorage(), False
        sampler = copy.deepcopy(sampler)  # So that one seeded sampler gives one study, however often it is used.
        if len(ledger.trials) > 1:
            sampler.reseed_rng()  # Else it would draw its first points again.
        self._study = optuna.create_study(storage=self._storage, sampler=sampler)
        self._study.stop = self._stop  # type: ignore[method-assign]
        self._study_id = self._storage.get_study_id_from_name(self._study.study_name)
        self._notes = dict(ledger.storage.get_study_system_attrs(ledger.study_id))
        for key, value in self._notes.items():
            self._storage.set_study_system_attr(self._study_id, key, value)
        self._ids: dict[int, int] = {}

    def draw_allowed(self, trial: Trial) -> Point:
        asked = self._ask()
        self._ids[trial.number] = self._storage.get_trial_id_from_study_id_trial_number(self._study_id, asked.number)
        trial.notes |= self._storage.get_trial_system_attrs(self._ids[trial.number])
        for key, value in self._storage.get_study_system_attrs(self._study_id).items():
            if self._notes.get(key) != value:
                self._notes[key] = value
                self._ledger.storage.set_study_system_attr(self._ledger.study_id, key, value)
        return asked.params

    def began(self, trial: Trial) -> None:
        if trial.number and trial.number not in self._ids:
            running = Trial(trial.number, trial.point, trial.seen, trial.notes)
            self._ids[trial.number] = self._storage.create_new_trial(self._study_id, self._ledger.frozen(running, {}))

    def ended(self, trial: Trial) -> None:
        if trial.number:
            own = self._ids[trial.number]
            for runs, value in trial.reported.items():
                self._storage.set_trial_intermediate_value(own, runs, value)
            told = trial.value if trial.state == TrialState.COMPLETE else None
            self._study.tell(self._storage.get_trial_number_from_id(own), told, trial.state)

    def is_exhausted(self) -> bool:
        return self._exhausted

    def _ask(self) -> optuna.Trial:
        """Ask for one parameter after the other, and only for the active ones, as Optuna's own users do."""
        for _ in range(MOST_REDRAWS):
            asked = self._study.ask()
            for one in self.plan.in_order:
                if not self.plan.would_have(one, asked.params):
                    continue
                if one.choices:
                    asked.suggest_categorical(one.name, one.choices)
                elif one.whole:
                    asked.suggest_int(one.name, int(one.low), int(one.high), log=one.log)
                else:
                    asked.suggest_float(one.name, one.low, one.high, log=one.log)
            if self.plan.allows(asked.params):
                return asked
            self._study.tell(asked, state=TrialState.PRUNED)  # To a sampler, that is worse than any result.
        raise too_little_allowed()

    def _stop(self) -> None:
        self._exhausted = True
