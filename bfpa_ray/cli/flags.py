"""Flags made from the dataclasses that declare them."""

from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar

import click

from bfpa_ray import values
from bfpa_ray.algorithms.registry import BUILT_IN, DEFAULT, users_among
from bfpa_ray.algorithms.settings import PARAMETERS, PARSERS, STOPS
from bfpa_ray.cli.help import Command, Option, values_of
from bfpa_ray.experiment.presets import PRESETS
from bfpa_ray.files import is_uri

F = TypeVar("F", bound=Callable[..., Any])

_HEADINGS = {
    "SweepOptions": "Sampled sweeps",
    "StudyOptions": "The study",
    "ScaleOptions": "The measurement",
    "SolveOptions": "The search",
    "Repetition": "Replicates, and what is stored",
    "Where": "Where it runs",
    "Tables": "Reading tables",
    "Reading": "Reading benchmark files",
    "Constraints": "Constraints",
}


def flags_of(*kinds: Any, without: tuple[str, ...] = (), defaults: Mapping[str, str] | None = None) -> Callable[[F], F]:
    """Give a command a flag for each option of some dataclasses.

    Values stay text, and None when absent: the dataclass checks them, and a TOML file may supply them.

    `defaults` are those to show where the command has its own.
    """

    def decorate(command: F) -> F:
        for kind in reversed(kinds):
            for field in reversed([one for one in fields(kind) if one.metadata and one.name not in without]):
                heading = _HEADINGS.get(kind.__name__) or _heading_of_setting(field.name)
                command = _option(field, heading, (defaults or {}).get(field.name, field.default))(command)
        return command

    return decorate


def _option(field: Field[Any], heading: str, default: Any) -> Callable[[F], F]:
    name, help = _flag(field.name), field.metadata["help"]
    if field.metadata["parse"] is values.flag:
        spelling, help = (f"{name}/--no-{name[2:]}", f"{help}  [default: on]") if default else (name, help)
        return click.option(spelling, cls=Option, heading=heading, is_flag=True, default=None, help=help)
    default = _defaults_by_algorithm(field.name) if field.name in PARAMETERS else default
    help += "" if default is None else f"  [default: {default}]"
    return click.option(name, cls=Option, heading=heading, metavar=field.metadata["metavar"], help=help)


def _heading_of_setting(name: str) -> str:
    if name in ("algorithm", "start") or name in BUILT_IN[DEFAULT].parameters:
        return "The search (an AMOUNT is a number, or a multiple of the number of sites such as 0.1n)"
    if name in PARAMETERS:
        return "The other algorithms"
    return "When a run stops" if name in STOPS else "Islands"


def _defaults_by_algorithm(name: str) -> str:
    defaults = {owner: one.parameters[name].default for owner, one in BUILT_IN.items() if name in one.parameters}
    usual = next(iter(defaults.values()))
    return "; ".join([str(usual), *(f"{owner} {value}" for owner, value in defaults.items() if value != usual)])


def experiment_flags(command: F) -> F:
    for decorate in (
        click.option("--preset", metavar="NAME", help=f"Start from a named setting: {', '.join(PRESETS)}."),
        click.option(
            "--out", metavar="DIR", help="The results folder, or s3://BUCKET/PATH. Repeat the command to resume."
        ),
        click.option("--config", multiple=True, metavar="FILE", help="A TOML file whose keys are these flags."),
        click.argument("instances", nargs=-1, metavar="[INSTANCE]..."),
    ):
        command = decorate(command)
    return command


def pool_flag(command: F) -> F:
    return click.option("--pool", is_flag=True, help="Take the folders as one experiment, with each run once.")(command)


def where_flag(command: F) -> F:
    help = "Take only these runs, as in 'p<0.5,instance=cap13*'; or all but some, as in 'not p=0.1,islands=4'."
    return click.option("--where", multiple=True, metavar="CONDITIONS", help=help)(command)


class SearchCommand(Command):
    """A command that has a flag for each parameter of the user's algorithms too."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        algorithm = next(reversed(values_of("--algorithm", args)), None)
        # A results folder's code is not loaded just to learn its flags.
        files = [Path(one) for one in values_of("--config", args) if not is_folder(one)]
        if ".py" in (algorithm or "") or files:
            from bfpa_ray.experiment.config import YIELDING_OPTIONS, algorithms_named, read_document, taken

            documents: list[Any] = [*map(read_document, files)] or [None]
            definitions = users_among(one for file in documents for one in algorithms_named(file, algorithm)).values()
            options = {
                name: Option(
                    [_flag(name)],
                    heading="Your algorithms",
                    metavar=values.metavar_of(parameter.parse),
                    help=f"{definition.name}: {parameter.help}  [default: {parameter.default}]",
                )
                for definition in definitions
                for name, parameter in definition.parameters.items()
                if name not in PARSERS
            }
            reserved = {param.name for param in super().get_params(ctx)}
            for name in sorted((options.keys() & reserved) - YIELDING_OPTIONS):
                raise taken(name)
            ctx.meta[__name__] = options
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        own = ctx.meta.get(__name__, {})
        return [*(param for param in super().get_params(ctx) if param.name not in own), *own.values()]


def is_folder(config: str) -> bool:
    """Tell whether a value of --config names a results folder, and not a file."""
    return is_uri(config) or Path(config).expanduser().is_dir()


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
