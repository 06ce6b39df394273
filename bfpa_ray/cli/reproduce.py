"""The command `bfpa reproduce`."""

from typing import Any

import click

from bfpa_ray.cli.flags import flags_of
from bfpa_ray.cli.help import Command
from bfpa_ray.core.files import storage_path
from bfpa_ray.runner.experiment.options import LATER_OPTIONS, Repetition, Where


@click.command("reproduce", cls=Command, examples=["bfpa reproduce --out results/reproduction"])
@click.option("--out", required=True, metavar="DIR", help="The results folder.")
@click.option(
    "--replicates", default="100", metavar="N", help="Runs behind each test; Table 3 shows 30.  [default: 100]"
)
@flags_of(Repetition, Where, without=("replicates", "log_migrations", "keep_population", "traces", *LATER_OPTIONS))
def command(out: str, replicates: Any, seed: Any, **flags: Any) -> None:
    """Make the paper's tables and figures, and test its claims."""
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.problems.location.paper.reproduce import TITLE, reproduce

    folder = storage_path(out)
    sections = reproduce(folder, Repetition(replicates=replicates, seed=seed), Where(**flags), progress=True)
    page = write_page(folder, TITLE, sections)
    for claim, test, measured, verdict in sections[0].tables[0].rows:
        print(f"{verdict.upper()}: {claim}\n    {measured} [{test}]")
    print(f"\nThe tables and figures are in {page}.")
