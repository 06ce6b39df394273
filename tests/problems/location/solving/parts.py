"""The solver's parts, put together without its heuristics."""

import itertools
import math

import numpy as np

from bfpa_ray.problems.location.interfaces import ALLOCATION
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.heuristics.assignment import CheapestAssigner, FlowAssigner
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.capacitated import CapacitatedRelaxation
from bfpa_ray.problems.location.solving.relaxations.matrix import MatrixRelaxation
from bfpa_ray.problems.location.solving.relaxations.spatial import SpatialRelaxation
from bfpa_ray.problems.location.solving.tree import Tree


def never():
    return False


def subsets(n_sites):
    """Every set of one or more sites."""
    for size in range(1, n_sites + 1):
        yield from itertools.combinations(range(n_sites), size)


class Parts:
    """An incumbent, an assigner, a relaxation and a tree for an instance.

    The incumbent's plan opens the given sites, and with capacities there is none. If `is_frozen`, it is never replaced.
    """

    def __init__(self, instance, sites=None, is_frozen=False):
        self.incumbent = Incumbent()
        offered_to = Incumbent() if is_frozen else self.incumbent
        if instance.sourcing:
            self.incumbent.cost = offered_to.cost = instance.graph.penalty
            self.assigner = FlowAssigner(instance.graph, offered_to, 0, never)
            self.relaxation = CapacitatedRelaxation(instance.graph, self.incumbent, self.assigner)
        else:
            self.incumbent.offer(Plan(np.searchsorted(instance.candidates, sorted(sites)), instance.cost(sites)))
            self.assigner = CheapestAssigner(instance, offered_to)
            if instance.service.can_afford_matrix():
                self.relaxation = MatrixRelaxation(instance, self.incumbent, self.assigner)
            else:
                layout = instance.tables([ALLOCATION])[ALLOCATION]
                self.relaxation = SpatialRelaxation(instance, layout, self.incumbent, self.assigner)
        self.tree = Tree(self.relaxation, self.incumbent, never)

    def root_bound(self):
        self.tree.climb_root()
        return self.incumbent.bound

    def final_bound(self):
        self.tree.climb_root()
        self.tree.branch(math.inf)
        assert self.tree.is_exhausted()
        return self.incumbent.bound
