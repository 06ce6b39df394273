"""Flags made from the options that a command declares.

Here a *setting* is one option of `Settings`, such as --pop-size. `PARAMETERS` names those that belong to a built-in
algorithm, and `STOPS` those that end a run. `DEFAULT` is the name of the default algorithm.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from bfpa_ray.cli.help import ListOption, Option
from bfpa_ray.commands import COMMANDS
from bfpa_ray.core import options, values
from bfpa_ray.core.files import is_uri
from bfpa_ray.core.wording import flag_of
from bfpa_ray.runner.experiment.config import Config, only_document
from bfpa_ray.search.algorithms.registry import BUILT_IN, DEFAULT
from bfpa_ray.search.algorithms.settings import PARAMETERS, STOPS, Settings

F = TypeVar("F", bound=Callable[..., Any])

SEARCH_HEADING = "The search (an AMOUNT is a number, or a multiple of the number of bits such as 0.1n)"
instances_argument = click.argument("instances", nargs=-1, metavar="[INSTANCE]...")


def declared_flags(name: str, without: Sequence[str] = ()) -> Callable[[F], F]:
    """Give a function the flags of the command of this name, and --config for a TOML file of them."""

    def decorate(function: F) -> F:
        function = flags_of(COMMANDS[name], without)(function)
        help = "A TOML file whose keys are these flags."
        return click.option("--config", multiple=True, metavar="FILE", help=help)(function)

    return decorate


def flags_of(command: options.Command, without: Sequence[str] = ()) -> Callable[[F], F]:
    """Give a function a flag for each option of a command.

    Values stay text, and None when absent: the option's group checks them, and a TOML file may supply them.
    """

    def decorate(function: F) -> F:
        for option in reversed(command.options.values()):
            if option.name not in without:
                function = _flag(option)(function)
        return function

    return decorate


def config_of(name: str, flags: Mapping[str, Any], instances: Sequence[str] = ()) -> Config:
    """Gather the values of the command of this name, from its flags and from the TOML file that --config names."""
    other_flags = {key: value for key, value in flags.items() if key != "config"}
    return Config(COMMANDS[name], only_document(flags["config"]), instances, other_flags)


def is_folder(config: str) -> bool:
    """Tell whether a value of --config names a results folder, and not a file."""
    return is_uri(config) or Path(config).expanduser().is_dir()


def _flag(option: options.Option) -> Callable[[F], F]:
    """Make the decorator that gives a function the flag of an option."""
    is_setting = option.group is Settings
    heading = _heading_of_setting(option.name) if is_setting else option.group.heading
    if option.parse is values.flag:  # The parser of a boolean.
        return _switch(option, heading)
    flag = flag_of(option.name)
    parameter = BUILT_IN[DEFAULT].parameters.get(option.name)
    default = parameter.default if parameter else option.default
    help = option.help if default is None else f"{option.help}  [default: {default}]"
    details: dict[str, Any] = {"heading": heading, "metavar": option.metavar, "help": help}
    separator = "," if is_setting else option.separator()  # Any setting may have several values, which make a grid.
    if separator:
        return click.option(flag, cls=ListOption, separator=separator, **details)
    if option.is_repeatable:
        return click.option(flag, cls=Option, multiple=True, callback=_list_or_none, **details)
    return click.option(flag, option.name, cls=Option, **details)


def _switch(option: options.Option, heading: str | None) -> Callable[[F], F]:
    """Make a flag that takes no value. One that is on by default gets an opposite, which begins with --no."""
    spelling = flag_of(option.name)
    help = option.help
    if option.default:
        spelling += "/" + flag_of(f"no_{option.name}")
        help += "  [default: on]"
    return click.option(spelling, cls=Option, heading=heading, is_flag=True, default=None, help=help)


def _list_or_none(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> list[str] | None:
    return list(texts) or None


def _heading_of_setting(name: str) -> str | None:
    """Choose a setting's heading in --help. The other algorithms' parameters have none; `SearchCommand` lists them."""
    if name in ("algorithm", "start") or name in BUILT_IN[DEFAULT].parameters:
        return SEARCH_HEADING
    if name in PARAMETERS:
        return None
    return "When a run stops" if name in STOPS else "Islands"
