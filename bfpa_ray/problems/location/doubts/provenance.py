"""What is known of where an instance came from, and what its owner has allowed.

It is kept beside the instance and not in it, since it changes no run and must stay out of every hash.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.search.best_known import benchmarks
from bfpa_ray.search.problem import Problem


@dataclass(frozen=True)
class Provenance:
    """What the checks need to know of an instance, beyond its numbers.

    Attributes:
        written_costs: The costs as its table of costs has them, before demand and unit costs.
        capacity_fault: Why the capacities in its tables could not be read.
        ignores_capacities: Whether a plan may break its capacities.
        accepted: The names of the checks that it may fail.
    """

    is_from_tables: bool = False
    written_costs: Service | None = None
    capacity_fault: str | None = None
    ignores_capacities: bool = False
    accepted: frozenset[str] = frozenset()

    def with_options(self, constraints: Constraints, accepted: Collection[str]) -> "Provenance":
        """Add what some options allow."""
        ignores_capacities = self.ignores_capacities or constraints.capacities == "ignore"
        return replace(self, ignores_capacities=ignores_capacities, accepted=self.accepted.union(accepted))


_provenances: WeakKeyDictionary[Problem, Provenance] = WeakKeyDictionary()


def record_provenance(instances: Iterable[Problem], provenance: Provenance) -> None:
    """Keep the provenance of some instances, for as long as they live."""
    _provenances.update(dict.fromkeys(instances, provenance))


def provenance_of(instance: Instance) -> Provenance:
    """Return what has been recorded of an instance, or else what its numbers tell."""
    return _provenances.get(instance) or Provenance(ignores_capacities=_is_published_without_capacities(instance))


def _is_published_without_capacities(instance: Instance) -> bool:
    """Tell whether this is a benchmark whose file has capacities only because its format has a place for them."""
    if instance.capacity is None or instance.sourcing:  # With a sourcing, the capacities are heeded.
        return False
    namesakes = [benchmark for benchmark in benchmarks() if benchmark.name.lower() == instance.name.lower()]
    return any(benchmark.fingerprint == instance.fingerprint for benchmark in namesakes)
