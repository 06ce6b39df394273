"""Commands that take an algorithm, whose flags and help depend on which it is.

A `Definition` describes an algorithm and its parameters. `DEFAULT` is the name of the default algorithm.
"""

import textwrap
from pathlib import Path
from typing import Any

import click

from bfpa_ray.cli.flags import SEARCH_HEADING, is_folder
from bfpa_ray.cli.help import Command, ListOption, Sections, values_of
from bfpa_ray.core.options import metavar_of
from bfpa_ray.core.wording import flag_of
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.algorithms.registry import BUILT_IN, DEFAULT, definition_of
from bfpa_ray.search.algorithms.settings import PARSERS

# Keys of a context's `meta`.
_NAMED_ALGORITHMS = f"{__name__}.named"
_USERS_FLAGS = f"{__name__}.flags"
_OTHERS_HEADING = "The other algorithms, and their own defaults (--algorithm NAME --help explains them)"
_ENTRY_WIDTH = 62  # In characters, of an algorithm's entry under that heading.


class SearchCommand(Command):
    """A command with a flag for each parameter of the user's algorithms too.

    Its help explains the parameters of the algorithms that are named, and only lists those of the others.
    """

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        named = _definitions_named(args)
        ctx.meta[_NAMED_ALGORITHMS] = named
        users_flags = {
            name: ListOption([flag_of(name)], heading=None, metavar=metavar_of(parameter.parse))
            for definition in named
            for name, parameter in definition.parameters.items()
            if name not in PARSERS  # The built-in options have their flags already.
        }
        if users_flags:
            from bfpa_ray.runner.experiment.config import refuse_clashes

            reserved = {parameter.name for parameter in super().get_params(ctx)}
            refuse_clashes([name for name in users_flags if name in reserved])
        ctx.meta[_USERS_FLAGS] = users_flags
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), *ctx.meta.get(_USERS_FLAGS, {}).values()]

    def sections(self, ctx: click.Context) -> Sections:
        sections: Sections = {}
        for heading, records in super().sections(ctx).items():
            sections[heading] = records
            if heading == SEARCH_HEADING:
                sections |= _sections_on_algorithms(ctx.meta.get(_NAMED_ALGORITHMS, []))
        return sections


def _definitions_named(args: list[str]) -> list[Definition]:
    """Find the algorithms that a command line names, in --algorithm or in its TOML files, before Click parses it."""
    algorithms = ",".join(values_of("--algorithm", args))
    # A results folder's code is not loaded just to learn its flags.
    files = [Path(config) for config in values_of("--config", args) if not is_folder(config)]
    if ".py" not in algorithms and not files:
        names = algorithms.lower().replace(" ", "").split(",")
        return [BUILT_IN[name] for name in names if name in BUILT_IN]
    from bfpa_ray.core.reading.toml import read_document
    from bfpa_ray.runner.experiment.config import algorithms_named

    documents: list[Any] = [read_document(file) for file in files] or [None]
    return [definition_of(name) for document in documents for name in algorithms_named(document, algorithms or None)]


def _sections_on_algorithms(named: list[Definition]) -> Sections:
    """Make a section for each algorithm that is named, and one that lists the others. The default has its own."""
    sections = {
        f"The parameters of {definition.name}": _explained(definition)
        for definition in named
        if definition.name != DEFAULT
    }
    others = [definition for definition in BUILT_IN.values() if definition.name != DEFAULT and definition not in named]
    if others:
        sections[_OTHERS_HEADING] = [(definition.name, _listed(definition)) for definition in others]
    return sections


def _explained(definition: Definition) -> list[tuple[str, str]]:
    """Give the flag and the help of each of an algorithm's parameters."""
    records = []
    for name, parameter in definition.parameters.items():
        if parameter.has_effect:  # The others exist only for the ids of stored runs.
            term = f"{flag_of(name)} {metavar_of(parameter.parse)}"
            sentence = parameter.help[:1].upper() + parameter.help[1:]
            records.append((term, f"{sentence}  [default: {_shown(parameter.default)}]".strip()))
    return records


def _listed(definition: Definition) -> str:
    """Give an algorithm's title, and those of its defaults that the default algorithm does not share."""
    usual = {name: parameter.default for name, parameter in BUILT_IN[DEFAULT].parameters.items()}
    flags = [
        f"{flag_of(name)}={_shown(parameter.default)}"
        for name, parameter in definition.parameters.items()
        if parameter.default != usual.get(name)
    ]
    text = f"{definition.title}: {' '.join(flags)}" if flags else definition.title
    lines = textwrap.wrap(text, _ENTRY_WIDTH, break_on_hyphens=False)
    return "\n".join(["\b", *lines])  # The mark keeps Click from wrapping them again, at the hyphens.


def _shown(default: Any) -> str:
    return str(default).lower() if isinstance(default, bool) else str(default).removesuffix(".0")
