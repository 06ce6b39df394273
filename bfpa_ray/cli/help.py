"""How --help is laid out: flags under headings, whole summaries, and examples at the end."""

import inspect
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import click

from bfpa_ray.wording import logger

MAIN_HEADING = "Options"
Sections = dict[str, list[tuple[str, str]]]  # By heading, each term with its text.

log = logger(__name__)


class Option(click.Option):
    """A flag under a heading. Without one, it is for its command to list."""

    def __init__(self, *arguments: Any, heading: str | None = MAIN_HEADING, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.heading = heading


class Command(click.Command):
    def __init__(self, *arguments: Any, examples: Sequence[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.examples = examples
        self.short_help = inspect.cleandoc(self.help or "").partition("\n\n")[0]  # Click would cut it to one line.

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for option in self.get_params(ctx) if ctx.allow_interspersed_args else ():
            takes_one = isinstance(option, click.Option) and not option.is_flag and not option.multiple
            if takes_one and len(set(values_of(option.opts[0], args))) > 1:
                log.warning("%s is given more than once, and only the last counts.", option.opts[0])
        return super().parse_args(ctx, args)

    def sections(self, ctx: click.Context) -> Sections:
        sections: Sections = {MAIN_HEADING: []}
        for parameter in self.get_params(ctx):
            heading = getattr(parameter, "heading", MAIN_HEADING)
            if heading and isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(heading, []).append(record)
        return sections

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, records in self.sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_examples(formatter, self.examples)


class Group(click.Group):
    """A group whose commands are listed in the order in which they were added."""

    def __init__(self, *arguments: Any, examples: Sequence[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.examples = examples

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_examples(formatter, self.examples)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def values_of(flag: str, args: list[str]) -> list[str]:
    """List the values that a flag has on a command line."""
    words = [part for arg in args for part in (arg.split("=", 1) if arg.startswith("--") else [arg])]
    return [value for word, value in pairwise(words) if word == flag]


def _write_examples(formatter: click.HelpFormatter, examples: Sequence[str]) -> None:
    """Write a command's examples without wrapping them, so that each can be copied."""
    with formatter.section("Examples" if len(examples) > 1 else "Example"):
        for example in examples:
            formatter.write(f"  {example}\n")
