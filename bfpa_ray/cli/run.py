"""The command `bfpa run`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.cli.flags import SearchCommand, experiment_flags, flags_of
from bfpa_ray.experiment.options import Repetition, Where, core_count
from bfpa_ray.inputs.reading import Reading
from bfpa_ray.inputs.tables.spec import Tables
from bfpa_ray.problems.constraints import Constraints

if TYPE_CHECKING:
    from bfpa_ray.runtime.forecast import Forecast


@click.command(
    "run",
    cls=SearchCommand,
    examples=[
        "bfpa run euclid:50:1 kg-b:50:1 --xover-prob 0.2,0.8 --out results/sweep",
        "bfpa run --config examples/quickstart.toml --out results/quickstart",
    ],
)
@experiment_flags
@click.option("--dry-run", is_flag=True, help="Only count the runs, and estimate their time and disk space.")
@flags_of(Settings, Repetition, Where, Tables, Reading, Constraints)
def command(instances: tuple[str, ...], config: Path | None, dry_run: bool, **flags: Any) -> None:
    """Run instances x settings x replicates into a Parquet folder.

    An INSTANCE is a file, a folder, a benchmark (cap71), a set (paper, orlib), a generator spec
    (euclid:100x200:7) or a problem of your own (FILE.py:NAME). A comma list in any search or island
    flag makes a grid.
    """
    from bfpa_ray.experiment.config import Config
    from bfpa_ray.experiment.experiment import Experiment
    from bfpa_ray.reports.sweep.summary import summarise
    from bfpa_ray.runtime.forecast import forecast
    from bfpa_ray.runtime.sweep import RunsFailed, run_into

    given = Config(config, instances, flags, [Settings, Repetition, Where])
    out, grid, where = given.out(), given.grid(), given.build(Where)
    experiment = Experiment(given.problems(), grid, given.build(Repetition))
    if dry_run:
        return _print_forecast(forecast(out, experiment), where)
    try:
        run_into(out, experiment, where, progress=True)
    except RunsFailed:
        summarise(experiment, out).print()
        raise
    summarise(experiment, out).print()
    print(f"For {'the best setting, tests and ' * (len(grid) > 1)}figures, run: bfpa report {shlex.quote(str(out))}")


def _print_forecast(expected: "Forecast", where: Where) -> None:
    from rich.filesize import decimal

    from bfpa_ray.reports.table import duration

    missing = expected.runs - expected.stored
    print(f"{expected.runs:,} runs, of which {expected.stored:,} are stored already and {missing:,} are to do.")
    if not missing:
        return
    about, workers = "at most about" if expected.may_be_less else "about", where.workers or core_count()
    time = f"They need {about} {duration(expected.seconds)} on one core like this machine's"
    if where.cluster_address() and not where.workers:
        time += "; give --workers to see what that comes to on the cluster"
    elif not where.local and workers > 1:
        time += f", or {duration(max(expected.seconds / workers, expected.longest))} on {workers:,} workers"
    print(f"{time}, once started.\nThey will add about {decimal(round(expected.size))}. Nothing was written.")
