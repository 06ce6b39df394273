"""The ask-and-tell loop.

Trials wait in one queue and take their runs in stages. Workers finish runs in any order, but only
the trial at the head is judged; it then ends or goes to the back. So every decision is taken in
the same order, on the same numbers, whatever the number of workers.
"""

import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import optuna
from optuna.storages import BaseStorage
from optuna.trial import TrialState
from scipy import stats

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.arrays import Floats
from bfpa_ray.tuning.evaluator import Evaluator, Request
from bfpa_ray.tuning.plan import Plan
from bfpa_ray.tuning.sampling import draw

PRUNING_LEVEL = 0.1


@dataclass
class _RunningTrial:
    trial: optuna.Trial
    settings: Settings
    stage: int
    requests: list[Request]  # Of all its stages so far.


class Race:
    def __init__(self, study: optuna.Study, storage: BaseStorage, plan: Plan, evaluator: Evaluator) -> None:
        self._study, self._storage, self._plan, self._evaluator = study, storage, plan, evaluator
        self._queue: deque[_RunningTrial] = deque()
        self._tickets = 0  # Places handed out in the queue. Each trial stores its own, for resuming.
        self._asked = 0
        self._leader: Floats | None = None  # The scores of the best complete trial.

    def run(self, on_progress: Callable[[int], None]) -> None:
        earlier = self._resume()
        while True:
            while len(self._queue) < self._plan.options.in_flight and self._asked < self._plan.trials:
                self._asked += 1
                self._enter(self._study.ask(), 0)
            if not self._queue:
                break
            self._judge(self._queue.popleft())
            on_progress(self._asked - len(self._queue))
        for request in earlier:
            self._evaluator.wait(request)

    def _resume(self) -> list[Request]:
        """Returns the runs of the trials that had ended, of which a crash may have lost the last."""
        trials = self._study.get_trials(deepcopy=False)
        self._asked = len(trials)
        self._tickets = max((trial.user_attrs.get("place", [0])[0] for trial in trials), default=0)
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        if complete:
            best = min(complete, key=lambda trial: (trial.value, trial.user_attrs["place"]))
            self._leader = self._scores(self._requests(self._plan.settings(best.params), len(self._plan.stages) - 1))
        study_id = self._storage.get_study_id_from_name(self._study.study_name)
        unfinished = [trial for trial in trials if trial.state == TrialState.RUNNING]
        for frozen in sorted(unfinished, key=lambda trial: trial.user_attrs.get("place", [np.inf])):
            trial = optuna.Trial(
                self._study, self._storage.get_trial_id_from_study_id_trial_number(study_id, frozen.number)
            )
            place = frozen.user_attrs.get("place")
            self._enter(trial, place[1] if place else 0, has_place=bool(place))
        ended = [trial for trial in trials if trial.state.is_finished() and "place" in trial.user_attrs]
        stages = (self._requests(self._plan.settings(trial.params), trial.user_attrs["place"][1]) for trial in ended)
        return [request for requests in stages for request in requests]

    def _enter(self, trial: optuna.Trial, stage: int, has_place: bool = False) -> None:
        settings = self._plan.settings(draw(self._study, trial, self._plan))
        running = _RunningTrial(trial, settings, stage, self._requests(settings, stage))
        if has_place:
            self._queue.append(running)
        else:
            self._join_queue(running)

    def _join_queue(self, running: _RunningTrial) -> None:
        self._tickets += 1
        running.trial.set_user_attr("place", [self._tickets, running.stage])
        self._queue.append(running)

    def _judge(self, running: _RunningTrial) -> None:
        scores, trial = self._scores(running.requests), running.trial
        value = float(scores.mean())
        if running.stage == len(self._plan.stages) - 1:
            self._study.tell(trial, value)
            if self._leader is None or value < self._leader.mean():
                self._leader = scores
            return
        with warnings.catch_warnings(action="ignore"):  # A resumed trial may have reported this step already.
            trial.report(value, step=scores.size)
        if trial.number > 0 and self._is_hopeless(scores):
            self._study.tell(trial, state=TrialState.PRUNED)
            return
        running.stage += 1
        running.requests.append(self._request(running.settings, running.stage))
        self._join_queue(running)

    def _is_hopeless(self, scores: Floats) -> bool:
        """The rule of Optuna's WilcoxonPruner, which would need a write to storage for every single run."""
        if self._leader is None:
            return False
        worse_by = (scores - self._leader[:, : scores.shape[1]]).ravel()
        if worse_by.mean() <= 0:
            return False
        # Ranks overlook a few costly misses. Once those outweigh all of the leader's runs, it cannot win.
        if self._leader.min() >= 0 and scores.sum() > self._leader.sum():
            return True
        return bool(stats.wilcoxon(worse_by, alternative="greater", method="asymptotic").pvalue < PRUNING_LEVEL)

    def _request(self, settings: Settings, stage: int) -> Request:
        plan = self._plan
        return self._evaluator.request(settings, plan.problems, plan.stages[stage], plan.repetition.seed)

    def _requests(self, settings: Settings, stage: int) -> list[Request]:
        return [self._request(settings, earlier) for earlier in range(stage + 1)]

    def _scores(self, requests: list[Request]) -> Floats:
        return np.hstack([self._evaluator.scores(request).score for request in requests])
