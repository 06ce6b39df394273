"""The three ways to give what serving costs: coordinates, a long table, or a matrix."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.tables.listing import Listing
from bfpa_ray.inputs.tables.matrix import Matrix
from bfpa_ray.inputs.tables.names import plain
from bfpa_ray.problems.location.instance import Geography, check_size

EARTH_RADIUS_KM = 6371.0088


@dataclass
class Side:
    """The sites or the customers."""

    role: str
    count: int
    ids: list[str] | None
    place: Callable[[int], str]

    def describe(self, at: int) -> str:
        return f"{self.place(at)}: {self.role} {quoted(self.ids[at]) if self.ids else at}"


@dataclass
class Network:
    """Sites by customers, before demand and rate."""

    sites: Side
    customers: Side
    cost: Floats
    distance: Floats
    summary: str
    margins: dict[str, Floats] = field(default_factory=dict)  # Fixed costs and demand from the same file.
    is_total: bool = False  # Whether the costs say that they cover the whole demand.


def side_of(listing: Listing, role: str) -> Side:
    return Side(role, len(listing.sheet), listing.unique_ids(role), listing.sheet.place)


def geography_of(sites: Listing, customers: Listing, chosen: Mapping[str, str]) -> Geography | None:
    pairs = [("x", "y"), ("longitude", "latitude")]
    pairs = [pair for pair in pairs if all(role in one for role in pair for one in (sites, customers))]
    pairs = [pair for pair in pairs if chosen.keys() & set(pair)] or pairs
    if len(pairs) > 1:
        raise InputError(
            f"{sites.sheet.path}: has both x/y and latitude/longitude. Choose with --columns x=NAME or latitude=NAME."
        )
    if not pairs:
        return None
    points = (np.column_stack([one.numbers(role) for role in pairs[0]]) for one in (sites, customers))
    return Geography(next(points), next(points), spherical=pairs[0][0] == "longitude")


def from_coordinates(sites: Side, customers: Side, geography: Geography) -> Network:
    check_size(sites.place(0), sites.count, customers.count)
    distance = np.empty((sites.count, customers.count))
    xs, ys = np.radians(geography.customers.T) if geography.spherical else geography.customers.T
    for site, (x, y) in enumerate(np.radians(geography.sites) if geography.spherical else geography.sites):
        if geography.spherical:
            haversine = np.sin((ys - y) / 2) ** 2 + math.cos(y) * np.cos(ys) * np.sin((xs - x) / 2) ** 2
            # To the millimetre, since the last bits of sines differ between machines.
            distance[site] = np.round(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))), 6)
        else:
            distance[site] = np.sqrt((xs - x) ** 2 + (ys - y) ** 2)
    summary = "great-circle km" if geography.spherical else "Euclidean distance"
    return Network(sites, customers, distance, distance, summary)


def from_long_table(listing: Listing) -> Network:
    (sites, rows), (customers, columns) = (_distinct(listing, role) for role in ("site", "customer"))
    check_size(str(listing.sheet.path), sites.count, customers.count)
    pairs = rows * customers.count + columns
    present = np.zeros(sites.count * customers.count, bool)
    present[pairs] = True
    if np.count_nonzero(present) < len(pairs):
        row = np.setdiff1d(np.arange(len(pairs)), np.unique(pairs, return_index=True)[1])[0]
        first = listing.sheet.lines[np.argmax(pairs == pairs[row])]
        raise InputError(f"{listing.describe('customer', row)} repeats the pair on line {first}.")
    matrices = {}
    for role in [role for role in ("cost", "distance") if role in listing]:
        matrices[role] = np.full((sites.count, customers.count), math.inf)
        matrices[role].reshape(-1)[pairs] = listing.numbers(role)
    used = next(iter(matrices))
    name, missing = listing.header[listing.roles[used]], len(present) - len(pairs)
    summary = f"column {quoted(name)}" + (f" ({missing:,} missing pairs are forbidden)" if missing else "")
    network = Network(sites, customers, matrices[used], matrices.get("distance", matrices[used]), summary)
    network.is_total = plain(name) == "totalcost"
    for role, side, codes in (("fixed_cost", sites, rows), ("demand", customers, columns)):
        if role in listing:
            network.margins[role] = _one_each(listing, role, side, codes)
    return network


def from_matrix(matrix: Matrix, rows: str | None, sites: Side | None, customers: Side | None) -> Network:
    sheet, (height, width) = matrix.sheet, matrix.values.shape
    down = Side("site", height, matrix.row_ids, sheet.place)
    across = Side("customer", width, matrix.column_ids, lambda _: f"{sheet.path}, line {sheet.header_line}")
    by_rows, by_columns = (
        _fit(down, sites) + _fit(across, customers),
        _fit(across, sites) + _fit(down, customers),
    )
    evident = matrix.rows or (None if by_rows == by_columns else "sites" if by_rows > by_columns else "customers")
    if rows and matrix.margins and rows != matrix.rows:
        raise InputError(f"{sheet.path}: has {next(iter(matrix.margins))} values that make its rows {matrix.rows}.")
    taken = rows or evident or "sites"
    summary = f"the matrix, its rows taken as {taken}" + ("" if rows or evident else " (else give --rows customers)")
    values = matrix.values
    if taken == "customers":
        down, across, values = across, down, values.T
        down.role, across.role = "site", "customer"
    check_size(str(sheet.path), down.count, across.count)
    return Network(down, across, values, values, summary, matrix.margins)


def positions_in(network: Side, listed: Side) -> Indices:
    """For each of the listed sites or customers, its place in the network; -1 if it has none."""
    is_index = network.ids == [*map(str, range(network.count))] and not set(network.ids) & set(listed.ids or ())
    if network.ids is None or listed.ids is None or is_index:
        if network.count != listed.count:
            raise InputError(
                f"{listed.place(listed.count - 1)}: the list ends with {listed.count} {listed.role}s, but the "
                f"costs have {network.count}."
            )
        return np.arange(listed.count)
    known = set(listed.ids)
    for at, name in enumerate(network.ids):
        if name not in known:
            raise InputError(f"{network.describe(at)} is not in {listed.place(0).rpartition(',')[0]}.")
    position = {name: at for at, name in enumerate(network.ids)}
    return np.array([position.get(name, -1) for name in listed.ids])


def _fit(edge: Side, listed: Side | None) -> int:
    if listed is None:
        return 0
    return (edge.count == listed.count) + 2 * bool(edge.ids and listed.ids and set(edge.ids) <= set(listed.ids))


def _distinct(listing: Listing, role: str) -> tuple[Side, Indices]:
    ids, codes = listing.ids(role)
    return Side(role, len(ids), ids, lambda at: listing.sheet.place(int(np.argmax(codes == at)))), codes


def _one_each(listing: Listing, role: str, side: Side, codes: Indices) -> Floats:
    numbers, values = listing.numbers(role), np.empty(side.count)
    values[codes[::-1]] = numbers[::-1]
    for row in np.flatnonzero(values[codes] != numbers)[:1]:
        raise InputError(
            f"{listing.describe(role, row)} is {numbers[row]:g}, but an earlier row of that {side.role} has "
            f"{values[codes[row]]:g}."
        )
    return values
