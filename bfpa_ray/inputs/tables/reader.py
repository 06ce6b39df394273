"""Putting an instance together from its tables, and saying how they were read."""

import logging
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.tables import shapes
from bfpa_ray.inputs.tables.listing import Listing, header_row
from bfpa_ray.inputs.tables.matrix import read_matrix
from bfpa_ray.inputs.tables.names import plain
from bfpa_ray.inputs.tables.shapes import Network, Side
from bfpa_ray.inputs.tables.sheet import Sheet, read_sheet
from bfpa_ray.inputs.tables.spec import Tables
from bfpa_ray.inputs.text import stem
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.problems.location.constraints import restrict
from bfpa_ray.problems.location.instance import Instance, check_size

log = logging.getLogger(__name__)


def read_tables(spec: Tables, constraints: Constraints) -> Instance:
    if not spec.costs and not (spec.sites and spec.customers):
        raise InputError("Give --costs, or both --sites and --customers.")
    files = _Files(spec)
    sites, customers = files.listing("sites"), files.listing("customers")
    listed_sites = shapes.side_of(sites, "site") if sites else None
    listed_customers = shapes.side_of(customers, "customer") if customers else None
    geography = shapes.geography_of(sites, customers, files.chosen) if sites and customers else None
    if spec.costs:
        network = _in_listed_order(files.network(listed_sites, listed_customers), listed_sites, listed_customers)
    elif geography and listed_sites and listed_customers:
        network = shapes.from_coordinates(listed_sites, listed_customers, geography)
    else:
        raise files.no_coordinates()
    files.check_choices()

    fixed = (
        _margin("fixed_cost", sites, network)
        if spec.fixed_cost is None
        else np.full(network.sites.count, spec.fixed_cost)
    )
    if fixed is None:
        raise InputError(
            f"{spec.sites or spec.costs}: has no fixed costs. Give --fixed-cost, or a fixed_cost column in --sites "
            "(--columns fixed_cost=NAME if it has another name)."
        )
    demand = None if network.is_total or files.chosen.get("demand") == "" else _margin("demand", customers, network)
    service = np.full(network.cost.shape, math.inf)
    np.multiply(network.cost, spec.rate * (1 if demand is None else demand), service, where=network.cost < math.inf)
    opened = restrict(constraints, fixed, service, network.distance, network.sites.ids, network.customers.describe)
    log.info("%s", _account(spec, network, demand is not None, files.notes()))
    return Instance(
        fixed,
        service,
        name=stem(Path(spec.costs or spec.sites or "")),
        site_ids=network.sites.ids,
        customer_ids=network.customers.ids,
        already_open=opened,
        geography=geography,
        copy=False,
    )


class _Files:
    """Reads the files of one spec, and remembers what was assumed and left unused."""

    def __init__(self, spec: Tables) -> None:
        self._spec = spec
        self.chosen: dict[str, str] = dict(spec.columns or {})  # type: ignore[arg-type]
        self._listings: list[Listing] = []
        self._notes: list[str] = []

    def listing(self, kind: str, sheet: Sheet | None = None) -> Listing | None:
        if not getattr(self._spec, kind):
            return None
        listing = Listing(self._sheet(kind) if sheet is None else sheet, kind, self.chosen, self._spec.decimal)
        self._listings.append(listing)
        self._notes.append(listing.note)
        return listing

    def network(self, sites: Side | None, customers: Side | None) -> Network:
        sheet = self._sheet("costs")
        roles = header_row(sheet, "costs", self.chosen)[1]
        if len(roles & {"site", "customer"}) + bool(roles & {"cost", "distance"}) < 2:
            matrix = read_matrix(sheet, self._spec.decimal)
            self._notes.append(matrix.note)
            return shapes.from_matrix(matrix, self._spec.rows, sites, customers)
        listing = self.listing("costs", sheet)
        assert listing is not None
        for role in {"site", "customer", "distance" if "distance" in roles else "cost"} - roles:
            raise InputError(f"{_columns_of(listing)}, and none is the {role}. Give --columns {role}=NAME.")
        return shapes.from_long_table(listing)

    def no_coordinates(self) -> InputError:
        self.check_choices()
        lacking = [
            one
            for one in self._listings
            if not ({"x", "y"} <= one.roles.keys() or {"latitude", "longitude"} <= one.roles.keys())
        ]
        return InputError(
            f"{_columns_of((lacking or self._listings)[0])}. Both tables need x and y, or both latitude and "
            "longitude; name them with --columns, or give --costs."
        )

    def check_choices(self) -> None:
        for role, names in self.chosen.items():
            wanted = {plain(name) for name in names.split("|")}
            if names and not any(
                role in one and plain(one.header[one.roles[role]]) in wanted for one in self._listings
            ):
                found = f" {_columns_of(self._listings[-1])}." if self._listings else ""
                raise InputError(f"columns gives {role}={quoted(names)}, but no table has that column.{found}")

    def notes(self) -> list[str]:
        unused = [quoted(name) for listing in self._listings for name in listing.unused()]
        return [*filter(None, self._notes), *([f"unused columns {', '.join(unused[:8])}"] if unused else [])]

    def _sheet(self, kind: str) -> Sheet:
        sheet = read_sheet(os.fspath(getattr(self._spec, kind)), kind, self._spec.encoding)
        self._notes.append(sheet.note)
        return sheet


def _columns_of(listing: Listing) -> str:
    sheet = listing.sheet
    return f"{sheet.path}, line {sheet.header_line}: the columns are {', '.join(map(quoted, listing.header[:12]))}"


def _in_listed_order(network: Network, sites: Side | None, customers: Side | None) -> Network:
    """The lists of sites and customers decide the order. One with no costs has only forbidden links."""
    rows, sites = _aligned(network.sites, sites)
    columns, customers = _aligned(network.customers, customers)
    check_size(sites.place(0), sites.count, customers.count)

    def arranged(values: Floats) -> Floats:
        values = values[np.ix_(rows, columns)]
        values[rows < 0], values[:, columns < 0] = math.inf, math.inf
        return values

    cost = arranged(network.cost)
    distance = cost if network.distance is network.cost else arranged(network.distance)
    margins = {role: values[rows if role == "fixed_cost" else columns] for role, values in network.margins.items()}
    return replace(network, sites=sites, customers=customers, cost=cost, distance=distance, margins=margins)


def _aligned(own: Side, listed: Side | None) -> tuple[Indices, Side]:
    if listed is None:
        return np.arange(own.count), own
    return shapes.positions_in(own, listed), replace(listed, ids=listed.ids or own.ids)


def _margin(role: str, listing: Listing | None, network: Network) -> Floats | None:
    if listing is None or role not in listing:
        return network.margins.get(role)
    values = listing.numbers(role).copy()
    for row in np.flatnonzero(values != network.margins.get(role, values))[:1]:
        raise InputError(f"{listing.describe(role, row)} is {values[row]:g}, but the costs file has another.")
    return values


def _account(spec: Tables, network: Network, by_demand: bool, notes: list[str]) -> str:
    cost = network.summary + (", multiplied by demand" if by_demand else ", not multiplied by demand")
    cost += f", at a rate of {spec.rate:g}" if spec.rate != 1 else ""
    fixed = [] if spec.fixed_cost is None else [f"every fixed cost is {spec.fixed_cost:g}"]
    sizes = f"Read {network.sites.count:,} sites and {network.customers.count:,} customers"
    return f"{sizes}: {'; '.join([f'cost is {cost}', *fixed, *notes])}."
