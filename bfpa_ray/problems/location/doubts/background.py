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
class Background:
    """What the checks need to know of an instance, beyond its numbers."""

    is_from_tables: bool = False
    written_costs: Service | None = None  # As its table of costs has them, before demand and unit costs.
    capacity_fault: str | None = None  # Why the capacities in its tables could not be read.
    ignores_capacities: bool = False
    accepted: frozenset[str] = frozenset()

    def after(self, constraints: Constraints, accepted: Collection[str]) -> "Background":
        """Add what some options allow."""
        ignores_capacities = self.ignores_capacities or constraints.capacities == "ignore"
        return replace(self, ignores_capacities=ignores_capacities, accepted=self.accepted.union(accepted))


_backgrounds: WeakKeyDictionary[Problem, Background] = WeakKeyDictionary()


def remember(instances: Iterable[Problem], background: Background) -> None:
    """Note the background of some instances, for as long as they live."""
    _backgrounds.update(dict.fromkeys(instances, background))


def background_of(instance: Instance) -> Background:
    """Return what has been noted of an instance."""
    return _backgrounds.get(instance) or Background(ignores_capacities=_is_published_without_capacities(instance))


def _is_published_without_capacities(instance: Instance) -> bool:
    """Tell whether this is a benchmark whose file has capacities only because its format has a place for them."""
    if instance.capacity is None or instance.sourcing:
        return False
    namesakes = [benchmark for benchmark in benchmarks() if benchmark.name.lower() == instance.name.lower()]
    return any(benchmark.fingerprint == instance.fingerprint for benchmark in namesakes)
