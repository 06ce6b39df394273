"""The binary flower pollination algorithm (Algorithm 3), for every kind of problem."""

from typing import Any

from bfpa_ray.search.bookkeeping import (
    CLOCK_EVERY,
    count_and_compare,
    end_iteration,
    members_this_iteration,
    must_break_off,
    place,
)
from bfpa_ray.search.compiling import Kernel, inlined, subroutine
from bfpa_ray.search.island import Island, Scratch, Timing
from bfpa_ray.search.objectives.scoring import focus, score, score_all, scores_populations
from bfpa_ray.search.operators import breed, randomise
from bfpa_ray.search.rule import Rule
from bfpa_ray.search.schedule import flips_for, step_at


@Kernel
def advance(island: Island, objective: Any, rule: Rule, scratch: Scratch, until: int, timing: Timing) -> None:
    status = island.status[0]
    while status.iteration < until:
        if status.iteration >= 0:
            status.step = step_at(status.iteration + 1, status.step, rule)
            focus(objective, island.leader)
        if scores_populations(objective):
            _pollinate_together(island, objective, rule, scratch, timing)
        else:
            _pollinate(island, objective, rule, scratch, timing)
        if not end_iteration(island, rule, scratch.counts, timing):
            break


@inlined
def _pollinate(island: Island, objective: Any, rule: Rule, scratch: Scratch, timing: Timing) -> None:
    """Lines 5 to 14. An offspring replaces its member at once, so later ones may descend from it."""
    status, child = island.status[0], scratch.children[0]
    flips = flips_for(status.step, rule)
    for member in range(members_this_iteration(island)):
        if status.iteration < 0:
            randomise(child, rule.n_bits, island.rng)
        else:
            breed(child, island, member, flips, rule, scratch.mask, island.rng)
        cost = score(objective, child, island.costs[member], island.rng)
        if count_and_compare(island, member, cost):
            place(island, member, child, cost, timing)
        if member % CLOCK_EVERY == 0 and must_break_off(island, timing):
            break


@subroutine
def _pollinate_together(island: Island, objective: Any, rule: Rule, scratch: Scratch, timing: Timing) -> None:
    """The same for an objective that takes a whole population: all are bred before any is replaced."""
    status, children = island.status[0], scratch.children[: members_this_iteration(island)]
    for member in range(len(children)):
        if status.iteration < 0:
            randomise(children[member], rule.n_bits, island.rng)
        else:
            breed(children[member], island, member, flips_for(status.step, rule), rule, scratch.mask, island.rng)
    score_all(objective, children, scratch.child_costs)
    for member in range(len(children)):
        if count_and_compare(island, member, scratch.child_costs[member]):
            place(island, member, children[member], scratch.child_costs[member], timing)
