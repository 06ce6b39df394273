"""Telling the benchmark formats apart by content, and reading those of OR-Library, UflLib, Vol and knapsacks."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.file_kinds import TSPLIB, file_kind_of
from bfpa_ray.core.reading.text import open_bytes, stem
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.errors import InputError
from bfpa_ray.problems.knapsack.problem import Knapsack
from bfpa_ray.problems.location.formats.capacitated import READERS, format_by_lines
from bfpa_ray.problems.location.formats.matrices import finish, sizes_in
from bfpa_ray.problems.location.formats.pmed import is_pmed, read_pmed
from bfpa_ray.problems.location.formats.tsplib import read_tsplib
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.search.instances.reading import Reading
from bfpa_ray.search.problem import MAX_BITS

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".geojson")
_LINES_LOOKED_AT = 20
_TSPLIB_FORMATS = ("tsplib", "vrplib")
_KNAPSACK_FORMATS = ("profit-weight", "weight-profit")
_KNAPSACK_FLAGS = "--format profit-weight or --format weight-profit"


def read_problem(
    path: Path, *, knapsack: bool = False, reading: Reading | None = None, needs_fixed_costs: bool = True
) -> Instance | Knapsack:
    """Read a benchmark file. `knapsack` settles a file that could be a cut-off OR-Library one."""
    reading = reading or Reading()
    with open_bytes(path) as stream:
        file_kind, tokens = file_kind_of(stream.peek(1 << 14)), Tokens(path, stream)  # type: ignore[attr-defined]
        format = _format_of(tokens, file_kind, reading.format)
        if format in _TSPLIB_FORMATS:
            instance = read_tsplib(path, reading)
            if needs_fixed_costs and reading.fixed_cost is None:
                raise InputError(f"{path}: a TSPLIB file has no fixed costs. Give --n-open, --cover or --fixed-cost.")
            return instance
        reading.refuse_rounding(path)
        if format == "pmed":
            return read_pmed(tokens, reading.fixed_cost or 0.0)
        reading.refuse_fixed_cost(path)
        format = format or (None if knapsack else format_by_lines(tokens))
        match format:
            case "ufllib":
                return _read_ufllib(tokens)
            case "triplets":
                return _read_triplets(tokens)
            case _ if format in READERS:
                return READERS[format](tokens)
            case _:
                return _read_orlib_or_knapsack(tokens, knapsack or format in _KNAPSACK_FORMATS, format)


def _format_of(tokens: Tokens, file_kind: str | None, given: str | None) -> str | None:
    """Tell a file's format, and pass over UflLib's title.

    It is None for OR-Library or knapsack, whose reader tells them apart.
    """
    path = tokens.path
    first_line = tokens.peek_line()
    if not first_line:
        raise InputError(f"{path}: the file is empty.")
    if file_kind == TSPLIB and given not in (None, *_TSPLIB_FORMATS):
        raise InputError(f"{path}: holds {file_kind}, but --format is {given}.")
    if file_kind == TSPLIB:
        return given or "tsplib"
    titled = first_line[0].upper().startswith("FILE:")
    if not titled and path.name.lower().endswith(_TABLE_ENDINGS):
        raise InputError(f"{path}: is a table. Give it as --costs, or as --sites with --customers.")
    if file_kind:
        raise InputError(
            f"{path}: holds {file_kind}, which is not read as an instance. The formats are OR-Library, UflLib, "
            "triplets, pmed, TSPLIB, Coursera, Holmberg, tbed and knapsack; tables go to --costs, "
            "or to --sites and --customers."
        )
    if titled:
        tokens.skip(len(first_line))
    if given or titled or first_line[2:] == ["0"]:
        return given or "ufllib"
    return "triplets" if _has_triplets(tokens) else "pmed" if is_pmed(tokens) else None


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


def _read_orlib_or_knapsack(tokens: Tokens, knapsack: bool, format: str | None) -> Instance | Knapsack:
    is_header_split = len(tokens.peek_line()) == 1
    header = tokens.take(2, "the header")
    place = tokens.place(-1)
    if not 1 <= header[0] <= MAX_BITS or header[0] % 1:
        sizes_in(header, place)  # Refuses, before anything that large is read.
    count = int(header[0])
    pairs = tokens.take(2 * count, f"the {count:,} sites or items", placeholder="capacity").reshape(count, 2)
    first = tokens.take_up_to(count + 1, "the costs of customer 1")
    if len(first) == 0 or (len(first) == count and np.isin(first, (0, 1)).all()):
        items = np.nan_to_num(pairs)
        # An OR-Library file cut off after its sites has this shape too, with equal capacities as profits.
        if knapsack or (format is None and np.ptp(items[:, 0]) > 0 and items[:, 1].max() <= header[1]):
            return _knapsack_of(tokens.path, items, header[1], format, is_header_split)
    if knapsack:
        raise tokens.error(f"there are numbers after the {count} items that the header promises", -1)
    sites, customers = sizes_in(header, place)
    if len(first) <= sites:
        hint = "" if len(first) else f". If it is a knapsack, give {_KNAPSACK_FLAGS}"
        raise tokens.error(f"the file ends within the costs of customer 1 of {customers}{hint}", -1)
    rows = np.empty((sites + 1, customers))  # The first has the demand, which the costs already include.
    rows[:, 0] = first
    for customer in range(1, customers):
        rows[:, customer] = tokens.take(sites + 1, f"the costs of customer {customer + 1}")
    return finish(tokens, pairs[:, 1], rows[1:], rows[0], pairs[:, 0])


def _knapsack_of(path: Path, items: Floats, capacity: float, format: str | None, is_header_split: bool) -> Knapsack:
    """Make a knapsack of a file's two columns.

    Under a header of one line, profits come first. Collections with a header of two lines have either order.
    """
    if is_header_split and format not in _KNAPSACK_FORMATS and (items[:, 0] != items[:, 1]).any():
        doubt(f"{path}: in a knapsack file of this layout, either column may be the weight. Give {_KNAPSACK_FLAGS}.")
    if format == "weight-profit":
        weights, profits = items.T
    else:
        profits, weights = items.T
    return Knapsack(profits, weights, capacity, name=stem(path))
