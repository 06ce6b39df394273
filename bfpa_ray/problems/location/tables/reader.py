"""Putting an instance together from its tables, and saying how they were read.

The rule throughout is to use the evidence, and when it leaves two readings, to refuse and name the option for each.

A *role* is what a column holds, such as the site's id or the demand. A *place* is a site or a customer, and a *side* is
all of one or the other. The *network* is both sides with the costs between them. Those come from coordinates, from a
matrix, or from a *long table*, which has a row for each link. *Terms* are the parts of an instance that constraints
change. To *doubt* input, or to ask about it, is to refuse it and name the option for each reading.

The constraints' `cover` is the radius of coverage. A sheet's `other_parts` name the other sheets or keys of its file.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.doubts import refuse_doubtful, refusing_doubts
from bfpa_ray.core.reading.sheets.columns import normalised
from bfpa_ray.core.reading.sheets.opening import open_table
from bfpa_ray.core.reading.sheets.sheet import Sheet
from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.constraints import Terms, restricted
from bfpa_ray.problems.location.doubts.advice import spell_column, spell_number
from bfpa_ray.problems.location.doubts.check import check_tables
from bfpa_ray.problems.location.doubts.parts import InstanceParts
from bfpa_ray.problems.location.doubts.provenance import Provenance, record_provenance
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.options import Constraints, CostReading
from bfpa_ray.problems.location.service.handling import with_handling
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography
from bfpa_ray.problems.location.tables.amounts import AmountReader, Amounts
from bfpa_ray.problems.location.tables.coordinates import Coordinates, from_coordinates, read_coordinates
from bfpa_ray.problems.location.tables.ids import SitesOrCustomers, refuse_broken_ids
from bfpa_ray.problems.location.tables.layout import as_long_table
from bfpa_ray.problems.location.tables.long_table import from_long_table
from bfpa_ray.problems.location.tables.matrix import from_matrix, read_matrix
from bfpa_ray.problems.location.tables.names import expected_of, fit_by_words
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.open_sites import doubt_unused_states, rows_marked_open
from bfpa_ray.problems.location.tables.place_table import PlaceTable
from bfpa_ray.problems.location.tables.points import has_points
from bfpa_ray.problems.location.tables.record_table import RecordTable
from bfpa_ray.problems.location.tables.roles import ID_ROLES, Evidence
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.problems.location.variants import instance_of

log = logging.getLogger(__name__)


def read_tables(
    spec: Tables, constraints: Constraints, reading: CostReading, accepted: Collection[str]
) -> list[Instance]:
    """Read tables into an instance for each number of sites. `accepted` are the checks that it may fail."""
    constraints.refuse_unused_costs(fixed_cost=spec.fixed_cost is not None, rate=spec.rate not in (None, 1))
    if spec.costs is not None:
        reading.refuse_rounding(spell("costs"))
    elif spec.sites is None or spec.customers is None:
        raise InputError(f"Give {spell('costs')}, or both {spell('sites')} and {spell('customers')}.")
    else:
        for name in ("rows", "header", "empty"):
            if getattr(spec, name) is not None:
                raise InputError(
                    f"{spell(name)} is about the table of {spell('costs')}, and there is none. Leave it out."
                )
    return _Reader(spec, constraints).read(reading.rounding or "none", accepted)


class _Reader:
    """One reading of a user's tables."""

    def __init__(self, spec: Tables, constraints: Constraints) -> None:
        self._spec = spec
        self._constraints = constraints
        # By role, the name or the number of the column that the user gave it.
        self._column_choices: dict[str, str] = dict(spec.columns or {})  # type: ignore[arg-type]
        self._place_tables: dict[str, PlaceTable] = {}
        for role, source in (("site", spec.sites), ("customer", spec.customers)):
            if source is not None:
                sheet = open_table(source, expected_of(f"{role}s"), spec.encoding)
                self._place_tables[role] = PlaceTable(sheet, role, self._column_choices, spec.decimal)
        # These are known once the costs have been read.
        self._costs_path: Path | None = None
        self._long_table: RecordTable | None = None
        self._roles_chosen_in_matrix: set[str] = set()

    def read(self, rounding: str, accepted: Collection[str]) -> list[Instance]:
        network, coordinates = self._read_network(rounding)
        amounts = AmountReader(
            network=network,
            place_tables=self._place_tables,
            long_table=self._long_table,
            costs_path=self._costs_path,
            chosen=self._column_choices,
            constraints=self._constraints,
            fixed_cost=self._spec.fixed_cost,
        ).read()
        variants = self._constrained_terms(network, amounts)
        log.info("%s", self._describe_reading(network, amounts))
        # This comes before the instance is made, since a refusal of that may be for a fault that a check can name.
        self._check(variants[0], network, coordinates if self._spec.costs is None else None)
        if amounts.unit_costs is not None:
            variants = self._with_unit_costs(variants, amounts.unit_costs, amounts.loads)

        geography = coordinates.geography if coordinates else None
        customers = network.customers
        instances = [
            instance_of(terms, network.sites.ids, customers.ids, geography, amounts.loads, customers.describe)
            for terms in variants
        ]
        provenance = Provenance(
            is_from_tables=True,
            written_costs=None if self._spec.costs is None else network.service,
            capacity_fault=amounts.capacity_fault,
        )
        record_provenance(instances, provenance.with_options(self._constraints, accepted))
        return instances

    @property
    def _path(self) -> Path:
        """The file that stands for the whole instance."""
        return self._costs_path or self._place_tables["site"].sheet.path

    # The network

    def _read_network(self, rounding: str) -> tuple[Network, Coordinates | None]:
        """Read the places, the costs between them, and their coordinates if they have any."""
        network = None if self._spec.costs is None else self._in_listed_order(self._read_costs())
        for table in self._place_tables.values():
            table.check_layout()
            table.group_rows()
        self._check_choices()
        coordinates = self._coordinates_for_distances() if network is None else self._coordinates_for_a_map()
        for table in self._place_tables.values():
            table.refuse_repeats()
        if network is None:
            assert coordinates
            sites, customers = (table.side() for table in self._place_tables.values())
            network = from_coordinates(sites, customers, coordinates, rounding)
        elif network.has_distances:
            network.service.with_lengths_as_distances()
        refuse_broken_ids(network.sites)
        refuse_broken_ids(network.customers)
        return network, coordinates

    def _read_costs(self) -> Network:
        spec = self._spec
        sheet = open_table(spec.costs, expected_of("costs"), spec.encoding)
        self._costs_path = sheet.path
        self._doubt_other_sheets(sheet)
        if spec.header == "no":
            sheet = replace(sheet, header=None)
        self._long_table = as_long_table(sheet, spec, self._column_choices)
        if self._long_table:
            return from_long_table(self._long_table, spec, self._place_tables)
        matrix = read_matrix(sheet, spec, self._column_choices)
        self._roles_chosen_in_matrix = matrix.chosen_roles
        return from_matrix(matrix, spec.rows, self._place_tables)

    def _doubt_other_sheets(self, sheet: Sheet) -> None:
        """Ask about a sheet or a key beside the costs that seems to be a list which was not given."""
        for role, amount in (("site", "fixed_cost"), ("customer", "demand")):
            is_in_an_option = amount in self._column_choices or getattr(self._spec, amount, None) is not None
            if role in self._place_tables or is_in_an_option:
                continue
            for part in sheet.other_parts:
                if part.isprintable() and (normalised(part) == f"{role}s" or fit_by_words(part, "costs", amount)):
                    as_table = spell(f"{role}s", f"{sheet.path}#{part}")
                    refuse_doubtful(
                        f"{sheet.path}: has {quoted(part)} beside its costs. To use that, give {as_table}; "
                        f"{spell_column(amount, '')} goes without."
                    )

    def _in_listed_order(self, network: Network) -> Network:
        """Put the costs in the order of the tables of sites and customers.

        A listed place that the costs lack has only forbidden links.
        """
        if not self._place_tables:
            return network
        rows, sites = self._match_with_list(network.sites)
        columns, customers = self._match_with_list(network.customers)
        first_line = sites.file_and_line(0)  # The file and the line, for a message.
        check_size(first_line, sites.count, customers.count, isinstance(network.service, MatrixService))
        service = network.service.rearranged(rows, columns)
        amounts = {
            role: values[columns if role in ("demand", "load") else rows] for role, values in network.amounts.items()
        }
        return replace(network, sites=sites, customers=customers, service=service, amounts=amounts)

    def _match_with_list(self, side: SitesOrCustomers) -> tuple[Indices, SitesOrCustomers]:
        table = self._place_tables.get(side.role)
        return table.match_with(side) if table else (np.arange(side.count), side)

    def _check_choices(self) -> None:
        """Refuse a choice of columns that no table could obey, or that another option contradicts."""
        tables = [table for table in (*self._place_tables.values(), self._long_table) if table]
        for role, name in self._column_choices.items():
            is_in_a_table = any(table.evidence.get(role) == Evidence.CHOSEN for table in tables)
            if name and not is_in_a_table and role not in self._roles_chosen_in_matrix:
                header = f" {tables[-1].describe_header()}." if tables else ""
                raise InputError(f"columns gives {role}={quoted(name)}, but no table has that column.{header}")
        if self._spec.fixed_cost is not None and self._column_choices.get("fixed_cost"):
            raise InputError(
                f"{spell('fixed_cost')} and {spell_column('fixed_cost', '')} contradict each other; give one of them."
            )

    # Coordinates

    def _coordinates_for_distances(self) -> Coordinates:
        for table in self._place_tables.values():
            if not has_points(table):
                raise InputError(
                    f"{table.describe_header()}. Both tables need x and y, or both latitude and longitude; name them "
                    f"with {spell('columns')}, or give {spell('costs')}."
                )
        by_row = self._coordinates_by_row()
        self._place_tables["site"].tell_namesakes_apart(by_row.geography.sites)
        self._place_tables["customer"].tell_namesakes_apart(by_row.geography.customers)
        return self._by_place(by_row)

    def _coordinates_for_a_map(self) -> Coordinates | None:
        """Read coordinates beside a table of costs. They serve only the map, so a fault need not stop anything."""
        if len(self._place_tables) < 2 or not all(map(has_points, self._place_tables.values())):
            if self._spec.crs:
                raise InputError(
                    f"{spell('crs')} is for tables of sites and customers that both have coordinates. Leave it out."
                )
            return None
        try:
            with refusing_doubts():
                return self._by_place(self._coordinates_by_row())
        except InputError as error:
            log.warning("There will be no map. %s", error)
            return None

    def _coordinates_by_row(self) -> Coordinates:
        systems: dict[str, str] = self._spec.crs or {}  # type: ignore[assignment]
        return read_coordinates(
            self._place_tables["site"], self._place_tables["customer"], self._column_choices, systems
        )

    def _by_place(self, by_row: Coordinates) -> Coordinates:
        sites = self._place_tables["site"].points_by_place(by_row.geography.sites)
        customers = self._place_tables["customer"].points_by_place(by_row.geography.customers)
        return by_row._replace(geography=Geography(sites, customers, by_row.geography.spherical))

    # Amounts and constraints

    def _constrained_terms(self, network: Network, amounts: Amounts) -> list[Terms]:
        """Weigh the costs by demand and rate, and apply the constraints, once for each number of sites.

        The rate is the cost of a unit of demand over a unit of distance.
        """
        rate = 1.0 if self._spec.rate is None else self._spec.rate
        weights = None
        if amounts.demand is not None:
            weights = rate * amounts.demand
        elif rate != 1:
            weights = np.full(network.customers.count, rate)
        terms = Terms(
            name=stem(self._path),
            fixed=np.zeros(network.sites.count) if amounts.fixed_costs is None else amounts.fixed_costs,
            service=network.service.with_cost_function(weights=weights),
            already_open=np.zeros(0, np.int64),
            count=None,
            capacity=amounts.capacities,
            sourcing=None,
        )
        constraints = self._constraints_with_open_sites(network.sites)
        return [restricted(terms, variant, amounts.loads, network.sites.ids) for variant in constraints.each()]

    def _constraints_with_open_sites(self, sites: SitesOrCustomers) -> Constraints:
        """Add the sites that their table marks as open to those that the user names."""
        constraints = self._constraints
        table = self._place_tables.get("site")
        if table is None:
            return constraints
        if not constraints.open and "open" not in self._column_choices:
            doubt_unused_states(table)
        closed = {str(site) for site in constraints.closed or ()}
        labels = sites.labels()
        marked = [labels[row] for row in rows_marked_open(table, closed)]
        return replace(constraints, open=[*(constraints.open or ()), *marked])

    def _with_unit_costs(self, variants: list[Terms], unit_costs: Floats, loads: Floats | None) -> list[Terms]:
        """Add each site's cost per unit handled to its links, so that no search need know of it.

        `loads` are the units that each customer takes.
        """
        service = variants[0].service
        handled = np.ones(service.shape[1]) if loads is None else loads
        service = with_handling(stem(self._path), service, unit_costs, handled)
        return [terms._replace(service=service) for terms in variants]

    # Checks and the summary

    def _check(self, terms: Terms, network: Network, coordinates: Coordinates | None) -> None:
        """Run the checks of a whole instance. It has `coordinates` only if its distances come from them."""
        sides = {"site": network.sites, "customer": network.customers}
        amounts_from_options = {
            "capacity": self._constraints.capacity,
            "fixed_cost": self._spec.fixed_cost,
            "demand": None,
        }
        candidates = np.flatnonzero(np.isfinite(terms.fixed))
        parts = InstanceParts(
            name=str(self._path),
            service=terms.service,
            candidates=candidates,
            site_ids=network.sites.ids,
            customer_ids=network.customers.ids,
            geography=coordinates.geography if coordinates else None,
            guessed_axes=coordinates.guessed_axes if coordinates else None,
            unlisted_sides=[] if self._long_table else [role for role in ID_ROLES if role not in self._place_tables],
            amounts_not_given=[role for role, value in amounts_from_options.items() if value is None],
            describe_source=lambda role, index: sides[role].describe(index),
        )
        check_tables(parts)
        if coordinates:
            self._doubt_unit(coordinates, has_fixed_costs=bool(terms.fixed[candidates].any()))

    def _doubt_unit(self, coordinates: Coordinates, has_fixed_costs: bool) -> None:
        """Ask where the best solution depends on the unit of distance, and that unit may not be the one meant."""
        rate = self._spec.rate
        radius = self._constraints.cover
        if coordinates.unit_in_km not in (None, 1) and has_fixed_costs and radius is None and rate is None:
            by_the_km = spell_number("rate", f"{coordinates.unit_in_km:.10g}")
            refuse_doubtful(
                f"{self._path}: distances are in {coordinates.unit}, the unit of its coordinate system, and are "
                f"weighed against the fixed costs. Give {by_the_km} for a cost of 1 a km, {spell('rate', 1)} for 1 a "
                f"{coordinates.unit}, or a rate of your own."
            )
        depends_on_unit = rate is not None or radius is not None or self._constraints.max_distance is not None
        if coordinates.distortion and depends_on_unit:
            refuse_doubtful(
                f"{self._path}: {coordinates.systems[0]} gets distances wrong by up to {coordinates.distortion:.0%} "
                "here, so they are great-circle km, and not in its own unit. A radius, a greatest distance and a rate "
                "must go by km too.",
                "km",
            )

    def _describe_reading(self, network: Network, amounts: Amounts) -> str:
        """Say in a line what was read, and in one more for each file how it was."""
        facts = [self._describe_cost(network, amounts)]
        if self._spec.fixed_cost is not None:
            facts.append(f"every fixed cost is {self._spec.fixed_cost:g}")
        if amounts.fixed_costs is None:
            facts.append("there are no fixed costs")
        lists_capacities = any("capacity" in table for table in self._place_tables.values())
        if self._constraints.capacities is None and (lists_capacities or "capacity" in network.amounts):
            facts.append(f"the capacities are not heeded without {spell('capacities')}")
        lines = [f"Read {network.sites.count:,} sites and {network.customers.count:,} customers: {'; '.join(facts)}."]

        readings = [(table.sheet.path, table.describe_reading()) for table in self._place_tables.values()]
        if self._costs_path:
            of_costs = self._long_table.describe_reading() if self._long_table else network.reading
            readings.append((self._costs_path, of_costs))
        lines += [f"  {path.name}: {reading}." for path, reading in readings if reading]
        return "\n".join(lines)

    def _describe_cost(self, network: Network, amounts: Amounts) -> str:
        if self._constraints.cover is not None:
            return f"a site covers those within {self._constraints.cover:g}, by {network.summary}"
        parts = [f"cost is {network.summary}"]
        parts.append("not multiplied by demand" if amounts.demand is None else "multiplied by demand")
        if self._spec.rate not in (None, 1):
            parts.append(f"at a rate of {self._spec.rate:g}")
        if amounts.unit_costs is not None:
            parts.append("plus the site's unit cost for all that it handles")
        return ", ".join(parts)
