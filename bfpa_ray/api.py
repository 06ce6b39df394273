"""The functions of the public API. They build the same objects as the command line does."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.reports.comparison.options import ReportOptions
from bfpa_ray.core.files import StoragePath, storage_path
from bfpa_ray.core.values import checked, flag, parsers
from bfpa_ray.core.wording import naming_arguments
from bfpa_ray.errors import InputError, suggestion
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.plans.solution import Solution
from bfpa_ray.problems.location.solving.answers import solve_instances
from bfpa_ray.problems.location.solving.stopping import Clock
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.runner.experiment.design import parse_design, sampled
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.grid import Grid, as_sequence
from bfpa_ray.runner.experiment.lineup import Group, Lineup, groups_in
from bfpa_ray.runner.experiment.options import Repetition, SolveOptions, Where
from bfpa_ray.runner.experiment.space import parse_space
from bfpa_ray.runner.results.reading import read_dataset, with_populations
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.runtime.launch import open_warm_session
from bfpa_ray.runner.runtime.sweep import run_into
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.instances import sources
from bfpa_ray.search.instances.reading import Reading
from bfpa_ray.search.instances.sources import Source, Sources
from bfpa_ray.search.problem import Problem

if TYPE_CHECKING:
    from bfpa_ray.analysis.reports.page import Section
    from bfpa_ray.analysis.reports.report import Report
    from bfpa_ray.tuning.race import RaceResult
    from bfpa_ray.tuning.study import StudyResult

Folder = str | os.PathLike[str]
Counts = Iterable[int] | str


@naming_arguments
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
    accept: Sequence[str] | str = (),
) -> Problem:
    """Make a problem of a file, a name or some tables, with any constraints.

    Args:
        source: A path, a benchmark's name, a generator's spec such as "euclid:80:1", `Tables`, or an `Instance`.
        open: Sites that are open already, by their ids or else their numbers from 0.
        closed: Sites that are ruled out.
        max_distance: Longer links are forbidden.
        n_open: Exactly so many sites must open.
        max_open: At most so many sites may open.
        cover: A radius. With a number of sites, as much demand as possible is to lie within it; without, all.
        capacities: "split" or "single" heeds the capacities, and says whether sites may share a customer.
            "ignore" lets `solve` give a plan that breaks them.
        capacity: One capacity for every site.
        format: A benchmark file's format, where its content leaves doubt.
        rounding: How distances between coordinates are rounded: "none", "floor" or "nearest".
        fixed_cost: One fixed cost for every site, for tables and for files that have none.
        accept: The names of checks that the input may fail. A refusal gives its name.

    Returns:
        An `Instance`, or a `Knapsack` from such a file.

    Example:
        >>> bfpa_ray.load("euclid:20x50:1", n_open=3)
        Instance('euclid-20x50-1-p3', 20 sites, 50 customers)
    """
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
    return sources.load(
        source, constraints, Reading(format=format, rounding=rounding, fixed_cost=fixed_cost, accept=accept)
    )


@naming_arguments
def run(
    instances: Sources,
    settings: Settings | Sequence[Settings] | Mapping[str, Any] | None = None,
    *,
    out: Folder | None = None,
    space: Mapping[str, Any] | str | None = None,
    design: str | None = None,
    replicates: int = 30,
    seed: int = 0,
    log_migrations: bool = False,
    keep_population: bool = False,
    traces: str = "full",
    trace_every: int | None = None,
    log_islands: bool = False,
    keep_state: bool = False,
    workers: int | None = None,
    address: str | None = None,
    placement: str = "auto",
    local: bool = False,
    progress: bool = False,
) -> pa.Table:
    """Run every setting on every instance, several times each.

    Args:
        instances: One problem or several, each as `load` takes it or as a `Knapsack` or a `BinaryProblem`.
        settings: `Settings`, a list of them, a `Grid`, or a dict that maps labels to any of those. By default, the
            paper's setting.
        out: A folder or an s3:// address to keep the results in. Only the runs that it lacks are done.
        space: Ranges to sample around each setting, as for `tune`.
        design: How to sample them: "sobol:N", "lhs:N" or "random:N". With a space, "sobol:64" by default.
        replicates: The runs of each instance and setting.
        seed: The root of every random stream.
        log_migrations: Whether to store every migrant.
        keep_population: Whether to store each run's final members, which the column `population` then lists.
        traces: What to store of each run's progress: "full", "thin", "improvements" or "none".
        trace_every: The iterations between the rows of a full trace; by default, the gaps grow.
        log_islands: Whether to store the diversity between islands, and how the best solution spread.
        keep_state: Whether to store each run's state in `out`, so that a call with a larger budget goes on from it.
        workers: The most worker processes to use; by default, one for each core.
        address: The HOST:PORT of a Ray cluster to join, or "auto".
        placement: Where a run's islands go: "pack", "threads", "spread" or "auto". It changes no result, unless
            there is a time limit.
        local: Whether to work in this process, without Ray. That saves some seconds on a small job.
        progress: Whether to show the progress.

    Returns:
        An Arrow table with a row for each run, by instance, setting and replicate. Labels are in a column `label`.

    Example:
        >>> runs = bfpa_ray.run("euclid:10:1", bfpa_ray.Grid(p=[0.5, 0.75]), replicates=2, local=True)
        >>> runs["p"].to_pylist()
        [0.5, 0.5, 0.75, 0.75]
    """
    repetition = Repetition(
        replicates=replicates,
        seed=seed,
        log_migrations=log_migrations,
        keep_population=keep_population,
        traces=traces,
        trace_every=trace_every,
        log_islands=log_islands,
        keep_state=keep_state,
    )
    if keep_state and out is None:
        raise InputError("keep_state needs a folder to keep the states in. Give out.")
    where = Where(workers=workers, address=address, placement=placement, local=local)
    lineup = Lineup(_sampled(group, space, design, repetition.seed) for group in groups_in(settings))
    instances = sources.as_list(instances)
    experiment = Experiment(sources.load_all(instances), lineup, repetition, [sources.source_keys(instances)])
    with _results_folder(out) as folder:
        run_into(folder, experiment, where, progress)
        runs = with_populations(read_dataset(folder), folder) if keep_population else read_dataset(folder)
    places = pc.index_in(runs["cell"], pa.array(experiment.cells().ids).cast(pa.string()))
    wanted = pc.and_(places.is_valid(), pc.less(runs["replicate"], repetition.replicates))
    keys = pa.table({"place": places, "replicate": runs["replicate"]}).filter(wanted)
    return runs.filter(wanted).take(pc.sort_indices(keys, [("place", "ascending"), ("replicate", "ascending")]))


@naming_arguments
def tune(
    instances: Sources,
    settings: Settings | Grid | None = None,
    *,
    out: Folder | None = None,
    trials: int = 100,
    space: Mapping[str, Any] | str | None = None,
    forbid: str | Sequence[str] | None = None,
    objective: Any = "effort",
    sampler: Any = "tpe",
    in_flight: int = 8,
    prune: bool = True,
    finalists: int | None = None,
    final_replicates: int | None = None,
    explain: bool = True,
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
    """Search for a setting that beats a base setting, with an Optuna study.

    Args:
        instances: The problems to train on, as for `run`.
        settings: The base setting, which is trial 0. By default, the paper's. The lists of a `Grid` join the space as
            choices, so that `Grid(algorithm=["bfpa", "pso"])` searches the parameters of both.
        out: A folder to keep the study in. Repeating the call resumes it.
        trials: How many settings to try.
        space: Maps a setting's name to a list of choices, or to a dict of `low`, `high` and perhaps `log`. Text such
            as "p=0:1" will do too. By default, it has the algorithm's parameters. A dict may have `choices`, and a
            condition as `when`.
        forbid: Combinations not to try, as in ["algorithm=ga,islands>4"].
        objective: What to minimise: "effort", "gap", "hits", or a function that takes an Arrow table of a trial's runs
            and returns a number. A list of two gives a front, and one may be "evaluations" if the space has those.
        sampler: "tpe", "cmaes", "random", "qmc", "grid", or any of Optuna's samplers.
        in_flight: How many trials are under way at once. The trials depend on this, and not on the workers.
        prune: Whether to give up poor trials early.
        finalists: The most trials in the final, which chooses the winner; by default 100, or the whole front.
        final_replicates: The fresh seeds on which the winner is judged; by default, twice `replicates`.
        explain: Whether to find out which of the winner's parameters matter, and whether the size of an instance does.
        test_instances: Held-out problems on which the winner is judged too.
        storage: The URL of a database to hold Optuna's study, in place of a journal in the folder.
        replicates: The runs of each instance in a complete trial.
        seed: The root of every random stream.
        traces: What to store of each run's progress: "full", "thin", "improvements" or "none".
        workers: The most worker processes to use; by default, one for each core.
        address: The HOST:PORT of a Ray cluster to join, or "auto".
        placement: Where a run's islands go: "pack", "threads", "spread" or "auto". It changes no result, unless
            there is a time limit.
        local: Whether to work in this process, without Ray. That saves some seconds on a small job.
        progress: Whether to show the progress.

    Returns:
        A `StudyResult`.

    Example:
        >>> base = bfpa_ray.Settings(iterations=20)
        >>> study = bfpa_ray.tune("euclid:10:1", base, space="p=0:1", trials=5, replicates=3, local=True)
        >>> len(study.trials)
        5
    """
    from bfpa_ray.tuning.options import StudyOptions, parse_study_space
    from bfpa_ray.tuning.plan import StudyPlan, with_choices
    from bfpa_ray.tuning.study import run_study

    if not isinstance(settings, Settings | Grid | None):
        raise InputError("settings must be one Settings or a Grid; what else is to vary goes into space.")
    given = as_sequence(settings)
    base = given[0]
    algorithms = given.axes.get("algorithm") if isinstance(given, Grid) else None
    options = StudyOptions(
        trials=trials,
        space=None
        if space is None
        else checked("space", partial(parse_study_space, algorithms=algorithms or [base.algorithm]), space),
        forbid=forbid,  # type: ignore[arg-type]
        objective=objective,
        sampler=sampler,
        in_flight=in_flight,
        prune=prune,
        finalists=finalists,
        final_replicates=final_replicates,
        explain=explain,
        storage=storage,
    )
    options = with_choices(options, given) if isinstance(given, Grid) else options
    where = Where(workers=workers, address=address, placement=placement, local=local)
    instances = sources.as_list(instances)
    repetition = Repetition(replicates=replicates, seed=seed, traces=traces)
    plan = StudyPlan(sources.load_all(instances), sources.load_all(test_instances), base, repetition, options)
    with _results_folder(out) as folder:
        return run_study(folder, plan, where, sources.source_keys(instances), progress)


@naming_arguments
def race(
    instances: Sources,
    settings: Grid,
    *,
    test_instances: Sources,
    out: Folder | None = None,
    progress: bool = False,
    **options: Any,
) -> "RaceResult":
    """Tune each of several algorithms with the same budget, and compare the winners on held-out problems.

    Args:
        instances: The problems to train on, as for `run`.
        settings: A `Grid` with a list of algorithms. Each gets the evaluations that the first one has.
        test_instances: The problems on which the winners are compared, `final_replicates` times each.
        out: A folder to keep the race in. Repeating the call resumes it.
        progress: Whether to show the progress.
        options: Any other argument of `tune`. Each algorithm searches its own part of a `space`.

    Returns:
        A `RaceResult`.

    Example:
        >>> rivals = bfpa_ray.Grid(algorithm=["bfpa", "ga"], iterations=5)
        >>> race = bfpa_ray.race("kg-a:9:1", rivals, test_instances="kg-a:9:2", trials=3, replicates=2, local=True)
        >>> sorted(race.report.tables["comparison"].column_names)
        ['bfpa', 'ga', 'instance', 'statistic']
    """
    from bfpa_ray.tuning.options import StudyOptions, parse_study_space
    from bfpa_ray.tuning.race import plans_of_race, run_race

    grid = as_sequence(settings)
    if not isinstance(grid, Grid):
        raise InputError('settings must be a Grid with several algorithms, as in Grid(algorithm=["bfpa", "ga"]).')
    known = parsers(StudyOptions, Repetition, Where)
    for name in sorted(options.keys() - known.keys()):
        raise InputError(f"{name} is not an argument of race.{suggestion(name, known)}")
    if options.get("space") is not None:
        parse = partial(parse_study_space, algorithms=grid.axes.get("algorithm", ()))
        options["space"] = checked("space", parse, options["space"])

    def built(kind: Any) -> Any:
        return kind(**{name: value for name, value in options.items() if name in parsers(kind)})

    training = sources.as_list(instances)
    testing = sources.as_list(test_instances)
    held_out = sources.load_all(testing)
    keys = (sources.source_keys(training), sources.source_keys(testing))
    plans = plans_of_race(sources.load_all(training), held_out, grid, built(Repetition), built(StudyOptions))
    with _results_folder(out) as folder:
        return run_race(folder, plans, held_out, built(Where), keys, progress, keeps_page=out is not None)


@naming_arguments
def scale(
    instances: Sources,
    settings: Grid | None = None,
    *,
    out: Folder | None = None,
    experiment: str = "both",
    workers: int | Sequence[int] | None = None,
    seconds: float = 3.0,
    timings: int = 3,
    replicates: int = 30,
    seed: int = 0,
    trace_every: int | None = None,
    address: str | None = None,
    local: bool = False,
    progress: bool = False,
) -> "Report":
    """Measure whether more workers finish sooner, and whether islands do better than one population.

    Args:
        instances: The problems, as for `run`.
        settings: A `Grid` whose lists are of the settings of islands. By default there are 2, 4 and 8 islands, in a
            ring and in a full topology, migrating every 10 and every 100 iterations.
        out: A folder to keep the runs, the measurements and the page in.
        experiment: "workers", "islands" or "both".
        workers: The numbers of workers to time, or the most; by default, one for each core.
        seconds: The work in each timing, as seconds on one worker.
        timings: How often each timing is repeated.
        replicates: The runs of each instance and island model.
        seed: The root of every random stream.
        trace_every: The iterations between the rows of a trace; by default, the gaps grow.
        address: The HOST:PORT of a Ray cluster to join, or "auto".
        local: Whether to work in this process, without Ray. Nothing is timed then.
        progress: Whether to show the progress.

    Returns:
        A `Report`.

    Example:
        >>> models = bfpa_ray.Grid(islands=2, topology="ring", migration_interval=5, iterations=20)
        >>> len(bfpa_ray.scale("euclid:10:1", models, replicates=3, local=True).tables["island-scaling"])
        3
    """
    from bfpa_ray.analysis.scaling.options import LAYOUT_DEFAULTS, ScaleOptions
    from bfpa_ray.analysis.scaling.scale import TITLE, run_scaling

    grid = as_sequence(Grid() if settings is None else settings)
    if not isinstance(grid, Grid):
        raise InputError("settings must be a Grid, as in Grid(islands=[2, 4], step_size=3).")
    options = ScaleOptions(experiment=experiment, workers=workers, seconds=seconds, timings=timings)  # type: ignore[arg-type]
    where = Where(workers=options.workers[-1] if options.workers else None, address=address, local=local)
    repetition = Repetition(replicates=replicates, seed=seed, trace_every=trace_every)
    problems = sources.load_all(instances)
    given = dict[str, Any](LAYOUT_DEFAULTS, **grid.axes)
    with _results_folder(out) as folder:
        return _report_of(
            TITLE, run_scaling(folder, problems, Grid(**given), repetition, options, where, progress), out
        )


@naming_arguments
def reproduce(
    *,
    out: Folder | None = None,
    replicates: int = 100,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    local: bool = False,
    progress: bool = False,
) -> "Report":
    """Make the tables and figures of bFPA's paper, and test its claims. Its instances are downloaded once.

    Args:
        out: A folder to keep the runs and the page in.
        replicates: The runs behind each test; the paper's Table 3 has 30.
        seed: The root of every random stream.
        workers: The most worker processes to use; by default, one for each core.
        address: The HOST:PORT of a Ray cluster to join, or "auto".
        local: Whether to work in this process, without Ray.
        progress: Whether to show the progress.

    Returns:
        A `Report`, whose table "claims" has the verdicts.

    Example:
        >>> claims = bfpa_ray.reproduce(out="results/reproduction").tables["claims"]  # doctest: +SKIP
        >>> bfpa_ray.reproduce(replicates=1)
        Traceback (most recent call last):
        bfpa_ray.errors.InputError: replicates is 1; the tests need at least 2, and the paper has 30.
    """
    from bfpa_ray.problems.location.paper import reproduce as paper

    repetition = Repetition(replicates=replicates, seed=seed)
    where = Where(workers=workers, address=address, local=local)
    with _results_folder(out) as folder:
        return _report_of(paper.TITLE, paper.reproduce(folder, repetition, where, progress), out)


@naming_arguments
def session(*, workers: int | None = None, address: str | None = None) -> AbstractContextManager[None]:
    """Keep Ray and its workers up for all the calls in a `with` block, so that only the first waits for their start.

    Args:
        workers: The CPUs of the Ray that is started here; by default, one for each core.
        address: The HOST:PORT of a Ray cluster to join, or "auto".

    Returns:
        A context manager.

    Example:
        >>> with bfpa_ray.session():  # doctest: +SKIP
        ...     tables = [bfpa_ray.run("euclid:10:1", seed=seed) for seed in range(20)]
        >>> bfpa_ray.session(workers=0)
        Traceback (most recent call last):
        bfpa_ray.errors.InputError: workers is 0; it must be a whole number from 1 to 100,000.
    """
    return open_warm_session(Where(workers=workers, address=address))


def _report_of(title: str, sections: list["Section"], out: Folder | None) -> "Report":
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.analysis.reports.report import Report

    return Report(title, sections, None if out is None else write_page(storage_path(out), title, sections))


@overload
def solve(
    instance: Source,
    *,
    time_limit: float | None = None,
    gap: float | str | None = None,
    start: Any = None,
    exact: bool = False,
    checkpoint: Folder | None = None,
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
    accept: Sequence[str] | str = (),
    workers: int | None = None,
    address: str | None = None,
    local: bool = False,
) -> Solution: ...


@overload
def solve(instance: Source, *, n_open: Counts = ..., max_open: Counts = ..., **others: Any) -> list[Solution]: ...


@naming_arguments  # type: ignore[misc]
def solve(
    instance: Source,
    *,
    time_limit: float | None = None,
    gap: float | str | None = None,
    start: Any = None,
    exact: bool = False,
    checkpoint: Folder | None = None,
    seed: int = 0,
    open: Sequence[str | int] = (),
    closed: Sequence[str | int] = (),
    max_distance: float | None = None,
    n_open: int | Counts | None = None,
    max_open: int | Counts | None = None,
    cover: float | None = None,
    capacities: str | None = None,
    capacity: float | None = None,
    format: str | None = None,
    rounding: str | None = None,
    fixed_cost: float | None = None,
    accept: Sequence[str] | str = (),
    workers: int | None = None,
    address: str | None = None,
    local: bool = False,
) -> Solution | list[Solution]:
    """Find the best sites to open, and a bound on how much better any others could be.

    It ends when the answer is proved optimal, when the search stagnates, or at a limit that you give.

    Args:
        instance: A path, a benchmark's name, a generator's spec, `Tables`, or an `Instance`.
        time_limit: The seconds after which to stop. Several numbers of sites share them.
        gap: Stop once the gap is at most this: a share such as 0.005, or text such as "0.5%".
        start: A plan to start from: a `Solution`, a list of sites, or a file that `bfpa solve` wrote. The answer
            is never worse.
        exact: Whether to go on until the optimum is proved, which may take very long.
        checkpoint: A folder or an s3:// address in which that proof is kept, so that it can resume.
        seed: The root of every random stream.
        n_open, max_open: As for `load`, or several numbers, as in range(2, 11) or "2-10".
        open, closed, max_distance, cover, capacities, capacity, format, rounding, fixed_cost, accept: As for `load`.
        workers: The most cores that long stages of the search, and a proof, may use.
        address: The HOST:PORT of a Ray cluster for those, or "auto".
        local: Whether to keep to one core.

    Returns:
        A `Solution`. For two or more numbers of sites it is a list of them, fewest first, without those numbers that
        cannot serve everyone.

    Example:
        >>> answer = bfpa_ray.solve("euclid:80:1")
        >>> answer.cost, answer.optimal, len(answer.open)
        (93448.0, True, 12)
        >>> [len(one.open) for one in bfpa_ray.solve("euclid:80:1", n_open=[3, 5], gap="1%")]
        [3, 5]
    """
    options = SolveOptions(time_limit=time_limit, gap=gap, start=start, exact=exact, checkpoint=checkpoint, seed=seed)
    where = Where(workers=workers, address=address, local=local)
    clock = Clock()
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
    reading = Reading(format=format, rounding=rounding, fixed_cost=fixed_cost, accept=accept)
    solutions = solve_instances(sources.load_each_count(instance, constraints, reading), options, where, clock)
    return solutions if len(constraints.counts()) > 1 else solutions[0]


@naming_arguments
def report(
    *results: Any,
    out: Folder | None = None,
    control: str | None = None,
    pool: bool = False,
    where: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    test: str = "signed-rank",
    level: float | str = 0.05,
    statistics: str | Sequence[str] | None = None,
    statistics_as: str = "rows",
    decimals: int | None = None,
    compare: int | str | None = None,
) -> "Report":
    """Say which setting is best, with tables, tests and figures. A notebook shows the report as a page.

    Args:
        results: Results folders, tables that `run` returned, or other tools' runs as files or data frames.
        out: Where the files go; by default into the results folder, or for several into the first one's
            `comparisons`.
        control: The label of the setting that the others are tested against; by default, the best.
        pool: Whether the results are one experiment, with each run once. Otherwise they are compared with one another.
        where: Which runs to take, as in "p<0.5,instance=cap13*"; by default, all.
        decimal: "point" or "comma", if another tool's file leaves doubt.
        encoding: The encoding of such a file, if it has no byte-order mark and is not UTF-8.
        test: The test on each instance: "signed-rank", "rank-sum" or "welch". Runs that are not paired by seed get
            the rank-sum test in place of the signed-rank test.
        level: The significance level of every test, as in 0.01 or "1%". Intervals stay at 95%.
        statistics: What the table "comparison" shows, of "optimum", "best", "mean", "median", "worst", "std", "gap"
            and "hits"; by default "mean,std,gap,hits".
        statistics_as: With "rows", each setting has a column of that table. With "columns", it has a row.
        decimals: The decimals of its costs and gaps; by default 3, or more for an instance with small costs.
        compare: How many settings are compared, or "all". They are the control and the best others. By default all
            are, but 8 of a sweep of over 20.

    Returns:
        A `Report`.

    Example:
        >>> runs = bfpa_ray.run("euclid:10:1", bfpa_ray.Grid(p=[0.1, 0.9], iterations=5), replicates=6, local=True)
        >>> len(bfpa_ray.report(runs).tables) > 0
        True
    """
    from bfpa_ray.analysis.reports.report import Choices, make_report
    from bfpa_ray.problems.location.solving.quick_proof import quick_optimum

    options = ReportOptions(test, level, statistics, statistics_as, decimals, compare)
    choices = Choices(control or None, checked("pool", flag, pool), where, options, quick_optimum)
    reading = Tables(decimal=decimal, encoding=encoding)
    return make_report(_flattened(results), None if out is None else storage_path(out), choices, reading)


@naming_arguments
def merge(*folders: Folder | Sequence[Folder], out: Folder, where: str | Sequence[str] | None = None) -> int:
    """Pool the runs of some results folders into a new one. A run that is in several of them is kept once.

    Args:
        folders: Results folders or s3:// addresses, which are never changed.
        out: The new folder.
        where: Which runs to take, as in "p<0.5,instance=cap13*"; by default, all.

    Returns:
        The number of runs in the new folder.

    Example:
        >>> for name, values in (("here", [0.25, 0.5]), ("there", [0.5, 0.75])):
        ...     grid = bfpa_ray.Grid(p=values, iterations=5)
        ...     _ = bfpa_ray.run("euclid:10:1", grid, replicates=2, out=f"results/{name}", local=True)
        >>> bfpa_ray.merge("results/here", "results/there", out="results/both", where="p>0.3")
        4
    """
    from bfpa_ray.runner.results.merging import merge_folders

    return merge_folders([*map(storage_path, _flattened(folders))], storage_path(out), Selection(where)).runs


def _flattened(arguments: Sequence[Any]) -> list[Any]:
    return [one for given in arguments for one in (given if isinstance(given, list | tuple) else [given])]


def _sampled(group: Group, space: Any, design: str | None, seed: int) -> Group:
    if space is not None:
        algorithms = sorted({settings.algorithm for settings in group.settings})
        space = checked("space", partial(parse_space, algorithms=algorithms), space)
    parsed = None if design is None else checked("design", parse_design, design)
    return group._replace(settings=sampled(group.settings, space, parsed, seed))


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
