"""The ask-and-tell loop.

Trials end in the order of their numbers, however the workers finish them, and new ones are drawn only when one
has ended. Each is judged against the leaders and the targets of that moment. So every decision is taken on the same
numbers, whatever the number of workers.

A trial's *point* is the values drawn for it, and its *course* is its way through its stages of replicates. Trial 0 is
not drawn, but is the *base* setting. The *leaders* are the best complete trial, or under two objectives the Pareto
front. Where no best value is known, a target *keeps up*: it *moves* to the best cost that the ended trials have found.
"""

import logging
import math
from collections import deque
from collections.abc import Callable

from optuna.trial import TrialState

from bfpa_ray.runner.experiment.cell import settings_json
from bfpa_ray.tuning.evaluator import Evaluator, OutOfTime, SettingRuns
from bfpa_ray.tuning.front import front_of
from bfpa_ray.tuning.judge import Judge, StageResult
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.registry import sampler_for
from bfpa_ray.tuning.scores import Score, score_of
from bfpa_ray.tuning.stages import Course, StageRunner
from bfpa_ray.tuning.timetable import Timetable
from bfpa_ray.tuning.trials import Point, Trial, TrialStore

# Targets move each time the study has grown by an eighth, as all trials are then scored anew.
_GROWTH_DIVISOR = 8
_FIRST_SHARE_IN_FLIGHT = 0.25  # Of the option `in_flight`, the most trials that are under way at once.

log = logging.getLogger(__name__)


class TrialQueue:
    """Draws a study's trials, has them run, and ends them in order.

    Attributes:
        on_end: Is called with each trial that ends.
    """

    def __init__(self, trial_store: TrialStore, plan: StudyPlan, evaluator: Evaluator, runner: StageRunner) -> None:
        self.on_end: Callable[[Trial], None] = lambda _trial: None
        self._trial_store = trial_store
        self._plan = plan
        self._evaluator = evaluator
        self._runner = runner
        self._sampler = sampler_for(plan, trial_store)
        self._queue: deque[tuple[Trial, Course]] = deque()
        self._begun: list[Trial] = []  # Those that the sampler has been told of.
        self._ended: list[Trial] = []
        self._kept_up_with = 0  # The targets have kept up with so many of the ended trials.
        self._next_keep_up = 1  # They next keep up when so many have ended.
        self._leaders: dict[Trial, list[Score]] = {}
        self._judge = self._present_judge()
        self._is_stopped = False

    def run(self, timetable: Timetable, on_progress: Callable[[int, int], None]) -> None:
        """Draw and end trials until the study has enough, or their time is up.

        `on_progress` is told how many trials have ended, and of how many.
        """
        trials = self._trial_store.trials
        with_lost_runs = self._resume()
        while True:
            self._runner.in_flight = self.most_in_flight()
            while len(self._queue) < self._runner.in_flight and self.trials_left():
                self._begin()
            if not self._queue:
                break
            is_base_running = trials[0].state == TrialState.RUNNING
            self._evaluator.set_deadline(timetable.end_of_final if is_base_running else timetable.end_of_trials)
            if self._queue[0][1].has_ended() and (is_base_running or not self._evaluator.is_out_of_time()):
                self._end(*self._queue.popleft())
                self._runner.step(wait=False)
            elif self._evaluator.is_out_of_time():
                # They stay stored as running, so that a later command goes on just as this one would have.
                self._runner.withdraw()
                if is_base_running:
                    raise OutOfTime
                break
            else:
                on_progress(len(trials) - len(self._queue), len(trials) + self.trials_left())
                self._runner.step(wait=True)
        on_progress(len(trials) - len(self._queue), len(trials) + self.trials_left())
        self._evaluator.set_deadline(timetable.end)
        for setting_runs in with_lost_runs:
            self._evaluator.extend(setting_runs, setting_runs.replicates)
            self._evaluator.wait(setting_runs)
        if self._move_targets():
            self._score_anew()

    def stop(self) -> None:
        """Draw no more trials. Those under way still end."""
        self._is_stopped = True

    def most_in_flight(self) -> int:
        """Say how many trials may be under way now.

        The first have no leader to be pruned against. So a study begins with few, and adds one for each that ends.
        """
        in_flight = self._plan.options.in_flight
        first = math.ceil(_FIRST_SHARE_IN_FLIGHT * in_flight) if len(self._plan.stages) > 1 else in_flight
        return min(in_flight, first + len(self._ended))

    def trials_left(self) -> int:
        """Count the trials that are yet to begin."""
        if self._is_stopped:
            return 0
        begun = len(self._trial_store.trials)
        given = max(0, 1 + len(self._plan.inherited_points()) - begun)
        return max(0, min(self._plan.trials - begun, given + self._sampler.draws_left()))

    def _resume(self) -> list[SettingRuns]:
        """Go through a stored study's history again. Return the ended trials' requests whose runs a crash has lost."""
        trials = self._trial_store.trials
        for trial in trials:
            trial.settings = settings_json(self._plan.settings(trial.point))
        requests = [self._setting_runs_of(trial) for trial in trials if trial.is_ours and trial.values]
        untold = deque(trial for trial in trials if trial.values or trial.error)
        for trial in trials:
            for ended in _ended_before(trial, untold, len(self._ended)):
                self._note_end(ended)
            if not trial.is_ours and not trial.state.is_finished():
                self._take_over(trial)
            if trial.state == TrialState.RUNNING:
                self._start(trial, may_have_runs=True)
            elif trial.values or trial.error:
                self._note_beginning(trial)
        for trial in untold:
            self._note_end(trial)
        if self._evaluator.targets.can_move():
            self._score_anew()  # Optuna has each value as it was against the targets of its time.
        return [setting_runs for setting_runs in requests if self._evaluator.lacking_cell(setting_runs)]

    def _take_over(self, trial: Trial) -> None:
        """Fill in a trial that was enqueued by hand, or that the first release was drawing when it was killed."""
        asked = trial.point | trial.notes.get("fixed_params", {})
        point = (self._point_of(trial) or {}) | asked
        inside = {dimension.name for dimension in self._plan.space if dimension.contains(asked.get(dimension.name))}
        if not trial.number or (asked.keys() == inside and self._plan.allows(point)):
            trial.ended_before = len(self._ended)
            self._trial_store.mend(trial, point)
        else:
            log.warning("Trial %d asks for %s, which the space lacks. It is marked as failed.", trial.number, asked)
            trial.state = TrialState.FAIL
            self._trial_store.end(trial)

    def _begin(self) -> None:
        """Draw a new trial and put it at the back, unless the sampler has no point left."""
        trial = Trial(len(self._trial_store.trials), {}, len(self._ended))
        if (point := self._point_of(trial)) is not None:
            trial.point = point
            self._trial_store.create(trial)
            self._start(trial)

    def _point_of(self, trial: Trial) -> Point | None:
        inherited = self._plan.inherited_points()
        if trial.number > len(inherited):
            return self._sampler.draw_allowed(trial)
        if trial.number:
            return dict(inherited[trial.number - 1])
        base = self._plan.base_point()  # It may lie outside the space.
        return {
            dimension.name: base[dimension.name]
            for dimension in self._plan.space
            if dimension.contains(base.get(dimension.name))
        }

    def _start(self, trial: Trial, may_have_runs: bool = False) -> None:
        self._note_beginning(trial)
        settings = self._plan.settings(trial.point)
        trial.settings = settings_json(settings)
        if may_have_runs:  # Even unfinished ones, whose checkpoints only the sweep goes on from.
            self._evaluator.enter(settings, self._plan.problems, 0, self._plan.repetition.seed)
        course = Course(
            settings, trial.settings, self._judge._replace(stage_ends=self._plan.stage_ends_of(trial.number))
        )
        self._queue.append((trial, course))
        self._runner.start(course)

    def _end(self, trial: Trial, course: Course) -> None:
        """Record how a trial has ended."""
        all_runs = len(self._plan.problems) * self._plan.repetition.replicates
        trial.reported = {stage.runs: stage.values[0] for stage in course.stages if stage.runs < all_runs}
        if course.error:
            self._note_failure(trial, course)
        else:
            last = course.stages[-1]
            trial.state = TrialState.COMPLETE if last.runs == all_runs else TrialState.PRUNED
            if course.judge.goals == self._judge.goals:
                _set_result(trial, last)
            else:
                self._score_anew([trial])
        self._trial_store.end(trial)
        self._note_end(trial)
        self.on_end(trial)

    def _note_failure(self, trial: Trial, course: Course) -> None:
        if not trial.number:  # The verdict needs the base setting, and the fault is most likely in all trials.
            raise self._evaluator.failure(course.settings, course.error)
        trial.state = TrialState.FAIL
        trial.error = course.error.strip().rpartition("\n")[2]
        if not any(ended.error for ended in self._ended):
            log.warning("Trial %d has failed, and the study goes on without it: %s", trial.number, trial.error)

    def _note_beginning(self, trial: Trial) -> None:
        self._begun.append(trial)
        self._sampler.began(trial)

    def _note_end(self, trial: Trial) -> None:
        """Bring the sampler, the targets and the leaders up to date."""
        self._ended.append(trial)
        self._sampler.ended(trial)
        if len(self._ended) == self._next_keep_up:
            self._next_keep_up += 1 + self._next_keep_up // _GROWTH_DIVISOR
            if self._move_targets():
                self._score_anew()
                self._restart_sampler()
                self._leaders = {}
                self._choose_leaders(self._ended)
                return
        if trial.state == TrialState.COMPLETE:
            self._choose_leaders([*self._leaders, trial])

    def _restart_sampler(self) -> None:
        """Tell a new sampler of every trial, in the order in which they began and ended."""
        self._sampler = self._sampler.restarted()
        untold = deque(self._ended)
        for trial in self._begun:
            for ended in _ended_before(trial, untold, len(self._ended) - len(untold)):
                self._sampler.ended(ended)
            self._sampler.began(trial)
        for trial in untold:
            self._sampler.ended(trial)

    def _choose_leaders(self, candidates: list[Trial]) -> None:
        front = front_of(trial for trial in candidates if trial.state == TrialState.COMPLETE)
        if not self._leaders or front != [*self._leaders]:
            self._leaders = {trial: self._leaders.get(trial) or self._scores_of(trial) for trial in front}
            self._judge = self._present_judge()

    def _present_judge(self) -> Judge:
        plan = self._plan
        return Judge(
            plan.objectives, plan.stage_ends_of(0), self._evaluator.goals(plan.problems), [*self._leaders.values()]
        )

    def _move_targets(self) -> bool:
        """Let the targets keep up with the trials that have ended, and tell whether any moved."""
        if not self._evaluator.targets.can_move():
            return False
        trials = self._ended[self._kept_up_with :]
        self._kept_up_with = len(self._ended)
        return self._evaluator.move_targets([self._setting_runs_of(trial) for trial in trials if not trial.error])

    def _score_anew(self, trials: list[Trial] | None = None) -> None:
        """Score some ended trials against the present targets; by default, all."""
        judge = self._present_judge()._replace(leaders=[])
        for trial in trials or self._ended:
            if not trial.error:
                _set_result(trial, judge.result_of(self._evaluator.runs(self._setting_runs_of(trial))))

    def _scores_of(self, trial: Trial) -> list[Score]:
        runs = self._evaluator.runs(self._setting_runs_of(trial))
        return [score_of(objective, runs) for objective in self._plan.objectives]

    def _setting_runs_of(self, trial: Trial) -> SettingRuns:
        plan = self._plan
        settings = plan.settings(trial.point)
        return self._evaluator.enter(settings, plan.problems, plan.replicates_of(trial), plan.repetition.seed)


def _set_result(trial: Trial, result: StageResult) -> None:
    trial.values = result.values
    trial.gap = result.gap
    trial.hit_rate = result.hit_rate


def _ended_before(trial: Trial, untold: deque[Trial], told: int) -> list[Trial]:
    """Take from the ended trials that are `untold` those which had ended when a trial was drawn.

    `told` counts the ended trials that the sampler has heard of, and `untold` has the others.

    A trial cannot have ended before it began, though one that was added by hand may seem to.
    """
    taken: list[Trial] = []
    while untold and told + len(taken) < trial.ended_before and untold[0].number < trial.number:
        taken.append(untold.popleft())
    return taken
