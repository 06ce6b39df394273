"""Runs that are drawn from a known truth, in place of searches."""

from types import SimpleNamespace

import numpy as np
from optuna.trial import TrialState

from bfpa_ray import BinaryProblem, Settings
from bfpa_ray.runner.experiment.cell import settings_json
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.runner.results.records import SCORED_COLUMNS
from bfpa_ray.tuning.evaluator import SettingRuns
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.seeds import seeds_of
from bfpa_ray.tuning.trial_runs import TrialRuns, scoring_basis
from bfpa_ray.tuning.trials import Trial

BUDGET = 1000


def plan_of(sizes, replicates=30, **options):
    problems = [BinaryProblem(size, np.sum, best_known=100, name=f"p{at}") for at, size in enumerate(sizes)]
    base = Settings(evaluations=BUDGET, pop_size=10)
    return StudyPlan(problems, [], base, Repetition(replicates=replicates), StudyOptions(**options))


def complete(points):
    return [Trial(at, point, 0, state=TrialState.COMPLETE, values=(0.0,)) for at, point in enumerate(points)]


def runs_of(problems, costs, efforts=1):
    settings = Settings(evaluations=BUDGET)
    results = np.ones((*np.shape(costs), len(SCORED_COLUMNS)))
    results[:, :, 0] = costs
    results[:, :, SCORED_COLUMNS.index("evaluations_to_best")] = efforts
    return TrialRuns(
        problems, settings, scoring_basis(problems, [problem.goal for problem in problems], settings), results
    )


class Simulation:
    """An Evaluator whose `truth(settings, problem, rng, count)` gives costs and efforts."""

    seeds = seeds_of(0, offset=1)

    def __init__(self, truth, seed):
        self.truth = truth
        self.rng = np.random.default_rng(seed)
        self.drawn = {}

    def enter(self, settings, problems, replicates, seed):
        cells = [
            SimpleNamespace(id=(settings_json(settings), problem.name, seed), settings=settings) for problem in problems
        ]
        return SettingRuns(problems, cells, replicates)

    def extend(self, setting_runs, replicates):
        setting_runs.replicates = replicates

    def move_targets(self, evaluations):
        return False

    def runs(self, setting_runs):
        for problem, cell in zip(setting_runs.problems, setting_runs.cells, strict=True):
            have = self.drawn.get(cell.id, np.zeros((2, 0)))
            if (more := setting_runs.replicates - have.shape[1]) > 0:
                new = np.broadcast_arrays(*self.truth(cell.settings, problem, self.rng, more))
                self.drawn[cell.id] = np.hstack([have, new])
        rows = np.array([self.drawn[cell.id][:, : setting_runs.replicates] for cell in setting_runs.cells])
        return runs_of(setting_runs.problems, rows[:, 0], rows[:, 1])

    def runs_on(self, name):
        return sum(drawn.shape[1] for key, drawn in self.drawn.items() if key[1] == name)
