"""Flags made from the dataclasses that declare them."""

from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar

import click

from bfpa_ray.cli.help import ListOption, Option, flag_of
from bfpa_ray.core import values
from bfpa_ray.core.files import is_uri
from bfpa_ray.runner.experiment.presets import PRESETS
from bfpa_ray.search.algorithms.registry import BUILT_IN, DEFAULT
from bfpa_ray.search.algorithms.settings import PARAMETERS, STOPS, Settings

F = TypeVar("F", bound=Callable[..., Any])

SEARCH_HEADING = "The search (an AMOUNT is a number, or a multiple of the number of sites such as 0.1n)"
_HEADINGS = {
    "SweepOptions": "Sampled sweeps",
    "StudyOptions": "The study",
    "ScaleOptions": "The measurement",
    "SolveOptions": "The search",
    "Repetition": "Replicates, and what is stored",
    "Where": "Where it runs",
    "Tables": "Reading tables",
    "Reading": "Reading benchmark files, and checks of any input",
    "Constraints": "Constraints",
    "ReportOptions": "The tests, and the table for a journal",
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
                default = (defaults or {}).get(field.name, field.default)
                # Any setting may have several values, which make a grid.
                separator = "," if kind is Settings else values.separator_of(field.metadata["metavar"])
                command = _option(field, heading, default, separator)(command)
        return command

    return decorate


def _option(field: Field[Any], heading: str | None, default: Any, separator: str | None) -> Callable[[F], F]:
    name = flag_of(field.name)
    help = field.metadata["help"]
    if field.metadata["parse"] is values.flag:
        spelling, help = (f"{name}/--no-{name[2:]}", f"{help}  [default: on]") if default else (name, help)
        return click.option(spelling, cls=Option, heading=heading, is_flag=True, default=None, help=help)
    if parameter := BUILT_IN[DEFAULT].parameters.get(field.name):
        default = parameter.default
    help += "" if default is None else f"  [default: {default}]"
    metavar = field.metadata["metavar"]
    if separator:
        return click.option(name, cls=ListOption, separator=separator, heading=heading, metavar=metavar, help=help)
    return click.option(name, cls=Option, heading=heading, metavar=metavar, help=help)


def _heading_of_setting(name: str) -> str | None:
    if name in ("algorithm", "start") or name in BUILT_IN[DEFAULT].parameters:
        return SEARCH_HEADING
    if name in PARAMETERS:
        return None
    return "When a run stops" if name in STOPS else "Islands"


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


def is_folder(config: str) -> bool:
    """Tell whether a value of --config names a results folder, and not a file."""
    return is_uri(config) or Path(config).expanduser().is_dir()
