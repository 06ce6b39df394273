"""The ask-and-tell loop.

Trials wait in one queue and take their runs in stages. Workers finish runs in any order, but only
the trial at the head is judged; it then ends or goes to the back. So every decision is taken in
the same order, on the same numbers, whatever the number of workers.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from optuna.trial import TrialState

from bfpa_ray.arrays import Floats
from bfpa_ray.experiment.cell import settings_json
from bfpa_ray.tuning.evaluator import Evaluation, Evaluator
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.pruning import is_hopeless
from bfpa_ray.tuning.samplers.registry import sampler_for
from bfpa_ray.tuning.trials import Ledger, Point, Trial

_ENDED = TrialState.COMPLETE, TrialState.PRUNED


class _Queued(NamedTuple):
    trial: Trial
    evaluation: Evaluation


class Race:
    def __init__(self, ledger: Ledger, plan: StudyPlan, evaluator: Evaluator) -> None:
        self._ledger, self._plan, self._evaluator = ledger, plan, evaluator
        self._sampler = sampler_for(plan, ledger)
        self._queue: deque[_Queued] = deque()
        self._tickets = max((trial.ticket for trial in ledger.trials), default=0)
        self._ended = 0
        self._leader: Floats | None = None  # The scores of the best complete trial.

    def run(self, on_progress: Callable[[int, int], None]) -> None:
        """Draw and judge trials until the study has enough.

        `on_progress` is told how many trials have ended, and of how many.
        """
        trials, plan, earlier = self._ledger.trials, self._plan, self._resume()
        while True:
            while len(self._queue) < plan.options.in_flight and self.trials_left():
                self._begin()
            on_progress(len(trials) - len(self._queue), len(trials) + self.trials_left())
            if not self._queue:
                break
            self._judge(*self._queue.popleft())
        for evaluation in earlier:
            self._evaluator.wait(evaluation)

    def trials_left(self) -> int:
        """Count the trials that are yet to begin."""
        return 0 if self._sampler.is_exhausted() else max(0, self._plan.trials - len(self._ledger.trials))

    def _resume(self) -> list[Evaluation]:
        """Take up a stored study. Return the trials that had ended, but of whose runs a crash has lost some."""
        trials = self._ledger.trials
        ended = sorted((trial for trial in trials if trial.state in _ENDED), key=lambda trial: trial.ticket)
        for trial in trials:
            # A trial cannot have ended before it began, though one that was added by hand may seem to.
            while self._ended < min(trial.seen, len(ended)) and ended[self._ended].number < trial.number:
                self._tell_sampler(ended[self._ended])
            if not trial.ticket and not trial.state.is_finished():
                self._ledger.mend(trial, self._point_of(trial))
            self._sampler.began(trial)
        for trial in ended[self._ended :]:
            self._tell_sampler(trial)

        complete = [trial for trial in ended if trial.state == TrialState.COMPLETE]
        if best := min(complete, key=lambda trial: (trial.value, trial.ticket), default=None):
            self._leader = self._evaluator.scores(self._evaluation_of(best, len(self._plan.stages) - 1)).score
        running = [trial for trial in trials if trial.state == TrialState.RUNNING]
        for trial in sorted(running, key=lambda trial: trial.ticket or np.inf):
            if not trial.ticket:
                trial.ticket = self._next_ticket()
                self._ledger.move(trial)
            self._queue.append(_Queued(trial, self._evaluation_of(trial, trial.stage)))
        evaluations = (self._evaluation_of(trial, trial.stage) for trial in ended if trial.ticket)
        return [evaluation for evaluation in evaluations if not self._evaluator.is_ready(evaluation)]

    def _begin(self) -> None:
        trial = Trial(len(self._ledger.trials), {}, self._ended, ticket=self._next_ticket())
        trial.point = self._point_of(trial)
        self._ledger.create(trial)
        self._sampler.began(trial)
        self._queue.append(_Queued(trial, self._evaluation_of(trial, 0)))

    def _point_of(self, trial: Trial) -> Point:
        if trial.number:
            return self._sampler.draw_allowed(trial)
        base = self._plan.base_point()  # It may lie outside the space.
        return {one.name: base[one.name] for one in self._plan.space if one.contains(base.get(one.name))}

    def _judge(self, trial: Trial, evaluation: Evaluation) -> None:
        scores = self._evaluator.scores(evaluation).score
        value = float(scores.mean())
        if trial.stage == len(self._plan.stages) - 1:
            if self._leader is None or value < self._leader.mean():
                self._leader = scores
            return self._end(trial, TrialState.COMPLETE, value)
        trial.reported[scores.size] = value
        self._ledger.report(trial, scores.size)
        if trial.number > 0 and self._leader is not None and is_hopeless(scores, self._leader):
            return self._end(trial, TrialState.PRUNED, value)
        trial.ticket, trial.stage = self._next_ticket(), trial.stage + 1
        self._ledger.move(trial)
        self._evaluator.extend(evaluation, self._plan.stages[trial.stage].stop)
        self._queue.append(_Queued(trial, evaluation))

    def _end(self, trial: Trial, state: TrialState, value: float) -> None:
        trial.state, trial.value = state, value
        self._ledger.end(trial)
        self._tell_sampler(trial)

    def _tell_sampler(self, ended: Trial) -> None:
        self._ended += 1
        self._sampler.ended(ended)

    def _next_ticket(self) -> int:
        self._tickets += 1
        return self._tickets

    def _evaluation_of(self, trial: Trial, stage: int) -> Evaluation:
        plan, settings = self._plan, self._plan.settings(trial.point)
        trial.settings = settings_json(settings)
        return self._evaluator.enter(settings, plan.problems, plan.stages[stage].stop, plan.repetition.seed)
