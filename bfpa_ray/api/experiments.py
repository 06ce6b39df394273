"""Loading problems, and running sweeps, studies, races and scaling experiments on them.

A *race* tunes several algorithms with the same budget, and compares the winners. "The paper" is that of bFPA, the
binary flower pollination algorithm. A *request* has the options of one call, and its `instance_keys` are the TOML keys
and values that name its instances.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.scaling.options import LAYOUT_DEFAULTS, ScaleOptions
from bfpa_ray.api import keywords
from bfpa_ray.api.arguments import request_of, results_folder, space_of, with_declared_options
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.design import SweepOptions, sampled
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.grid import Grid, as_sequence
from bfpa_ray.runner.experiment.labelled_settings import Group, LabelledSettings, groups_in
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.experiment.request import Request
from bfpa_ray.runner.experiment.setting_file import with_files_read
from bfpa_ray.runner.results.reading import read_dataset, with_populations
from bfpa_ray.runner.runtime.launch import open_warm_session
from bfpa_ray.runner.runtime.sweep import run_into
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.instances.sources import Source, Sources
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.options import StudyOptions

if TYPE_CHECKING:
    from bfpa_ray.analysis.reports.report import Report
    from bfpa_ray.tuning.race import RaceResult
    from bfpa_ray.tuning.result import StudyResult


@with_declared_options
def load(source: Source, **options: Unpack[keywords.Load]) -> Problem:
    """Make a problem of a file, a name or some tables, with any constraints.

    Args:
        source: A path, a benchmark's name, a generator's spec such as "euclid:80:1", `Tables`, or a problem.

    Returns:
        An `Instance`, or a `Knapsack` from such a file.

    Example:
        >>> bfpa_ray.load("euclid:20x50:1", n_open=3)
        Instance('euclid-20x50-1-p3', 20 sites, 50 customers)
    """
    # A list in an option, such as several numbers of sites, makes a variant of the problem for each value.
    problem, *others = request_of("load", options, [source]).variants()
    if others:
        raise InputError(
            f"These options make {1 + len(others)} problems. Give one value for each option, and call this once for "
            "each problem."
        )
    return problem


@with_declared_options
def run(
    instances: Sources,
    settings: Settings | Sequence[Settings] | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    progress: bool = False,
    **options: Unpack[keywords.Run],
) -> pa.Table:
    """Run every setting on every instance, several times each.

    Without `out`, a call that fails or is interrupted keeps its finished runs in a temporary folder, and names it in
    the exception. Warnings and other messages go to the logger `bfpa_ray`.

    Args:
        instances: One problem or several, each as `load` takes it.
        settings: `Settings`, a list of them, a `Grid`, the path of a TOML file such as best.toml, or a dict that maps
            labels to any of those. By default, the paper's setting. A file gives only its settings and its seed.
        progress: Whether to show the progress.

    Returns:
        An Arrow table with a row for each run, by instance, setting and replicate. Labels are in a column `label`.
        With `keep_population`, the column `population` lists each run's final members.

    Example:
        >>> runs = bfpa_ray.run("euclid:10:1", bfpa_ray.Grid(p=[0.5, 0.75]), replicates=2, local=True)
        >>> runs["p"].to_pylist()
        [0.5, 0.5, 0.75, 0.75]
    """
    settings, keywords_given = with_files_read(settings, options)
    request = request_of("run", keywords_given, instances)
    repetition = request.build(Repetition)
    resources = request.build(Resources)
    labelled_settings = LabelledSettings(_sampled(group, request, repetition.seed) for group in groups_in(settings))
    experiment = Experiment(request.problems(), labelled_settings, repetition, [request.instance_keys()])
    with results_folder(request) as folder:
        run_into(folder, experiment, resources, progress)
        runs = read_dataset(folder)
        if repetition.keep_population:
            runs = with_populations(runs, folder)
    return _in_order_of(experiment, runs)


def _sampled(group: Group, request: Request, seed: int) -> Group:
    """Label a group of settings, and sample the request's space around it, as far as the request says so."""
    algorithms = sorted({settings.algorithm for settings in group.settings}) if "space" in request.values else []
    sweep = request.build(SweepOptions, space=space_of(request, algorithms))
    return Group(group.label or sweep.label, sampled(group.settings, sweep.space, sweep.design, seed))


def _in_order_of(experiment: Experiment, runs: pa.Table) -> pa.Table:
    """Pick an experiment's runs from those of a folder, by instance, setting and replicate."""
    # A cell is an instance with a setting and a seed.
    places = pc.index_in(runs["cell"], pa.array(experiment.cells().ids).cast(pa.string()))
    wanted = pc.and_(places.is_valid(), pc.less(runs["replicate"], experiment.repetition.replicates))
    keys = pa.table({"place": places, "replicate": runs["replicate"]}).filter(wanted)
    return runs.filter(wanted).take(pc.sort_indices(keys, [("place", "ascending"), ("replicate", "ascending")]))


@with_declared_options
def tune(
    instances: Sources = (),
    settings: Settings | Grid | str | os.PathLike[str] | None = None,
    *,
    callbacks: Sequence[Callable[[Any, Any], object]] = (),
    progress: bool = False,
    **options: Unpack[keywords.Tune],
) -> "StudyResult":
    """Search for a setting that beats a base setting, with an Optuna study.

    An `objective` of your own gets an Arrow table with a row for each of a trial's runs. It returns a number to
    minimise, which may be infinite. The columns are `instance`, `replicate`, `cost`, `target`, `gap` (as a share),
    `hit` and `settings`; and `iterations`, `evaluations` and `moves`, each also with `_to_best`.

    A `sampler` of Optuna's does not see trial 0, and draws new random numbers when the study is resumed.

    Args:
        instances: The problems to train on, as for `run`. With `from_`, they are by default that folder's.
        settings: The base setting, which is trial 0, or the path of a TOML file with one. By default it is the
            paper's, or with `from_` that folder's best. The lists of a `Grid` join the space as choices, so that
            `Grid(algorithm=["bfpa", "pso"])` searches the parameters of both.
        callbacks: Functions that are called after each trial, as Optuna's are: with a study of the trials so far, and
            that trial. After `study.stop()` no new trial begins, and the winner is chosen as usual.
        progress: Whether to show the progress.

    Returns:
        A `StudyResult`.

    Example:
        >>> base = bfpa_ray.Settings(iterations=20)
        >>> study = bfpa_ray.tune("euclid:10:1", base, space="p=0:1", trials=5, replicates=3, local=True)
        >>> len(study.trials)
        5
    """
    from bfpa_ray.tuning.planning import plan_study
    from bfpa_ray.tuning.study import run_study

    settings, keywords_given = with_files_read(settings, options)
    if not isinstance(settings, Settings | Grid | None):
        raise InputError("settings must be one Settings, a Grid or a TOML file; what else is to vary goes into space.")
    if not isinstance(callbacks, Sequence) or not all(map(callable, callbacks)):
        raise InputError("callbacks must be a list of functions, each of a study and a trial.")
    request = request_of("tune", keywords_given, instances)
    given = as_sequence(Grid() if settings is None else settings)
    out = request.out() if "out" in request.values else None
    plan, instance_keys = plan_study(request, given if isinstance(given, Grid) else given[0], out)
    resources = request.build(Resources)
    with results_folder(request) as folder:
        return run_study(folder, plan, resources, instance_keys, progress, callbacks)


@with_declared_options
def race(
    instances: Sources, settings: Grid, *, progress: bool = False, **options: Unpack[keywords.Race]
) -> "RaceResult":
    """Tune each of several algorithms with the same budget, and compare the winners on held-out problems.

    It needs `test_instances`, on which each winner runs `final_replicates` times. Each algorithm searches its own part
    of a `space`, in a study in the folder `studies/NAME` of `out`. If more `trials` later bring a new winner, the old
    one's runs stay, with "(earlier)" after their label.

    Args:
        instances: The problems to train on, as for `run`.
        settings: A `Grid` with a list of algorithms. Each gets the evaluations that the first one has.
        progress: Whether to show the progress.

    Returns:
        A `RaceResult`.

    Example:
        >>> rivals = bfpa_ray.Grid(algorithm=["bfpa", "ga"], iterations=5)
        >>> race = bfpa_ray.race("kg-a:9:1", rivals, test_instances="kg-a:9:2", trials=3, replicates=2, local=True)
        >>> sorted(race.report.tables["comparison"].column_names)
        ['bfpa', 'ga', 'instance', 'statistic']
    """
    from bfpa_ray.tuning.race import plans_of_race, run_race

    grid = as_sequence(settings)
    if not isinstance(grid, Grid):
        raise InputError('settings must be a Grid with several algorithms, as in Grid(algorithm=["bfpa", "ga"]).')
    request = request_of("race", options, instances)
    study = request.build(StudyOptions, space=space_of(request, grid.axes.get("algorithm", ())))
    held_out = request.problems("test_instances")
    plans = plans_of_race(request.problems(), held_out, grid, request.build(Repetition), study)
    instance_keys = request.instance_keys(), request.instance_keys("test_instances")
    with results_folder(request) as folder:
        resources = request.build(Resources)
        return run_race(folder, plans, held_out, resources, instance_keys, progress, "out" in request.values)


@with_declared_options
def scale(
    instances: Sources, settings: Grid | None = None, *, progress: bool = False, **options: Unpack[keywords.Scale]
) -> "Report":
    """Measure whether more workers finish sooner, and whether islands do better than one population.

    With `local`, nothing is timed.

    Args:
        instances: The problems, as for `run`.
        settings: A `Grid` whose lists are of the settings of islands. By default there are 2, 4 and 8 islands, in a
            ring and in a full topology, migrating every 10 and every 100 iterations.
        progress: Whether to show the progress.

    Returns:
        A `Report`.

    Example:
        >>> models = bfpa_ray.Grid(islands=2, topology="ring", migration_interval=5, iterations=20)
        >>> len(bfpa_ray.scale("euclid:10:1", models, replicates=3, local=True).tables["island-scaling"])
        3
    """
    from bfpa_ray.analysis.reports.report import report_of
    from bfpa_ray.analysis.scaling.scale import TITLE, run_scaling

    grid = as_sequence(Grid() if settings is None else settings)
    if not isinstance(grid, Grid):
        raise InputError("settings must be a Grid, as in Grid(islands=[2, 4], step_size=3).")
    request = request_of("scale", options, instances)
    scaling = request.build(ScaleOptions)
    resources = request.build(Resources, workers=scaling.most_workers())
    repetition = request.build(Repetition)
    problems = request.problems()
    island_grid = Grid(**dict[str, Any](LAYOUT_DEFAULTS, **grid.axes))
    with results_folder(request) as folder:
        sections = run_scaling(folder, problems, island_grid, repetition, scaling, resources, progress)
        return report_of(TITLE, sections, folder if "out" in request.values else None)


@with_declared_options
def session(**options: Unpack[keywords.Session]) -> AbstractContextManager[None]:
    """Keep Ray and its workers up for all the calls in a `with` block, so that only the first waits for their start.

    Between calls the workers hold on to their CPUs. A call with code of yours that they have not run gets new workers,
    so an edit always takes effect.

    Returns:
        A context manager.

    Example:
        >>> with bfpa_ray.session():  # doctest: +SKIP
        ...     tables = [bfpa_ray.run("euclid:10:1", seed=seed) for seed in range(20)]
        >>> bfpa_ray.session(workers=0)
        Traceback (most recent call last):
        bfpa_ray.errors.InputError: workers is 0; it must be a whole number from 1 to 100,000.
    """
    return open_warm_session(request_of("session", options).build(Resources))
