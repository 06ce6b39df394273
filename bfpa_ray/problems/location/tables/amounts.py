"""Fixed costs, unit costs, capacities and demand, each of which may be in a list, among the costs, or in an option.

A *list* is a table of the sites or of the customers, which are an amount's *owners*. A *role* is what a column holds,
such as "demand". A role is *found by words* if the column's name is not a usual one, but has words that suggest it.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.doubts.advice import spell_column
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.tables.names import rules_out, suggests_capacity, suggests_unit_cost
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.place_table import PlaceTables
from bfpa_ray.problems.location.tables.record_table import RecordTable
from bfpa_ray.problems.location.tables.roles import AMOUNT_OWNERS, Choices


class Amounts(NamedTuple):
    """The numbers that belong to a site or to a customer. Each is None if nothing gives it.

    Attributes:
        unit_costs: What each site charges for a unit that it handles.
        capacity_fault: Why capacities that need not be heeded could not be read.
        demand: What each customer's costs are multiplied by.
        loads: What each customer takes of a site's capacity. That is its demand, unless a column of loads is chosen.
    """

    fixed_costs: Floats | None
    unit_costs: Floats | None
    capacities: Floats | None
    capacity_fault: str | None
    demand: Floats | None
    loads: Floats | None


@dataclass(frozen=True, kw_only=True)
class AmountReader:
    """Finds each amount wherever it is given, and asks about unused columns that could hold a missing one.

    Attributes:
        network: The sites, the customers and the costs, with any amounts that stand among those.
        place_tables: The lists that were given, by "site" and "customer".
        long_table: The table of costs, if it has a row for each pair.
        costs_path: The file of the costs, if there is one.
        chosen: The user's name of a column for some roles. An empty name switches a role off.
        fixed_cost: The user's one fixed cost for every site.
    """

    network: Network
    place_tables: PlaceTables
    long_table: RecordTable | None
    costs_path: Path | None
    chosen: Choices
    constraints: Constraints
    fixed_cost: float | None

    def read(self) -> Amounts:
        # Reading one amount may change the role of a column, so the order matters.
        fixed_costs = self._fixed_costs()
        unit_costs = self._unit_costs()
        capacities, capacity_fault = self._capacities_or_fault()
        loads = self._given("load") if self.chosen.get("load") else None
        do_loads_matter = self.constraints.heeds_capacities() or capacities is not None or unit_costs is not None
        demand = self._demand(do_loads_matter)
        return Amounts(
            fixed_costs=fixed_costs,
            unit_costs=unit_costs,
            capacities=capacities,
            capacity_fault=capacity_fault,
            demand=demand,
            loads=demand if loads is None else loads,
        )

    def _fixed_costs(self) -> Floats | None:
        if self.fixed_cost is not None:
            self._drop_everywhere("fixed_cost")
            return np.full(self.network.sites.count, self.fixed_cost)
        fixed_costs = self._given("fixed_cost")
        if fixed_costs is None:
            self._doubt_lack_of_fixed_costs()
        return fixed_costs

    def _doubt_lack_of_fixed_costs(self) -> None:
        table = self.place_tables.get("site") or self.long_table
        if self.constraints.needs_fixed_costs():
            path = table.sheet.path if table else self.costs_path
            cure = f"a fixed_cost column in {spell('sites')}"
            if table and (unused := table.unused_numeric_columns()):
                cure = f"{spell_column('fixed_cost', 'NAME')} if it is one of {table.list_columns(unused)}"
            refuse_doubtful(
                f"{path}: has no fixed costs. Give {spell('fixed_cost')}, or {cure}. Or give the number of sites, "
                f"as {spell('n_open')}."
            )
        elif table and "fixed_cost" not in self.chosen and not self.constraints.is_max_cover():
            spare = self._spare_columns(table, "site")
            likely = [column for column in spare if not rules_out(table.header[column], "fixed_cost")]
            _doubt_unused(table, likely, "fixed_cost", "what it costs to open a site")

    def _unit_costs(self) -> Floats | None:
        if self.constraints.cover is not None:  # A radius of coverage, which asks only who is within reach.
            if self.chosen.get("unit_cost"):
                raise InputError(f"{spell_column('unit_cost', '')} plays no part in coverage. Leave it out.")
            if "site" in self.place_tables:
                self.place_tables["site"].drop("unit_cost")
            return None
        unit_costs = self._given("unit_cost")
        if unit_costs is None and "unit_cost" not in self.chosen:
            for table in self._tables_of("site"):
                spare = self._spare_columns(table, "site")
                likely = [column for column in spare if suggests_unit_cost(table.header[column])]
                _doubt_unused(table, likely, "unit_cost", "what a site costs for each unit that it handles")
        return unit_costs

    def _capacities_or_fault(self) -> tuple[Floats | None, str | None]:
        """Read the capacities. A fault in them is only returned, unless they are to be heeded."""
        if self.constraints.capacity is not None:
            if self.chosen.get("capacity"):
                raise InputError(
                    f"{spell('capacity')} and {spell_column('capacity', '')} contradict each other; give one of them."
                )
            self._drop_everywhere("capacity")
            return None, None
        try:
            return self._capacities(), None
        except InputError as fault:
            if self.constraints.heeds_capacities():
                raise
            return None, str(fault)

    def _capacities(self) -> Floats | None:
        sites = self.place_tables.get("site")
        if sites and "capacity" in sites:
            return sites.capacities()
        if self.network.capacity_fault:
            raise self.network.capacity_fault
        capacities = self.network.amounts.get("capacity")
        if capacities is None and "capacity" not in self.chosen and self.constraints.capacities != "ignore":
            for table in self._tables_of("site"):
                likely = self._spare_columns(table, "site")
                if not self.constraints.heeds_capacities():
                    likely = [column for column in likely if suggests_capacity(table.header[column])]
                _doubt_unused(table, likely, "capacity", "a site's capacity")
        return capacities

    def _demand(self, do_loads_matter: bool) -> Floats | None:
        """Read the demand. `do_loads_matter` says whether the sites have capacities or unit costs."""
        if self.chosen.get("demand") == "":
            return None
        is_coverage = self.constraints.cover is not None
        are_costs_called_totals = self.network.is_total
        if are_costs_called_totals and "demand" not in self.chosen and not is_coverage:
            self._doubt_total_costs(do_loads_matter)
        demand = self._given("demand")
        # With no number of sites, coverage must reach everyone, whatever their demand.
        is_needless = is_coverage and not self.constraints.counts() and not do_loads_matter
        if demand is None and not is_needless:
            for table in self._tables_of("customer"):
                spare = self._spare_columns(table, "customer")
                likely = [column for column in spare if not rules_out(table.header[column], "demand")]
                _doubt_unused(table, likely, "demand", "the demand")
        return demand

    def _doubt_total_costs(self, do_loads_matter: bool) -> None:
        """Ask whether costs that are called totals are to be multiplied by the demand, if there is one."""
        table = next((table for table in self._tables_of("customer") if "demand" in table), None)
        if table is None:
            return
        choice = table.choice_of("demand")
        unmultiplied = spell("columns", f"demand=,load={choice}" if do_loads_matter else "demand=")
        refuse_doubtful(
            f"{self.costs_path}: a total cost may be a distance, or may cover the whole demand. To multiply it by "
            f"{table.label_of('demand')}, give {spell_column('demand', choice)}; {unmultiplied} takes it as it is."
        )

    def _given(self, role: str) -> Floats | None:
        """Read an amount from its owners' table or from among the costs.

        If both have it, a column that only its words suggest gives way. Otherwise the two must agree.
        """
        table = self.place_tables.get(AMOUNT_OWNERS[role])
        among_costs = self.network.amounts.get(role)
        if table and table.is_found_by_words(role) and among_costs is not None:
            table.drop(role)
        if table is None or role not in table:
            return among_costs
        listed = table.amounts_by_place(role)
        if among_costs is None or (self.long_table and self.long_table.is_found_by_words(role)):
            return listed
        differs = listed != among_costs
        if differs.any():
            place = int(differs.argmax())
            raise InputError(
                f"{table.side().describe(place)} has a {role} of {listed[place]:g}, but the costs file has another."
            )
        return listed

    def _tables_of(self, *owners: str) -> list[RecordTable]:
        """List the tables that can have a column of amounts for the sites, for the customers, or for either."""
        tables = [*(self.place_tables.get(owner) for owner in owners), self.long_table]
        return [table for table in tables if table is not None]

    def _drop_everywhere(self, role: str) -> None:
        for table in self._tables_of("site", "customer"):
            table.drop(role)

    def _spare_columns(self, table: RecordTable, owner: str) -> list[int]:
        """Find the columns of numbers that have a value for each site, or for each customer, and no role anywhere."""
        taken = {other.name_of(role) for other in self._tables_of("site", "customer") for role in other.roles} - {""}
        spare = [column for column in table.unused_numeric_columns() if table.header[column] not in taken]
        if table is not self.long_table or not spare:
            return spare
        by_owner = table.ids(owner).codes
        all_together = np.zeros(len(by_owner), np.int64)
        return [
            column
            for column in spare
            if table.is_constant_within(column, by_owner) and not table.is_constant_within(column, all_together)
        ]


def _doubt_unused(table: RecordTable, columns: list[int], role: str, meaning: str) -> None:
    """Ask about unused columns, if there are any, which could have a role that no column has."""
    if not columns:
        return
    if len(columns) == 1:
        subject = table.sheet.label(columns[0])
        choice = table.sheet.choice(columns[0])
    else:
        subject = f"one of {table.list_columns(columns)}"
        choice = "NAME"
    refuse_doubtful(
        f"{table.sheet.path}: {subject} could be {meaning}. If it is, give {spell_column(role, choice)}; "
        f"{spell_column(role, '')} goes without."
    )
