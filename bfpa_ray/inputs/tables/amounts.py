"""Fixed costs, capacities and demand, each of which may be in a list, among the costs, or in a flag."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import InputError
from bfpa_ray.inputs.tables.listing import Listing
from bfpa_ray.inputs.tables.long_table import belongs_to
from bfpa_ray.inputs.tables.names import suggests_unit_cost
from bfpa_ray.inputs.tables.network import Network
from bfpa_ray.inputs.tables.roles import Ground
from bfpa_ray.inputs.tables.roster import Roster
from bfpa_ray.inputs.tables.spec import Tables
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.wording import logger

log = logger(__name__)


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
        self._spec, self._constraints, self._network = spec, constraints, network
        self._rosters, self._long_table, self._paths = rosters, long_table, paths
        self._chosen: dict[str, str] = dict(spec.columns or {})  # type: ignore[arg-type]
        self._listings = [*rosters.values(), *filter(None, [long_table])]
        self.lacks_fixed_costs = False

    def fixed_costs(self) -> Floats:
        if self._spec.fixed_cost is not None:
            for listing in self._listings:
                listing.drop("fixed_cost")
            return np.full(self._network.sites.count, self._spec.fixed_cost)
        fixed = self._of("fixed_cost", "site")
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
        if roster and unit_costs is None and "unit_cost" not in self._chosen:
            for at in [at for at in roster.unused_amounts() if suggests_unit_cost(roster.header[at])][:1]:
                log.warning(
                    "%s: %s is not used. If a site costs that much for each unit that it handles, give --columns "
                    "unit_cost=%s; --columns unit_cost= goes without.",
                    *(roster.sheet.path, roster.sheet.label(at), roster.sheet.choice(at)),
                )
        return unit_costs

    def capacities(self) -> Floats | None:
        """Read the capacities. A fault in them stops nothing unless they are to be heeded."""
        constraints, roster = self._constraints, self._rosters.get("site")
        if constraints.capacity is not None:
            if self._chosen.get("capacity"):
                raise InputError("--capacity and --columns capacity= contradict each other; give one of them.")
            for listing in self._listings:
                listing.drop("capacity")
            return None
        is_listed = roster is not None and "capacity" in roster
        if constraints.capacities is None and (
            is_listed or self._network.capacity_fault or "capacity" in self._network.margins
        ):
            log.warning(
                "%s: the capacity column is ignored, so a site can serve any demand. Give --capacities split or single "
                "to heed it, or --capacities ignore.",
                self._paths["site" if is_listed else "costs"],
            )
        try:
            if self._network.capacity_fault and not is_listed:
                raise self._network.capacity_fault
            return roster.capacities() if roster and is_listed else self._network.margins.get("capacity")
        except InputError:
            if constraints.heeds_capacities():
                raise
            return None

    def loads(self, capacity: Floats | None, is_handled: bool) -> Floats | None:
        """Read what the customers take of a site's capacity, where the costs are not multiplied by that."""
        if self._chosen.get("load"):
            return self._of("load", "customer")
        is_needed = self._constraints.heeds_capacities() or is_handled
        if self._is_total() and (is_needed or capacity is not None):
            with suppress(() if is_needed else InputError):  # type: ignore[arg-type]
                return self._of("demand", "customer")
        return None

    def _is_total(self) -> bool:
        return self._network.is_total and "demand" not in self._chosen and self._constraints.cover is None

    def demand(self) -> Floats | None:
        if self._chosen.get("demand") == "":
            return None
        owners = [listing for listing in self._listings if "demand" in listing]
        if self._is_total() and owners:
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
        if (demand := self._of("demand", "customer")) is None:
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

    def _of(self, role: str, owner: str) -> Floats | None:
        roster, others = self._rosters.get(owner), self._network.margins.get(role)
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
