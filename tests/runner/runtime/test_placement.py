import os
from collections import Counter

import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, RunError, Settings
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources, WhatToStore
from bfpa_ray.runner.runtime import ray_pool, retries, tasks
from bfpa_ray.runner.runtime.backlog import Backlog
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.messages import Shard
from bfpa_ray.runner.runtime.placement import PlacementPolicy, ShapeChooser, host_options, shape_of
from bfpa_ray.runner.runtime.pool import LocalPool
from bfpa_ray.runner.runtime.ray_pool import RayPool
from bfpa_ray.runner.runtime.sweep import run_into
from tests.support import assert_same_results, count_runs, finish, start

AXES = {"algorithm": "bfpa,fpa,memetic", "topology": "ring,full", "islands": 5, "migration_interval": 7}
AXES |= {"migrants": 2, "iterations": 30, "pop_size": 6, "step_size": 2, "tabu_depth": 10, "migration_delay": "0,2"}


@pytest.fixture(scope="module")
def instances(tmp_path_factory):
    """One has costs with endless decimals, whose sums would differ with the order of adding."""
    instance = bfpa_ray.load("kg-b:70x90:1")
    path = tmp_path_factory.mktemp("instances") / "sevenths"
    rows = (
        f"{site + 1} {instance.fixed_costs[site] / 7} {' '.join(map(str, row / 7))}"
        for site, row in enumerate(instance.service_costs)
    )
    path.write_text("70 90 0\n" + "\n".join(rows))
    return [path, "euclid:40:2"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory, instances):
    folder = tmp_path_factory.mktemp("local")
    bfpa_ray.run(instances, Grid(**AXES), replicates=3, log_migrations=True, out=folder, local=True)
    return folder


@pytest.mark.parametrize(("workers", "placement"), [(1, "auto"), (2, "pack"), (2, "threads"), (2, "spread")])
def test_placement_changes_no_bit(ray_session, instances, expected, tmp_path, workers, placement):
    bfpa_ray.run(
        instances, Grid(**AXES), replicates=3, log_migrations=True, out=tmp_path, workers=workers, placement=placement
    )
    assert_same_results(tmp_path, expected)


def test_the_processor_changes_no_bit(instances, expected, tmp_path):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in AXES.items()]
    flags += ["--replicates", 3, "--log-migrations", "--local", "--out", tmp_path]
    finish(start("run", *instances, *flags, env=os.environ | {"NUMBA_CPU_NAME": "generic"}))
    assert_same_results(tmp_path, expected)


def test_a_target_ends_spread_and_packed_runs_alike(ray_session, tmp_path):
    target = bfpa_ray.solve("euclid:40:2", local=True).cost
    for placement in ("pack", "spread"):
        settings = Settings(islands=3, migration_interval=5, target=target)
        runs = bfpa_ray.run("euclid:40:2", settings, replicates=4, out=tmp_path / placement, placement=placement)
        assert "target" in runs["stop"].to_pylist()
    assert_same_results(tmp_path / "spread", tmp_path / "pack")


def shapes_used(folder, problem, settings, replicates, placement):
    experiment = Experiment([problem], [settings], Repetition(replicates=replicates))
    return set(run_into(folder, experiment, Resources(placement=placement)).slices_by_shape)


@pytest.mark.parametrize(
    ("replicates", "placement", "shapes"),
    [(1, "auto", set()), (1, "pack", set()), (2, "threads", {(2,)}), (2, "spread", {(1, 1)})],
)
def test_a_short_run_gets_several_workers_only_on_request(ray_session, tmp_path, replicates, placement, shapes):
    settings = Settings(islands=4, iterations=100)
    assert shapes_used(tmp_path, bfpa_ray.load("kg-a:30"), settings, replicates, placement) == shapes


def test_auto_tries_threads_for_compiled_work_and_processes_for_python(ray_session, tmp_path, monkeypatch):
    original = RayPool.wait

    def wait_for_both_workers(pool, seconds):
        results = original(pool, seconds)
        while pool.is_growing():
            results += original(pool, seconds)
        return results

    monkeypatch.setattr(RayPool, "wait", wait_for_both_workers)
    monkeypatch.setattr("bfpa_ray.runner.runtime.placement._LEAST_GUESS_TO_GROW", 0.5)
    # A run of a second, which unlike one with a time limit may get any placement.
    monkeypatch.setattr(PlacementPolicy, "placement_of", lambda policy, _cell: policy.requested)
    settings = Settings(islands=4, time_limit=1, step_size=1)
    assert shapes_used(tmp_path / "a", bfpa_ray.load("kg-a:30"), settings, 1, "auto") == {(1,), (2,)}
    assert shapes_used(tmp_path / "b", BinaryProblem(9, sum), settings, 1, "auto") == {(1,), (1, 1)}


def workers_of_each_task(problem, settings, placement, nodes):
    """Do three runs on a pool in this process, and count the workers that each slice of search was given."""
    pool = LocalPool(len(nodes))
    pool.nodes = dict(enumerate(nodes))
    driver = Driver(pool, [problem], settings.algorithms(), placement, WhatToStore())
    # With so much work expected, auto would share a run out.
    cell = make_cell(problem, settings, 0)._replace(work=60.0)
    driver.backlog.append([Shard(cell, range(3))])
    counts = Counter()
    launch = driver._launch

    def counted(task, workers, runs):
        counts[len(workers)] += 1
        launch(task, workers, runs)

    driver._launch = counted
    while driver.is_busy():
        driver.step()
    return counts


@pytest.mark.parametrize(
    ("placement", "nodes", "shapes"), [("auto", "aaaa", {1}), ("threads", "aaaa", {4, 1}), ("threads", "aaabb", {3, 1})]
)
def test_timed_replicates_get_equal_numbers_of_cores(placement, nodes, shapes):
    """A run that was shared out ends with a task on one worker, which only makes its row."""
    settings = Settings(islands=4, time_limit=0.15)
    assert workers_of_each_task(bfpa_ray.load("kg-a:30"), settings, placement, nodes).keys() == shapes


def test_timed_replicates_of_a_parallel_problem_each_get_all_the_workers():
    problem = BinaryProblem(9, sum, parallel=True)
    assert workers_of_each_task(problem, Settings(time_limit=0.02), "auto", "aaaa").keys() == {4, 1}


def test_the_fastest_shape_is_chosen_and_the_others_are_tried_again():
    options = host_options("auto", [0, 1, 2, 3], {0: "a", 1: "b", 2: "a", 3: "b"}, 3, compiled=True)
    assert options == [((0,),), ((0, 2),), ((0, 2), (1,))]
    chooser = ShapeChooser(epoch_iterations=1)
    seconds = Counter()
    for speeds in ({(1,): 1000, (2,): 1900, (2, 1): 300}, {(1,): 1000, (2,): 1900, (2, 1): 2800}):
        seconds.clear()
        for _ in range(60):
            hosts, length = chooser.choose(options, 2.0, brief=False)
            chooser.learn(hosts, speeds[shape_of(hosts)] * length, length)
            seconds[shape_of(hosts)] += length
        assert seconds[max(speeds, key=speeds.get)] > 0.8 * seconds.total()


def test_the_driver_is_not_in_the_loop_of_epochs(ray_session, tmp_path, monkeypatch):
    monkeypatch.setattr(RayPool, "slice_seconds", lambda _pool: 60.0)
    calls = []
    for interval in (100, 1):
        settings = Settings(islands=2, iterations=300, migration_interval=interval, migration_delay=1)
        experiment = Experiment([bfpa_ray.load("kg-a:30")], [settings], Repetition(replicates=1))
        calls.append(run_into(tmp_path, experiment, Resources(placement="spread")).calls)
    assert calls[0] == calls[1]


def test_threads_in_this_process_change_no_bit(instances, expected, tmp_path):
    resources = {"local": True, "placement": "threads", "workers": 5}
    bfpa_ray.run(instances, Grid(**AXES), replicates=3, log_migrations=True, out=tmp_path, **resources)
    assert_same_results(tmp_path, expected)


def test_instances_are_shared_once_and_long_work_goes_first(ray_session, tmp_path, monkeypatch):
    shared = []
    taken = []
    put = ray_pool.put
    take_batch = Backlog.take_batch

    def note_and_put(prepared):
        shared.append(prepared.problem.name)
        return put(prepared)

    def take_and_note(backlog, seconds, belongs):
        batch = take_batch(backlog, seconds, belongs)
        taken.extend(shard.cell.work for shard in batch)
        return batch

    monkeypatch.setattr(ray_pool, "put", note_and_put)
    monkeypatch.setattr(Backlog, "take_batch", take_and_note)
    problems = [bfpa_ray.load("kg-a:10"), bfpa_ray.load("kg-a:40")]
    usage = run_into(tmp_path, Experiment(problems, Grid(p=[0.2, 0.8]), Repetition(replicates=100)), Resources())
    assert sorted(shared) == ["kg-a-10x10-0", "kg-a-40x40-0"]
    assert taken[0] == max(taken) > min(taken) == taken[-1]
    assert 2 <= usage.batches < count_runs(tmp_path) / 4 == 100


def test_the_callers_session_is_left_running_with_its_cpus_free(new_actors):
    import ray

    bfpa_ray.run("kg-a:10", replicates=2)
    assert ray.get(ray.remote(num_cpus=2)(lambda: 7).remote(), timeout=60) == 7


def test_workers_use_one_thread(ray_session):
    def most_threads(_bits):
        import threadpoolctl

        return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    runs = bfpa_ray.run(BinaryProblem(2, most_threads, version="1"), Settings(iterations=0), replicates=1)
    assert runs["cost"].to_pylist() == [1]


@pytest.mark.parametrize("placement", ["pack", "threads", "spread"])
def test_runs_that_keep_raising_are_recorded_and_retried_later(ray_session, tmp_path, placement):
    broken = tmp_path / "broken"

    def objective(bits):
        if broken.exists():
            raise KeyError("out of order")
        return bits.sum()

    def run(out, **resources):
        problems = [BinaryProblem(6, objective, version="1"), "kg-a:12"]
        return bfpa_ray.run(problems, Settings(islands=2, iterations=60), replicates=3, out=tmp_path / out, **resources)

    broken.touch()
    with pytest.raises(RunError, match=r"(?s)3 of 6 runs failed.*in objective.*out of order"):
        run("out", placement=placement)
    assert bfpa_ray.read_results(tmp_path / "out")["instance"].to_pylist() == ["kg-a-12x12-0"] * 3
    errors = bfpa_ray.read_results(tmp_path / "out", "failures")["error"].to_pylist()
    assert len(errors) == 3
    assert all("out of order" in error for error in errors)
    broken.unlink()
    run("out", placement=placement)
    run("local", local=True)
    assert_same_results(tmp_path / "out", tmp_path / "local")
    assert len(bfpa_ray.read_results(tmp_path / "out", "failures")) == 0


def test_code_that_kills_every_worker_fails_after_a_few_deaths(new_actors, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(tasks, "MAX_LOSSES", 4)
    monkeypatch.setattr(retries, "_RUNS_TO_GIVE_UP_A_CELL", 2)
    with pytest.raises(RunError, match="30 of 30 runs failed"):
        bfpa_ray.run(BinaryProblem(3, lambda bits: os._exit(3), version="1"), Settings(iterations=5), out=tmp_path)
    assert caplog.text.count("A worker was lost") < 15
    assert len(bfpa_ray.read_results(tmp_path, "failures")) == 30


def test_a_run_that_kills_its_workers_is_given_up(new_actors, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "MAX_LOSSES", 4)
    problems = [BinaryProblem(3, lambda bits: os._exit(3), version="1"), "kg-a:12"]
    with pytest.raises(RunError, match=r"(?s)1 of 2 runs failed.*died"):
        bfpa_ray.run(problems, Settings(iterations=5), replicates=1, out=tmp_path)
    assert count_runs(tmp_path) == 1
