"""Schedules under a time limit. The tests move a run's clock on, so that none depends on the machine's speed."""

import numba
import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Settings
from bfpa_ray.search.algorithms.state import TIME_LIMIT
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.outcome import decoded_members
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.problem import OBJECTIVE
from bfpa_ray.search.workspace import Workspace, prepare

LIMIT = 100_000.0
SCHEDULED = ["cpso", "gwo", "bwsa", "bfpa-diverse"]


class Watcher(bfpa_ray.Algorithm):
    pop_size = 4

    def memory(self, n_bits):
        return {"progress": np.zeros(1)}

    def iterate(self, population, rng):
        population.memory.progress[0] = population.progress
        population.evaluate(population.leader.copy())


class CompiledWatcher(Watcher):
    iterate = numba.njit(Watcher.iterate)


def run_from(share_of_time, problem=None, **settings):
    """Make a run that has already used a share of its time limit."""
    workspace = Workspace(prepare(problem or bfpa_ray.load("kg-a:70:1"), [OBJECTIVE]))
    run = Run(Archipelago(workspace, Settings(time_limit=LIMIT, **settings)), seed=0, replicate=0)
    run.snapshot.state.seconds = share_of_time * LIMIT
    return run


def progress_of(run):
    return [island.memory[0, 0] for island in run.snapshot.islands.values()]


@pytest.mark.parametrize("algorithm", [Watcher, CompiledWatcher])
@pytest.mark.parametrize("budget", [{}, {"iterations": 10**12}])
def test_progress_follows_the_clock_alike_on_islands_that_take_turns(algorithm, budget):
    run = run_from(0.5, algorithm=algorithm, islands=4, migration_interval=2, **budget)
    run.advance(lambda: False, limit=2)
    assert progress_of(run) == pytest.approx([0.5] * 4, abs=0.01)


def test_an_iteration_that_is_done_again_sees_the_same_progress():
    """That of a parallel problem is done again after its offspring are scored, and must ask for the same ones."""
    run = run_from(0.5, BinaryProblem(9, sum), algorithm=Watcher)
    run.advance(lambda: True, check_every=0)
    run.snapshot.state.seconds += LIMIT / 4
    run.advance(lambda: True, check_every=0)
    assert progress_of(run) == pytest.approx([0.5], abs=0.01)


@pytest.mark.parametrize("algorithm", SCHEDULED)
def test_every_schedule_is_further_on_late_in_a_time_limit(algorithm):
    def members(share_of_time):
        run = run_from(share_of_time, algorithm=algorithm, pop_size=10, iterations=40)
        run.advance(lambda: False)
        return run.snapshot.islands[0].members.tolist()

    assert members(0.0) == members(0.005) != members(0.9)


def test_under_a_time_limit_alone_the_radius_shrinks_too():
    """At first no two members may be within half the bits of each other, so only one could be near the optimum."""
    wanted = np.arange(40) % 2
    problem = BinaryProblem(40, lambda bits: (bits != wanted).sum())
    run = run_from(0.0, problem, algorithm="bfpa-diverse", niche_radius=1, pop_size=4)

    def move_the_clock_on():
        run.snapshot.state.seconds += LIMIT / 2000
        return False

    run.advance(move_the_clock_on, check_every=0)
    assert run.snapshot.state.stop == TIME_LIMIT
    assert max(cost for _, cost in decoded_members(run.snapshot.islands[0], problem)) < 10


def test_a_generous_time_limit_changes_no_bit():
    def outcomes(**limit):
        grid = bfpa_ray.Grid(algorithm=SCHEDULED, pop_size=10, iterations=40, **limit)
        runs = bfpa_ray.run("kg-a:70:1", grid, replicates=1, keep_population=True, local=True)
        return runs["population"].to_pylist()

    assert outcomes(time_limit=LIMIT) == outcomes()
