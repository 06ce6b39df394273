"""The final and the explanation, on runs whose truth is known."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.study.explanation import add_sizes
from bfpa_ray.tuning.explanation import ablation, by_size
from bfpa_ray.tuning.final import allocated, hold_final, replicates_saved, runs_for_final
from tests.tuning.simulation import Simulation, complete, plan_of


def rare_misses(settings, problem, rng, count):
    """Only one problem of six is ever missed. Those with p below 0.1 miss one run in 1000; the faster others in 100."""
    is_reliable = settings.p < 0.1
    is_missed = rng.random(count) < (problem.name == "p0") * (0.006 if is_reliable else 0.06)
    return 100 + 0.1 * is_missed, rng.integers(60, 140, count) - (0 if is_reliable else 15)


def test_the_final_tells_rare_misses_from_rarer_ones_and_spends_its_runs_where_they_are():
    plan = plan_of([8] * 6, replicates=10)
    trials = complete({"p": p} for p in np.linspace(0.9, 0.06, 30).tolist())
    found = by_trials_alone = 0
    for seed in range(12):
        simulation = Simulation(rare_misses, seed)
        results = hold_final(plan, simulation, trials, 6000)
        found += trials[results[0].trial].point["p"] < 0.1
        on_each = [simulation.runs_on(problem.name) - 300 for problem in plan.problems]
        assert 5950 < sum(on_each) <= 6000
        assert on_each[0] > 3 * max(on_each[1:])
        unraced = hold_final(plan, Simulation(rare_misses, seed), trials, 0)
        by_trials_alone += trials[unraced[0].trial].point["p"] < 0.1
    assert found >= 10
    assert by_trials_alone <= 2


@pytest.mark.parametrize("objective", ["gap", lambda runs: np.median(runs["cost"])], ids=["mean", "own"])
def test_the_final_finds_the_best_under_plain_noise(objective):
    def truth(settings, problem, rng, count):
        return 110 + 5 * (settings.p > 0.1) + rng.normal(0, 10, count), 1

    plan = plan_of([8, 9], replicates=10, objective=objective)
    trials = complete({"p": p} for p in (0.9, 0.8, 0.7, 0.6, 0.05, 0.5, 0.4, 0.3))
    assert [hold_final(plan, Simulation(truth, seed), trials, 2000)[0].trial for seed in range(4)].count(4) >= 3


@given(st.lists(st.tuples(st.integers(1, 4), st.floats(0.1, 5)), min_size=1, max_size=3), st.integers(0, 6))
def test_no_allocation_leaves_the_neediest_stratum_better_off(strata, more):
    have, deviations = map(np.array, zip(*strata, strict=True))
    counts = np.array(allocated(have, deviations, more))
    others = (have + added for added in itertools.product(range(more + 1), repeat=len(have)) if sum(added) == more)
    assert (counts >= have).all()
    assert counts.sum() == have.sum() + more
    assert min(counts / deviations) == max(min(other / deviations) for other in others)


def test_the_final_takes_up_what_pruning_saved():
    plan = plan_of([8] * 12)
    trials = complete([{}] * 100)
    totals = set()
    for pruned in (60, 75, 90):
        for trial in trials[:pruned]:
            trial.state = type(trial.state).PRUNED
        totals.add(
            runs_for_final(replicates_saved(trials, plan), 100, plan) + 12 * sum(map(plan.replicates_of, trials))
        )
    assert totals == {19_800}


def test_ablation_takes_the_changes_by_their_worth():
    def truth(settings, problem, rng, count):
        gain = 8 * (settings.phi == 0.05) + 3 * (settings.p == 0.1)
        return 120 - gain + rng.normal(0, 1, count), 1

    (winner,) = complete([{"p": 0.1, "xover_prob": 0.9, "phi": 0.05, "step_size": 0.1}])
    steps = ablation(plan_of([8, 9], objective="gap"), Simulation(truth, 0), winner)
    assert [step.changes for step in steps] == [{}, {"phi": 0.05}, {"p": 0.1}, {"xover_prob": 0.9}]
    assert [step.difference[0] for step in steps[1:]] == pytest.approx([-8, -3, 0], abs=0.8)


def test_ablation_passes_through_no_setting_that_is_forbidden_or_void():
    space = "algorithm=bfpa|ga,islands=1:4,migrants=1:3,mating_prob=0:1"
    plan = plan_of([8], space=space, forbid="algorithm=bfpa,islands>1", objective="gap")
    (winner,) = complete([{"migrants": 2, "mating_prob": 0.5, "islands": 3, "algorithm": "ga"}])

    def truth(settings, problem, rng, count):
        return np.full(count, 120.0 - 5 * settings.islands - settings.migrants), 1

    changed = [name for step in ablation(plan, Simulation(truth, 0), winner) for name in step.changes]
    assert changed == ["algorithm", "islands", "migrants", "mating_prob"]


@pytest.mark.parametrize(
    ("gain", "least", "most"),
    [
        (lambda p, size: 0, 0, 3),
        (lambda p, size: 0.3 * p, 0, 3),
        (lambda p, size: 2 * p * (size > 20), 0, 6),  # The small ones do not care.
        (lambda p, size: 3 * (p if size > 20 else 1 - p), 58, 60),
    ],
    ids=["noise", "one is better", "one side cares", "they differ"],
)
def test_sizes_are_said_to_want_different_settings_only_if_they_do(gain, least, most):
    def truth(settings, problem, rng, count):
        return 110 - gain(settings.p, problem.n_bits) + rng.normal(0, 1, count), 1

    plan = plan_of([8, 9, 30, 40], replicates=10, objective="gap")
    trials = complete({"p": p} for p in (0.1, 0.3, 0.7, 0.9))
    claims = 0
    for seed in range(60):
        groups = by_size(plan, Simulation(truth, seed), trials)
        add_sizes(section := Section(""), [group._asdict() for group in groups])
        claims += "Yes" in section.paragraphs[0]
    assert [group.sizes for group in groups] == [(8, 9), (30, 40)]
    assert least <= claims <= most
