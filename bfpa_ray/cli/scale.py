"""The command `bfpa scale`."""

from typing import Any

import click

from bfpa_ray.analysis.scaling.options import ScaleOptions
from bfpa_ray.cli.flags import config_of, declared_flags, instances_argument
from bfpa_ray.cli.search_command import SearchCommand
from bfpa_ray.runner.experiment.options import Repetition, Resources


@click.command(
    "scale",
    cls=SearchCommand,
    examples=["bfpa scale kg-b:100:1 --preset large --experiment islands --out results/islands"],
)
@instances_argument
@declared_flags("scale")
def command(instances: tuple[str, ...], **flags: Any) -> None:
    """Measure whether more workers and more islands pay.

    Islands: --islands x --topology x --migration-interval, against one
    large population and against islands that never migrate, all with equal evaluations. The members
    of one population are shared out; if you give --pop-size, it is an island's at the largest count.
    The other island settings may be lists too. It also times the islands to the target, on the clock.
    """
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.analysis.scaling.scale import TITLE, run_scaling

    request = config_of("scale", flags, instances)
    out = request.out()
    grid = request.grid()
    options = request.build(ScaleOptions)
    resources = request.build(Resources, workers=options.most_workers())
    sections = run_scaling(out, request.problems(), grid, request.build(Repetition), options, resources, progress=True)
    page = write_page(out, TITLE, sections)  # First, since printing ends the command if nobody reads it.
    for section in sections:
        if section.is_printed:
            section.print()
    print(f"The plots are in {page}.")
