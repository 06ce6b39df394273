"""Telling the benchmark formats apart by content, and reading those of OR-Library, UflLib and Vol."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from bfpa_ray.core.reading.file_kinds import TSPLIB, file_kind_of
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.formats.capacitated import READERS, format_by_lines
from bfpa_ray.problems.location.formats.matrices import finish, sizes_in
from bfpa_ray.problems.location.formats.pmed import is_pmed, read_pmed
from bfpa_ray.problems.location.formats.tsplib import read_tsplib
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import CostReading
from bfpa_ray.search.family import families

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".geojson")
_LINES_LOOKED_AT = 20
_TSPLIB_FORMATS = ("tsplib", "vrplib")
FORMATS = ("orlib", "ufllib", "triplets", "pmed", *_TSPLIB_FORMATS, *READERS)


def read_instance(tokens: Tokens, format: str | None, reading: CostReading, needs_fixed_costs: bool) -> Instance:
    """Read a benchmark file, in the given format or else in that which its content shows."""
    path = tokens.path
    _refuse_other_kinds(tokens, format)
    is_given = format is not None
    format = format or evident_format(tokens)
    if format in _TSPLIB_FORMATS:
        instance = read_tsplib(path, format if is_given else None, reading)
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
    readers = {"orlib": _read_orlib, "ufllib": _read_ufllib, "triplets": _read_triplets, **READERS}
    return readers[format or format_by_lines(tokens) or "orlib"](tokens)


def evident_format(tokens: Tokens) -> str | None:
    """Return the format that a file's first lines show beyond doubt. OR-Library's and those like it have no sign."""
    if file_kind_of(tokens.head) == TSPLIB:
        return "tsplib"
    if _has_title(tokens) or tokens.peek_line()[2:] == ["0"]:
        return "ufllib"
    if _has_triplets(tokens):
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
    yield f"FILE: {instance.name}\n{instance.n_sites} {instance.n_customers} 0\n"
    for site, row in enumerate(instance.service_costs):
        numbers = [site + 1, instance.fixed_costs[site], *row.tolist()]
        yield " ".join(f"{number:.17g}" for number in numbers) + "\n"


def _read_ufllib(tokens: Tokens) -> Instance:
    header = tokens.take(3, "the header")
    sites, customers = sizes_in(header, tokens.place(-1))
    fixed = np.empty(sites)
    service = np.empty((sites, customers))
    for site in range(sites):
        (number,) = tokens.take(1, f"site {site + 1} of {sites}")
        if number != site + 1:
            raise tokens.error(
                f"site {site + 1} should start here, not {number:g}; the row before is too long or short", -1
            )
        row = tokens.take(customers + 1, f"the costs of site {site + 1}")
        fixed[site], service[site] = row[0], row[1:]
    return finish(tokens, fixed, service)


def _has_triplets(tokens: Tokens) -> bool:
    """Tell whether a file lists its links as triplets.

    OR-Library has two numbers for each site. Here there is one, and the lines after those have three.
    """
    sites, *rest = tokens.peek_line()
    if len(rest) != 1 or not re.fullmatch(r"[0-9]{1,6}", sites):
        return False
    lines = tokens.peek_lines(int(sites) + _LINES_LOOKED_AT)[1:]
    counts = list(itertools.accumulate(map(len, lines)))
    if int(sites) not in counts:
        return False
    triplets = lines[counts.index(int(sites)) + 1 :]
    is_paired = all(len(line) == 2 for line in lines[: int(sites)])
    fit = (len(line) == 3 and all(map(str.isdecimal, line[:2])) and int(line[0]) <= int(sites) for line in triplets)
    return bool(triplets) and not is_paired and all(fit)


def _read_triplets(tokens: Tokens) -> Instance:
    """Read triplets as COIN-OR's Vol has them: ids count from 1, and a pair that is left out is forbidden."""
    sites, customers = sizes_in(tokens.take(2, "the header"), tokens.place(-1))
    fixed = tokens.take(sites, "the fixed costs")
    service = np.full((sites, customers), np.inf)
    while not tokens.at_end():
        count = max(1, tokens.at_hand() // 3)
        site, customer, cost = tokens.take(3 * count, "a site, a customer and their cost").reshape(count, 3).T
        is_pair = (
            (site % 1 + customer % 1 == 0) & (site >= 1) & (site <= sites) & (customer >= 1) & (customer <= customers)
        )
        for at in np.flatnonzero(~is_pair)[:1]:
            cause = f"there is no site {site[at]:g} with a customer {customer[at]:g}; both count from 1"
            raise tokens.error(cause, 3 * (at - count) + 2)
        pairs = ((site - 1) * customers + customer - 1).astype(np.int64)
        is_first = np.isin(np.arange(count), np.unique(pairs, return_index=True)[1]) & np.isinf(service.flat[pairs])
        for at in np.flatnonzero(~is_first)[:1]:
            raise tokens.error(
                f"site {site[at]:g} and customer {customer[at]:g} have a cost already", 3 * (at - count) + 2
            )
        service.flat[pairs] = cost
    if np.isinf(service).all():
        raise tokens.error("the file ends before its costs do", -1)
    return finish(tokens, fixed, service)


def _read_orlib(tokens: Tokens) -> Instance:
    sites, customers = sizes_in(tokens.take(2, "the header"), tokens.place(-1))
    pairs = tokens.take(2 * sites, f"the {sites:,} sites", placeholder="capacity").reshape(sites, 2)
    first = tokens.take_up_to(sites + 1, "the costs of customer 1")
    if len(first) <= sites:
        others = [name for family in families().values() for name in family.formats if name not in FORMATS]
        cure = " or ".join(spell("format", name) for name in others)
        hint = "" if len(first) else f". If it is another problem's file, give {cure}"
        raise tokens.error(f"the file ends within the costs of customer 1 of {customers}{hint}", -1)
    rows = np.empty((sites + 1, customers))  # The first has the demand, which the costs already include.
    rows[:, 0] = first
    for customer in range(1, customers):
        rows[:, customer] = tokens.take(sites + 1, f"the costs of customer {customer + 1}")
    return finish(tokens, pairs[:, 1], rows[1:], rows[0], pairs[:, 0])
