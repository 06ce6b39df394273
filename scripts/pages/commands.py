"""The page of commands and flags, made from what `--help` says."""

import inspect
from collections.abc import Iterator

import click

from bfpa_ray.cli.help import MAIN_HEADING, Command, Sections
from bfpa_ray.cli.main import bfpa
from scripts.pages.markdown import link_to, page_of, plain, table

_INTRODUCTION = """\
`bfpa COMMAND --help` prints what this page says, with examples. A flag that takes a list may be repeated, and its
values add up. In [a TOML file](sweeps.md#keep-the-experiment-in-a-file), `--pop-size 8` is written `pop_size = 8`."""


def page() -> str:
    """Describe each command, and after them the groups of flags that several commands share."""
    commands = {name: command for name, command in bfpa.commands.items() if isinstance(command, Command)}
    sections = {name: _sections_of(command) for name, command in commands.items()}
    shared = {
        heading: flags
        for heading, flags in sections["run"].items()
        if heading != MAIN_HEADING and heading in sections["tune"]
    }
    jobs = [(link_to(f"bfpa {name}"), plain(command.short_help or "")) for name, command in commands.items()]
    parts = ["# Commands and flags", _INTRODUCTION, table(["command", "job"], jobs)]
    for name, command in commands.items():
        parts += _parts_of(command, sections[name], shared)
    parts.append("## Shared flags")
    for heading, flags in shared.items():
        parts += [f"### {_title(heading)}", _remark(heading), _table_of(flags)]
    return page_of(parts)


def _sections_of(command: Command) -> Sections:
    """Collect a command's flags by heading, without the list of other algorithms, which have their own page."""
    return Command.sections(command, click.Context(command, help_option_names=[]))


def _parts_of(command: Command, sections: Sections, shared: Sections) -> Iterator[str]:
    yield f"## bfpa {command.name}"
    usage = " ".join(command.collect_usage_pieces(click.Context(command)))
    yield f"`bfpa {command.name} {usage}`"
    yield from map(plain, inspect.cleandoc(command.help or "").split("\n\n"))
    yield _table_of(
        [flag for heading, flags in sections.items() for flag in flags if flag not in shared.get(heading, ())]
    )
    links = [_link_to_shared(heading, sections, shared) for heading in shared if heading in sections]
    if links:
        yield "It also takes these shared flags:"
        yield "\n".join(f"- {link}" for link in links)


def _link_to_shared(heading: str, sections: Sections, shared: Sections) -> str:
    """Link to a group of shared flags, and name those of them that a command lacks."""
    taken = {term.split()[0] for flags in sections.values() for term, _ in flags}
    lacking = [f"`{term.split()[0]}`" for term, _ in shared[heading] if term.split()[0] not in taken]
    link = link_to(_title(heading))
    return f"{link}, except {', '.join(lacking)}" if lacking else link


def _title(heading: str) -> str:
    return heading.partition(" (")[0]


def _remark(heading: str) -> str:
    """Make a sentence of what a heading has in brackets. Only that of the search has any."""
    remark = heading.partition(" (")[2].removesuffix(")")
    if not remark:
        return ""
    return f"{remark[0].upper()}{remark[1:]}. [The other algorithms](algorithms.md) have further flags."


def _table_of(flags: list[tuple[str, str]]) -> str:
    rows = []
    for term, text in flags:
        meaning, _, default = text.partition("  [default: ")
        rows.append((f"`{term}`", plain(meaning), f"`{default.removesuffix(']')}`" if default else ""))
    n_columns = 3 if any(default for _, _, default in rows) else 2
    return table(["flag", "meaning", "default"][:n_columns], [row[:n_columns] for row in rows])
