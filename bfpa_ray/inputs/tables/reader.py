"""Putting an instance together from its tables, and saying how they were read.

The rule throughout is to use the evidence, and when it leaves doubt, to say so and name the flag that settles it.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.inputs.reading import Reading
from bfpa_ray.inputs.tables.ids import Side, check_ids
from bfpa_ray.inputs.tables.listing import Listing
from bfpa_ray.inputs.tables.long_table import as_long_table, belongs_to, from_long_table
from bfpa_ray.inputs.tables.matrix import from_matrix, read_matrix
from bfpa_ray.inputs.tables.network import Network, from_coordinates
from bfpa_ray.inputs.tables.opening import open_table
from bfpa_ray.inputs.tables.points import geography_of, has_points
from bfpa_ray.inputs.tables.roles import IDS, Ground
from bfpa_ray.inputs.tables.roster import Roster
from bfpa_ray.inputs.tables.spec import Tables
from bfpa_ray.inputs.text import stem
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.problems.location.constraints import Terms, restricted
from bfpa_ray.problems.location.instance import Instance, check_size, instance_of
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography

log = logging.getLogger(__name__)


def read_tables(spec: Tables, constraints: Constraints, reading: Reading) -> list[Instance]:
    """An instance for each number of sites."""
    constraints.refuse_needless(fixed_cost=spec.fixed_cost is not None, rate=spec.rate != 1)
    if spec.costs is None:
        if spec.sites is None or spec.customers is None:
            raise InputError("Give --costs, or both --sites and --customers.")
        for name in [name for name in ("rows", "header", "empty") if getattr(spec, name) is not None][:1]:
            raise InputError(f"--{name} is about the table of --costs, and there is none. Leave it out.")
    else:
        reading.refuse_rounding("--costs")
    return _Reader(spec, constraints).instances(reading.rounding or "none")


class _Reader:
    def __init__(self, spec: Tables, constraints: Constraints) -> None:
        self._spec, self._constraints = spec, constraints
        self._chosen: dict[str, str] = dict(spec.columns or {})  # type: ignore[arg-type]
        self._rosters = {
            role: Roster(open_table(source, f"{role}s", spec.encoding), f"{role}s", self._chosen, spec.decimal)
            for role in IDS
            if (source := getattr(spec, f"{role}s")) is not None
        }
        self._long_table: Listing | None = None
        self._lacks_fixed_costs = False
        self._obeyed: set[str] = set()  # The chosen roles that a matrix has.
        self._paths = {role: roster.sheet.path for role, roster in self._rosters.items()}

    def instances(self, rounding: str) -> list[Instance]:
        spec, network = self._spec, None if self._spec.costs is None else self._costs()
        for roster in self._rosters.values():
            roster.settle()
        self._check_choices()
        geography = self._geography(is_needed=network is None)
        for roster in self._rosters.values():
            roster.refuse_repeats()
        if network is None:
            assert geography
            network = from_coordinates(
                self._rosters["site"].side(), self._rosters["customer"].side(), geography, rounding
            )
        check_ids(network.sites)
        check_ids(network.customers)
        fixed, capacity = self._fixed_costs(network), self._capacities(network)
        loads, demand = self._loads(network, capacity), self._demand(network)
        weights = np.full(network.customers.count, spec.rate) * (1 if demand is None else demand)
        service = network.service.with_tariff(weights=None if demand is None and spec.rate == 1 else weights)
        name, sites, customers = stem(self._paths.get("costs") or self._paths["site"]), network.sites, network.customers
        given = Terms(name, fixed, service, np.zeros(0, np.int64), None, capacity, None)
        is_weighed, demand = demand is not None, demand if loads is None else loads
        each = [
            restricted(given, constraints, demand, sites.ids)
            for constraints in self._with_open_sites(self._constraints, sites).each()
        ]
        log.info("%s", self._account(network, is_weighed))
        return [instance_of(terms, sites.ids, customers.ids, geography, demand, customers.describe) for terms in each]

    def _costs(self) -> Network:
        spec, sheet = self._spec, open_table(self._spec.costs, "costs", self._spec.encoding)
        self._paths["costs"] = sheet.path
        if spec.header == "no":
            sheet = replace(sheet, header=None)
        self._long_table = as_long_table(sheet, spec, self._chosen)
        if self._long_table:
            return self._in_listed_order(from_long_table(self._long_table, spec, self._rosters))
        matrix = read_matrix(sheet, spec, self._chosen)
        self._obeyed = matrix.obeyed
        return self._in_listed_order(from_matrix(matrix, spec.rows, self._rosters))

    def _in_listed_order(self, network: Network) -> Network:
        """The lists of sites and customers decide the order. One with no costs has only forbidden links."""
        if not self._rosters:
            return network
        (rows, sites), (columns, customers) = (self._aligned(side) for side in (network.sites, network.customers))
        check_size(sites.place(0), sites.count, customers.count, isinstance(network.service, MatrixService))
        service = network.service.rearranged(rows, columns)
        margins = {role: values[columns if role == "demand" else rows] for role, values in network.margins.items()}
        return replace(network, sites=sites, customers=customers, service=service, margins=margins)

    def _aligned(self, side: Side) -> tuple[Indices, Side]:
        return (
            self._rosters[side.role].aligned_with(side) if side.role in self._rosters else (np.arange(side.count), side)
        )

    def _listings(self) -> list[Listing]:
        return [*self._rosters.values(), *filter(None, [self._long_table])]

    def _check_choices(self) -> None:
        listings = self._listings()
        for role, names in self._chosen.items():
            if (
                names
                and role not in self._obeyed
                and not any(one.grounds.get(role) == Ground.CHOSEN for one in listings)
            ):
                found = f" {listings[-1].columns_are()}." if listings else ""
                raise InputError(f"columns gives {role}={quoted(names)}, but no table has that column.{found}")
        if self._spec.fixed_cost is not None and self._chosen.get("fixed_cost"):
            raise InputError("--fixed-cost and --columns fixed_cost= contradict each other; give one of them.")

    def _geography(self, is_needed: bool) -> Geography | None:
        """Beside a table of costs it serves only the map, so a fault in it need not stop anything."""
        if len(self._rosters) < 2:
            return None
        sites, customers = self._rosters.values()
        try:
            found = geography_of(sites, customers, self._chosen)
            if found and is_needed:
                sites.tell_namesakes_apart(found.sites)
                customers.tell_namesakes_apart(found.customers)
            geography = found and Geography(sites.each(found.sites), customers.each(found.customers), found.spherical)
        except InputError as error:
            if is_needed:
                raise
            log.warning("There will be no map. %s", error)
            return None
        if is_needed and not geography:
            lacking = next((one for one in (sites, customers) if not has_points(one)), sites)
            raise InputError(
                f"{lacking.columns_are()}. Both tables need x and y, or both latitude and longitude; name them with "
                "--columns, or give --costs."
            )
        return geography

    def _fixed_costs(self, network: Network) -> Floats:
        if self._spec.fixed_cost is not None:
            for listing in self._listings():
                listing.drop("fixed_cost")
            return np.full(network.sites.count, self._spec.fixed_cost)
        fixed = self._amounts("fixed_cost", "site", network)
        if fixed is not None:
            return fixed
        path, roster = self._paths.get("site") or self._paths["costs"], self._rosters.get("site") or self._long_table
        amounts = roster.unused_amounts() if roster else []
        hint = "a fixed_cost column in --sites"
        if roster and amounts:
            hint = f"--columns fixed_cost=NAME if it is one of {roster.labels(amounts)}"
        if self._constraints.needs_fixed_costs():
            raise InputError(
                f"{path}: has no fixed costs. Give --fixed-cost, or {hint}. Or give the number of sites, as --n-open."
            )
        self._lacks_fixed_costs = True
        return np.zeros(network.sites.count)

    def _capacities(self, network: Network) -> Floats | None:
        """A fault in them stops nothing unless they are to be heeded."""
        constraints, roster = self._constraints, self._rosters.get("site")
        if constraints.capacity is not None:
            if self._chosen.get("capacity"):
                raise InputError("--capacity and --columns capacity= contradict each other; give one of them.")
            for listing in self._listings():
                listing.drop("capacity")
            return None
        is_listed = roster is not None and "capacity" in roster
        if constraints.capacities is None and (is_listed or network.capacity_fault or "capacity" in network.margins):
            log.warning(
                "%s: the capacity column is ignored, so a site can serve any demand. Give --capacities split or single "
                "to heed it, or --capacities ignore.",
                self._paths["site" if is_listed else "costs"],
            )
        try:
            if network.capacity_fault and not is_listed:
                raise network.capacity_fault
            return roster.capacities() if roster and is_listed else network.margins.get("capacity")
        except InputError:
            if constraints.heeds_capacities():
                raise
            return None

    def _loads(self, network: Network, capacity: Floats | None) -> Floats | None:
        """What the customers take of a site's capacity, where the costs are not multiplied by that."""
        if self._chosen.get("load"):
            return self._amounts("load", "customer", network)
        is_needed = self._constraints.heeds_capacities()
        if self._is_total(network) and (is_needed or capacity is not None):
            with suppress(() if is_needed else InputError):  # type: ignore[arg-type]
                return self._amounts("demand", "customer", network)
        return None

    def _is_total(self, network: Network) -> bool:
        return network.is_total and "demand" not in self._chosen and self._constraints.cover is None

    def _demand(self, network: Network) -> Floats | None:
        if self._chosen.get("demand") == "":
            return None
        owners = [listing for listing in self._listings() if "demand" in listing]
        if self._is_total(network) and owners:
            sheet, at = owners[0].sheet, owners[0].roles["demand"]
            log.warning(
                "%s: a total cost is taken to cover the whole demand, so it is not multiplied by %s. If that cost is a "
                "distance, give --columns demand=%s; --columns demand= confirms that it is not.",
                *(self._paths["costs"], sheet.label(at), sheet.choice(at)),
            )
            for listing in owners:
                if self._constraints.heeds_capacities() and "load" not in listing:
                    listing.assign("load", listing.roles["demand"])
                listing.drop("demand")
            return None
        if (demand := self._amounts("demand", "customer", network)) is None:
            self._warn_of_unused_amounts()
        return demand

    def _warn_of_unused_amounts(self) -> None:
        for listing in filter(None, (self._rosters.get("customer"), self._long_table)):
            amounts = listing.unused_amounts()
            if amounts and listing is self._long_table:
                codes = listing.ids("customer")[1]
                amounts = [at for at in amounts if belongs_to(listing, at, codes)]
            if amounts:
                log.warning(
                    "%s: no column is named as the demand, so every customer counts alike, and %s %s not used. Give "
                    "--columns demand=%s to weigh by it, or --columns demand= to go without.",
                    listing.sheet.path,
                    *(listing.labels(amounts), "is" if len(amounts) == 1 else "are"),
                    listing.sheet.choice(amounts[0]) if len(amounts) == 1 else "NAME",
                )

    def _amounts(self, role: str, owner: str, network: Network) -> Floats | None:
        roster, others = self._rosters.get(owner), network.margins.get(role)
        if roster and roster.grounds.get(role) == Ground.WORDS and others is not None:
            roster.drop(role)
        if roster is None or role not in roster:
            return others
        values = roster.amounts(role)
        if others is not None and self._long_table and self._long_table.grounds.get(role) == Ground.WORDS:
            return values
        for at in np.flatnonzero(values != others)[:1] if others is not None else ():
            raise InputError(
                f"{roster.side().describe(at)} has a {role} of {values[at]:g}, but the costs file has another."
            )
        return values

    def _with_open_sites(self, constraints: Constraints, sites: Side) -> Constraints:
        if (roster := self._rosters.get("site")) is None:
            return constraints
        ids, given = (
            sites.ids or [*map(str, range(sites.count))],
            {"open": constraints.open, "closed": constraints.closed},
        )
        if sites.ids and roster.grounds.get("site", Ground.CHOSEN) <= Ground.WORDS:
            given = {flag: _by_id_or_row(flag, names, ids) for flag, names in given.items()}
        marked = [ids[row] for row in roster.already_open().tolist()]
        return replace(constraints, open=[*(given["open"] or ()), *marked], closed=given["closed"])

    def _account(self, network: Network, by_demand: bool) -> str:
        spec = self._spec
        cost = network.summary + (", multiplied by demand" if by_demand else ", not multiplied by demand")
        cost += f", at a rate of {spec.rate:g}" if spec.rate != 1 else ""
        cost = f"cost is {cost}"
        if (radius := self._constraints.cover) is not None:
            cost = f"a site covers those within {radius:g}, by {network.summary}"
        cost += "" if spec.fixed_cost is None else f"; every fixed cost is {spec.fixed_cost:g}"
        cost += "; there are no fixed costs" * self._lacks_fixed_costs
        accounts = [(roster.sheet.path, roster.account()) for roster in self._rosters.values()]
        if "costs" in self._paths:
            accounts.append((self._paths["costs"], self._long_table.account() if self._long_table else network.account))
        lines = [f"Read {network.sites.count:,} sites and {network.customers.count:,} customers: {cost}."]
        return "\n".join(lines + [f"  {path.name}: {account}." for path, account in accounts if account])


def _by_id_or_row(flag: str, names: Sequence[str | int] | None, ids: list[str]) -> list[str]:
    """Sites whose ids are only guessed also answer to their numbers from 0, as those without ids do."""
    found, known = [], set(ids)
    for name in map(str, names or ()):
        by_row = ids[int(name)] if name.isdecimal() and int(name) < len(ids) else name
        if name in known and by_row != name:
            log.warning(
                "--%s %s is taken as an id, and not as the number of a row. --columns site= makes it that.", flag, name
            )
        found.append(name if name in known else by_row)
    return found
