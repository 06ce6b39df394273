"""Telling the benchmark formats apart by content, and handing a file to the reader of its format."""

from collections.abc import Iterator

from bfpa_ray.core.reading.file_kinds import TSPLIB, file_kind_of
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.formats.capacitated import format_by_lines, read_coursera, read_holmberg, read_tbed
from bfpa_ray.problems.location.formats.matrices import has_triplets, read_orlib, read_triplets, read_ufllib
from bfpa_ray.problems.location.formats.pmed import is_pmed, read_pmed
from bfpa_ray.problems.location.formats.tsplib import read_tsplib
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import CostReading

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".geojson")
_TSPLIB_FORMATS = ("tsplib", "vrplib")
FORMATS = ("orlib", "ufllib", "triplets", "pmed", *_TSPLIB_FORMATS, "coursera", "holmberg", "tbed")
# These formats have their own fixed costs, and need no options.
_READERS = {
    "orlib": read_orlib,
    "ufllib": read_ufllib,
    "triplets": read_triplets,
    "coursera": read_coursera,
    "holmberg": read_holmberg,
    "tbed": read_tbed,
}


def read_instance(tokens: Tokens, given_format: str | None, reading: CostReading, needs_fixed_costs: bool) -> Instance:
    """Read a benchmark file, in the given format or else in that which its content shows.

    `needs_fixed_costs` says that every site would open if it cost nothing, so that a file without them is refused.
    `reading` has the options for what a file leaves open: how distances are rounded, and one fixed cost for all sites.
    """
    path = tokens.path
    _refuse_other_kinds(tokens, given_format)
    format = given_format or evident_format(tokens)
    if format in _TSPLIB_FORMATS:
        instance = read_tsplib(path, given_format, reading)
        if needs_fixed_costs and reading.fixed_cost is None:
            cure = f"Give {spell('n_open')}, {spell('cover')} or {spell('fixed_cost')}."
            raise InputError(f"{path}: a TSPLIB file has no fixed costs. {cure}")
        return instance
    if _has_title(tokens):
        tokens.skip(len(tokens.peek_line()))
    reading.refuse_rounding(path)
    if format == "pmed":
        return read_pmed(tokens, reading.fixed_cost or 0.0)
    reading.refuse_fixed_cost(path)
    format = format or format_by_lines(tokens) or "orlib"
    return _READERS[format](tokens)


def evident_format(tokens: Tokens) -> str | None:
    """Return the format that a file's first lines show beyond doubt. OR-Library's and those like it have no sign."""
    if file_kind_of(tokens.head) == TSPLIB:
        return "tsplib"
    if _has_title(tokens) or tokens.peek_line()[2:] == ["0"]:
        return "ufllib"
    if has_triplets(tokens):
        return "triplets"
    return "pmed" if is_pmed(tokens) else None


def _has_title(tokens: Tokens) -> bool:
    """Tell whether a file begins with UflLib's line "FILE: name"."""
    return tokens.peek_line()[0].upper().startswith("FILE:")


def _refuse_other_kinds(tokens: Tokens, format: str | None) -> None:
    """Refuse a table, another program's file, or a TSPLIB file that was given another format."""
    path = tokens.path
    file_kind = file_kind_of(tokens.head)
    if file_kind == TSPLIB:
        if format not in (None, *_TSPLIB_FORMATS):
            raise InputError(f"{path}: holds {file_kind}, but {spell('format')} is {format}.")
        return
    as_tables = f"as {spell('costs')}, or as {spell('sites')} with {spell('customers')}"
    if not _has_title(tokens) and path.name.lower().endswith(_TABLE_ENDINGS):
        raise InputError(f"{path}: is a table. Give it {as_tables}.")
    if file_kind:
        raise InputError(
            f"{path}: holds {file_kind}, which is not read as an instance. The formats are "
            f"{', '.join(FORMATS)} and those of other problems. Give tables {as_tables}."
        )


def ufllib_lines(instance: Instance) -> Iterator[str]:
    """Write an instance in UflLib's format."""
    yield f"FILE: {instance.name}\n{instance.n_sites} {instance.n_customers} 0\n"
    for site, row in enumerate(instance.service_costs):
        numbers = [site + 1, instance.fixed_costs[site], *row.tolist()]
        yield " ".join(f"{number:.17g}" for number in numbers) + "\n"
