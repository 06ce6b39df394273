"""A study as Optuna's own objects, in memory: for users' callbacks, and for the result of `tune`."""

import warnings
from collections.abc import Callable, Iterable, Sequence

import optuna
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from bfpa_ray.tuning.trials import Trial, TrialStore

Callback = Callable[[optuna.Study, FrozenTrial], object]


def study_in_memory(objective_names: Sequence[str], trials: Iterable[FrozenTrial]) -> optuna.Study:
    """Make an Optuna study that has some trials, and that stores nothing."""
    storage = optuna.storages.InMemoryStorage()
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        directions = [StudyDirection.MINIMIZE] * len(objective_names)
        study = optuna.create_study(storage=storage, study_name="bfpa", directions=directions)
    finally:
        optuna.logging.set_verbosity(verbosity)
    name_objectives(study, objective_names)
    for trial in trials:
        storage.create_new_trial(storage.get_study_id_from_name("bfpa"), trial)
    return study


def name_objectives(study: optuna.Study, names: Sequence[str]) -> None:
    """Give a study the names that Optuna's dashboard and plots show for its objectives."""
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        study.set_metric_names([*names])


class Callbacks:
    """Calls users' functions after each trial, as Optuna does: with a study of the trials so far, and that trial.

    `stop` is called when one of them calls the study's `stop`.
    """

    def __init__(
        self,
        functions: Sequence[Callback],
        trial_store: TrialStore,
        objective_names: Sequence[str],
        stop: Callable[[], None],
    ) -> None:
        self._functions = functions
        self._trial_store = trial_store
        self._study = study_in_memory(objective_names, [])
        self._study.stop = stop  # type: ignore[method-assign]
        self._added = 0

    def __call__(self, trial: Trial) -> None:
        # A study that was resumed has earlier trials to add too.
        for earlier in self._trial_store.trials[self._added : trial.number + 1]:
            self._study.add_trial(self._trial_store.frozen(earlier))
        self._added = max(self._added, trial.number + 1)
        frozen = self._trial_store.frozen(trial)
        for function in self._functions:
            function(self._study, frozen)
