"""bFPA (Ozsoydan and Kasirga 2024, Algorithm 3) on packed solutions, for every kind of problem.

An island's *leader* is the best member that any iteration has ended with. Its `status.step` is the step size,
which says how many bits mutation flips. `Breeding` holds bFPA's parameters.
"""

from typing import Any

from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.search.algorithms.bfpa.operators import Breeding, breed
from bfpa_ray.search.algorithms.bfpa.schedule import flips_for, step_at
from bfpa_ray.search.algorithms.bookkeeping import (
    CLOCK_EVERY,
    count_and_should_replace,
    end_iteration,
    members_this_iteration,
    must_break_off,
    populate,
    replace_member,
)
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island, Scratch, Timing
from bfpa_ray.search.scoring import focus_near, score, score_all, scores_populations


def advance(
    island: Island, objective: Any, setup: Setup, breeding: Breeding, scratch: Scratch, until: int, timing: Timing
) -> None:
    """Draw the initial population, and then iterate up to the iteration `until`, or to a pause or a stop."""
    status = island.status[0]
    while status.iteration < until:
        if status.iteration < 0:
            status.step = breeding.step_size
            populate(island, objective, setup, scratch, timing)
        else:
            status.step = step_at(status.iteration + 1, status.step, breeding)
            focus_near(objective, island.leader)  # A hint that makes scoring faster, and changes no cost.
            if scores_populations(objective):
                _pollinate_together(island, objective, setup, breeding, scratch, timing)
            else:
                _pollinate(island, objective, setup, breeding, scratch, timing)
        if not end_iteration(island, setup, scratch.counts, timing):
            break


@inlined
def _pollinate(
    island: Island, objective: Any, setup: Setup, breeding: Breeding, scratch: Scratch, timing: Timing
) -> None:
    """Breed each member's offspring (lines 5 to 14).

    It replaces its member at once, so later ones may descend from it.
    """
    status = island.status[0]
    child = scratch.children[0]
    flips = flips_for(status.step, setup.n_bits)
    for member in range(members_this_iteration(island)):
        breed(child, island, member, flips, setup, breeding, scratch.mask)
        cost = score(objective, child, island.costs[member], island.rng)  # Exact only if below the member's cost.
        if count_and_should_replace(island, member, cost):  # What it counts is the evaluation.
            replace_member(island, member, child, cost, timing)
        if member % CLOCK_EVERY == 0 and must_break_off(island, timing):
            break


@subroutine
def _pollinate_together(
    island: Island, objective: Any, setup: Setup, breeding: Breeding, scratch: Scratch, timing: Timing
) -> None:
    """Breed all offspring before any replaces its member, for an objective that takes a whole population."""
    status = island.status[0]
    children = scratch.children[: members_this_iteration(island)]
    flips = flips_for(status.step, setup.n_bits)
    for member in range(len(children)):
        breed(children[member], island, member, flips, setup, breeding, scratch.mask)
    score_all(objective, children, scratch.child_costs)
    for member in range(len(children)):
        if count_and_should_replace(island, member, scratch.child_costs[member]):
            replace_member(island, member, children[member], scratch.child_costs[member], timing)
