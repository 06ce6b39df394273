from pathlib import Path
from typing import Any

import click

from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.cli.flags import SearchCommand, experiment_flags, flags_of
from bfpa_ray.experiment.options import Repetition, Where
from bfpa_ray.inputs.tables.spec import Tables
from bfpa_ray.problems.constraints import Constraints


@click.command("run", cls=SearchCommand)
@experiment_flags
@flags_of(Settings, Repetition, Where, Tables, Constraints)
def command(instances: tuple[str, ...], config: Path | None, **flags: Any) -> None:
    """Run instances x settings x replicates into a Parquet folder.

    An INSTANCE is a file, a folder, a benchmark (cap71), a set (paper, orlib), a generator spec
    (euclid:100x200:7) or a problem of your own (FILE.py:NAME). A comma list in any search or island
    flag makes a grid.
    """
    from bfpa_ray.analysis.summary import summarise
    from bfpa_ray.experiment.config import Config
    from bfpa_ray.experiment.experiment import Experiment
    from bfpa_ray.runtime.sweep import RunsFailed, run_into

    given = Config(config, instances, flags, [Settings, Repetition, Where])
    out, grid, where = given.out(), given.grid(), given.build(Where)
    experiment = Experiment(given.problems(), grid, given.build(Repetition))
    try:
        run_into(out, experiment, where, progress=True)
    except RunsFailed:
        summarise(experiment, out).print()
        raise
    summarise(experiment, out).print()
