"""The command `bfpa status`."""

import click

from bfpa_ray.cli.help import Command
from bfpa_ray.core.files import storage_path


@click.command("status", cls=Command, examples=["bfpa status results/sweep"])
@click.argument("folder", metavar="DIR")
def command(folder: str) -> None:
    """Show how far an experiment has got, from any shell.

    It gives the progress, the time left, the failures, and the best so far of unfinished runs.
    """
    from bfpa_ray.analysis.reports.status import status_section

    status_section(storage_path(folder)).print()
