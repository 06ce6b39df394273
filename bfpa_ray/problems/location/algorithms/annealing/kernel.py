"""Each round heats a copy of the best member and cools it again; the best member then takes the parts that got better.

An iteration is one sweep. The island's memory has a row for the copy, or *walker*, and one for the sites' rests.
The other members only hold arrivals, until their better parts are taken too.
"""

from typing import NamedTuple

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.bits import fill, flip
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.core.compiled.randomness import uniform
from bfpa_ray.problems.location.algorithms.annealing.sweep import sweep
from bfpa_ray.problems.location.allocation.moves import may_close
from bfpa_ray.problems.location.allocation.objective import adopt
from bfpa_ray.problems.location.allocation.partition_crossover import Parts, combine
from bfpa_ray.problems.location.allocation.state import Allocation, dismiss_dummy, move_to
from bfpa_ray.search.algorithms.bookkeeping import draw_solution, end_iteration, is_given, place
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island, Scratch, Timing

_DESCENT = 4
_ROUNDS_OF_A_LENGTH = 4


class Parameters(NamedTuple):
    heat: float
    first_sweeps: int
    sweeps: int
    parts: Parts


def advance(
    island: Island, here: Allocation, setup: Setup, parameters: Parameters, scratch: Scratch, until: int, timing: Timing
) -> None:
    status = island.status[0]
    child = scratch.children[0]
    walker = island.memory[0]
    resting = island.memory[1]
    if status.iteration >= 0:
        _pack(child, walker)
        move_to(here, child)
    while status.iteration < until:
        if status.iteration < 0:
            _populate(island, here, child, timing)
        else:
            done, length = _place_in_round(status.iteration, parameters.first_sweeps, parameters.sweeps)
            is_descent = status.iteration < _DESCENT  # It gives a fair answer at once, and a measure of heat.
            if done == 0:
                move_to(here, island.members[_best_member(island)])
                fill(resting, 0.0)
                # No one heat suits all of a map, so each round has its own, from a half to twice the setting.
                share = 0.5 + 1.5 * uniform(island.rng) * uniform(island.rng)
                status.step = 0.0 if is_descent else share * parameters.heat * _worth_of_a_site(here)
            left = (length - 1 - done) / (length - 1)
            sweep(island, here, resting, status.step * left * left, timing)
            status.evaluations += 1
            if done == length - 1:
                _take_better_parts(island, here, parameters.parts)
            if done == length - 1 or is_descent:
                _keep_if_no_worse(island, here, timing)
        if not end_iteration(island, setup, scratch.counts, timing):
            break
    for site in range(setup.n_bits):
        walker[site] = here.is_open[site]


@inlined
def _pack(bits: Words, flags: Floats) -> None:
    fill(bits, 0)
    for site, flag in enumerate(flags):
        if flag:
            flip(bits, site)


@inlined
def _place_in_round(done: int, length: int, longest: int) -> tuple[int, int]:
    """Return the sweeps done in this round, and its length. Rounds grow, so that a run of any length has many."""
    if done < _DESCENT:
        return done, _DESCENT
    done -= _DESCENT
    while length < longest and done >= _ROUNDS_OF_A_LENGTH * length:
        done -= _ROUNDS_OF_A_LENGTH * length
        length = min(2 * length, longest)
    return done % length, length


@inlined
def _populate(island: Island, here: Allocation, child: Words, timing: Timing) -> None:
    for member in range(len(island.costs)):
        island.fresh[member] = member == 0 or is_given(island, member)
        if island.fresh[member]:
            draw_solution(child, island, member, len(here.rules.fixed))
            adopt(here, child, island.rng)
            island.status[0].evaluations += 1
        place(island, member, here.bits, here.totals[0].cost, timing)


@inlined
def _best_member(island: Island) -> int:
    best = 0
    for member, cost in enumerate(island.costs):
        best = member if cost < island.costs[best] else best
    return best


@subroutine
def _take_better_parts(island: Island, here: Allocation, parts: Parts) -> None:
    for member in range(len(island.costs)):
        if island.fresh[member]:
            combine(here, island.members[member], island.costs[member], parts)
            island.fresh[member] = False


@subroutine
def _keep_if_no_worse(island: Island, here: Allocation, timing: Timing) -> None:
    dismiss_dummy(here)
    best = _best_member(island)
    if here.totals[0].cost <= island.costs[best]:
        place(island, best, here.bits, here.totals[0].cost, timing)
    island.fresh[best] = True  # Even if a better one arrives, the next round's result is combined with this.


@subroutine
def _worth_of_a_site(here: Allocation) -> float:
    """Return roughly what one more site would save, which in a good solution is alike all over a map."""
    totals = here.totals[0]
    rules = here.rules
    closable = 0
    paid = 0.0
    dispensable = 0
    losses = 0.0
    for site, fixed in enumerate(rules.fixed):
        if may_close(here, site):
            closable = closable + 1
            paid = paid + fixed
            if here.loss[site] + fixed < rules.penalty / 2:
                dispensable = dispensable + 1
                losses = losses + here.loss[site] + fixed
    if paid > 0 and totals.open < rules.most:
        return paid / closable
    if dispensable == 0 or totals.cost >= rules.penalty:
        return min(totals.cost / totals.open, rules.penalty) / 2
    quartile = 2 * losses / dispensable
    for _ in range(100):
        lower = 0
        for site, fixed in enumerate(rules.fixed):
            lower += may_close(here, site) and here.loss[site] + fixed < quartile
        if 4 * lower <= dispensable:
            break
        quartile *= 0.9
    return quartile / 2
