"""The options of a report, apart from those of its tests and tables."""

from dataclasses import dataclass

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import PATH_HINT, Choice, encoding_name, text


@dataclass(frozen=True, kw_only=True)
class PageOptions(OptionGroup):
    """Where a report goes, and what it tests against."""

    out: str | None = option(
        text,
        "Where the report goes; by default the results folder, or for several the first one's comparisons folder.",
        metavar="DIR",
        hint=PATH_HINT,
        is_path=True,
    )
    control: str | None = option(
        str,
        "The setting to test the others against, by its label or some words of that; the best by default.",
        metavar="LABEL",
    )


@dataclass(frozen=True, kw_only=True)
class OtherToolsOptions(OptionGroup):
    """How the files of other tools are read."""

    heading = "Reading other tools' files"

    decimal: str | None = option(
        Choice(("point", "comma")), "The decimal mark, point or comma, where numbers like 1,234 leave doubt."
    )
    encoding: str | None = option(
        encoding_name,
        "Encoding of files that have no byte-order mark, such as cp1252; UTF-8 by default.",
        metavar="NAME",
    )
