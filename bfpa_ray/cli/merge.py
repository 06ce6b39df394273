"""The command `bfpa merge`."""

from typing import Any

import click

from bfpa_ray.cli.flags import config_of, declared_flags
from bfpa_ray.cli.help import Command
from bfpa_ray.core.files import storage_path
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.results.options import RunFilter


@click.command(
    "merge",
    cls=Command,
    examples=[
        "bfpa merge results/laptop results/cluster --out results/all",
        "bfpa merge results/sweep --where 'p<0.5,instance=cap13*' --out results/part",
    ],
)
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@declared_flags("merge")
def command(folders: tuple[str, ...], **flags: Any) -> None:
    """Pool the runs of some results folders into a new one.

    A run that is in several of them is kept once. The folders themselves are never changed.
    """
    from bfpa_ray.runner.results.merging import merge_folders
    from bfpa_ray.runner.results.selection import Selection

    request = config_of("merge", flags)
    selection = Selection(request.build(RunFilter).where)
    merged = merge_folders([*map(storage_path, folders)], request.out(), selection)
    sentences = [f"{request.values['out']} has {counted(merged.runs, 'run')}."]
    if merged.repeated:
        sentences.append(f"Repeats dropped: {merged.repeated:,}.")
    if selection:
        sentences.append(f"Left out by --where: {merged.left_out:,}.")
    print(" ".join(sentences))
