"""The command `bfpa reproduce`."""

from typing import Any

import click

from bfpa_ray.cli.flags import config_of, declared_flags
from bfpa_ray.cli.help import Command
from bfpa_ray.runner.experiment.options import Repetition, Resources


@click.command("reproduce", cls=Command, examples=["bfpa reproduce --out results/reproduction"])
@declared_flags("reproduce")
def command(**flags: Any) -> None:
    """Make the tables and figures of bFPA's paper, and test its claims."""
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.problems.location.paper.reproduce import TITLE, reproduce

    request = config_of("reproduce", flags)
    folder = request.out()
    sections = reproduce(folder, request.build(Repetition), request.build(Resources), progress=True)
    page = write_page(folder, TITLE, sections)
    claims = sections[0].tables[0]
    for claim, test, measured, verdict in claims.rows:
        print(f"{verdict.upper()}: {claim}\n    {measured} [{test}]")
    print(f"\nThe tables and figures are in {page}.")
