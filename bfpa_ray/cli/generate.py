"""The command `bfpa generate`."""

import sys
from pathlib import Path

import click

from bfpa_ray.cli.help import Command
from bfpa_ray.core.files import local_path, replacing
from bfpa_ray.errors import InputError
from bfpa_ray.search.family import family_of
from bfpa_ray.search.instances.sources import generate


@click.command("generate", cls=Command, examples=["bfpa generate euclid:100x200:7 --out instance.txt"])
@click.argument("spec")
@click.option("--out", type=Path, metavar="FILE", help="A new file, or a folder; else standard output.")
def command(spec: str, out: Path | None) -> None:
    """Write a generated instance to a file, in UflLib's format for facility location.

    SPEC is KIND:SITES[xCUSTOMERS][:SEED], such as euclid:100x200:7. KIND is euclid, or a Körkel-Ghosh
    class: kg-a, kg-b or kg-c (small to large fixed costs), or their symmetric kg-sym-a and so on.
    Other commands take a SPEC in place of a file.
    """
    instance = generate(spec)
    lines = family_of(instance).file_lines(instance)
    if out is None:
        sys.stdout.writelines(lines)
        return
    path = local_path(out)
    if path.is_dir():
        path /= f"{instance.name}.txt"
    if path.is_file():
        raise InputError(f"{path}: exists already. Remove it, or choose another name.")
    try:
        with replacing(path) as draft, draft.open("w") as file:
            file.writelines(lines)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    print(path)
