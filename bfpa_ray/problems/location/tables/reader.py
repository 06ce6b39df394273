"""Putting an instance together from its tables, and saying how they were read.

The rule throughout is to use the evidence, and when it leaves two readings, to refuse and name the flag for each.
"""

import shlex
from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.doubts import doubt, refusing_doubts
from bfpa_ray.core.reading.sheets.columns import plain
from bfpa_ray.core.reading.sheets.opening import open_table
from bfpa_ray.core.reading.sheets.sheet import Sheet
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.wording import logger, spell
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.location.constraints import Terms, restricted
from bfpa_ray.problems.location.doubts.background import Background, remember
from bfpa_ray.problems.location.doubts.check import check_tables
from bfpa_ray.problems.location.doubts.subject import Subject
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.options import Constraints, CostReading
from bfpa_ray.problems.location.service.handling import with_handling
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography
from bfpa_ray.problems.location.tables.amounts import Amounts
from bfpa_ray.problems.location.tables.ids import Side, refuse_broken_ids
from bfpa_ray.problems.location.tables.listing import Listing
from bfpa_ray.problems.location.tables.long_table import as_long_table, from_long_table
from bfpa_ray.problems.location.tables.matrix import from_matrix, read_matrix
from bfpa_ray.problems.location.tables.names import expected_of, fit_by_words
from bfpa_ray.problems.location.tables.network import Network, from_coordinates
from bfpa_ray.problems.location.tables.points import Chart, chart_of, has_points
from bfpa_ray.problems.location.tables.roles import IDS, Ground
from bfpa_ray.problems.location.tables.roster import Roster
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.problems.location.variants import instance_of

log = logger(__name__)


def read_tables(
    spec: Tables, constraints: Constraints, reading: CostReading, accepted: Collection[str]
) -> list[Instance]:
    """Read tables into an instance for each number of sites. `accepted` are the checks that it may fail."""
    constraints.refuse_needless(fixed_cost=spec.fixed_cost is not None, rate=spec.rate not in (None, 1))
    if spec.costs is None:
        if spec.sites is None or spec.customers is None:
            raise InputError("Give --costs, or both --sites and --customers.")
        for name in [name for name in ("rows", "header", "empty") if getattr(spec, name) is not None][:1]:
            raise InputError(f"--{name} is about the table of --costs, and there is none. Leave it out.")
    else:
        reading.refuse_rounding(spell("costs"))
    return _Reader(spec, constraints).instances(reading.rounding, accepted)


class _Reader:
    def __init__(self, spec: Tables, constraints: Constraints) -> None:
        self._spec = spec
        self._constraints = constraints
        self._chosen: dict[str, str] = dict(spec.columns or {})  # type: ignore[arg-type]
        self._rosters = {
            role: Roster(
                open_table(source, expected_of(f"{role}s"), spec.encoding), f"{role}s", self._chosen, spec.decimal
            )
            for role in IDS
            if (source := getattr(spec, f"{role}s")) is not None
        }
        self._long_table: Listing | None = None
        self._obeyed: set[str] = set()  # The chosen roles that a matrix has.
        self._paths = {role: roster.sheet.path for role, roster in self._rosters.items()}

    def instances(self, rounding: str | None, accepted: Collection[str]) -> list[Instance]:
        spec = self._spec
        network = None if self._spec.costs is None else self._costs()
        for roster in self._rosters.values():
            roster.settle()
        self._check_choices()
        chart = self._chart(is_needed=network is None)
        for roster in self._rosters.values():
            roster.refuse_repeats()
        if network is None:
            assert chart
            sites, customers = (roster.side() for roster in self._rosters.values())
            network = from_coordinates(sites, customers, chart, rounding or "none")
        elif network.has_distances:
            network.service.as_distances()
        sites = network.sites
        customers = network.customers
        refuse_broken_ids(sites)
        refuse_broken_ids(customers)
        amounts = Amounts(spec, self._constraints, network, self._rosters, self._long_table, self._paths)
        fixed = amounts.fixed_costs()
        unit_costs = amounts.unit_costs()
        capacity = amounts.capacities()
        loads = amounts.loads()
        demand = amounts.demand(
            fills_sites=self._constraints.heeds_capacities() or capacity is not None or unit_costs is not None
        )
        rate = 1.0 if spec.rate is None else spec.rate
        weights = np.full(customers.count, rate) * (1 if demand is None else demand)
        service = network.service.with_cost_function(weights=None if demand is None and rate == 1 else weights)
        name = stem(self._paths.get("costs") or self._paths["site"])
        given = Terms(name, fixed, service, np.zeros(0, np.int64), None, capacity, None)
        is_weighed = demand is not None
        demand = demand if loads is None else loads
        each = [
            restricted(given, constraints, demand, sites.ids)
            for constraints in self._with_open_sites(self._constraints, sites).each()
        ]
        log.info("%s", self._account(network, is_weighed, unit_costs is not None, amounts.lacks_fixed_costs))
        self._check(each[0], network, chart)
        if unit_costs is not None:
            handled = np.ones(customers.count) if demand is None else demand
            service = with_handling(name, each[0].service, unit_costs, handled)
            each = [terms._replace(service=service) for terms in each]
        geography = chart.geography if chart else None
        instances = [instance_of(one, sites.ids, customers.ids, geography, demand, customers.describe) for one in each]
        background = Background(
            is_from_tables=True,
            written_costs=None if spec.costs is None else network.service,
            capacity_fault=amounts.capacity_fault,
        )
        remember(instances, background.after(self._constraints, accepted))
        return instances

    def _check(self, terms: Terms, network: Network, chart: Chart | None) -> None:
        """Check the instance before it is made, since a refusal may be for a fault that the check can name."""
        sides = {"site": network.sites, "customer": network.customers}
        chart = None if self._spec.costs is not None else chart
        flags = {"capacity": self._constraints.capacity, "fixed_cost": self._spec.fixed_cost, "demand": None}
        subject = Subject(
            str(self._paths.get("costs") or self._paths["site"]),
            terms.service,
            np.flatnonzero(np.isfinite(terms.fixed)),
            network.sites.ids,
            network.customers.ids,
            geography=chart.geography if chart else None,
            guessed_axes=chart.guessed_axes if chart else None,
            loose_sides=[] if self._long_table else [role for role in IDS if role not in self._rosters],
            free_roles=[role for role, flag in flags.items() if flag is None],
            describe=lambda role, at: sides[role].describe(at),
        )
        check_tables(subject)
        if chart:
            self._doubt_unit(subject.name, chart, has_fixed_costs=bool(terms.fixed[subject.candidates].any()))

    def _doubt_unit(self, name: str, chart: Chart, has_fixed_costs: bool) -> None:
        """Ask where the plan depends on the unit of distance, and that unit may not be the one that was meant."""
        constraints = self._constraints
        rate = self._spec.rate
        if chart.unit_in_km not in (None, 1) and has_fixed_costs and constraints.cover is None and rate is None:
            doubt(
                f"{name}: distances are in {chart.unit}, the unit of its coordinate system, and are weighed against "
                f"the fixed costs. Give --rate {chart.unit_in_km:.10g} for a cost of 1 a km, --rate 1 for 1 a "
                f"{chart.unit}, or a rate of your own."
            )
        if chart.distortion and any(given is not None for given in (rate, constraints.cover, constraints.max_distance)):
            doubt(
                f"{name}: {chart.systems[0]} gets distances wrong by up to {chart.distortion:.0%} here, so they are "
                "great-circle km, and not in its own unit. A radius, a greatest distance and a rate must go by km too.",
                "km",
            )

    def _doubt_other_parts(self, sheet: Sheet) -> None:
        """Ask about a sheet or a key beside the costs that seems to be a list which was not given."""
        for role, amount in (("site", "fixed_cost"), ("customer", "demand")):
            if role in self._rosters or amount in self._chosen or getattr(self._spec, amount, None) is not None:
                continue
            for part in sheet.other_parts:
                if part.isprintable() and (plain(part) == f"{role}s" or fit_by_words(part, "costs", amount)):
                    doubt(
                        f"{sheet.path}: has {quoted(part)} beside its costs. To use that, give --{role}s "
                        f"{shlex.quote(f'{sheet.path}#{part}')}; --columns {amount}= goes without."
                    )

    def _costs(self) -> Network:
        spec = self._spec
        sheet = open_table(self._spec.costs, expected_of("costs"), self._spec.encoding)
        self._paths["costs"] = sheet.path
        self._doubt_other_parts(sheet)
        if spec.header == "no":
            sheet = replace(sheet, header=None)
        self._long_table = as_long_table(sheet, spec, self._chosen)
        if self._long_table:
            return self._in_listed_order(from_long_table(self._long_table, spec, self._rosters))
        matrix = read_matrix(sheet, spec, self._chosen)
        self._obeyed = matrix.obeyed
        return self._in_listed_order(from_matrix(matrix, spec.rows, self._rosters))

    def _in_listed_order(self, network: Network) -> Network:
        """Put the costs in the order of the lists of sites and customers.

        One with no costs has only forbidden links.
        """
        if not self._rosters:
            return network
        (rows, sites), (columns, customers) = (self._aligned(side) for side in (network.sites, network.customers))
        check_size(sites.place(0), sites.count, customers.count, isinstance(network.service, MatrixService))
        service = network.service.rearranged(rows, columns)
        margins = {
            role: values[columns if role in ("demand", "load") else rows] for role, values in network.margins.items()
        }
        return replace(network, sites=sites, customers=customers, service=service, margins=margins)

    def _aligned(self, side: Side) -> tuple[Indices, Side]:
        return (
            self._rosters[side.role].aligned_with(side) if side.role in self._rosters else (np.arange(side.count), side)
        )

    def _check_choices(self) -> None:
        listings = [*self._rosters.values(), *filter(None, [self._long_table])]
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

    def _chart(self, is_needed: bool) -> Chart | None:
        """Read the coordinates.

        Beside a table of costs they serve only the map, so a fault in them need not stop anything.
        """
        systems: dict[str, str] = self._spec.crs or {}  # type: ignore[assignment]
        lacking = [one for one in self._rosters.values() if not has_points(one)]
        if lacking or len(self._rosters) < 2:
            if is_needed:
                raise InputError(
                    f"{lacking[0].columns_are()}. Both tables need x and y, or both latitude and longitude; name them "
                    "with --columns, or give --costs."
                )
            if systems:
                raise InputError("--crs is for tables of sites and customers that both have coordinates. Leave it out.")
            return None
        sites, customers = self._rosters.values()
        try:
            with nullcontext() if is_needed else refusing_doubts():
                chart = chart_of(sites, customers, self._chosen, systems)
            found = chart.geography
            if is_needed:
                sites.tell_namesakes_apart(found.sites)
                customers.tell_namesakes_apart(found.customers)
            geography = Geography(sites.each(found.sites), customers.each(found.customers), found.spherical)
        except InputError as error:
            if is_needed:
                raise
            log.warning("There will be no map. %s", error)
            return None
        return chart._replace(geography=geography)

    def _with_open_sites(self, constraints: Constraints, sites: Side) -> Constraints:
        if (roster := self._rosters.get("site")) is None:
            return constraints
        ids = sites.ids or [*map(str, range(sites.count))]
        if not constraints.open:
            roster.doubt_unused_states()
        marked = [ids[row] for row in roster.already_open(set(map(str, constraints.closed or ()))).tolist()]
        return replace(constraints, open=[*(constraints.open or ()), *marked])

    def _account(self, network: Network, by_demand: bool, is_handled: bool, lacks_fixed_costs: bool) -> str:
        spec = self._spec
        cost = network.summary + (", multiplied by demand" if by_demand else ", not multiplied by demand")
        cost += f", at a rate of {spec.rate:g}" if spec.rate not in (None, 1) else ""
        cost = f"cost is {cost}" + ", plus the site's unit cost for all that it handles" * is_handled
        if (radius := self._constraints.cover) is not None:
            cost = f"a site covers those within {radius:g}, by {network.summary}"
        cost += "" if spec.fixed_cost is None else f"; every fixed cost is {spec.fixed_cost:g}"
        cost += "; there are no fixed costs" * lacks_fixed_costs
        has_capacities = any("capacity" in roster for roster in self._rosters.values())
        if self._constraints.capacities is None and (has_capacities or "capacity" in network.margins):
            cost += "; the capacities are not heeded without --capacities"
        accounts = [(roster.sheet.path, roster.account()) for roster in self._rosters.values()]
        if "costs" in self._paths:
            accounts.append((self._paths["costs"], self._long_table.account() if self._long_table else network.account))
        lines = [f"Read {network.sites.count:,} sites and {network.customers.count:,} customers: {cost}."]
        return "\n".join(lines + [f"  {path.name}: {account}." for path, account in accounts if account])
