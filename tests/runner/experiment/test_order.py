"""A sweep's early runs cover its instances and settings, and it still does every run once."""

from collections import Counter

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import Grid
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.runner.experiment.order import in_covering_order
from bfpa_ray.runner.runtime.sweep import Sweep
from bfpa_ray.search.instances.sources import load_all


def runs_in_order(grid, replicates, instances=("euclid:10:1", "euclid:20:2", "euclid:40:3", "euclid:80:4")):
    cells = Experiment(load_all(instances), grid, Repetition()).cells()
    order = in_covering_order(cells, np.arange(len(cells)), replicates)
    return [(cell, replicate) for cell, some in order for replicate in some]


@pytest.mark.parametrize("replicates", [1, 2, 30])
@pytest.mark.parametrize("iterations", [1, 1000])
def test_a_twentieth_of_the_runs_has_every_instance_and_a_spread_of_settings(replicates, iterations):
    runs = runs_in_order(Grid(p="0:1:0.002", iterations=iterations), replicates)
    assert len({(cell.id, replicate) for cell, replicate in runs}) == len(runs) == 4 * 501 * replicates
    early = [cell for cell, _ in runs[: len(runs) // 20]]
    counts = Counter(cell.problem_key for cell in early).values()
    assert len(counts) == 4 and max(counts) < 1.5 * min(counts)
    assert {int(4 * min(cell.settings.p, 0.99)) for cell in early} == {0, 1, 2, 3}


def test_a_tenth_of_the_runs_has_every_setting_on_every_instance():
    runs = runs_in_order(Grid(p="0:1:0.1"), 30)
    assert Counter(cell.id for cell, _ in runs[: len(runs) // 10]).most_common()[-1][1] == 3
    assert len({cell.id for cell, _ in runs[: len(runs) // 10]}) == 44
    works = [cell.work for cell, _ in runs[len(runs) // 10 :]]
    assert works == sorted(works, reverse=True)


def test_a_few_long_runs_go_first():
    settings = [*Grid(p="0:1:0.01", iterations=10), bfpa_ray.Settings(iterations=10**5)]
    assert runs_in_order(settings, 1, ["euclid:20:1"])[0][0].settings == settings[-1]


def test_the_runs_of_a_stopped_sweep_are_of_all_its_instances(tmp_path, monkeypatch):
    step = Sweep.step

    def step_until_a_tenth(sweep, wait=True):
        if sweep.runs_done > 400:
            raise KeyboardInterrupt
        step(sweep, wait)

    monkeypatch.setattr(Sweep, "step", step_until_a_tenth)
    monkeypatch.setattr("bfpa_ray.runner.runtime.backlog.MAX_BATCH_RUNS", 100)
    instances = [f"euclid:10:{seed}" for seed in range(4)]
    with pytest.raises(KeyboardInterrupt):
        bfpa_ray.run(
            instances, bfpa_ray.Settings(iterations=5), design="sobol:256", replicates=4, out=tmp_path, local=True
        )
    runs = bfpa_ray.read_results(tmp_path)
    assert len(runs) < 600 and len(runs["instance"].unique()) == 4
