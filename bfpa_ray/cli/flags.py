"""Flags made from the dataclasses that declare them."""

from collections.abc import Callable
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import click

from bfpa_ray import values
from bfpa_ray.algorithms.registry import users_among
from bfpa_ray.algorithms.settings import PARSERS
from bfpa_ray.experiment.presets import PRESETS

F = TypeVar("F", bound=Callable[..., Any])


def flags_of(*kinds: Any, without: tuple[str, ...] = ()) -> Callable[[F], F]:
    """Values stay text, and None when absent: the dataclass checks them, and a TOML file may supply them."""

    def decorate(command: F) -> F:
        for field in reversed([field for kind in kinds for field in fields(kind) if field.metadata]):
            name, help = _flag(field.name), field.metadata["help"]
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
        click.option(
            "--out", metavar="DIR", help="The results folder, or s3://BUCKET/PATH. Repeat the command to resume."
        ),
        click.option("--config", type=Path, metavar="FILE", help="A TOML file whose keys are these flags."),
        click.argument("instances", nargs=-1, metavar="[INSTANCE]..."),
    ):
        command = decorate(command)
    return command


class SearchCommand(click.Command):
    """A command that has a flag for each parameter of the user's algorithms too."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        algorithm, config = (_last_value(flag, args) for flag in ("--algorithm", "--config"))
        if ".py" in (algorithm or "") or config:
            from bfpa_ray.experiment.config import algorithms_named, taken

            definitions = users_among(algorithms_named(Path(config) if config else None, algorithm)).values()
            helps = {
                name: f"{definition.name}: {parameter.help}  [default: {parameter.default}]"
                for definition in definitions
                for name, parameter in definition.parameters.items()
                if name not in PARSERS
            }
            for name in sorted(helps.keys() & {param.name for param in super().get_params(ctx)}):
                raise taken(name)
            ctx.meta[__name__] = [click.Option([_flag(name)], metavar="X", help=help) for name, help in helps.items()]
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), *ctx.meta.get(__name__, [])]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _last_value(flag: str, args: list[str]) -> str | None:
    words = [part for arg in args for part in (arg.split("=", 1) if arg.startswith("--") else [arg])]
    return next((value for word, value in reversed(list(pairwise(words))) if word == flag), None)
