"""Taking the trials that are under way through their stages, each at its own pace.

A *stage* is some more replicates on each problem, after which a trial may be pruned. Its runs go through the sweep,
which spreads them over the workers. That costs the driver something for each problem and stage. So where trials are
many and short, they go in *blocks* instead, and one worker takes each through all its stages. Both ways give the same
result.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

from bfpa_ray.runner.experiment.cell import guess_seconds, problem_key
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.messages import BatchResult
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.tuning.block import TrialBlock, TrialProgress
from bfpa_ray.tuning.evaluator import Evaluator, SettingRuns
from bfpa_ray.tuning.judge import Judge, StageResult
from bfpa_ray.tuning.plan import StudyPlan

# Trials end in order. With fewer under way for each worker, a long one in a block would leave the other workers idle.
_LEAST_TRIALS_A_WORKER = 8
_BLOCKS_A_WORKER = 2  # One in hand, and one queued behind it.
# The most that a first stage may take, for blocks to be used. After a slice of time, a worker hands its work back.
_SHARE_OF_A_SLICE = 0.2


@dataclass(eq=False)
class Course:
    """One trial's way through its stages."""

    settings: Settings
    settings_json: str
    judge: Judge
    stages: list[StageResult] = field(default_factory=list)  # Those that are done.
    error: str = ""  # What one of its runs raised.
    setting_runs: SettingRuns | None = None  # Its request, once it goes through the sweep.

    def has_ended(self) -> bool:
        return bool(self.error) or (bool(self.stages) and self.stages[-1].is_last)


class StageRunner:
    """Gets the runs of some courses, and has each stage judged as soon as it has them.

    Attributes:
        in_flight: How many trials its owner keeps under way at present.
    """

    def __init__(self, driver: Driver, evaluator: Evaluator, plan: StudyPlan) -> None:
        self.in_flight = plan.options.in_flight
        self._driver = driver
        self._evaluator = evaluator
        self._plan = plan
        self._problem_keys = [problem_key(problem) for problem in plan.problems]
        self._waiting_for: defaultdict[str, list[Course]] = defaultdict(list)  # By the id of a cell that they lack.
        self._for_blocks: deque[Course] = deque()
        self._in_blocks: dict[TrialBlock, list[Course]] = {}
        self._returned: list[Course] = []  # Back from a block, and yet to be taken further.
        # By setting, for those that go in a block: later trials with the same one, which must not repeat its runs.
        self._twins: dict[str, list[Course]] = {}
        self._suits_blocks = self._could_use_blocks()
        self._capacity = self._driver.pool.capacity()  # How many workers there is room for.
        # On all the problems together. It is a guess until a block has come back.
        self._seconds_a_replicate = sum(guess_seconds(problem, plan.base) for problem in plan.problems)
        self._driver.blocks = self
        evaluator.on_block = self._take_back

    def start(self, course: Course) -> None:
        """Begin a trial. `step` then takes it to its end."""
        if course.settings_json in self._twins:
            self._twins[course.settings_json].append(course)
        elif self._goes_in_block(course):
            self._twins[course.settings_json] = []
            self._for_blocks.append(course)
        else:
            self._go_on(course)

    def step(self, wait: bool) -> None:
        """Let the sweep go on, and take each trial as far as its runs allow."""
        arrived = self._evaluator.cache.arrived
        self._evaluator.step(wait and not arrived and not self._returned)
        while self._returned:
            self._go_on(self._returned.pop(0))
        while arrived:
            for course in self._waiting_for.pop(arrived.pop(), ()):
                self._go_on(course)

    def withdraw(self) -> None:
        """Give up the trials that are still under way. The runs that they have had stay stored."""
        self._evaluator.withdraw()
        self._for_blocks.clear()

    def runs_waiting(self) -> int:
        """Count the runs of the first stages of the trials that wait for a block."""
        return len(self._for_blocks) * len(self._problem_keys) * self._plan.stages[0].stop

    def take(self) -> TrialBlock:
        """Make a block of the trials that have waited longest."""
        plan = self._plan
        fair_share = math.ceil(self.in_flight / (_BLOCKS_A_WORKER * self._workers()))
        size = min(len(self._for_blocks), fair_share)
        courses = [self._for_blocks.popleft() for _ in range(size)]
        trials = [(course.settings, course.judge) for course in courses]
        block = TrialBlock(trials, self._problem_keys, self._evaluator.stops(plan.problems), plan.repetition.seed)
        self._in_blocks[block] = courses
        return block

    def _could_use_blocks(self) -> bool:
        """Tell whether a worker can judge the trials by itself, and each of their runs is for one worker alone."""
        plan = self._plan
        return (
            not any(objective.function for objective in plan.objectives)
            and not any(problem.parallel for problem in plan.problems)
            and not self._driver.to_store.states  # Those from which a larger budget could go on.
            and self._driver.placement in ("auto", "pack")  # "pack" keeps a run's islands on one worker.
        )

    def _goes_in_block(self, course: Course) -> bool:
        first_stage_seconds = self._seconds_a_replicate * self._plan.stages[0].stop
        return (
            self._suits_blocks
            and (self._workers() == 1 or self.in_flight >= _LEAST_TRIALS_A_WORKER * self._workers())
            and first_stage_seconds <= _SHARE_OF_A_SLICE * self._driver.pool.slice_seconds()
            # A setting that may have runs already goes through the sweep, which reuses them.
            and not self._evaluator.may_have_runs_of(course.settings, course.settings_json)
        )

    def _workers(self) -> int:
        return max(1, self._driver.pool.size() or self._capacity)

    def _take_back(self, batch: BatchResult) -> None:
        """Take in what a worker has made of a block.

        The trials that it has not begun wait for another block. Any other that has not ended goes on through the sweep.
        """
        courses = self._in_blocks.pop(batch.block)
        answers: list[TrialProgress] = batch.answer or [TrialProgress([], []) for _ in courses]
        for course, (stages, rows) in zip(courses, answers, strict=False):
            course.stages = stages
            self._evaluator.take_in(course.settings, course.settings_json, rows)
            self._returned += [course, *self._twins.pop(course.settings_json)]
        self._for_blocks.extendleft(reversed(courses[len(answers) :]))
        if batch.search_seconds:
            self._seconds_a_replicate = batch.search_seconds / max(1, batch.block_runs) * len(self._problem_keys)

    def _go_on(self, course: Course) -> None:
        """Judge each further stage whose runs are there, and ask for those of the first that lacks some."""
        evaluator = self._evaluator
        plan = self._plan
        while not course.has_ended():
            replicates = plan.stages[len(course.stages)].stop
            if course.setting_runs is None:
                course.setting_runs = evaluator.enter(course.settings, plan.problems, 0, plan.repetition.seed)
            # An older trial goes first, since no new one is drawn until it has ended.
            evaluator.extend(course.setting_runs, replicates, is_urgent=bool(course.stages))
            if cell_id := evaluator.lacking_cell(course.setting_runs):
                self._waiting_for[cell_id].append(course)
                return
            course.error = evaluator.error_of(course.setting_runs)
            if not course.error:
                course.stages.append(course.judge.result_of(evaluator.runs(course.setting_runs, course.judge.goals)))
