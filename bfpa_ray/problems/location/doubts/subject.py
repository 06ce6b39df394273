"""What the check looks at: an instance's parts, and what its reader knows of where they came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.errors import quoted
from bfpa_ray.problems.location.options import Check
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.service.points import Geography


class Finding(NamedTuple):
    """What a check has found, with its cure."""

    message: str
    check: Check | None  # The name by which --accept lets it pass; None if the message has a flag for each reading.


@dataclass(frozen=True)
class Subject:
    name: str
    service: Service
    candidates: Indices
    site_ids: Sequence[str] | None
    customer_ids: Sequence[str] | None
    geography: Geography | None = None  # Only if the distances come from it.
    guessed_axes: tuple[str, str] | None = None  # How --columns names x and y, if nobody said that they are on a plane.
    loose_sides: Sequence[str] = ()  # Those on which a margin may have slipped in.
    free_roles: Sequence[str] = ()  # Those that --columns could give to a margin.
    describe: Callable[[str, int], str] | None = None  # Says where a site or a customer was read.

    def place(self, role: str, at: int) -> str:
        ids = self.site_ids if role == "site" else self.customer_ids
        return self.describe(role, at) if self.describe else f"{self.name}: {role} {quoted(ids[at]) if ids else at}"

    def distances(self, sites: Indices, customers: Indices | None = None) -> Floats:
        """Return a row for each of some sites, of its distances to some customers or to all."""
        return self.measures(sites, customers)[1]

    def measures(self, sites: Indices, customers: Indices | None = None) -> tuple[Floats, Floats]:
        lengths, distances = self.service.measure(sites[:, None], slice(None) if customers is None else customers)
        return lengths.reshape(len(sites), -1), distances.reshape(len(sites), -1)


def spread(numbers: Indices | int, most: int) -> Indices:
    """Take at most so many of some numbers, or of those below one, at even steps."""
    numbers = np.arange(numbers) if isinstance(numbers, int) else numbers
    return numbers[:: -(-len(numbers) // most)]
