"""Drawing a trial's parameters. What is drawn depends on the seed, the trial's number and the trials before it."""

import warnings
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler, QMCSampler, RandomSampler, TPESampler

from bfpa_ray.tuning.plan import Plan
from bfpa_ray.tuning.space import Dimension


def distribution(dimension: Dimension) -> BaseDistribution:
    if dimension.choices:
        return CategoricalDistribution(dimension.choices)
    if dimension.whole:
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log)


def draw(study: optuna.Study, trial: optuna.Trial, plan: Plan) -> dict[str, Any]:
    """Fill in the trial's parameters, or find them again if it has them."""
    dimensions = {dimension.name: dimension for dimension in plan.space}
    if trial.number == 0:  # The base setting, which may lie outside the space.
        dimensions = {name: dimensions[name] for name, at in plan.base_point().items() if dimensions[name].contains(at)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        study.sampler = _sampler(plan, trial.number)
    return {name: _suggest(trial, dimension) for name, dimension in dimensions.items()}


def _sampler(plan: Plan, number: int) -> BaseSampler:
    """A new one for each trial, so that a resumed study needs no sampler's state."""
    seed = int(np.random.SeedSequence([plan.repetition.seed, number]).generate_state(1)[0])
    kind = plan.options.sampler
    if number == 0 or kind == "grid":
        return PartialFixedSampler(_grid_point(plan, number - 1) if number else plan.base_point(), RandomSampler(seed))
    if kind == "qmc":
        return _Sobol(plan, number, seed)
    return RandomSampler(seed) if kind == "random" else TPESampler(seed=seed, multivariate=True, constant_liar=True)


class _Sobol(QMCSampler):
    """Optuna's own takes its space from trial 0, and its place in the sequence from a counter that a crash can skip."""

    def __init__(self, plan: Plan, number: int, seed: int) -> None:
        common = plan.repetition.seed % 2**32
        super().__init__(
            scramble=True, seed=common, independent_sampler=RandomSampler(seed), warn_independent_sampling=False
        )
        self._space = {one.name: distribution(one) for one in plan.space if not one.choices}
        self._number = number

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return self._space

    def _find_sample_id(self, *_: Any, **__: Any) -> int:
        return self._number - 1


def _grid_point(plan: Plan, index: int) -> dict[str, Any]:
    point = {}
    for dimension in reversed(plan.space):
        index, at = divmod(index, len(dimension.grid()))
        point[dimension.name] = dimension.grid()[at]
    return point


def _suggest(trial: optuna.Trial, dimension: Dimension) -> Any:
    if dimension.choices:
        return trial.suggest_categorical(dimension.name, dimension.choices)
    if dimension.whole:
        return trial.suggest_int(dimension.name, int(dimension.low), int(dimension.high), log=dimension.log)
    return trial.suggest_float(dimension.name, dimension.low, dimension.high, log=dimension.log)
