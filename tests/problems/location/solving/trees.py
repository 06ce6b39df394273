"""Searching whole counted trees in a fixed order, so that two processors can be compared.

As a script, it reads pickled cases from its input, and writes their pickled results.
"""

import pickle
import sys

from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts, unit_for
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation


def search_tree(instance, start):
    """Search all the plans that are no worse than a start. Return the optimum, and figures that mark out the tree."""
    relaxation = CountedRelaxation(CountedCosts(instance, unit_for(instance, start)), start.cost)
    roots = relaxation.roots(len(start.sites), should_stop=lambda: False)
    for root in roots:
        assert relaxation.search(root, should_pause=lambda: False) == []
    return {
        "cost": relaxation.best.cost,
        "sites": relaxation.best.sites.tolist(),
        "ties": relaxation.ties,
        "nodes": relaxation.nodes,
        "work": relaxation.work,
        "root bounds": [root.bound for root in roots],
        "root prices": [root.prices.tolist() for root in roots],
    }


def search_trees(cases):
    return [search_tree(instance, start) for instance, start in cases]


if __name__ == "__main__":
    pickle.dump(search_trees(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
