"""What the checks of an instance look at, what they report, and the helpers that they share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import quoted
from bfpa_ray.problems.location.options import Check
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.service.points import Geography


class Finding(NamedTuple):
    """What a check has found.

    Attributes:
        message: Where the fault lies, its cause and its cure.
        check: The name by which the option `accept` lets it pass; None if the message has an option for each reading.
    """

    message: str
    check: Check | None


@dataclass(frozen=True)
class InstanceParts:
    """The parts of an instance, which need not have been made yet, and what its reader knows of their source.

    Attributes:
        service: The costs and the distances of its links.
        candidates: The sites that may open.
        geography: The coordinates, but only if the distances come from them.
        guessed_axes: How the option `columns` names x and y, if only their names say that they are on a plane.
        unlisted_sides: Those of "site" and "customer" that only a matrix lists. A row or column of totals or of
            amounts could pass for one of them.
        amounts_not_given: Those of "capacity", "fixed_cost" and "demand" that no option has given, so that such a row
            or column could hold them.
        describe_source: Given "site" or "customer" and a number, it says which one that is and where it was read.
    """

    name: str
    service: Service
    candidates: Indices
    site_ids: Sequence[str] | None
    customer_ids: Sequence[str] | None
    geography: Geography | None = None
    guessed_axes: tuple[str, str] | None = None
    unlisted_sides: Sequence[str] = ()
    amounts_not_given: Sequence[str] = ()
    describe_source: Callable[[str, int], str] | None = None

    @property
    def n_sites(self) -> int:
        return self.service.shape[0]

    @property
    def n_customers(self) -> int:
        return self.service.shape[1]

    def ids_of(self, role: str) -> Sequence[str] | None:
        return self.site_ids if role == "site" else self.customer_ids

    def describe(self, role: str, index: int) -> str:
        """Begin a message about a site or a customer."""
        if self.describe_source:
            return self.describe_source(role, index)
        ids = self.ids_of(role)
        return f"{self.name}: {role} {quoted(ids[index]) if ids else index}"

    def distances(self, sites: Indices, customers: Indices | None = None) -> Floats:
        """Return a row for each of some sites, of its distances to some customers or to all."""
        _, distances = self.service.measure(sites[:, None], slice(None) if customers is None else customers)
        return distances.reshape(len(sites), -1)

    def lengths(self, sites: Indices, customers: Indices) -> Floats:
        """Return a row for each of some sites, of what some customers cost from it.

        That is before the costs are multiplied by the demand, and by the cost of carrying a unit.
        """
        lengths, _ = self.service.measure(sites[:, None], customers)
        return lengths.reshape(len(sites), -1)


def even_sample(numbers: Indices | int, most: int) -> Indices:
    """Take at most so many numbers, at even steps. A single number stands for all those from 0 to below it."""
    if isinstance(numbers, int):
        numbers = np.arange(numbers)
    return numbers[:: math.ceil(len(numbers) / most)]


def customers_as_sites(site_ids: Sequence[str] | None, customer_ids: Sequence[str] | None) -> Indices:
    """Find the site that has exactly the id of each customer, or -1."""
    site_of = {name: site for site, name in enumerate(site_ids or ())}
    return np.array([site_of.get(name, -1) for name in customer_ids or ()], np.int64)
