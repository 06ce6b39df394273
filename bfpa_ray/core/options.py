"""Declaring options. One declaration gives an option's flag, its TOML key, its Python keyword and their help.

An option is a field of an `OptionGroup`, and a `Command` lists the groups that it takes.
"""

import inspect
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from bfpa_ray.core.values import Amount, Choice, Number, Parser, checked, switch

_LONGEST_METAVAR = 26


def option(
    parse: Parser,
    help: str,
    default: Any = None,
    *,
    metavar: str = "",
    hint: str = "",
    is_path: bool = False,
    is_repeatable: bool = False,
) -> Any:
    """Make a dataclass field that is an option.

    Args:
        parse: Takes the value as text, TOML or Python gives it, and returns one canonical form.
        help: What `--help` and the Python reference say of it.
        default: Its value when it is left out.
        metavar: Names its value in `--help`. An ending of ",..." or ";..." says that the value is a list with that
            separator, so that the values of a repeated flag add up.
        hint: The type of its Python keyword, where that is not the field's own.
        is_path: Whether a TOML file gives it relative to that file.
        is_repeatable: Whether its flag may be repeated, which gives a list of the values.
    """
    metadata = {
        "parse": parse,
        "help": help,
        "metavar": metavar or metavar_of(parse),
        "hint": hint,
        "is_path": is_path,
        "is_repeatable": is_repeatable,
    }
    return field(default=default, metadata=metadata)


def metavar_of(parse: Parser) -> str:
    """Choose the word that stands for a parser's values in `--help`."""
    match parse:
        case Number():
            return "N" if parse.whole else "NUMBER"
        case Amount():  # A number, or a multiple of the number of bits.
            return "AMOUNT"
        case Choice():
            words = "|".join(parse.options)
            return words if len(words) <= _LONGEST_METAVAR else "NAME"
    return "true|false" if parse is switch else "VALUE"  # `switch` parses a boolean that is given as a word.


class OptionGroup:
    """The base of a frozen dataclass whose fields are options. It checks them, and puts them in canonical form.

    Attributes:
        heading: The title under which `--help` lists them.
        are_function_keywords: Whether Python's functions take them as keywords, and not in an object that has them.
    """

    heading: ClassVar[str] = "Options"
    are_function_keywords: ClassVar[bool] = True

    def __post_init__(self) -> None:
        state = vars(self)  # Frozen for everyone else.
        for name, parse in parsers(type(self)).items():
            state[name] = getattr(type(self), name) if state[name] is None else checked(name, parse, state[name])

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Make the group from those of the values that are its own."""
        return cls(**{name: values[name] for name in parsers(cls) if name in values})


class Option(NamedTuple):
    """One field of a group, with its type as `annotation`. The function `option` explains the later attributes."""

    name: str
    group: type[OptionGroup]
    annotation: Any
    default: Any
    parse: Parser
    help: str
    metavar: str
    hint: str
    is_path: bool
    is_repeatable: bool

    def separator(self) -> str | None:
        """Return what parts the items of the value, or None if the value is not a list."""
        return self.metavar[-4] if self.metavar.endswith((",...", ";...")) else None


def options_of(group: Any) -> list[Option]:
    """List the options that a dataclass declares."""
    declared = [declaration for declaration in fields(group) if declaration.metadata]
    return [Option(entry.name, group, entry.type, entry.default, **entry.metadata) for entry in declared]


def parsers(*groups: Any) -> dict[str, Parser]:
    """Collect the parser of each option of some dataclasses, by the option's name."""
    return {declared.name: declared.parse for group in groups for declared in options_of(group)}


Group = TypeVar("Group", bound=OptionGroup)


def with_arguments_explained(docstring: str, options: Iterable[Option]) -> str:
    """Add a line for each option to the "Args" of a docstring."""
    introduction, *sections = re.split(r"\n\n(?=\w+:\n)", inspect.cleandoc(docstring))
    has_arguments = bool(sections) and sections[0].startswith("Args:")
    arguments = [sections.pop(0) if has_arguments else "Args:"]
    arguments += [f"    {declared.name}: {declared.help}" for declared in options]
    return "\n\n".join([introduction, "\n".join(arguments), *sections])


def documenting_fields(group: type[Group]) -> type[Group]:
    """Explain the fields of a public group in its docstring, from their declarations."""
    group.__doc__ = with_arguments_explained(group.__doc__ or "", options_of(group))
    return group


@dataclass(frozen=True)
class Command:
    """The options that a command takes, alike as flags, as the keys of a TOML file and in Python.

    Attributes:
        groups: If two have an option of one name, it belongs to the first.
        without: The options of those groups that the command does not take.
        defaults: The command's own defaults, in place of the groups'.
    """

    groups: tuple[type[OptionGroup], ...]
    without: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def options(self) -> dict[str, Option]:
        """All its options, by name."""
        options: dict[str, Option] = {}
        for group in self.groups:
            for declared in options_of(group):
                if declared.name not in self.without:
                    default = self.defaults.get(declared.name, declared.default)
                    options.setdefault(declared.name, declared._replace(default=default))
        return options

    @cached_property
    def keywords(self) -> dict[str, Option]:
        """The options that its Python function takes as keywords."""
        keyword_groups = tuple(group for group in self.groups if group.are_function_keywords)
        return Command(keyword_groups, self.without, self.defaults).options

    def build(self, group: type[Group], values: Mapping[str, Any], **overrides: Any) -> Group:
        """Make one of its groups from the values that a user gave."""
        members = [declared for declared in self.options.values() if declared.group is group]
        return group(**{declared.name: values.get(declared.name, declared.default) for declared in members} | overrides)
