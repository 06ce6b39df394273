"""The formats of OR-Library, UflLib and Vol, and how all the benchmark files that hold a matrix begin and end."""

import itertools
import re

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.search.family import families

_LINES_LOOKED_AT = 20


def read_sizes(tokens: Tokens, header_length: int = 2, as_matrix: bool = True) -> tuple[int, int]:
    """Read a header that begins with the numbers of sites and customers.

    `as_matrix` says whether the instance must be small enough to be held as a matrix.
    """
    sizes = tokens.take(header_length, "the header")[:2]
    file_and_line = tokens.file_and_line(-1)
    if (sizes % 1).any():
        raise InputError(f"{file_and_line}: the header must count sites and customers in whole numbers.")
    sites, customers = map(int, sizes)
    check_size(file_and_line, sites, customers, as_matrix)
    return sites, customers


def finished_instance(
    tokens: Tokens,
    fixed: Floats,
    service: Floats | Service,
    *,
    demand: Floats | None = None,
    capacity: Floats | None = None,
) -> Instance:
    """Make the instance of a file, which must have been read to its end."""
    if not tokens.at_end():
        sites, customers = service.shape
        raise tokens.error(f"extra data after the {sites} sites x {customers} customers of the header")
    geography = getattr(service, "geography", None)
    return Instance(
        fixed, service, name=stem(tokens.path), geography=geography, demand=demand, capacity=capacity, copy=False
    )


def read_orlib(tokens: Tokens) -> Instance:
    """Read each site's capacity and fixed cost, and then each customer's demand and its cost from every site."""
    sites, customers = read_sizes(tokens)
    capacity, fixed = tokens.take(2 * sites, f"the {sites:,} sites", placeholder="capacity").reshape(sites, 2).T
    first_customer = tokens.take_up_to(sites + 1, "the costs of customer 1")
    if len(first_customer) <= sites:
        hint = "" if len(first_customer) else f". If it is another problem's file, give {_other_problems_formats()}"
        raise tokens.error(f"the file ends within the costs of customer 1 of {customers}{hint}", -1)
    rows = np.empty((sites + 1, customers))  # The first has the demand, which the costs already include.
    rows[:, 0] = first_customer
    for customer in range(1, customers):
        rows[:, customer] = tokens.take(sites + 1, f"the costs of customer {customer + 1}")
    return finished_instance(tokens, fixed, rows[1:], demand=rows[0], capacity=capacity)


def _other_problems_formats() -> str:
    location_formats = families()["location"].formats
    all_formats = [format for family in families().values() for format in family.formats]
    return " or ".join(spell("format", format) for format in all_formats if format not in location_formats)


def read_ufllib(tokens: Tokens) -> Instance:
    """Read a row for each site, with its number from 1, its fixed cost, and its cost to every customer."""
    sites, customers = read_sizes(tokens, header_length=3)
    fixed = np.empty(sites)
    service = np.empty((sites, customers))
    for site in range(sites):
        (number,) = tokens.take(1, f"site {site + 1} of {sites}")
        if number != site + 1:
            cause = f"site {site + 1} should start here, not {number:g}; the row before is too long or short"
            raise tokens.error(cause, -1)
        row = tokens.take(customers + 1, f"the costs of site {site + 1}")
        fixed[site] = row[0]
        service[site] = row[1:]
    return finished_instance(tokens, fixed, service)


def has_triplets(tokens: Tokens) -> bool:
    """Tell whether a file lists its links as triplets.

    OR-Library has two numbers for each site. Here there is one, and the lines after those have three.
    """
    header = tokens.peek_line()
    if len(header) != 2 or not re.fullmatch(r"[0-9]{1,6}", header[0]):
        return False
    sites = int(header[0])
    lines = tokens.peek_lines(sites + _LINES_LOOKED_AT)[1:]
    line_ends = list(itertools.accumulate(map(len, lines)))
    if sites not in line_ends or all(len(line) == 2 for line in lines[:sites]):
        return False

    def is_triplet(line: list[str]) -> bool:
        return len(line) == 3 and line[0].isdecimal() and line[1].isdecimal() and int(line[0]) <= sites

    after_fixed_costs = lines[line_ends.index(sites) + 1 :]
    return bool(after_fixed_costs) and all(map(is_triplet, after_fixed_costs))


def read_triplets(tokens: Tokens) -> Instance:
    """Read triplets as COIN-OR's Vol has them: ids count from 1, and a pair that is left out is forbidden."""
    sites, customers = read_sizes(tokens)
    fixed = tokens.take(sites, "the fixed costs")
    service = np.full((sites, customers), np.inf)
    while not tokens.at_end():
        _read_triplets_at_hand(tokens, service)
    if np.isinf(service).all():
        raise tokens.error("the file ends before its costs do", -1)
    return finished_instance(tokens, fixed, service)


def _read_triplets_at_hand(tokens: Tokens, service: Floats) -> None:
    """Write the triplets of one block of the file into the matrix."""
    n_sites, n_customers = service.shape
    count = max(1, tokens.at_hand() // 3)
    sites, customers, costs = tokens.take(3 * count, "a site, a customer and their cost").reshape(count, 3).T

    def error_at(triplet: int, cause: str) -> InputError:
        return tokens.error(cause, 3 * (triplet - count) + 2)

    is_site = (sites % 1 == 0) & (sites >= 1) & (sites <= n_sites)
    is_customer = (customers % 1 == 0) & (customers >= 1) & (customers <= n_customers)
    is_pair = is_site & is_customer
    if not is_pair.all():
        faulty = int(is_pair.argmin())
        cause = f"there is no site {sites[faulty]:g} with a customer {customers[faulty]:g}; both count from 1"
        raise error_at(faulty, cause)

    cells = ((sites - 1) * n_customers + customers - 1).astype(np.int64)
    _, first_uses = np.unique(cells, return_index=True)
    is_new = np.isin(np.arange(count), first_uses) & np.isinf(service.flat[cells])
    if not is_new.all():
        faulty = int(is_new.argmin())
        raise error_at(faulty, f"site {sites[faulty]:g} and customer {customers[faulty]:g} have a cost already")
    service.flat[cells] = costs
