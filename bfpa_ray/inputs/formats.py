"""The OR-Library, UflLib and knapsack formats, told apart by content."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError
from bfpa_ray.inputs.text import open_bytes, stem
from bfpa_ray.inputs.tokens import Tokens
from bfpa_ray.problems.knapsack.problem import Knapsack
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.problem import MAX_BITS


def read_problem(path: Path, *, knapsack: bool = False) -> Instance | Knapsack:
    """Read a benchmark file. `knapsack` settles a file that could be a cut-off OR-Library one."""
    with open_bytes(path) as stream:
        tokens = Tokens(path, stream)
        first_line = tokens.peek_line()
        if not first_line:
            raise InputError(f"{path}: the file is empty.")
        titled = first_line[0].upper().startswith("FILE:")
        if titled:
            tokens.skip(len(first_line))
        elif path.name.lower().endswith((".csv", ".tsv", ".xlsx", ".parquet")):
            raise InputError(f"{path}: is a table. Give it as --costs, or as --sites with --customers.")
        if titled or first_line[2:] == ["0"]:
            return _read_ufllib(tokens)
        return _read_orlib_or_knapsack(tokens, knapsack)


def ufllib_lines(instance: Instance) -> Iterator[str]:
    yield f"FILE: {instance.name}\n{instance.n_sites} {instance.n_customers} 0\n"
    for site, row in enumerate(instance.service_costs):
        numbers = [site + 1, instance.fixed_costs[site], *row.tolist()]
        yield " ".join(f"{number:.17g}" for number in numbers) + "\n"


def _read_ufllib(tokens: Tokens) -> Instance:
    header = tokens.take(3, "the header")
    sites, customers = _sizes(header, tokens.place(-1))
    fixed, service = np.empty(sites), np.empty((sites, customers))
    for site in range(sites):
        (number,) = tokens.take(1, f"site {site + 1} of {sites}")
        if number != site + 1:
            raise tokens.error(
                f"site {site + 1} should start here, not {number:g}; the row before is too long or short", -1
            )
        row = tokens.take(customers + 1, f"the costs of site {site + 1}")
        fixed[site], service[site] = row[0], row[1:]
    return _finish(tokens, fixed, service)


def _read_orlib_or_knapsack(tokens: Tokens, knapsack: bool) -> Instance | Knapsack:
    header = tokens.take(2, "the header")
    place = tokens.place(-1)
    if not 1 <= header[0] <= MAX_BITS or header[0] % 1:
        _sizes(header, place)  # Refuses, before anything that large is read.
    count = int(header[0])
    pairs = tokens.take(2 * count, f"the {count:,} sites or items", placeholder="capacity").reshape(count, 2)
    first = tokens.take_up_to(count + 1, "the costs of customer 1")
    if len(first) == 0 or (len(first) == count and np.isin(first, (0, 1)).all()):
        profits, weights = pairs.T
        # An OR-Library file cut off after its sites has this shape too, with equal capacities as profits.
        if knapsack or (np.ptp(profits) > 0 and weights.max() <= header[1]):
            return Knapsack(profits, weights, header[1], name=stem(tokens.path))
    if knapsack:
        raise tokens.error(f"there are numbers after the {count} items that the header promises", -1)
    sites, customers = _sizes(header, place)
    if len(first) <= sites:
        hint = "" if len(first) else f". If it is a knapsack, give it as knapsack:{tokens.path}"
        raise tokens.error(f"the file ends within the costs of customer 1 of {customers}{hint}", -1)
    service = np.empty((sites, customers))
    service[:, 0] = first[1:]  # Each row starts with a demand, which the costs already include.
    for customer in range(1, customers):
        service[:, customer] = tokens.take(sites + 1, f"the costs of customer {customer + 1}")[1:]
    return _finish(tokens, pairs[:, 1], service)


def _sizes(header: Floats, place: str) -> tuple[int, int]:
    if (header[:2] % 1).any():
        raise InputError(f"{place}: the header must count sites and customers in whole numbers.")
    sites, customers = int(header[0]), int(header[1])
    check_size(place, sites, customers)
    return sites, customers


def _finish(tokens: Tokens, fixed: Floats, service: Floats) -> Instance:
    if not tokens.at_end():
        sites, customers = service.shape
        raise tokens.error(f"extra data after the {sites} sites x {customers} customers of the header")
    return Instance(fixed, service, name=stem(tokens.path), copy=False)
