"""The ask-and-tell loop.

Trials wait in one queue and take their runs in stages. Workers finish runs in any order, but only
the trial at the head is judged; it then ends or goes to the back. So every decision is taken in
the same order, on the same numbers, whatever the number of workers.

A trial takes the next *ticket*, a rising number, each time that it joins the back. Its *point* is the values drawn for
it. Trial 0 is not drawn, but is the *base* setting. The *leaders* are the best complete trial, or under two objectives
the Pareto front. An `SettingRuns` is the runs of one trial. Where no best value is known, a target *keeps up*: it
*moves* to the best cost that the ended trials have found.
"""

import logging
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from optuna.trial import TrialState

from bfpa_ray.runner.experiment.cell import settings_json
from bfpa_ray.tuning.evaluator import Evaluator, SettingRuns
from bfpa_ray.tuning.front import front_of
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.registry import sampler_for
from bfpa_ray.tuning.scores import Score, score_of
from bfpa_ray.tuning.trials import Point, Trial, TrialStore

_ENDED = TrialState.COMPLETE, TrialState.PRUNED
# Targets move each time the study has grown by an eighth, as all trials are then scored anew.
_GROWTH_DIVISOR = 8

log = logging.getLogger(__name__)


class _Queued(NamedTuple):
    trial: Trial
    setting_runs: SettingRuns


class TrialQueue:
    """Draws a study's trials, asks for their runs stage by stage, and prunes or completes them in a fixed order."""

    def __init__(self, trial_store: TrialStore, plan: StudyPlan, evaluator: Evaluator) -> None:
        self._trial_store = trial_store
        self._plan = plan
        self._evaluator = evaluator
        self._sampler = sampler_for(plan, trial_store)
        self._queue: deque[_Queued] = deque()
        self._tickets = max((trial.ticket for trial in trial_store.trials), default=0)
        self._ended = sorted(
            (trial for trial in trial_store.trials if trial.state in _ENDED), key=lambda trial: trial.ticket
        )
        self._followed = 0  # The targets have kept up with so many of the ended trials.
        self._leaders: dict[Trial, list[Score]] = {}  # The front of the complete trials.

    def run(self, on_progress: Callable[[int, int], None]) -> None:
        """Draw and judge trials until the study has enough.

        `on_progress` is told how many trials have ended, and of how many.
        """
        trials = self._trial_store.trials
        plan = self._plan
        with_lost_runs = self._resume()
        while True:
            while len(self._queue) < plan.options.in_flight and self.trials_left():
                self._begin()
            on_progress(len(trials) - len(self._queue), len(trials) + self.trials_left())
            if not self._queue:
                break
            self._judge(*self._queue.popleft())
        for setting_runs in with_lost_runs:
            self._evaluator.wait(setting_runs)
        if self._move_targets(len(self._ended)):
            self._score_anew()

    def trials_left(self) -> int:
        """Count the trials that are yet to begin."""
        begun = len(self._trial_store.trials)
        return max(0, min(self._plan.trials - begun, self._sampler.draws_left() + (begun == 0)))

    def _resume(self) -> list[SettingRuns]:
        """Take up a stored study. Return the trials that had ended, but of whose runs a crash has lost some."""
        requests = (self._setting_runs_of(trial) for trial in self._ended if trial.ticket)
        unready = [setting_runs for setting_runs in requests if not self._evaluator.is_ready(setting_runs)]
        if self._evaluator.targets.can_move():
            self._move_targets(_trials_to_follow(len(self._ended)))
            self._score_anew()  # Optuna has each value as it was against the targets of its time.
        self._replay()
        running = [trial for trial in self._trial_store.trials if trial.state == TrialState.RUNNING]
        for trial in sorted(running, key=lambda trial: trial.ticket or np.inf):
            if not trial.ticket:
                trial.ticket = self._next_ticket()
                self._trial_store.move(trial)
            self._queue.append(_Queued(trial, self._setting_runs_of(trial)))
        return unready

    def _replay(self) -> None:
        """Tell a new sampler of every trial, in the order in which they began and ended, and find the leaders."""
        untold = deque(self._ended)
        for trial in self._trial_store.trials:
            # A trial cannot have ended before it began, though one that was added by hand may seem to.
            while untold and len(self._ended) - len(untold) < trial.ended_before and untold[0].number < trial.number:
                self._sampler.ended(untold.popleft())
            if not trial.ticket and not trial.state.is_finished():
                self._take_over(trial)
            if trial.state != TrialState.FAIL:
                self._sampler.began(trial)
        for trial in untold:
            self._sampler.ended(trial)
        front = front_of(trial for trial in self._ended if trial.state == TrialState.COMPLETE)
        self._leaders = {trial: self._scores_of(self._setting_runs_of(trial)) for trial in front}

    def _take_over(self, trial: Trial) -> None:
        """Fill in a trial that was enqueued by hand, or that the first release was drawing when it was killed."""
        asked = trial.point | trial.notes.get("fixed_params", {})
        point = (self._point_of(trial) or {}) | asked
        inside = {dimension.name for dimension in self._plan.space if dimension.contains(asked.get(dimension.name))}
        if not trial.number or (asked.keys() == inside and self._plan.allows(point)):
            self._trial_store.mend(trial, point)
        else:
            log.warning("Trial %d asks for %s, which the space lacks. It is marked as failed.", trial.number, asked)
            self._trial_store.fail(trial)

    def _begin(self) -> None:
        """Draw a new trial and put it at the back, unless the sampler has no point left."""
        trial = Trial(len(self._trial_store.trials), {}, len(self._ended), ticket=self._next_ticket())
        if (point := self._point_of(trial)) is not None:
            trial.point = point
            self._trial_store.create(trial)
            self._sampler.began(trial)
            self._queue.append(_Queued(trial, self._setting_runs_of(trial)))

    def _point_of(self, trial: Trial) -> Point | None:
        if trial.number:
            return self._sampler.draw_allowed(trial)
        base = self._plan.base_point()  # It may lie outside the space.
        return {
            dimension.name: base[dimension.name]
            for dimension in self._plan.space
            if dimension.contains(base.get(dimension.name))
        }

    def _judge(self, trial: Trial, setting_runs: SettingRuns) -> None:
        """Wait for the runs of a trial's stage. Then end it, or send it to the back for its next stage."""
        scores = self._scores_of(setting_runs)
        if trial.stage == len(self._plan.stages) - 1:
            return self._end(trial, TrialState.COMPLETE, scores)
        runs = setting_runs.replicates * len(setting_runs.cells)
        trial.reported[runs] = scores[0].value
        self._trial_store.report(trial, runs)
        if trial.number > 0 and self._is_hopeless(scores):
            return self._end(trial, TrialState.PRUNED, scores)
        trial.ticket = self._next_ticket()
        trial.stage += 1
        self._trial_store.move(trial)
        self._evaluator.extend(setting_runs, self._plan.stages[trial.stage].stop)
        self._queue.append(_Queued(trial, setting_runs))

    def _is_hopeless(self, scores: list[Score]) -> bool:
        """Tell whether some leader is clearly ahead in every objective."""
        return any(
            all(score.is_hopeless(other) for score, other in zip(scores, leader, strict=True))
            for leader in self._leaders.values()
        )

    def _end(self, trial: Trial, state: TrialState, scores: list[Score]) -> None:
        """Record a trial's end, and bring the sampler, the targets and the leaders up to date."""
        trial.state = state
        trial.values = tuple(score.value for score in scores)
        self._trial_store.end(trial)
        self._ended.append(trial)
        self._sampler.ended(trial)
        if self._move_targets(_trials_to_follow(len(self._ended))):
            self._score_anew()
            self._sampler = self._sampler.restarted()
            self._replay()
        elif state == TrialState.COMPLETE:
            scored = self._leaders | {trial: scores}
            self._leaders = {leader: scored[leader] for leader in front_of(scored)}

    def _move_targets(self, ended: int) -> bool:
        """Let the targets keep up with the first so many trials that ended, and tell whether any moved."""
        if not self._evaluator.targets.can_move():
            return False
        trials = self._ended[self._followed : ended]
        self._followed = ended
        return self._evaluator.move_targets([self._setting_runs_of(trial) for trial in trials])

    def _score_anew(self) -> None:
        for trial in self._ended:
            trial.values = tuple(score.value for score in self._scores_of(self._setting_runs_of(trial)))

    def _next_ticket(self) -> int:
        self._tickets += 1
        return self._tickets

    def _scores_of(self, setting_runs: SettingRuns) -> list[Score]:
        runs = self._evaluator.runs(setting_runs)
        return [score_of(objective, runs) for objective in self._plan.objectives]

    def _setting_runs_of(self, trial: Trial) -> SettingRuns:
        plan = self._plan
        settings = self._plan.settings(trial.point)
        trial.settings = settings_json(settings)
        return self._evaluator.enter(settings, plan.problems, plan.replicates_of(trial), plan.repetition.seed)


def _trials_to_follow(ended: int) -> int:
    """Count the ended trials that the targets should have kept up with by now."""
    due = 0
    while (later := due + 1 + due // _GROWTH_DIVISOR) <= ended:
        due = later
    return due
