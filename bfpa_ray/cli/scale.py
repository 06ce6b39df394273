"""The command `bfpa scale`."""

from typing import Any

import click

from bfpa_ray.analysis.scaling.options import ScaleOptions
from bfpa_ray.cli.dry_run import dry_run_flag, print_forecast
from bfpa_ray.cli.flags import config_of, declared_flags, instances_argument
from bfpa_ray.cli.search_command import SearchCommand
from bfpa_ray.runner.experiment.options import Repetition, Resources


@click.command(
    "scale",
    cls=SearchCommand,
    examples=["bfpa scale kg-b:100:1 --preset large --experiment islands --out results/islands"],
)
@instances_argument
@dry_run_flag
@declared_flags("scale")
def command(instances: tuple[str, ...], dry_run: bool, **flags: Any) -> None:
    """Measure whether more workers and more islands pay.

    The workers experiment times the same jobs on more and more workers.

    The islands experiment splits one large population into islands, for each combination of --islands, --topology and
    --migration-interval. It compares them with that population and with islands that never migrate, at equal
    evaluations. It also times how soon they reach the target. The other island settings may be lists too. Here
    --pop-size is the size of an island when there are the most islands.
    """
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.analysis.reports.table import duration
    from bfpa_ray.analysis.scaling.forecast import forecast_scaling
    from bfpa_ray.analysis.scaling.scale import TITLE, run_scaling

    request = config_of("scale", flags, instances)
    out = request.out()
    grid = request.grid()
    options = request.build(ScaleOptions)
    resources = request.build(Resources, workers=options.most_workers())
    if dry_run:
        of_islands, seconds = forecast_scaling(
            out, request.problems(), grid, request.build(Repetition), options, resources
        )
        if seconds:
            print(f"The timings take up to about {duration(seconds)}, and store no runs.")
        if of_islands:
            print("Comparing the islands by evaluations takes", end=" ")
            print_forecast(of_islands, resources)
        return
    sections = run_scaling(out, request.problems(), grid, request.build(Repetition), options, resources, progress=True)
    page = write_page(out, TITLE, sections)  # First, since printing ends the command if nobody reads it.
    for section in sections:
        if section.is_in_terminal:
            section.print()
    print(f"The plots are in {page}.")
