"""The command `bfpa export`."""

import click

from bfpa_ray.cli.flags import flags_of
from bfpa_ray.cli.help import Command
from bfpa_ray.core import options
from bfpa_ray.core.files import distinct_paths, local_path, storage_path
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.results.options import Pooling, RunFilter


@click.command("export", cls=Command, examples=["bfpa export results/sweep --format ioh --out results/sweep-ioh"])
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option(
    "--format", type=click.Choice(["ioh"]), default="ioh", help="The format to write. The only one is IOHprofiler's."
)
@click.option("--out", required=True, metavar="DIR", help="A new folder on this machine.")
@flags_of(options.Command((Pooling, RunFilter)))
def command(folders: tuple[str, ...], format: str, out: str, pool: bool | None, where: list[str] | None) -> None:
    """Write the progress of stored runs for IOHanalyzer and iohinspector.

    They need the moment of each improvement. So runs that were not stored with --traces improvements are repeated,
    if they took at most ten minutes for each folder.
    """
    from bfpa_ray.analysis.reports.exact_traces import exactly_traced
    from bfpa_ray.analysis.reports.iohprofiler import check_destination, write_ioh
    from bfpa_ray.runner.results.selection import Selection

    destination = local_path(out)
    check_destination(destination)
    paths = distinct_paths(map(storage_path, folders))
    # Exactly traced runs have a row for each improvement. With `pool`, the folders count as one experiment.
    with exactly_traced(paths, Selection(where), bool(pool)) as runs:
        count = write_ioh(runs, destination)
    print(f"{out} has {counted(count, 'run')}.")
