"""The plan that a user gives `solve` to start from."""

import numpy as np

from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.heuristics.assignment import FlowAssigner
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.lagrangian import Assigner
from bfpa_ray.search.start import MAX_SOLUTIONS, Start

_MOST_TRIED = 100  # Of stored runs, the best.


def offer_start(start: Start, instance: Instance, incumbent: Incumbent, assigner: Assigner) -> None:
    """Make the best of the given solutions the incumbent, or refuse them if none is feasible."""
    for sites in start.for_problem(instance, _MOST_TRIED if start.is_ranked() else MAX_SOLUTIONS):
        if not isinstance(assigner, FlowAssigner):
            assigner.try_sites(sites)
            continue
        assigner.keep(assigner.planner.plan(sites))
        if assigner.graph.is_single and start.assignment:  # Finding it again may be too hard.
            number_of = {str(instance.site_label(site)): at for at, site in enumerate(instance.candidates.tolist())}
            serving = [start.assignment.get(str(customer), "") for customer in instance.customer_labels]
            assigner.try_assignment(sites, np.array([number_of.get(site, -1) for site in serving]))
    if not incumbent.plan:
        way = " within the capacities" if instance.sourcing else ""
        raise InputError(f"{start.path or 'start'}: its sites cannot serve every customer of {instance.name}{way}.")
