"""Benchmark files with capacities. Each may have as many numbers as an OR-Library file, so the count tells nothing."""

import itertools

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.errors import counted
from bfpa_ray.problems.location.formats.matrices import finish, sizes_in
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography, PointService

_ROWS_LOOKED_AT = 3
_LINES_LOOKED_AT = 1000


def _read_coursera(tokens: Tokens) -> Instance:
    """Read a file of the Discrete Optimization course. A cost is the plain distance, whatever the demand."""
    sites, customers = sizes_in(tokens.take(2, "the header"), tokens.place(-1), as_matrix=False)
    site_rows = _placed_rows(tokens, sites, 2, "site")
    customer_rows = _placed_rows(tokens, customers, 1, "customer")
    service = PointService(Geography(site_rows[:, 2:].copy(), customer_rows[:, 1:].copy(), spherical=False))
    return finish(tokens, site_rows[:, 0], service, customer_rows[:, 0], site_rows[:, 1])


def _placed_rows(tokens: Tokens, count: int, amounts: int, what: str) -> Floats:
    """Read rows that each have some amounts, and then x and y."""
    rows = np.empty((count, amounts + 2))
    for at, row in enumerate(rows):
        row[:amounts] = tokens.take(amounts, f"{what} {at + 1} of {count}")
        row[amounts:] = tokens.take(2, f"the position of {what} {at + 1}", least=-np.inf)
    return rows


def _read_holmberg(tokens: Tokens) -> Instance:
    sites, customers = sizes_in(tokens.take(2, "the header"), tokens.place(-1))
    capacity, fixed = tokens.take(2 * sites, f"the {sites:,} sites").reshape(sites, 2).T
    demand = tokens.take(customers, "the demands")
    service = _rows_of_sites(tokens, sites, customers)
    if not tokens.at_end() and (surplus := tokens.at_hand()) < customers:  # One of the published files has some.
        doubt(f"{tokens.place()}: has {counted(surplus, 'number')} after the last site's costs.", "surplus-numbers")
        tokens.skip(surplus)
    return finish(tokens, fixed, service, demand, capacity)


def _read_tbed(tokens: Tokens) -> Instance:
    sites, customers = sizes_in(tokens.take(2, "the header"), tokens.place(-1))
    demand = tokens.take(customers, "the demands")
    capacity = tokens.take(sites, "the capacities")
    fixed = tokens.take(sites, "the fixed costs")
    service = MatrixService(_rows_of_sites(tokens, sites, customers)).with_cost_function(weights=demand)
    return finish(tokens, fixed, service, demand, capacity)


def _rows_of_sites(tokens: Tokens, sites: int, customers: int) -> Floats:
    rows = np.empty((sites, customers))
    for site in range(sites):
        rows[site] = tokens.take(customers, f"the costs of site {site + 1}")
    return rows


READERS = {"coursera": _read_coursera, "holmberg": _read_holmberg, "tbed": _read_tbed}


def format_by_lines(tokens: Tokens) -> str | None:
    """Tell the format of a file that might be OR-Library's, by where its lines end."""
    header = tokens.peek_line()
    if len(header) != 2 or not all(word.isdecimal() and 0 < int(word[:10]) < 10**9 for word in header):
        return None
    sites, customers = map(int, header)
    # Only OR-Library's files have a word for a capacity, or each demand on a line of its own.
    has_placeholder = any(line[0].lower() == "capacity" for line in tokens.peek_lines(2))
    if has_placeholder or _lines_end_with(tokens, [2 * sites] + [1, sites] * min(customers, _ROWS_LOOKED_AT)):
        return None
    if _has_coursera_lines(tokens, sites, customers):
        # OR-Library's lines may end anywhere, so only the count of numbers rules that format out.
        if 4 * sites + 3 * customers == 2 * sites + customers * (sites + 1):
            doubt(_say_which(tokens, ["coursera"]))
        return "coursera"
    rows = [customers] * min(sites, _ROWS_LOOKED_AT)
    layouts = {"holmberg": [2 * sites, customers], "tbed": [customers, sites, sites]}
    if fitting := [format for format, parts in layouts.items() if _lines_end_with(tokens, parts + rows)]:
        doubt(_say_which(tokens, fitting))
        return fitting[0]
    return None


def _has_coursera_lines(tokens: Tokens, sites: int, customers: int) -> bool:
    widths = [4] * min(sites, _LINES_LOOKED_AT)
    if sites <= _LINES_LOOKED_AT:
        widths += [3] * min(customers, _ROWS_LOOKED_AT)
    return [*map(len, tokens.peek_lines(1 + len(widths))[1:])] == widths


def _say_which(tokens: Tokens, fitting: list[str]) -> str:
    return (
        f"{tokens.path}: its lines end as in the {' or '.join(fitting)} format, but it may be OR-Library's too. "
        f"Say which it is, with --format {' or --format '.join([*fitting, 'orlib'])}."
    )


def _lines_end_with(tokens: Tokens, parts: list[int]) -> bool:
    """Tell whether a line ends with each of these numbers of words after the header."""
    line_ends = itertools.accumulate(map(len, tokens.lines_at_hand()))
    return all(
        next((end for end in line_ends if end >= wanted), None) == wanted
        for wanted in itertools.accumulate([2, *parts])
    )
