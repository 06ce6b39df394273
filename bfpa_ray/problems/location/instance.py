"""An instance of the uncapacitated facility location problem."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.best_known import goal_of
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.problems.location.constraints import restrict
from bfpa_ray.problems.problem import MAX_BITS, Interface, Problem, Scorer, fingerprint_of, float_array, positions_of

MAX_PAIRS = 100_000_000
MAX_NEEDED_COST = 1e100
_SCREENS_BYTES = 128 * 1024**2


class Geography(NamedTuple):
    """Rows of (x, y), or of (longitude, latitude) when `spherical`."""

    sites: Floats
    customers: Floats
    spherical: bool


class Instance(Problem):
    """`fixed_costs[i]` opens site i; `service_costs[i, j]` serves all of customer j from site i.

    An infinite service cost forbids a link, and an infinite fixed cost rules a site out.
    The sites numbered in `already_open` are part of every solution, and their fixed costs count.
    `demand` is only shown, as on a map: the service costs include it.
    With `copy=False` the instance takes the arrays over and makes them read-only.
    """

    maximize = False
    offers = (Interface.OBJECTIVE, Interface.NEIGHBOURHOOD)

    def __init__(
        self,
        fixed_costs: ArrayLike,
        service_costs: ArrayLike,
        *,
        name: str = "instance",
        best_known: float | None = None,
        site_ids: Sequence[str] | None = None,
        customer_ids: Sequence[str] | None = None,
        already_open: Sequence[int] = (),
        geography: Geography | None = None,
        demand: Floats | None = None,
        copy: bool = True,
    ) -> None:
        self.name = name
        self.fixed_costs = float_array(fixed_costs, f"{name}: fixed_costs", 1, copy)
        self.service_costs = float_array(service_costs, f"{name}: service_costs", 2, copy)
        self.n_sites, self.n_customers = self.service_costs.shape
        self.site_ids, self.customer_ids = site_ids, customer_ids
        self.already_open: Indices = np.unique(np.asarray(already_open, np.int64))
        self.geography, self.demand = geography, demand
        self._check_shapes()
        self._check_costs()
        self.candidates: Indices = np.flatnonzero(np.isfinite(self.fixed_costs))
        self.n_bits = len(self.candidates)
        constraints = [self.already_open] if len(self.already_open) else []
        self.fingerprint = fingerprint_of(self.fixed_costs, self.service_costs, *constraints)
        self.goal = goal_of(self.fingerprint, best_known)

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, {self.n_sites} sites, {self.n_customers} customers)"

    def site_label(self, site: int) -> str | int:
        return int(site) if self.site_ids is None else self.site_ids[site]

    def customer_label(self, customer: int) -> str | int:
        return int(customer) if self.customer_ids is None else self.customer_ids[customer]

    def cost(self, open_sites: ArrayLike) -> float:
        """The cost of opening some sites, given by their numbers, by their ids or as a boolean mask."""
        return self._cost(positions_of(open_sites, self.n_sites, f"{self.name}: open_sites", "site", self.site_ids))

    def _cost(self, sites: Indices) -> float:
        """Eq. 1, correctly rounded, so that it does not depend on the order of the sum."""
        service = self.service_costs[sites].min(axis=0, initial=math.inf)
        try:
            return math.fsum(self.fixed_costs[sites].tolist() + service.tolist())
        except OverflowError:
            return math.inf

    def assignment(self, open_sites: Indices) -> Indices:
        """The cheapest open site of each customer."""
        return open_sites[self.service_costs[open_sites].argmin(axis=0)]

    def decode(self, ones: Indices, found: float) -> tuple[Indices, float]:
        sites = self.candidates[ones]
        if len(self.already_open):
            sites = np.union1d(sites, self.already_open)
        return sites, self._cost(sites)

    def solution_size(self) -> int:
        return self.n_sites

    def encode(self, solution: Any, place: str) -> Indices:
        sites = np.union1d(positions_of(solution, self.n_sites, place, "site", self.site_ids), self.already_open)
        for site in np.setdiff1d(sites, self.candidates)[:1]:
            raise InputError(f"{place}: site {quoted(self.site_label(site))} is ruled out.")
        if not len(sites):
            raise InputError(f"{place}: it opens no site.")
        return np.searchsorted(self.candidates, sites)

    def constrained(self, constraints: Constraints) -> "Instance":
        """An instance has only costs, which here stand for distances."""
        fixed, service = self.fixed_costs.copy(), self.service_costs.copy()

        def describe(customer: int) -> str:
            return f"{self.name}: customer {quoted(self.customer_label(customer))}"

        opened = restrict(constraints, fixed, service, self.service_costs, self.site_ids, describe)
        return Instance(
            fixed,
            service,
            name=self.name,
            site_ids=self.site_ids,
            customer_ids=self.customer_ids,
            already_open=[*self.already_open, *opened],
            geography=self.geography,
            demand=self.demand,
            copy=False,
        )

    def tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        from bfpa_ray.problems.location.links import sorted_links
        from bfpa_ray.problems.location.rounding import rounded

        costs = rounded(*self.unconstrained())
        return {
            one: costs if one is Interface.OBJECTIVE else sorted_links(costs, self.n_customers) for one in interfaces
        }

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        from bfpa_ray.problems.location.neighbourhood import empty_neighbourhood
        from bfpa_ray.problems.location.objective import facility_objective

        for array in tables:  # Those from Ray's object store are read-only. If all are, one kernel serves for all.
            array.flags.writeable = False
        return Scorer(facility_objective(tables) if interface is Interface.OBJECTIVE else empty_neighbourhood(tables))

    def scorers_worth_keeping(self, interface: Interface) -> int:
        """The objective's screen is built around one island's g*."""
        screen_bytes = 8 * self.n_bits * min(self.n_bits, self.n_customers)
        return min(64, 1 + _SCREENS_BYTES // screen_bytes) if interface is Interface.OBJECTIVE else 1

    def seconds_each(self, interface: Interface) -> float:
        if interface is Interface.NEIGHBOURHOOD:
            return 4e-9 * (self.n_customers + self.n_sites)
        return 4e-8 + 5e-12 * self.n_customers * self.n_sites

    def unconstrained(self) -> tuple[Floats, Floats]:
        """Fixed and service costs over `candidates` of an equivalent problem in which every site is free.

        The search, the bound and the exact model all start from these, so none knows of constraints.
        """
        if self.n_bits == self.n_sites and not len(self.already_open):
            return self.fixed_costs, self.service_costs
        fixed = np.where(np.isin(np.arange(self.n_sites), self.already_open), 0.0, self.fixed_costs)
        service = self.service_costs[self.candidates]
        if len(self.already_open):
            np.minimum(service, self.service_costs[self.already_open].min(axis=0), out=service)
            # Every solution serves the first customer once, so that customer carries the sunk cost.
            service[:, 0] += math.fsum(self.fixed_costs[self.already_open])
        return fixed[self.candidates], service

    def _check_shapes(self) -> None:
        check_size(self.name, self.n_sites, self.n_customers)
        for what, values, count, axis in (
            ("fixed_costs", self.fixed_costs, self.n_sites, "rows (sites)"),
            ("site_ids", self.site_ids, self.n_sites, "rows (sites)"),
            ("customer_ids", self.customer_ids, self.n_customers, "columns (customers)"),
        ):
            if values is not None and len(values) != count:
                raise InputError(
                    f"{self.name}: {what} has {len(values)} entries, but service_costs has {count} {axis}."
                )
        for site in self.already_open:
            if not 0 <= site < self.n_sites or np.isinf(self.fixed_costs[site]):
                raise InputError(f"{self.name}: already_open has {site}, which is no site that can open.")

    def _check_costs(self) -> None:
        for what, costs in (("fixed_costs", self.fixed_costs), ("service_costs", self.service_costs)):
            if not costs.min() >= 0:
                where = np.argwhere(~(costs >= 0))[0].tolist()
                raise InputError(f"{self.name}: {what}{where} is {costs[tuple(where)]}; costs must be zero or more.")
        usable = (self.fixed_costs < MAX_NEEDED_COST)[:, None]
        cheapest = self.service_costs.min(axis=0, where=usable, initial=math.inf)
        for customer in np.flatnonzero(cheapest >= MAX_NEEDED_COST)[:1]:
            raise InputError(
                f"{self.name}: no site can serve customer {quoted(self.customer_label(customer))}: "
                f"each is forbidden, ruled out or costs {MAX_NEEDED_COST:g} or more."
            )


def check_size(place: str, sites: int, customers: int) -> None:
    if sites < 1 or customers < 1:
        raise InputError(f"{place}: an instance needs at least one site and one customer.")
    if sites > MAX_BITS or sites * customers > MAX_PAIRS:
        raise InputError(
            f"{place}: {sites:,} sites x {customers:,} customers is past the limit of "
            f"{MAX_BITS:,} sites and {MAX_PAIRS:,} pairs."
        )
