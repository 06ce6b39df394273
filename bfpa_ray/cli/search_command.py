"""Commands that take an algorithm, whose flags and help depend on which it is."""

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
_NAMED = f"{__name__}.named"
_USERS_FLAGS = f"{__name__}.flags"
_OTHERS_HEADING = "The other algorithms, and their own defaults (--algorithm NAME --help explains them)"
_WIDTH_OF_A_LIST = 62


class SearchCommand(Command):
    """A command with a flag for each parameter of the user's algorithms too.

    Its help explains the parameters of the algorithms that are named, and only lists those of the others.
    """

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_NAMED] = named = _definitions_named(args)
        users_flags = {
            name: ListOption([flag_of(name)], heading=None, metavar=metavar_of(parameter.parse))
            for definition in named
            for name, parameter in definition.parameters.items()
            if name not in PARSERS
        }
        if users_flags:
            from bfpa_ray.runner.experiment.config import taken

            reserved = {param.name for param in super().get_params(ctx)}
            if clashes := users_flags.keys() & reserved:
                raise taken(min(clashes))
        ctx.meta[_USERS_FLAGS] = users_flags
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), *ctx.meta.get(_USERS_FLAGS, {}).values()]

    def sections(self, ctx: click.Context) -> Sections:
        named = [one for one in ctx.meta.get(_NAMED, []) if one.name != DEFAULT]
        added = {f"The parameters of {one.name}": _explained(one) for one in named}
        if others := [one for one in BUILT_IN.values() if one.name != DEFAULT and one not in named]:
            added[_OTHERS_HEADING] = [(one.name, _listed(one)) for one in others]
        sections: Sections = {}
        for heading, records in super().sections(ctx).items():
            sections |= {heading: records} | (added if heading == SEARCH_HEADING else {})
        return sections


def _definitions_named(args: list[str]) -> list[Definition]:
    algorithm = ",".join(values_of("--algorithm", args)) or None
    # A results folder's code is not loaded just to learn its flags.
    files = [Path(one) for one in values_of("--config", args) if not is_folder(one)]
    if ".py" not in (algorithm or "") and not files:
        return [BUILT_IN[name] for name in (algorithm or "").lower().replace(" ", "").split(",") if name in BUILT_IN]
    from bfpa_ray.core.reading.toml import read_document
    from bfpa_ray.runner.experiment.config import algorithms_named

    documents: list[Any] = [*map(read_document, files)] or [None]
    return [definition_of(one) for file in documents for one in algorithms_named(file, algorithm)]


def _explained(definition: Definition) -> list[tuple[str, str]]:
    return [
        (
            f"{flag_of(name)} {metavar_of(one.parse)}",
            f"{one.help[:1].upper()}{one.help[1:]}  [default: {_shown(one.default)}]".strip(),
        )
        for name, one in definition.parameters.items()
        if one.has_effect
    ]


def _listed(definition: Definition) -> str:
    """Give an algorithm's title, and those of its defaults that the default algorithm does not share."""
    usual = {name: one.default for name, one in BUILT_IN[DEFAULT].parameters.items()}
    own = {name: one.default for name, one in definition.parameters.items() if one.default != usual.get(name)}
    flags = " ".join(f"{flag_of(name)}={_shown(default)}" for name, default in own.items())
    lines = textwrap.wrap(definition.title + f": {flags}" * bool(flags), _WIDTH_OF_A_LIST, break_on_hyphens=False)
    return "\n".join(["\b", *lines])  # The mark keeps Click from wrapping them again, at the hyphens.


def _shown(default: Any) -> str:
    return str(default).lower() if isinstance(default, bool) else str(default).removesuffix(".0")
