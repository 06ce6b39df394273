import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.samplers import TPESampler
from optuna.samplers._tpe.parzen_estimator import _ParzenEstimator
from optuna.trial import TrialState
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.runner.experiment.space import parse_space
from bfpa_ray.search.algorithms.varying import with_values
from bfpa_ray.tuning.options import StudyOptions
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.pruning import signed_rank_p
from bfpa_ray.tuning.samplers.parzen import Parzen
from bfpa_ray.tuning.samplers.registry import sampler_for
from bfpa_ray.tuning.samplers.surrogate import GaussianProcess
from bfpa_ray.tuning.trials import Trial, distribution


@given(st.lists(st.integers(-4, 6), min_size=1, max_size=40).filter(any))
def test_the_signed_rank_test_is_scipys(differences):
    expected = stats.wilcoxon(differences, alternative="greater", method="asymptotic").pvalue
    assert signed_rank_p(np.array(differences, float)) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 9, 70])
def test_the_density_is_optunas_and_samples_follow_it(count):
    space = parse_space("p=0:1,topology=ring|star|full")
    rng = np.random.default_rng(count)
    points, probes = (np.column_stack([rng.random(size) ** 2, rng.integers(3, size=size)]) for size in (count, 50))
    kinds = {dimension.name: distribution(dimension) for dimension in space}
    parameters = TPESampler()._parzen_estimator_parameters
    theirs = _ParzenEstimator(dict(zip(kinds, points.T, strict=True)), kinds, parameters)
    ours = Parzen(space, points)
    differences = ours.log_density(probes) - theirs.log_pdf(dict(zip(kinds, probes.T, strict=True)))
    assert np.ptp(differences) < 1e-3
    drawn = ours.sample(rng, 4000)
    expected = theirs.sample(np.random.RandomState(0), 4000)
    assert stats.ks_2samp(drawn.sum(axis=1), expected["p"] + expected["topology"]).pvalue > 1e-3


def search(sampler, seed, trials=240, in_flight=8):
    """The distances of a sampler's trials from a point. The base setting's p lies outside the space."""
    options = StudyOptions(sampler=sampler, in_flight=in_flight, space="p=0:0.5,phi=0.0001:0.1:log,pop_size=2:40")
    plan = StudyPlan([bfpa_ray.load("kg-a:9")], [], Settings(), Repetition(seed=seed), options)
    sampler = sampler_for(plan, None)
    drawn = [Trial(0, {"phi": 0.0025}, 0, values=(9.0,))]
    sampler.began(drawn[0])
    for number in range(1, trials):
        if number >= in_flight:
            drawn[number - in_flight].state = TrialState.COMPLETE
            sampler.ended(drawn[number - in_flight])
        drawn.append(trial := Trial(number, {}, 0))
        trial.point = sampler.draw(trial)
        assert all(dimension.contains(trial.point[dimension.name]) for dimension in plan.space)
        trial.values = (
            math.dist(
                [dimension.fraction_of(trial.point[dimension.name]) for dimension in plan.space], [0.8, 0.3, 0.6]
            ),
        )
        sampler.began(trial)
    return [trial.values[0] for trial in drawn]


@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_samplers_that_learn_home_in(sampler):
    for seed in range(3):
        assert np.median(search(sampler, seed)[-40:]) < np.median(search("random", seed)) / 2


@given(st.floats(0, 1), st.sampled_from(["pop_size=2:9", "pop_size=2:900:log", "phi=0.0001:0.1:log", "p=0.1:0.7"]))
def test_every_share_is_a_value_within_the_range(share, text):
    (dimension,) = parse_space(text)
    assert dimension.contains(value := dimension.at(share))
    assert dimension.at(dimension.fraction_of(value)) == pytest.approx(value)


@pytest.mark.parametrize("changes", [{"p": 1, "step_size": "0.50n"}, {"target": 3}, {"islands": 2, "inertia": 0.5}])
def test_changing_values_quickly_gives_the_same_settings(changes):
    own = {name: value for name, value in changes.items() if name != "inertia"}
    assert repr(with_values(Settings(target="best-known"), changes)) == repr(Settings(**{"target": "best-known"} | own))


def surrogate_of(values_of, seed, count=40):
    space = parse_space("p=0:1,xover_prob=0:1,topology=ring|star|full")
    rng = np.random.default_rng(seed)
    points, probes = (np.column_stack([rng.random((size, 2)), rng.integers(3, size=size)]) for size in (count, 300))
    return GaussianProcess(space, points, values_of(points), np.ones(count)), points, probes


def test_the_surrogate_chooses_as_scikit_learns_process_would():
    surrogate, points, probes = surrogate_of(lambda rows: (rows[:, 0] - 0.3) ** 2 + rows[:, 2] / 9, 0)
    lengths = np.repeat(surrogate._inverse_square_lengths, [1, 1, 3]) ** -0.5
    kernel = surrogate._signal * Matern(lengths, nu=2.5)

    def one_hot(rows):
        return np.column_stack([rows[:, :2], (rows[:, 2:] == range(3)) / math.sqrt(2)])

    def predicted(known, targets):
        process = GaussianProcessRegressor(kernel, alpha=surrogate._noise, optimizer=None)
        return process.fit(one_hot(known), targets).predict(one_hot(probes), return_std=True)

    means, _ = predicted(points, surrogate._values)
    expected = []
    for _ in range(6):
        known = np.concatenate([points, probes[[0, 1, *expected]]])
        hopes = means - 1.5 * predicted(known, np.zeros(len(known)))[1]
        expected.append(next(at for at in hopes.argsort() if at not in expected))
    assert surrogate.most_promising(probes, probes[:2], np.ones((6, 300), bool)) == expected


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e6, -1e9)])
def test_the_surrogate_finds_what_matters_on_any_scale(seed, scale, shift):
    surrogate, _, probes = surrogate_of(lambda rows: shift + scale * np.abs(rows[:, 1] - 0.7), seed)
    assert surrogate._inverse_square_lengths[1] > 10 * surrogate._inverse_square_lengths[[0, 2]].max()
    (chosen,) = surrogate.most_promising(probes, probes[:0], probes[None, :, 2] == 1)
    assert probes[chosen, 1:] == pytest.approx([0.7, 1], abs=0.05)


@pytest.mark.parametrize("values", [[1.0], [math.inf], [math.inf, 2.0], [-math.inf, 0.0, 1.0, math.inf]])
def test_the_surrogate_takes_equal_and_infinite_values(values):
    surrogate, _, probes = surrogate_of(lambda rows: np.resize(values, len(rows)), 0, count=12)
    assert len(set(surrogate.most_promising(probes, probes[:0], np.ones((3, 300), bool)))) == 3
