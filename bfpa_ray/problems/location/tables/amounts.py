"""Fixed costs, capacities and demand, each of which may be in a list, among the costs, or in a flag."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.tables.listing import Listing
from bfpa_ray.problems.location.tables.long_table import belongs_to
from bfpa_ray.problems.location.tables.names import rules_out, suggests_unit_cost
from bfpa_ray.problems.location.tables.network import Network
from bfpa_ray.problems.location.tables.roles import Ground
from bfpa_ray.problems.location.tables.roster import Roster
from bfpa_ray.problems.location.tables.spec import Tables


class Amounts:
    """The fixed costs, demands and capacities in some tables.

    Taking one may change the role of a column, so take them in the order of the methods.
    """

    def __init__(
        self,
        spec: Tables,
        constraints: Constraints,
        network: Network,
        rosters: Mapping[str, Roster],
        long_table: Listing | None,
        paths: Mapping[str, Path],
    ) -> None:
        self._spec = spec
        self._constraints = constraints
        self._network = network
        self._rosters = rosters
        self._long_table = long_table
        self._paths = paths
        self._chosen: dict[str, str] = dict(spec.columns or {})  # type: ignore[arg-type]
        self._listings = [*rosters.values(), *filter(None, [long_table])]
        self.lacks_fixed_costs = False
        self.capacity_fault: str | None = None  # Why capacities that need not be heeded could not be read.

    def fixed_costs(self) -> Floats:
        if self._spec.fixed_cost is not None:
            for listing in self._listings:
                listing.drop("fixed_cost")
            return np.full(self._network.sites.count, self._spec.fixed_cost)
        fixed = self._of("fixed_cost", "site")
        if fixed is not None:
            return fixed
        path = self._paths.get("site") or self._paths["costs"]
        roster = self._rosters.get("site") or self._long_table
        amounts = roster.unused_amounts() if roster else []
        hint = "a fixed_cost column in --sites"
        if roster and amounts:
            hint = f"--columns fixed_cost=NAME if it is one of {roster.labels(amounts)}"
        if self._constraints.needs_fixed_costs():
            doubt(
                f"{path}: has no fixed costs. Give --fixed-cost, or {hint}. Or give the number of sites, as --n-open."
            )
        elif roster and "fixed_cost" not in self._chosen and not self._constraints.is_max_cover():
            likely = [
                at for at in self._spare_amounts(roster, "site") if not rules_out(roster.header[at], "fixed_cost")
            ]
            self._doubt_unused(roster, likely, "fixed_cost", "what it costs to open a site")
        self.lacks_fixed_costs = True
        return np.zeros(self._network.sites.count)

    def unit_costs(self) -> Floats | None:
        """Read what each site charges for a unit that it handles. Coverage asks only who is within reach."""
        roster = self._rosters.get("site")
        if self._constraints.cover is not None:
            if self._chosen.get("unit_cost"):
                raise InputError("--columns unit_cost= plays no part in coverage. Leave it out.")
            if roster:
                roster.drop("unit_cost")
            return None
        unit_costs = self._of("unit_cost", "site")
        if unit_costs is None and "unit_cost" not in self._chosen:
            for listing in filter(None, (roster, self._long_table)):
                likely = [at for at in self._spare_amounts(listing, "site") if suggests_unit_cost(listing.header[at])]
                self._doubt_unused(listing, likely, "unit_cost", "what a site costs for each unit that it handles")
        return unit_costs

    def capacities(self) -> Floats | None:
        """Read the capacities. A fault in them is only kept, unless they are to be heeded."""
        constraints = self._constraints
        roster = self._rosters.get("site")
        if constraints.capacity is not None:
            if self._chosen.get("capacity"):
                raise InputError("--capacity and --columns capacity= contradict each other; give one of them.")
            for listing in self._listings:
                listing.drop("capacity")
            return None
        is_listed = roster is not None and "capacity" in roster
        try:
            if self._network.capacity_fault and not is_listed:
                raise self._network.capacity_fault
            return roster.capacities() if roster and is_listed else self._network.margins.get("capacity")
        except InputError as fault:
            if constraints.heeds_capacities():
                raise
            self.capacity_fault = str(fault)
            return None

    def loads(self) -> Floats | None:
        """Read what the customers take of a site's capacity, where the costs are not multiplied by that."""
        return self._of("load", "customer") if self._chosen.get("load") else None

    def demand(self, fills_sites: bool) -> Floats | None:
        """Read the demand. `fills_sites` says whether the sites have capacities or unit costs."""
        if self._chosen.get("demand") == "":
            return None
        owners = [listing for listing in self._listings if "demand" in listing]
        if owners and self._network.is_total and "demand" not in self._chosen and self._constraints.cover is None:
            sheet = owners[0].sheet
            at = owners[0].roles["demand"]
            load = f",load={sheet.choice(at)}" if fills_sites else ""
            doubt(
                f"{self._paths['costs']}: a total cost may be a distance, or may cover the whole demand. To multiply "
                f"it by {sheet.label(at)}, give --columns demand={sheet.choice(at)}; --columns demand={load} takes it "
                "as it is."
            )
        demand = self._of("demand", "customer")
        is_needless = self._constraints.cover is not None and not self._constraints.counts() and not fills_sites
        if demand is None and not is_needless:
            self._doubt_unused_amounts()
        return demand

    def _doubt_unused_amounts(self) -> None:
        for listing in filter(None, (self._rosters.get("customer"), self._long_table)):
            amounts = self._spare_amounts(listing, "customer")
            likely = [at for at in amounts if not rules_out(listing.header[at], "demand")]
            self._doubt_unused(listing, likely, "demand", "the demand")

    def _spare_amounts(self, listing: Listing, owner: str) -> list[int]:
        """Find the columns of numbers that have a value for each site, or for each customer, and no role anywhere."""
        taken = {other.header[at] for other in self._listings for at in other.roles.values()} - {""}
        amounts = [at for at in listing.unused_amounts() if listing.header[at] not in taken]
        if listing is not self._long_table or not amounts:
            return amounts
        codes = listing.ids(owner)[1]
        one_group = np.zeros(len(codes), np.int64)
        return [at for at in amounts if belongs_to(listing, at, codes) and not belongs_to(listing, at, one_group)]

    def _doubt_unused(self, listing: Listing, columns: list[int], role: str, meaning: str) -> None:
        """Ask about unused columns, if there are any, which could have a role that no column has."""
        if not columns:
            return
        subject = listing.labels(columns) if len(columns) == 1 else f"one of {listing.labels(columns)}"
        choice = listing.sheet.choice(columns[0]) if len(columns) == 1 else "NAME"
        doubt(
            f"{listing.sheet.path}: {subject} could be {meaning}. If it is, give --columns {role}={choice}; "
            f"--columns {role}= goes without."
        )

    def _of(self, role: str, owner: str) -> Floats | None:
        roster = self._rosters.get(owner)
        others = self._network.margins.get(role)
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
