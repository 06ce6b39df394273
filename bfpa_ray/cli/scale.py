"""The command `bfpa scale`."""

from typing import Any

import click

from bfpa_ray.analysis.scaling.options import LAYOUT_DEFAULTS, ScaleOptions
from bfpa_ray.cli.flags import experiment_flags, flags_of
from bfpa_ray.cli.search_command import SearchCommand
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.runner.experiment.options import Repetition, Where
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.instances.reading import Reading


@click.command(
    "scale",
    cls=SearchCommand,
    examples=["bfpa scale kg-b:100:1 --preset large --experiment islands --out results/islands"],
)
@experiment_flags
@flags_of(ScaleOptions)
@flags_of(Settings, Repetition, Where, Tables, Reading, Constraints, without=("workers",), defaults=LAYOUT_DEFAULTS)
def command(instances: tuple[str, ...], config: tuple[str, ...], **flags: Any) -> None:
    """Measure whether more workers and more islands pay.

    Islands: --islands x --topology x --migration-interval, against one
    large population and against islands that never migrate, all with equal evaluations. The members
    of one population are shared out; if you give --pop-size, it is an island's at the largest count.
    The other island settings may be lists too. It also times the islands to the target, on the clock.
    """
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.analysis.scaling.scale import TITLE, run_scaling
    from bfpa_ray.runner.experiment.config import Config, only_document

    given = Config(only_document(config), instances, flags, [Settings, Repetition, Where, ScaleOptions])
    out = given.out()
    grid = given.grid(**LAYOUT_DEFAULTS)
    options = given.build(ScaleOptions)
    where = given.build(Where, workers=options.workers[-1] if options.workers else None)
    sections = run_scaling(out, given.problems(), grid, given.build(Repetition), options, where, progress=True)
    for section in sections:
        if section.is_printed:
            section.print()
    print(f"The plots are in {write_page(out, TITLE, sections)}.")
