"""The functions of the public API. They build the same objects as the command line does."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.errors import InputError
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.experiment.grid import as_sequence
from bfpa_ray.experiment.options import Repetition, SolveOptions, Where
from bfpa_ray.files import StoragePath, storage_path
from bfpa_ray.inputs import sources
from bfpa_ray.inputs.reading import Reading
from bfpa_ray.inputs.sources import Source, Sources
from bfpa_ray.inputs.tables.spec import Tables
from bfpa_ray.plans.solution import Solution
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.problems.problem import Problem
from bfpa_ray.results.reading import read_dataset, with_populations
from bfpa_ray.runtime.sweep import run_into
from bfpa_ray.solving.answers import solve_instances
from bfpa_ray.solving.stopping import Clock
from bfpa_ray.values import checked

if TYPE_CHECKING:
    from bfpa_ray.reports.report import Report
    from bfpa_ray.tuning.study import StudyResult

Folder = str | os.PathLike[str]


def load(
    source: Source,
    *,
    open: Sequence[str | int] = (),
    closed: Sequence[str | int] = (),
    max_distance: float | None = None,
    n_open: int | None = None,
    max_open: int | None = None,
    cover: float | None = None,
    capacities: str | None = None,
    capacity: float | None = None,
    format: str | None = None,
    rounding: str | None = None,
    fixed_cost: float | None = None,
) -> Problem:
    """An Instance or a Knapsack, from a path, a benchmark name, a generator spec or Tables."""
    constraints = Constraints(
        open=open,
        closed=closed,
        max_distance=max_distance,
        n_open=n_open,
        max_open=max_open,
        cover=cover,
        capacities=capacities,
        capacity=capacity,
    )
    return sources.load(source, constraints, Reading(format=format, rounding=rounding, fixed_cost=fixed_cost))


def run(
    instances: Sources,
    settings: Settings | Sequence[Settings] | None = None,
    *,
    out: Folder | None = None,
    replicates: int = 30,
    seed: int = 0,
    log_migrations: bool = False,
    keep_population: bool = False,
    traces: str = "full",
    workers: int | None = None,
    address: str | None = None,
    placement: str = "auto",
    local: bool = False,
    progress: bool = False,
) -> pa.Table:
    """Run instances x settings x replicates, and return a row for each run, in that order.

    With `out`, results are kept there and only the missing runs are done. A Ray session that is
    already open is used, and left open. With `keep_population`, the column `population` lists each run's final members.
    """
    repetition = Repetition(
        replicates=replicates, seed=seed, log_migrations=log_migrations, keep_population=keep_population, traces=traces
    )
    where = Where(workers=workers, address=address, placement=placement, local=local)
    experiment = Experiment(sources.load_all(instances), as_sequence(settings), repetition)
    with _results_folder(out) as folder:
        run_into(folder, experiment, where, progress)
        runs = with_populations(read_dataset(folder), folder) if keep_population else read_dataset(folder)
    places = pc.index_in(runs["cell"], pa.array([cell.id for cell in experiment.cells()]))
    wanted = pc.and_(places.is_valid(), pc.less(runs["replicate"], repetition.replicates))
    keys = pa.table({"place": places, "replicate": runs["replicate"]}).filter(wanted)
    return runs.filter(wanted).take(pc.sort_indices(keys, [("place", "ascending"), ("replicate", "ascending")]))


def tune(
    instances: Sources,
    settings: Settings | None = None,
    *,
    out: Folder | None = None,
    trials: int = 100,
    space: Mapping[str, Any] | str | None = None,
    objective: str = "effort",
    sampler: Any = "tpe",
    in_flight: int = 8,
    prune: bool = True,
    finalists: int = 3,
    final_replicates: int | None = None,
    test_instances: Sources = (),
    storage: str | None = None,
    replicates: int = 30,
    seed: int = 0,
    traces: str = "full",
    workers: int | None = None,
    address: str | None = None,
    placement: str = "auto",
    local: bool = False,
    progress: bool = False,
) -> "StudyResult":
    """Search `space` for a setting that beats `settings`, by default the paper's.

    `space` maps a setting's name to a list of choices, or to a dict of `low`, `high` and perhaps `log`.
    `sampler` is tpe, cmaes, random, qmc or grid, or any of Optuna's samplers.
    """
    from bfpa_ray.tuning.options import StudyOptions
    from bfpa_ray.tuning.plan import StudyPlan
    from bfpa_ray.tuning.space import parse_space
    from bfpa_ray.tuning.study import run_study

    if not isinstance(settings, Settings | None):
        raise InputError("settings must be one Settings; what is to vary goes into space.")
    (base,) = as_sequence(settings)
    options = StudyOptions(
        trials=trials,
        space=None if space is None else checked("space", lambda given: parse_space(given, [base.algorithm]), space),
        objective=objective,
        sampler=sampler,
        in_flight=in_flight,
        prune=prune,
        finalists=finalists,
        final_replicates=final_replicates,
        storage=storage,
    )
    where = Where(workers=workers, address=address, placement=placement, local=local)
    instances = sources.as_list(instances)
    repetition = Repetition(replicates=replicates, seed=seed, traces=traces)
    plan = StudyPlan(sources.load_all(instances), sources.load_all(test_instances), base, repetition, options)
    named = [sources.anchored(os.fspath(one), Path()) for one in instances if isinstance(one, str | os.PathLike)]
    with _results_folder(out) as folder:
        return run_study(folder, plan, where, {"instances": named} if len(named) == len(instances) else {}, progress)


def solve(
    instance: Source,
    *,
    time_limit: float | None = None,
    gap: float | str | None = None,
    start: Any = None,
    exact: bool = False,
    seed: int = 0,
    open: Sequence[str | int] = (),
    closed: Sequence[str | int] = (),
    max_distance: float | None = None,
    n_open: int | None = None,
    max_open: int | None = None,
    cover: float | None = None,
    capacities: str | None = None,
    capacity: float | None = None,
    format: str | None = None,
    rounding: str | None = None,
    fixed_cost: float | None = None,
    workers: int | None = None,
    address: str | None = None,
    local: bool = False,
) -> Solution:
    """One good answer, with a lower bound. `exact` goes on to prove the optimum with HiGHS."""
    options, clock = SolveOptions(time_limit=time_limit, gap=gap, start=start, exact=exact, seed=seed), Clock()
    where = Where(workers=workers, address=address, local=local)
    constraints = Constraints(
        open=open,
        closed=closed,
        max_distance=max_distance,
        n_open=n_open,
        max_open=max_open,
        cover=cover,
        capacities=capacities,
        capacity=capacity,
    )
    problem = sources.load(instance, constraints, Reading(format=format, rounding=rounding, fixed_cost=fixed_cost))
    return solve_instances([problem], options, where, clock)[0]


def report(
    *results: Any,
    out: Folder | None = None,
    control: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> "Report":
    """Tables, tests and figures, which a notebook shows as a page.

    Each of `results` is a results folder, a table that `run` returned, or another tool's runs as a file or a data
    frame. The files are written to `out`, or else to the first results folder, if there is one.
    """
    from bfpa_ray.reports.report import make_report

    listed = [one for given in results for one in (given if isinstance(given, list | tuple) else [given])]
    reading = Tables(decimal=decimal, encoding=encoding)
    return make_report(listed, None if out is None else storage_path(out), control, reading)


@contextmanager
def _results_folder(out: Folder | None) -> Iterator[StoragePath]:
    if out is not None:
        yield storage_path(out)
        return
    folder = Path(tempfile.mkdtemp(prefix="bfpa-results-"))
    try:
        yield folder
    except InputError:
        shutil.rmtree(folder)
        raise
    except BaseException as error:
        error.add_note(f"What has finished is in {folder}; give that as out to resume.")
        raise
    shutil.rmtree(folder)
