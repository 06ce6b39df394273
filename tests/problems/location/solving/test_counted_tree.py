"""The counted tree by itself, from a poor plan, against brute force and HiGHS."""

import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Instance
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.enumeration.forecast import forecast
from bfpa_ray.problems.location.solving.enumeration.prover import Prover
from bfpa_ray.problems.location.solving.enumeration.remaining import rough_duration
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.solving.relaxations.counted import relaxation as relaxations
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts, unit_for
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation
from bfpa_ray.problems.location.solving.stopping import Clock, StoppingRule
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.pool import ThreadPool
from bfpa_ray.runner.runtime.signals import Signals
from tests.problems.location.solving import test_wide_costs as wide
from tests.problems.location.solving.parts import never, subsets
from tests.problems.location.solving.trees import search_trees
from tests.support import ROOT, brute_force, highs_optimum, small_instances

WIDE_KINDS = [kind for kind in wide.KINDS if kind not in ("split", "single")]
MIDDLING_KINDS = ["whole", "real", "ties", "near ties", "forbidden", "weights"]
SEEDS = st.integers(0, 10**6)
N_SMALL_CASES = 300
N_SEEDS = 3


def plan_of(instance, sites):
    sites = np.union1d(np.array(sites, int), np.searchsorted(instance.candidates, instance.already_open))
    return Plan(sites, instance.decode(sites, math.nan)[1])


def all_plans(instance):
    """The feasible plans, the best first."""
    plans = (plan_of(instance, sites) for sites in subsets(instance.n_bits))
    return sorted((plan for plan in plans if plan.cost < math.inf), key=lambda plan: (plan.cost, plan.sites.tolist()))


def proved(instance, start, **options):
    """Return the incumbent once the tree has ended. No heuristic helps it."""
    incumbent = Incumbent()
    options = SolveOptions(exact=True, **options)
    numbers = np.append(instance.fixed_costs, instance.service.matrix)
    incumbent.is_whole = bool((numbers[numbers < math.inf] % 1 == 0).all())
    incumbent.offer(start)
    rule = StoppingRule(instance, incumbent, options, Clock(), Signals())
    Prover(instance, incumbent, rule, options.seed, Resources()).prove()
    return incumbent


def check(incumbent, optimum):
    assert incumbent.is_gap_closed()
    assert incumbent.bound <= optimum
    assert incumbent.cost == (optimum if incumbent.is_exact() else pytest.approx(optimum, rel=1e-9, abs=0))


@st.composite
def small_cases(draw):
    """An instance and a plan to start from, more often a poor one."""
    instance = draw(small_instances())
    plans = [plan for plan in all_plans(instance) if plan.cost < 1e100]
    return instance, draw(st.sampled_from(plans[::-1]))


@st.composite
def feasible_wide_cases(draw, kind):
    """An instance, the options of a constraint, and the optimum under that by brute force."""
    instance, options = draw(wide.wide_cases(kind))
    optimum = wide.brute_force(instance, options)
    assume(optimum < math.inf)
    return instance, options, optimum


@pytest.mark.slow
@settings(max_examples=N_SMALL_CASES)
@given(small_cases())
def test_it_finds_the_optimum_among_ties_near_ties_and_forbidden_links(case):
    instance, start = case
    check(proved(instance, start), brute_force(instance.fixed_costs, instance.service_costs))


@pytest.mark.slow
@pytest.mark.parametrize("kind", WIDE_KINDS)
@given(st.data())
def test_so_it_does_with_costs_of_any_size_under_every_constraint(kind, data):
    instance, options, optimum = data.draw(feasible_wide_cases(kind))
    constrained = bfpa_ray.load(instance, **options)
    plans = all_plans(constrained)
    assert plans[0].cost == pytest.approx(optimum, rel=1e-14)
    check(proved(constrained, plans[-1]), plans[0].cost)


def middling(kind, seed):
    """Instances whose trees have many levels, and more customers than one vector holds."""
    rng = np.random.default_rng(seed)
    shape = (22, 70)
    fixed = rng.uniform(600, 1200, shape[0])
    service = rng.uniform(0, 1000, shape)
    if kind == "ties":
        fixed = np.full(shape[0], 3.0)
        service = service // 300
    if kind == "near ties":  # What tells plans apart is far below a unit.
        fixed = np.full(shape[0], 3.0)
        service = service // 300 + rng.uniform(0, 1e-5, shape)
    if kind == "forbidden":
        service = np.where((rng.random(shape) < 0.6) & (np.arange(shape[0]) > 0)[:, None], math.inf, service)
    if kind == "weights":
        service = service * 10.0 ** rng.uniform(-4, 1, shape[1])
    return Instance(fixed.round() if kind == "whole" else fixed, service.round() if kind == "whole" else service)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MIDDLING_KINDS)
@settings(max_examples=N_SEEDS)
@given(SEEDS)
def test_it_agrees_with_highs(kind, seed):
    instance = middling(kind, seed)
    incumbent = proved(instance, plan_of(instance, [0]))
    assert incumbent.is_gap_closed()
    assert incumbent.cost == pytest.approx(highs_optimum(instance.fixed_costs, instance.service_costs), abs=2e-6)


def holds(subtree, sites):
    has_the_count = len(sites) == len(subtree.opened) + subtree.to_open
    return has_the_count and set(subtree.opened) <= sites <= {*subtree.opened, *subtree.sites}


@given(small_instances(), st.integers(0, 4), st.integers(1, 5))
def test_wherever_it_pauses_each_plan_within_the_limit_is_in_a_subtree_whose_bound_holds(instance, pauses, nodes):
    plans = [plan for plan in all_plans(instance) if plan.cost < 1e100]
    costs = CountedCosts(instance, unit_for(instance, plans[-1]))
    relaxation = CountedRelaxation(costs, plans[-1].cost)
    subtrees = relaxation.roots(1, never)
    for _ in range(pauses):
        subtrees = [part for subtree in subtrees for part in relaxation.search(subtree, never, nodes)]
    for plan in plans:
        sites = set(plan.sites.tolist())
        if sites >= set(costs.forced) and plan.cost < relaxation.limit:
            (home,) = (subtree for subtree in subtrees if holds(subtree, sites - set(costs.forced)))
            assert costs.cost_of(home.bound) <= plan.cost


def with_twins(name):
    """Each site twice, so that many plans are optimal."""
    instance = bfpa_ray.load(name)
    return Instance(np.tile(instance.fixed_costs, 2), np.tile(instance.service_costs, (2, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2, 7])
def test_of_equal_plans_it_gives_the_first_whatever_the_workers(workers, monkeypatch):
    monkeypatch.setattr("bfpa_ray.runner.experiment.options.core_count", lambda: workers)
    monkeypatch.setattr(ThreadPool, "slice_seconds", lambda _: 0.0)
    monkeypatch.setattr(relaxations, "_WORK_BETWEEN_PAUSES", 1e-4)
    instance = with_twins("kg-b:50:1")
    alone = bfpa_ray.solve("kg-b:50:1", exact=True, local=True)
    incumbent = proved(instance, plan_of(instance, [99]))
    assert (incumbent.is_gap_closed(), incumbent.sites.tolist()) == (True, alone.site_numbers)


def test_countless_equal_plans_do_not_hold_it_up():
    instance = Instance(np.ones(400), np.tile(5 * (1 - np.eye(10)), (40, 1)))  # 40 ** 10 plans cost 10.
    check(proved(instance, plan_of(instance, [0]), time_limit=100), 10)


def whole_tree(name):
    """Search the tree that proves an optimum. Return the relaxation, which has counted the work, and the roots."""
    instance = bfpa_ray.load(name)
    best = plan_of(instance, bfpa_ray.solve(instance, local=True, gap=0.1).site_numbers)
    relaxation = CountedRelaxation(CountedCosts(instance, unit_for(instance, best)), proved(instance, best).cost - 1)
    roots = relaxation.roots(len(best.sites), never)
    relaxation.work = 0.0
    for root in roots:
        assert relaxation.search(root, never) == []
    return relaxation, roots


def test_forecasts_are_right_on_average():
    relaxation, roots = whole_tree("kg-b:180:2")
    random = np.random.default_rng(0)
    shares = [forecast(relaxation.costs, relaxation.limit, roots, random, lambda _: False).work for _ in range(100)]
    shares = np.array(shares) / relaxation.work
    assert relaxation.nodes > 10_000
    assert abs(shares.mean() - 1) < 4 * shares.std() / 10 < 0.5


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.2, "1 second"), (119, "120 seconds"), (754, "13 minutes"), (4.44e6, "1,200 hours"), (1e30, "3e+22 years")],
)
def test_times_are_told_roughly(seconds, words):
    assert rough_duration(seconds) == words


def examples_of(strategy, **options):
    """The values that Hypothesis would give a test with these settings."""
    examples = []

    @settings(phases=[Phase.generate], **options)
    @given(strategy)
    def collect(example):
        examples.append(example)

    collect()
    return examples


def cases_of_every_kind():
    """Instances with plans to start from, as many of each kind as the tests above have, and a tree that is deep."""
    cases = examples_of(small_cases(), max_examples=N_SMALL_CASES)
    for kind in WIDE_KINDS:
        for instance, options, _ in examples_of(feasible_wide_cases(kind)):
            constrained = bfpa_ray.load(instance, **options)
            cases.append((constrained, all_plans(constrained)[-1]))
    seeds = examples_of(SEEDS, max_examples=N_SEEDS)
    larger = [middling(kind, seed) for kind in MIDDLING_KINDS for seed in seeds]
    larger.append(bfpa_ray.load("kg-b:120:1"))
    return cases + [(instance, plan_of(instance, [0])) for instance in larger]


@pytest.mark.slow
def test_a_generic_processor_gives_the_very_same_trees_and_optima():
    cases = cases_of_every_kind()
    output = subprocess.check_output(
        [sys.executable, "-m", search_trees.__module__],
        input=pickle.dumps(cases),
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        cwd=ROOT,
    )
    assert pickle.loads(output) == search_trees(cases)


@pytest.mark.slow
def test_from_a_single_site_it_finds_the_optimum_of_ga500c(data):
    instance = bfpa_ray.load("ga500c-1")
    check(proved(instance, plan_of(instance, [0])), 621_360)
