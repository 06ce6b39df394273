"""bFPA's loop, in which an offspring competes with the members near it, and not with its own.

An island's *leader* is the best member that any iteration has ended with. Its `status.step` is the step size,
which says how many swaps or flips a mutation makes.
"""

from typing import Any, NamedTuple

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.bits import distance, ones_in
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.search.algorithms.bfpa.operators import Breeding
from bfpa_ray.search.algorithms.bfpa.schedule import flips_for, step_at
from bfpa_ray.search.algorithms.bookkeeping import (
    CLOCK_EVERY,
    count_evaluation,
    end_iteration,
    members_this_iteration,
    must_break_off,
    populate,
    replace_member,
    share_spent,
)
from bfpa_ray.search.algorithms.diverse.breeding import Variation, breed
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island, Scratch, Timing
from bfpa_ray.search.scoring import focus_near, score, score_all, scores_populations


class Parameters(NamedTuple):
    """The parameters of bfpa-diverse, as its kernel takes them."""

    breeding: Breeding  # Those that bFPA has too.
    variation: Variation  # Those of its own crossover and mutation.
    niche_radius: float  # Zero for bFPA's rule, by which an offspring competes with its own member.


def advance(
    island: Island, objective: Any, setup: Setup, parameters: Parameters, scratch: Scratch, until: int, timing: Timing
) -> None:
    """Draw the initial population, and then iterate up to the iteration `until`, or to a pause or a stop."""
    status = island.status[0]
    while status.iteration < until:
        if status.iteration < 0:
            status.step = parameters.breeding.step_size
            populate(island, objective, setup, scratch, timing)
        else:
            status.step = step_at(status.iteration + 1, status.step, parameters.breeding)
            focus_near(objective, island.leader)  # A hint that makes scoring faster, and changes no cost.
            _pollinate(island, objective, setup, parameters, scratch, timing)
        if not end_iteration(island, setup, scratch.counts, timing):
            break


@inlined
def _pollinate(
    island: Island, objective: Any, setup: Setup, parameters: Parameters, scratch: Scratch, timing: Timing
) -> None:
    """Breed and place each member's offspring. For an objective that takes a whole population, all are bred first."""
    breeding, variation, niche_radius = parameters
    steps = flips_for(island.status[0].step, setup.n_bits)
    radius = _radius(island, niche_radius, setup)
    children = scratch.children[: members_this_iteration(island)]
    scores_together = scores_populations(objective)
    if scores_together:
        for member in range(len(children)):
            breed(children[member], island, member, steps, setup, breeding, variation, scratch.mask)
        score_all(objective, children, scratch.child_costs)
    for member in range(len(children)):
        child = children[member]
        replaced = _worst(island.costs) if radius else member
        if not scores_together:
            breed(child, island, member, steps, setup, breeding, variation, scratch.mask)
            scratch.child_costs[member] = score(objective, child, island.costs[replaced], island.rng)
        cost = scratch.child_costs[member]
        count_evaluation(island, cost)
        if cost < island.costs[replaced]:
            _place_apart(island, replaced, child, cost, radius, timing)
        if not scores_together and member % CLOCK_EVERY == 0 and must_break_off(island, timing):
            break


@inlined
def _radius(island: Island, niche_radius: float, setup: Setup) -> float:
    """Work out the distance below which two solutions are near. It shrinks to 1, where only equal ones are.

    Its unit is the mean distance between random solutions with as many ones as the best member, so it suits
    sparse and dense alike.
    """
    if not niche_radius:
        return 0.0
    ones = ones_in(island.leader)
    unit = 2 * ones * (setup.n_bits - ones) / setup.n_bits
    status = island.status[0]
    share_left = 1 - share_spent(status, setup.iterations, status.max_evaluations)
    return max(1.0, niche_radius * unit * share_left)


@subroutine
def _place_apart(island: Island, replaced: int, child: Words, cost: float, radius: float, timing: Timing) -> None:
    """Let an offspring replace the nearest member within `radius`, or the member `replaced` if there is none.

    It is refused if any member within the radius is no worse.
    """
    least_distance = radius
    for member in range(len(island.costs)):
        member_distance = distance(child, island.members[member])
        if member_distance < radius and island.costs[member] <= cost:
            return
        if member_distance < least_distance:
            replaced = member
            least_distance = member_distance
    replace_member(island, replaced, child, cost, timing)


@inlined
def _worst(costs: Floats) -> int:
    worst = 0
    for member in range(len(costs)):
        worst = member if costs[member] > costs[worst] else worst
    return worst
