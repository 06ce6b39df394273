"""Click's classes, adapted: no repeated flag is dropped, and --help has headings, whole summaries and examples."""

import inspect
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import click

from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError

MAIN_HEADING = "Options"
Sections = dict[str, list[tuple[str, str]]]  # By heading, each term with its text.


class Option(click.Option):
    """A flag that --help lists under a heading. If the heading is None, it is left to the command to list the flag."""

    def __init__(self, *arguments: Any, heading: str | None = MAIN_HEADING, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.heading = heading


class ListOption(Option):
    """A flag whose value is a list. If the flag is repeated, the command gets its values joined by `separator`."""

    def __init__(self, *arguments: Any, separator: str = ",", **options: Any) -> None:
        super().__init__(*arguments, multiple=True, callback=self._join, **options)
        self.separator = separator

    def _join(self, _context: click.Context, _option: click.Parameter, lists: tuple[str, ...]) -> str | None:
        return self.separator.join(lists) if lists else None


class Command(click.Command):
    """A command that refuses a flag with two different values, and whose help has headings and ends with examples."""

    def __init__(self, *arguments: Any, examples: Sequence[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.examples = examples
        self.short_help = inspect.cleandoc(self.help or "").partition("\n\n")[0]  # Click would cut it to one line.

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _, _, occurrences = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(occurrences).items():
            if count > 1 and isinstance(option, click.Option) and not option.multiple:
                _refuse_contradiction(option, args)
        return super().parse_args(ctx, args)

    def sections(self, ctx: click.Context) -> Sections:
        """Collect what --help says of each flag, by heading."""
        sections: Sections = {MAIN_HEADING: []}
        for parameter in self.get_params(ctx):
            heading = getattr(parameter, "heading", MAIN_HEADING)
            record = parameter.get_help_record(ctx) if isinstance(parameter, click.Option) else None
            if heading and record:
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


def values_of(flag: str, args: list[str]) -> list[str]:
    """List the values that a flag has on a command line."""
    words = []
    for arg in args:
        words += arg.split("=", 1) if arg.startswith("--") else [arg]
    return [value for word, value in pairwise(words) if word == flag]


def _refuse_contradiction(option: click.Option, args: list[str]) -> None:
    """Refuse a repeated flag whose values differ, since Click would keep only the last."""
    flag = option.opts[0]
    if option.is_flag:
        opposites = [opposite for opposite in option.secondary_opts if opposite in args]
        if flag in args and opposites:
            raise InputError(f"{flag} and {opposites[0]} contradict each other; give one of them.")
        return
    values = list(dict.fromkeys(values_of(flag, args)))
    if len(values) > 1:
        may_hold_password = any("://" in value for value in values)  # As a URL may.
        shown = "" if may_hold_password else f", as {quoted(values[0])} and {quoted(values[1])}"
        raise InputError(f"{flag} takes one value, but is given more than once{shown}. Keep one.")


def _write_examples(formatter: click.HelpFormatter, examples: Sequence[str]) -> None:
    """Write a command's examples without wrapping them, so that each can be copied."""
    with formatter.section("Examples" if len(examples) > 1 else "Example"):
        for example in examples:
            formatter.write(f"  {example}\n")
