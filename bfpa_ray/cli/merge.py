"""The command `bfpa merge`."""

import click

from bfpa_ray.cli.flags import where_flag
from bfpa_ray.cli.help import Command
from bfpa_ray.core.files import storage_path
from bfpa_ray.errors import counted


@click.command(
    "merge",
    cls=Command,
    examples=[
        "bfpa merge results/laptop results/cluster --out results/all",
        "bfpa merge results/sweep --where 'p<0.5,instance=cap13*' --out results/part",
    ],
)
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option("--out", required=True, metavar="DIR", help="The new results folder, or s3://BUCKET/PATH.")
@where_flag
def command(folders: tuple[str, ...], out: str, where: tuple[str, ...]) -> None:
    """Pool the runs of some results folders into a new one.

    A run that is in several of them is kept once. The folders themselves are never changed.
    """
    from bfpa_ray.runner.results.merging import merge_folders
    from bfpa_ray.runner.results.selection import Selection

    merged = merge_folders([*map(storage_path, folders)], storage_path(out), Selection(where))
    print(
        f"{out} has {counted(merged.runs, 'run')}."
        + f" Repeats dropped: {merged.repeated:,}." * bool(merged.repeated)
        + f" Left out by --where: {merged.left_out:,}." * bool(where)
    )
