"""Why the winner wins: which of its changes to the base setting matter, and whether the size of an instance does.

The *base* setting is the one that the study starts from, and the *winner* is the trial that it chose. A *point* is some
values that replace the base setting's. An `Estimate` is a value with the ends of its 95% interval.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from optuna.trial import TrialState

from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.resolving import make_setup
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.evaluator import Evaluator, SettingFailed
from bfpa_ray.tuning.front import best_first
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.scores import Estimate, score_of
from bfpa_ray.tuning.trials import Point, Trial
from bfpa_ray.tuning.verdict import fresh_runs

_MOST_CANDIDATES = 200  # Complete trials that are looked at on each size.


class Step(NamedTuple):
    """One step on the way from the base setting to the winner."""

    changes: dict[str, Any]  # The new values. The first step is the base setting, and has none.
    score: float
    difference: Estimate | None  # From the step before.


class SizeGroup(NamedTuple):
    """The smaller or the larger instances, and the trial that did best on them."""

    instances: int  # How many.
    sizes: tuple[int, int]  # The fewest bits and the most.
    trial: int
    score: float
    difference: Estimate | None  # From the other group's trial, on this group; None if they are one setting.


def ablation(plan: StudyPlan, evaluator: Evaluator, winner: Trial) -> list[Step]:
    """Go from the base setting to the winner, always by the one change that helps most (Fawcett and Hoos 2016).

    The order is chosen on the trials' seeds, and the steps are then measured on fresh ones. A step may make things
    worse, if its value is good only together with a later one. For k parameters, all this takes about as many runs as
    k²/6 + k complete trials.
    """
    path: list[Point] = [{}]
    while plan.settings(path[-1]) != plan.settings(winner.point):
        path.append(_best_of(plan, evaluator, _next_points(plan, path[-1], winner.point)))
    if len(path) == 1:
        return []
    settings = [*map(plan.settings, path)]
    runs = fresh_runs(evaluator, settings, plan.problems, _fresh_replicates(plan))
    scores = [score_of(plan.objectives[0], step_runs) for step_runs in runs]
    steps = [Step({}, scores[0].value, None)]
    for before, after in itertools.pairwise(range(len(path))):
        old = settings[before].as_dict()
        new = settings[after].as_dict()
        changes = {name: new[name] for name in path[after] if name in new and new[name] != old.get(name)}
        steps.append(Step(changes, scores[after].value, scores[after].estimate(scores[before])))
    return steps


def by_size(plan: StudyPlan, evaluator: Evaluator, trials: Sequence[Trial]) -> list[SizeGroup]:
    """Find the best trial on the smaller instances and on the larger, and try each on both with fresh seeds."""
    groups = _halves(plan.problems)
    objective = plan.objectives[0]
    scored = best_first(trial for trial in trials if trial.values)
    complete = [trial for trial in scored if trial.state == TrialState.COMPLETE]
    best_by_group = []
    for group in groups:
        entered = [(plan.settings(trial.point), trial) for trial in complete[:_MOST_CANDIDATES]]
        values = _scores_on_trial_seeds(
            plan, evaluator, [settings for settings, _ in entered], group, plan.repetition.replicates
        )
        best_by_group.append(entered[values.index(min(values))])
    size_groups = []
    for group, (settings, trial), (others, _) in zip(groups, best_by_group, reversed(best_by_group), strict=True):
        runs = fresh_runs(evaluator, [settings, others], group, _fresh_replicates(plan))
        score, others_score = (score_of(objective, setting_runs) for setting_runs in runs)
        sizes = [problem.n_bits for problem in group]
        difference = None if settings == others else score.estimate(others_score)
        size_groups.append(SizeGroup(len(group), (min(sizes), max(sizes)), trial.number, score.value, difference))
    return size_groups


def most_replicates_to_explain(plan: StudyPlan) -> int:
    """Count the replicates that `ablation` and `by_size` take at most, over all their settings."""
    parameters = len(plan.space)
    tried_steps = parameters * (parameters + 1) // 2
    return tried_steps * _choosing_replicates(plan) + (parameters + 3) * _fresh_replicates(plan)


def _next_points(plan: StudyPlan, point: Point, winner: Point) -> list[Point]:
    """List the points that take one more of the winner's values. If none may be run, the rest are taken at once."""
    points = (point | {name: value} for name, value in winner.items() if name not in point)
    return [candidate for candidate in points if _is_step(plan, point, candidate)] or [winner]


def _is_step(plan: StudyPlan, before: Point, after: Point) -> bool:
    """Tell whether a point may be run, and makes another setting than the one before."""
    try:
        settings = plan.settings(after)
        for problem in plan.problems:
            make_setup(settings, problem)
    except InputError:  # Such as more migrants than members.
        return False
    return settings != plan.settings(before) and plan.allows(after)


def _best_of(plan: StudyPlan, evaluator: Evaluator, points: list[Point]) -> Point:
    """Choose the point with the best score on some of the trials' own seeds."""
    if len(points) == 1:
        return points[0]
    replicates = _choosing_replicates(plan)
    values = _scores_on_trial_seeds(plan, evaluator, [*map(plan.settings, points)], plan.problems, replicates)
    return points[values.index(min(values))]


def _scores_on_trial_seeds(
    plan: StudyPlan, evaluator: Evaluator, settings: Sequence[Settings], problems: Sequence[Problem], replicates: int
) -> list[float]:
    """Score some settings on the trials' own seeds. One whose runs raise scores infinity."""
    requests = [evaluator.enter(setting, problems, replicates, plan.repetition.seed) for setting in settings]
    working = {}
    for index, setting_runs in enumerate(requests):
        with suppress(SettingFailed):
            evaluator.runs(setting_runs)
            working[index] = setting_runs
    evaluator.move_targets(working.values())
    scores = {index: score_of(plan.objectives[0], evaluator.runs(request)).value for index, request in working.items()}
    return [scores.get(index, math.inf) for index in range(len(requests))]


def _halves(problems: Sequence[Problem]) -> list[list[Problem]]:
    """Split problems by size as evenly as can be. Problems of one size give no groups."""
    sizes = sorted(problem.n_bits for problem in problems)
    cuts = [cut for cut in range(1, len(sizes)) if sizes[cut - 1] < sizes[cut]]
    if not cuts:
        return []
    least_large = sizes[min(cuts, key=lambda cut: abs(2 * cut - len(sizes)))]
    small = [problem for problem in problems if problem.n_bits < least_large]
    large = [problem for problem in problems if problem.n_bits >= least_large]
    return [small, large]


def _choosing_replicates(plan: StudyPlan) -> int:
    """Return the replicates by which a step is chosen: as many as a trial has at its last chance of being pruned."""
    return min(plan.stages[-2:][0].stop, _fresh_replicates(plan))


def _fresh_replicates(plan: StudyPlan) -> int:
    """Return half the replicates with which the winner itself is compared with the base setting."""
    return max(2, plan.verdict_replicates() // 2)
