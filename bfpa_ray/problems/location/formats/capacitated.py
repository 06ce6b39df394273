"""Benchmark files with capacities. Each may have as many numbers as an OR-Library file, so the count tells nothing."""

import itertools

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.core.wording import counted, spell
from bfpa_ray.problems.location.formats.matrices import finished_instance, read_sizes
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography, PointService

_ROWS_LOOKED_AT = 3
_LINES_LOOKED_AT = 1000


def read_coursera(tokens: Tokens) -> Instance:
    """Read a file of the Discrete Optimization course. A cost is the plain distance, whatever the demand.

    Each site has a fixed cost, a capacity, x and y. Then each customer has a demand, x and y.
    """
    sites, customers = read_sizes(tokens, as_matrix=False)
    (fixed, capacity), site_points = _read_places(tokens, sites, "site", amounts_each=2)
    (demand,), customer_points = _read_places(tokens, customers, "customer", amounts_each=1)
    service = PointService(Geography(site_points, customer_points, spherical=False))
    return finished_instance(tokens, fixed, service, demand=demand, capacity=capacity)


def _read_places(tokens: Tokens, count: int, noun: str, amounts_each: int) -> tuple[Floats, Floats]:
    """Read rows that each have some amounts, and then x and y. Return an array for each amount, and the points."""
    amounts = np.empty((count, amounts_each))
    points = np.empty((count, 2))
    for row in range(count):
        amounts[row] = tokens.take(amounts_each, f"{noun} {row + 1} of {count}")
        points[row] = tokens.take(2, f"the position of {noun} {row + 1}", least=-np.inf)
    return amounts.T, points


def read_holmberg(tokens: Tokens) -> Instance:
    """Read each site's capacity and fixed cost, the demands, and each site's costs for whole demands."""
    sites, customers = read_sizes(tokens)
    capacity, fixed = tokens.take(2 * sites, f"the {sites:,} sites").reshape(sites, 2).T
    demand = tokens.take(customers, "the demands")
    service = _rows_of_sites(tokens, sites, customers)
    surplus = 0 if tokens.at_end() else tokens.at_hand()  # The words that have been read but not taken.
    if 0 < surplus < customers:  # One of the published files has some.
        refuse_doubtful(
            f"{tokens.file_and_line()}: has {counted(surplus, 'number')} after the last site's costs.",
            "surplus-numbers",
        )
        tokens.skip(surplus)
    return finished_instance(tokens, fixed, service, demand=demand, capacity=capacity)


def read_tbed(tokens: Tokens) -> Instance:
    """Read Avella and Boccia's format: demands, capacities, fixed costs, and each site's costs per unit of demand."""
    sites, customers = read_sizes(tokens)
    demand = tokens.take(customers, "the demands")
    capacity = tokens.take(sites, "the capacities")
    fixed = tokens.take(sites, "the fixed costs")
    service = MatrixService(_rows_of_sites(tokens, sites, customers)).with_cost_function(weights=demand)
    return finished_instance(tokens, fixed, service, demand=demand, capacity=capacity)


def _rows_of_sites(tokens: Tokens, sites: int, customers: int) -> Floats:
    rows = np.empty((sites, customers))
    for site in range(sites):
        rows[site] = tokens.take(customers, f"the costs of site {site + 1}")
    return rows


def format_by_lines(tokens: Tokens) -> str | None:
    """Tell the format of a file that might be OR-Library's, by where its lines end."""
    header = tokens.peek_line()
    if len(header) != 2 or not all(word.isdecimal() and 0 < int(word[:10]) < 10**9 for word in header):
        return None
    sites, customers = map(int, header)
    # Only OR-Library's files have a word for a capacity, or each demand on a line of its own.
    has_placeholder = any(line[0].lower() == "capacity" for line in tokens.peek_lines(2))
    orlib_customers = [1, sites] * min(customers, _ROWS_LOOKED_AT)
    if has_placeholder or _lines_end_with(tokens, [2 * sites, *orlib_customers]):
        return None
    if _has_coursera_lines(tokens, sites, customers):
        # OR-Library's lines may end anywhere, so only the count of numbers rules that format out.
        coursera_count = 4 * sites + 3 * customers
        orlib_count = 2 * sites + customers * (sites + 1)
        if coursera_count == orlib_count:
            _doubt_format(tokens, ["coursera"])
        return "coursera"
    cost_rows = [customers] * min(sites, _ROWS_LOOKED_AT)
    sections = {"holmberg": [2 * sites, customers, *cost_rows], "tbed": [customers, sites, sites, *cost_rows]}
    fitting = [format for format, lengths in sections.items() if _lines_end_with(tokens, lengths)]
    if not fitting:
        return None
    _doubt_format(tokens, fitting)
    return fitting[0]


def _has_coursera_lines(tokens: Tokens, sites: int, customers: int) -> bool:
    """Tell whether the header is followed by a line of four words for each site, and then by lines of three."""
    widths = [4] * min(sites, _LINES_LOOKED_AT)
    if sites <= _LINES_LOOKED_AT:
        widths += [3] * min(customers, _ROWS_LOOKED_AT)
    lines = tokens.peek_lines(1 + len(widths))[1:]
    return [len(line) for line in lines] == widths


def _doubt_format(tokens: Tokens, fitting: list[str]) -> None:
    cures = " or ".join(spell("format", format) for format in [*fitting, "orlib"])
    refuse_doubtful(
        f"{tokens.path}: its lines end as in the {' or '.join(fitting)} format, but it may be OR-Library's too. "
        f"Say which it is, with {cures}."
    )


def _lines_end_with(tokens: Tokens, section_lengths: list[int]) -> bool:
    """Tell whether a line ends with the header, and with each of the sections of so many words that follow it."""
    line_ends = itertools.accumulate(map(len, tokens.lines_at_hand()))
    for section_end in itertools.accumulate([2, *section_lengths]):
        next_line_end = next((end for end in line_ends if end >= section_end), None)
        if next_line_end != section_end:
            return False
    return True
