"""Flags made from the dataclasses that declare them."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import click

from bfpa_ray import values
from bfpa_ray.experiment.presets import PRESETS

F = TypeVar("F", bound=Callable[..., Any])


def flags_of(*kinds: Any, without: tuple[str, ...] = ()) -> Callable[[F], F]:
    """Values stay text, and None when absent: the dataclass checks them, and a TOML file may supply them."""

    def decorate(command: F) -> F:
        for field in reversed([field for kind in kinds for field in fields(kind) if field.metadata]):
            name, help = "--" + field.name.replace("_", "-"), field.metadata["help"]
            if field.name in without:
                continue
            if field.metadata["parse"] is values.flag:
                spelling = f"{name}/--no-{name[2:]}" if field.default else name
                command = click.option(spelling, is_flag=True, default=None, help=help)(command)
            else:
                default = "" if field.default is None else f"  [default: {field.default}]"
                command = click.option(name, metavar="X", help=help + default)(command)
        return command

    return decorate


def experiment_flags(command: F) -> F:
    for decorate in (
        click.option("--preset", metavar="NAME", help=f"Start from a named setting: {', '.join(PRESETS)}."),
        click.option("--out", metavar="DIR", help="The results folder. Repeat the command to resume."),
        click.option("--config", type=Path, metavar="FILE", help="A TOML file whose keys are these flags."),
        click.argument("instances", nargs=-1, metavar="[INSTANCE]..."),
    ):
        command = decorate(command)
    return command
