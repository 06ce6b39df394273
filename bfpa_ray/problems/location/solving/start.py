"""The plan that a user gives `solve` to start from."""

from collections.abc import Mapping

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.service.base import NOWHERE
from bfpa_ray.problems.location.solving.heuristics.assignment import FlowAssigner
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Assigner
from bfpa_ray.search.start import MAX_SOLUTIONS, Start

_MOST_STORED_RUNS = 100  # Of a results folder, only the best so many are tried.


def offer_start(start: Start, instance: Instance, incumbent: Incumbent, assigner: Assigner) -> None:
    """Make the best of the given solutions the incumbent, or refuse them if none is feasible.

    The assigner makes a plan of each set of sites, and offers it to the incumbent. With capacities, it uses a flow.
    """
    most_tried = _MOST_STORED_RUNS if start.is_ranked() else MAX_SOLUTIONS
    for sites in start.for_problem(instance, most_tried):
        if isinstance(assigner, FlowAssigner):
            assigner.keep(assigner.planner.plan(sites))
            # With single sourcing, finding the given assignment again may be too hard.
            if assigner.graph.is_single and start.assignment:
                assigner.try_assignment(sites, _serving_sites(instance, start.assignment))
        else:
            assigner.try_sites(sites)
    if not incumbent.plan:
        way = " within the capacities" if instance.sourcing else ""
        raise InputError(f"{start.path or 'start'}: its sites cannot serve every customer of {instance.name}{way}.")


def _serving_sites(instance: Instance, assignment: Mapping[str, str]) -> Indices:
    """Turn an assignment by labels into each customer's site among the candidates, or NOWHERE if it has none."""
    candidates = {str(instance.site_label(site)): number for number, site in enumerate(instance.candidates.tolist())}
    labels = [assignment.get(str(customer), "") for customer in instance.customer_labels]
    return np.array([candidates.get(label, NOWHERE) for label in labels])
