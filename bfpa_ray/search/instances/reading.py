"""The options about instances: those that every family has, and those that each adds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.options import OptionGroup, option, parsers
from bfpa_ray.core.values import Choice, items
from bfpa_ray.search.family import families

_FAMILIES = families().values()
FORMATS = tuple(name for family in _FAMILIES for name in family.formats)
# The names of the checks that users may waive. "no-dbf" is for a shapefile that lacks its table of attributes.
CHECKS = tuple(sorted({"no-dbf", *(name for family in _FAMILIES for name in family.checks)}))


def _parse_checks(value: Any) -> list[str]:
    return sorted({Choice(CHECKS)(name) for name in items(value)})


@dataclass(frozen=True, kw_only=True)
class Reading(OptionGroup):
    """Which format a file has, and which checks an instance may fail."""

    heading = "Reading benchmark files, and checks of any input"

    format: str | None = option(
        Choice(FORMATS), f"A benchmark file's format: {', '.join(FORMATS)}. By default the content decides."
    )
    accept: Sequence[str] | str | None = option(
        _parse_checks,
        "Take the input as it stands, though it fails these checks. The error of each check gives its name.",
        metavar="NAME,...",
    )


_FAMILY_GROUPS = [group for family in _FAMILIES for group in family.option_groups()]
_SOURCE_GROUPS = [family.source_type for family in _FAMILIES if family.source_type]
_VARIANT_GROUPS = [family.variant_options for family in _FAMILIES if family.variant_options]

INSTANCE_GROUPS = (*_FAMILY_GROUPS, Reading)
INSTANCE_OPTIONS = tuple(parsers(*INSTANCE_GROUPS))
# The options that together stand for one instance, with their parsers.
SOURCE_OPTIONS = parsers(*_SOURCE_GROUPS)
# Those of them that name an instance's files, and so stand in for the list of instances.
FILE_OPTIONS = tuple(name for family in _FAMILIES for name in family.path_options)
# The options that make other problems of an instance.
VARIANT_OPTIONS = tuple(parsers(*_VARIANT_GROUPS))
