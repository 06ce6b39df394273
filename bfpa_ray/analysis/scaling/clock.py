"""Time to the target on the clock: islands that work side by side, against one population on one core.

A *model* is a setting that splits the population into islands. A run's *placement* puts those on `threads` of one
process, or has them `spread` over several. A timing's *mark* says what spoilt it, if anything. A *cell* is an instance
with a setting and a seed.
"""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from bfpa_ray.analysis.scaling.islands import model_columns
from bfpa_ray.analysis.scaling.marks import DisturbanceWatch
from bfpa_ray.analysis.scaling.timing import run_in, warm_up
from bfpa_ray.analysis.statistics.estimates import expected_effort
from bfpa_ray.analysis.statistics.optima import quick_optimum
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.placement import threads_help
from bfpa_ray.search.algorithms.settings import Settings, migrates

log = logging.getLogger(__name__)


def measure_clock(experiments: Sequence[Experiment], resources: Resources) -> pa.Table:
    """Time the runs to their target.

    Each experiment has one instance, and its models as settings. It is left out if the instance has no best-known
    value, and its optimum is not quickly proved.
    """
    problems = [experiment.problems[0] for experiment in experiments]
    algorithms = {algorithm for experiment in experiments for algorithm in experiment.algorithms()}
    with open_driver(replace(resources, placement="spread"), problems, algorithms) as driver:
        workers = max(1, min(driver.pool.capacity(), max(experiments[0].values_of("islands"))))
        warm_up(driver, workers, problems, experiments[0].settings[0])
        return pa.Table.from_pylist([row for experiment in experiments for row in _rows(driver, experiment, workers)])


def _rows(driver: Driver, experiment: Experiment, workers: int) -> list[dict[str, Any]]:
    """Time one instance, with the first migrating model of each number of islands."""
    (problem,) = experiment.problems
    repetition = experiment.repetition
    target = "best-known" if problem.goal else quick_optimum(problem)
    if target is None:
        log.info("%s has no best-known value, so there is no target to time its runs to.", problem.name)
        return []
    models: dict[int, Settings] = {}  # For each number of islands, the first model that migrates.
    for model in sorted(experiment.settings, key=lambda model: (model.islands, not migrates(model))):
        models.setdefault(model.islands, model)
    rows = []
    for model in models.values():
        driver.placement = "threads" if threads_help(problem, model) else "spread"
        with tempfile.TemporaryDirectory() as name:
            cell = make_cell(problem, replace(model, target=target), repetition.seed)
            watch = DisturbanceWatch(driver, min(workers, model.islands))
            run_in(Path(name), driver, [cell], repetition.replicates)
            mark = watch.mark()
            runs = read_dataset(Path(name), columns=["seconds", "stop"])
        hits = runs["stop"].to_numpy() == "target"
        seconds = expected_effort(runs["seconds"].to_numpy(), hits)
        row = {"instance": problem.name, **model_columns(model), "workers": min(workers, model.islands)}
        row |= {"runs": len(runs), "hits": int(hits.sum()), "mark": mark}
        rows.append(row | {"seconds": seconds.value, "seconds_low": seconds.low, "seconds_high": seconds.high})
    return rows
