"""An instance of the facility location problem, perhaps with a number of sites or a radius to cover.

An instance is *plain* if it has no number of sites, radius or capacities to heed, and a matrix can hold its costs.
That is the problem of the paper on bFPA (Ozsoydan and Kasirga 2024), and it has kernels of its own. The other kernels
work on a *layout*, which holds each customer's links as a sorted list, or finds them in k-d trees.
"""

import copy as copying
import math
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bfpa_ray.core.arrays import Floats, Indices, read_only
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.interfaces import ALLOCATION, NEIGHBOURHOOD
from bfpa_ray.problems.location.service.base import MAX_PAIRS, Service, fits_a_matrix
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography
from bfpa_ray.search.best_known import goal_of
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.problem import (
    MAX_BITS,
    OBJECTIVE,
    Interface,
    Problem,
    Scorer,
    fingerprint_of,
    float_array,
    positions_of,
)

# The limits of an instance that is not held as a matrix.
MAX_SITES = 1_000_000
MAX_CUSTOMERS = 10_000_000
MAX_NEEDED_COST = 1e100  # Dearer sites and links are allowed, but every customer must have a cheaper way to be served.
# Stored hashes of users' code hold these attributes, in this order, and none of those in the second list.
_HASHED_ATTRIBUTES = (
    "name",
    "fixed_costs",
    "service_costs",
    "n_sites",
    "n_customers",
    "site_ids",
    "customer_ids",
    "already_open",
    "geography",
    "candidates",
    "n_bits",
    "fingerprint",
    "goal",
)
_UNHASHED_ATTRIBUTES = ("service", "count", "demand", "capacity", "is_plain")
# An *anchor* is a recent best solution, with tables that bound the cost of the solutions near it.
_ANCHOR_BYTES_A_THREAD = 128 * 1024**2
_MOST_SCORERS_A_THREAD = 64


class Instance(Problem):
    """A facility location problem, made of arrays. `load` and `solve` add constraints to it.

    Args:
        fixed_costs: What each site costs to open. An infinite cost rules a site out.
        service_costs: A row for each site, of what it costs to serve each customer's whole demand. An infinite cost
            forbids a link.
        name: What results call it.
        best_known: The cost that gaps and hits are measured from.
        site_ids, customer_ids: Names for the rows and the columns.
        already_open: The numbers of sites that are part of every solution. Their fixed costs count.
        demand: Each customer's demand, which counts by itself only for coverage, for capacities and on maps.
        capacity: Each site's capacity: infinite for no limit, and NaN if unknown. It is heeded only once `load` or
            `solve` is given `capacities`.
        geography, count: The coordinates and the number of sites, which `load` fills in.
        copy: If False, the instance takes the arrays over and makes them read-only.

    Example:
        >>> instance = bfpa_ray.Instance([5, 4], [[1, 9, 2], [6, 1, 3]], site_ids=["north", "south"])
        >>> instance.cost(["south"])
        14.0
    """

    maximize = False
    sourcing: str | None = None  # "split" or "single" if capacities are heeded.
    known_cost = math.inf  # Of some plan. Costs far above it need not be told apart.
    # The interfaces: evaluating a solution, the moves of local search, and keeping each customer's two best open sites.
    offers = (OBJECTIVE, NEIGHBOURHOOD, ALLOCATION)

    def __init__(
        self,
        fixed_costs: ArrayLike,
        service_costs: ArrayLike | Service,
        *,
        name: str = "instance",
        best_known: float | None = None,
        site_ids: Sequence[str] | None = None,
        customer_ids: Sequence[str] | None = None,
        already_open: Sequence[int] = (),
        geography: Geography | None = None,
        demand: ArrayLike | None = None,
        capacity: ArrayLike | None = None,
        count: Count | None = None,
        copy: bool = True,
    ) -> None:
        self.name = name
        self.fixed_costs = float_array(fixed_costs, f"{name}: fixed_costs", 1, copy)
        if not isinstance(service_costs, Service):
            service_costs = MatrixService(float_array(service_costs, f"{name}: service_costs", 2, copy))
        self.service = service_costs
        self.count = count
        self.n_sites, self.n_customers = self.service.shape
        self.site_ids = site_ids
        self.customer_ids = customer_ids
        self.already_open: Indices = positions_of(already_open, self.n_sites, f"{name}: already_open", "site")
        self.geography = geography
        self.demand = None if demand is None else float_array(demand, f"{name}: demand", 1, copy)
        self.capacity = None if capacity is None else float_array(capacity, f"{name}: capacity", 1, copy)
        self._check_shapes()
        self._check_costs()
        # The sites that may open. A solution has a bit for each of them.
        self.candidates: Indices = np.flatnonzero(np.isfinite(self.fixed_costs))
        self.n_bits = len(self.candidates)
        has_radius = self.service.cost_function.radius is not None
        self.is_plain = count is None and not has_radius and fits_a_matrix(*self.service.shape)
        if best_known is not None:
            self.goal = goal_of("", best_known)

    @property
    def service_costs(self) -> Floats:
        """The matrix of costs, with a row for each site. It is refused if it would be too large."""
        check_size(f"{self.name}: service_costs", self.n_sites, self.n_customers)
        return self.service.matrix

    @cached_property
    def fingerprint(self) -> str:  # type: ignore[override]
        if self.is_plain:
            constraints = [self.already_open] if len(self.already_open) else []
            return fingerprint_of(self.fixed_costs, self.service_costs, *constraints)
        cost_function = self.service.cost_function
        least, most = self.count or (0, 0)
        radius = -1 if cost_function.radius is None else cost_function.radius
        limits = np.array([least, most, cost_function.max_distance, radius])
        weights = np.zeros(0) if cost_function.weights is None else cost_function.weights
        uncovered = np.zeros(0) if cost_function.uncovered is None else cost_function.uncovered
        return fingerprint_of(self.fixed_costs, *self.service.arrays(), weights, uncovered, self.already_open, limits)

    @cached_property
    def goal(self) -> Goal | None:  # type: ignore[override]
        return goal_of(self.fingerprint)

    def check_solvable(self) -> None:
        """Refuse the instance if it has a customer that no site can serve."""
        costs = self.service.upper_bounds(self.fixed_costs < MAX_NEEDED_COST)
        unserved = np.flatnonzero(costs >= MAX_NEEDED_COST)
        if len(unserved):
            raise InputError(
                f"{self.name}: no site can serve customer {quoted(self.customer_label(unserved[0]))}: "
                f"each is forbidden, ruled out or costs {MAX_NEEDED_COST:g} or more."
            )

    def check_precision(self, cost: float) -> None:
        """Refuse the instance if plans of about this cost cannot be told apart. Without capacities, all can."""

    def state_to_hash(self) -> dict[str, Any]:
        """Return the state that users' code is hashed with.

        Stored hashes must hold, so only a fixed list of this class's attributes counts, and any that others add.
        """
        listed = [name for name in _HASHED_ATTRIBUTES if self.is_plain or name != "service_costs"]
        added = [name for name in vars(self) if name not in _HASHED_ATTRIBUTES + _UNHASHED_ATTRIBUTES]
        return {name: getattr(self, name) for name in listed + added}

    def without_matrix(self, known_cost: float = math.inf) -> Self:
        """Copy the instance so that it uses the kernels that need no matrix, even if it is plain.

        `known_cost` is the cost of some plan. Those kernels use it to cap the costs that lie far above it.
        """
        twin = copying.copy(self)
        twin.is_plain = False
        twin.goal = None
        twin.known_cost = known_cost
        vars(twin).pop("fingerprint", None)
        return twin

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, {self.n_sites} sites, {self.n_customers} customers)"

    @property
    def site_labels(self) -> Sequence[str | int]:
        """The sites' ids, or their numbers if they have none."""
        return range(self.n_sites) if self.site_ids is None else self.site_ids

    @property
    def customer_labels(self) -> Sequence[str | int]:
        """The customers' ids, or their numbers if they have none."""
        return range(self.n_customers) if self.customer_ids is None else self.customer_ids

    def site_label(self, site: int) -> str | int:
        return self.site_labels[site]

    def customer_label(self, customer: int) -> str | int:
        return self.customer_labels[customer]

    def cost(self, open_sites: ArrayLike) -> float:
        """Return the cost of opening some sites, given by their numbers, by their ids or as a boolean mask."""
        sites = positions_of(open_sites, self.n_sites, f"{self.name}: open_sites", "site", self.site_ids)
        return self._cost(sites)

    def _cost(self, sites: Indices) -> float:
        """Sum up the fixed and service costs, correctly rounded, so that their order plays no part."""
        if not self._is_allowed(sites):
            return math.inf
        service = self.service.cheapest(sites)
        try:
            return math.fsum(self.fixed_costs[sites].tolist() + service.tolist())
        except OverflowError:
            return math.inf

    def _is_allowed(self, sites: Indices) -> bool:
        return not self.count or self.count.least <= len(sites) <= self.count.most

    def assignment(self, open_sites: Indices) -> Indices:
        """Return the cheapest open site of each customer; under a radius, the nearest that covers it, or NOWHERE."""
        return self.service.serving(open_sites)

    def decode(self, ones: Indices, search_value: float) -> tuple[Indices, float]:
        """Return the open sites and their true cost, from the positions of a solution's set bits.

        `search_value` is the cost as the search saw it, which is not needed here.
        """
        sites = self.candidates[ones]
        if len(self.already_open):
            sites = np.union1d(sites, self.already_open)
        return sites, self._cost(sites)

    def solution_size(self) -> int:
        return self.n_sites

    def encode(self, solution: Any, place: str) -> Indices:
        """Return the positions of the bits that some open sites set. `place` names their source, for messages."""
        named_sites = positions_of(solution, self.n_sites, place, "site", self.site_ids)
        sites = np.union1d(named_sites, self.already_open)
        ruled_out = np.setdiff1d(sites, self.candidates)
        if len(ruled_out):
            raise InputError(f"{place}: site {quoted(self.site_label(ruled_out[0]))} is ruled out.")
        if not len(sites):
            raise InputError(f"{place}: it opens no site.")
        if not self._is_allowed(sites):
            raise InputError(f"{place}: it opens {len(sites):,} sites, and {self.name} must have {self.count}.")
        return np.searchsorted(self.candidates, sites)

    def tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        """Make the read-only arrays of each interface, which a node's workers share."""
        on_layout = {interface for interface in interfaces if self._uses_layout(interface)}
        on_matrix = set(interfaces) - on_layout
        tables: dict[Interface, Any] = {}
        if on_layout:
            tables |= self._layout_tables(on_layout)
        if on_matrix:
            tables |= self._matrix_tables(on_matrix)
        return tables

    def _layout_tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        from bfpa_ray.problems.location.allocation.layout import lay_out
        from bfpa_ray.problems.location.allocation.objective import with_screen

        sites = self.candidates
        is_forced = np.isin(sites, self.already_open)
        layout = lay_out(self.service, sites, self.fixed_costs[sites], is_forced, self.count, self.known_cost)
        # A screen is a copy of the costs in 16 bits, whose sum rejects most offspring.
        return {interface: with_screen(layout) if interface == OBJECTIVE else layout for interface in interfaces}

    def _matrix_tables(self, interfaces: Collection[Interface]) -> dict[Interface, Any]:
        from bfpa_ray.problems.location.links import sorted_links
        from bfpa_ray.problems.location.objective import facility_tables
        from bfpa_ray.problems.location.rounding import rounded

        costs = rounded(*self.unconstrained())
        return {
            interface: facility_tables(costs) if interface == OBJECTIVE else sorted_links(costs, self.n_customers)
            for interface in interfaces
        }

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        if self._uses_layout(interface):
            from bfpa_ray.problems.location.allocation.objective import allocation_objective

            return Scorer(allocation_objective(tables))
        from bfpa_ray.problems.location.neighbourhood import empty_neighbourhood
        from bfpa_ray.problems.location.objective import facility_objective

        if interface == OBJECTIVE:
            return Scorer(facility_objective(tables))
        return Scorer(empty_neighbourhood(read_only(tables)))

    def scorers_worth_keeping(self, interface: Interface) -> int:
        """Say how many scorers a thread should keep.

        Only the plain objective gains from several, since its anchor lies at the best solution of one island.
        """
        if self._uses_layout(interface) or interface != OBJECTIVE:
            return 1
        anchor_bytes = 8 * self.n_bits * min(self.n_bits, self.n_customers)
        return min(_MOST_SCORERS_A_THREAD, 1 + _ANCHOR_BYTES_A_THREAD // anchor_bytes)

    def work_each(self, interface: Interface) -> float:
        """Estimate the seconds that an evaluation or a move takes on a typical core."""
        if not self._uses_layout(interface):
            if interface == NEIGHBOURHOOD:
                return 4e-9 * (self.n_customers + self.n_sites)
            return 4e-8 + 5e-12 * self.n_customers * self.n_sites
        if interface == OBJECTIVE:
            return 1e-7 * self.n_customers
        open_sites = self.count.most if self.count else math.sqrt(self.n_bits)
        customers_a_site = self.n_customers / open_sites
        work_a_site = 2e-7 + 2e-8 * customers_a_site
        sites_tried_a_move = min(self.n_bits, 200) if interface == NEIGHBOURHOOD else 1
        return work_a_site * sites_tried_a_move

    def unconstrained(self) -> tuple[Floats, Floats]:
        """Return the fixed and service costs over `candidates` of an equivalent problem with no site open already.

        The plain problem's kernels start from these, so they know nothing of constraints.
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

    def _uses_layout(self, interface: Interface) -> bool:
        """Tell whether the kernels in `allocation/` serve an interface, and not those of the plain problem."""
        return interface == ALLOCATION or not self.is_plain

    def _check_shapes(self) -> None:
        check_size(self.name, self.n_sites, self.n_customers, as_matrix=isinstance(self.service, MatrixService))
        for what, values, count, axis in (
            ("fixed_costs", self.fixed_costs, self.n_sites, "rows (sites)"),
            ("site_ids", self.site_ids, self.n_sites, "rows (sites)"),
            ("capacity", self.capacity, self.n_sites, "rows (sites)"),
            ("customer_ids", self.customer_ids, self.n_customers, "columns (customers)"),
            ("demand", self.demand, self.n_customers, "columns (customers)"),
        ):
            if values is not None and len(values) != count:
                raise InputError(
                    f"{self.name}: {what} has {len(values)} entries, but service_costs has {count} {axis}."
                )
        for site in self.already_open:
            if np.isinf(self.fixed_costs[site]):
                raise InputError(f"{self.name}: already_open has {site}, which is no site that can open.")

    def _check_costs(self) -> None:
        wrong = np.flatnonzero(~(self.fixed_costs >= 0))  # This finds NaN too.
        if len(wrong):
            cost = self.fixed_costs[wrong[0]]
            raise InputError(f"{self.name}: fixed_costs[{wrong[0]}] is {cost}; costs must be zero or more.")
        if self.demand is not None:
            wrong = np.flatnonzero(~np.isfinite(self.demand) | (self.demand < 0))
            if len(wrong):
                raise InputError(f"{self.name}: demand[{wrong[0]}] must be a finite number of zero or more.")
        if self.capacity is not None:
            wrong = np.flatnonzero(self.capacity < 0)
            if len(wrong):
                raise InputError(f"{self.name}: capacity[{wrong[0]}] must be zero or more.")
        self.service.check(self.name)


def check_size(place: str, sites: int, customers: int, as_matrix: bool = True) -> None:
    """Refuse an instance that is empty or too large. The limits are lower if it is to be held `as_matrix`.

    `place` begins the message, and names the instance or a line of its file.
    """
    if sites < 1 or customers < 1:
        raise InputError(f"{place}: an instance needs at least one site and one customer.")
    size = f"{place}: {sites:,} sites x {customers:,} customers is past the limit of"
    if as_matrix and not fits_a_matrix(sites, customers):
        raise InputError(
            f"{size} {MAX_BITS:,} sites and {MAX_PAIRS:,} pairs for a matrix. "
            "Coordinates, or a long table of the near pairs, may be larger."
        )
    if sites > MAX_SITES or customers > MAX_CUSTOMERS:
        raise InputError(f"{size} {MAX_SITES:,} sites and {MAX_CUSTOMERS:,} customers.")
