import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.checkpoints import Checkpoints
from bfpa_ray.runner.runtime import tasks
from bfpa_ray.runner.runtime.messages import Shard
from bfpa_ray.runner.runtime.worker import Worker
from bfpa_ray.search.algorithms.state import RUNNING, TIME_LIMIT
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.workspace import Workspace, prepare
from tests.search.islands import reference

INSTANCE = bfpa_ray.load("kg-b:70x25:1")
PREPARED = prepare(INSTANCE, INSTANCE.offers)
SETTINGS = st.builds(
    Settings,
    islands=st.integers(4, 7),
    topology=st.sampled_from(["none", "ring", "star", "full", "hypercube", "random", "0>1 1>2 2>3", "3>0"]),
    migration_interval=st.sampled_from([1, 2, 5]),
    migration_delay=st.sampled_from([0, 0, 1, 3]),
    migrants=st.integers(1, 3),
    emigration=st.sampled_from(["best", "random"]),
    immigration=st.sampled_from(["worst", "random", "better"]),
    island_settings=st.sampled_from([None, None, "default; algorithm=fpa pop_size=7; algorithm=pso", "p=0; p=1"]),
    pop_size=st.integers(4, 6),
    step_size=st.just(2),
    iterations=st.just(60),
    evaluations=st.sampled_from([None, 700]),
    patience=st.sampled_from([None, 4]),
    target=st.sampled_from([None, 45_000, 58_000]),
)


def archipelago_for(settings):
    return Archipelago(Workspace(PREPARED), settings, log_migrations=True)


def assert_equals_the_reference(snapshot, settings, seed):
    islands, log = reference.run(archipelago_for(settings), seed)
    assert snapshot.state.stop != RUNNING
    assert snapshot.state.migration_log().tolist() == log
    for number, expected in islands.items():
        for name in ("members", "costs", "best", "rng", "trace", "memory"):
            assert np.array_equal(getattr(snapshot.islands[number], name), getattr(expected, name)), (number, name)


@hypothesis_settings(max_examples=150)
@given(SETTINGS, st.integers(0, 1000), st.integers(1, 5), st.sampled_from([0, 0.1]))
def test_any_threads_and_pauses_give_the_reference(settings, seed, threads, check_every):
    run = Run(archipelago_for(settings), seed, 0, threads=threads)
    run.advance(lambda: False, check_every=check_every)
    assert_equals_the_reference(run.snapshot, settings, seed)


def complete(task, workers):
    """Carry out a task's calls side by side, on real workers that are threads of this process."""
    results = None
    with ThreadPoolExecutor(len(workers)) as pool:
        try:
            while True:
                calls = task.send(results)
                results = list(
                    pool.map(lambda call: getattr(workers[call.worker], call.method)(*call.arguments), calls)
                )
        except StopIteration as end:
            return end.value


@pytest.mark.slow
@hypothesis_settings(max_examples=150)
@given(SETTINGS, st.integers(0, 1000))
def test_any_hosts_slices_and_checkpoints_give_the_reference(tmp_path_factory, settings, seed):
    rng = random.Random(seed)
    workers = [Worker() for _ in range(4)]
    cell = make_cell(INSTANCE, settings, seed)
    shard = Shard(cell, [0])
    checkpoints = Checkpoints(tmp_path_factory.mktemp("checkpoints"))
    layouts = [((0,),), ((0,), (1,)), ((0, 1), (2,)), ((0,), (1,), (2,)), ((0,), (1,), (2,), (3,))]
    while shard.snapshot is None or shard.snapshot.state.stop == RUNNING:
        layout = rng.choice(layouts)
        time_slice = tasks.Slice(layout, [workers[host[0]] for host in layout], rng.choice([0.0005, 0.003, 0.02]), True)
        result = complete(
            tasks.shared_islands(time_slice, shard, {cell.problem_key: PREPARED}, WhatToStore(migrations=True)), workers
        )
        assert not result.raised, result.raised[0][1]
        checkpoints.save("run-0", result.unfinished[0].snapshot, urgent=True)
        shard = Shard(cell, [0], checkpoints.load("run-0", settings))
    assert_equals_the_reference(shard.snapshot, settings, seed)


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_migrants_arrive_so_many_migrations_after_they_left(tmp_path, delay):
    settings = Settings(islands=2, migration_interval=1, migration_delay=delay, iterations=8, pop_size=9)
    bfpa_ray.run(INSTANCE, settings, replicates=1, out=tmp_path, log_migrations=True, local=True)
    traces, log = (bfpa_ray.read_results(tmp_path, name).to_pylist() for name in ("traces", "migrations"))
    best = {(row["iteration"], row["island"]): row["best"] for row in traces}
    assert [row["iteration"] for row in log[::2]] == list(range(1 + delay, 8))
    assert all(row["cost"] == best[row["iteration"] - delay, row["from_island"]] for row in log)


def test_a_long_log_is_whole(tmp_path):
    settings = Settings(islands=3, topology="full", migration_interval=1, iterations=3001, pop_size=3)
    resources = {"local": True, "placement": "threads", "workers": 2}
    bfpa_ray.run("kg-a:9", settings, replicates=1, out=tmp_path, log_migrations=True, **resources)
    assert (
        bfpa_ray.read_results(tmp_path, "migrations")["iteration"].to_pylist() == np.repeat(range(1, 3001), 6).tolist()
    )


@pytest.mark.parametrize("topology", ["none", "ring"])
def test_islands_that_take_turns_share_a_time_limit(topology):
    run = Run(archipelago_for(Settings(islands=5, topology=topology, time_limit=0.05)), 0, 0, threads=2)
    run.advance(lambda: False)
    assert min(island.status["evaluations"][0] for island in run.snapshot.islands.values()) > 0
    assert run.snapshot.state.stop == TIME_LIMIT
