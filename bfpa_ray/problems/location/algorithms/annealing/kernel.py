"""Each round heats a copy of the best member and cools it again; the best member then takes the parts that got better.

An iteration is one *sweep*, which tries a move at each site. A *part* is a group of the sites in which two solutions
differ, and which shares no customer with another. The island's memory has a row for the copy, or *walker*, and one for
the number of sweeps that each site is yet to rest, untried. `status.step` holds the round's first temperature. The
other members only hold migrants, and are marked `fresh` until their better parts are taken too.

Kernels work on the walker as `current`, whose `loss` is what closing each open site would add to the cost.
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
from bfpa_ray.problems.location.allocation.state import Allocation, move_to, open_sites_for_dummy
from bfpa_ray.search.algorithms.bookkeeping import draw_solution, end_iteration, has_given_start, replace_member
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island, Scratch, Timing

_DESCENT_SWEEPS = 4  # A run begins with so many sweeps without heat.
_ROUNDS_OF_A_LENGTH = 4


class Parameters(NamedTuple):
    """What the kernel needs of the settings.

    Attributes:
        heat: The temperature at which rounds begin, as a share of what one more site would save.
        first_sweeps: The length of the first rounds.
        sweeps: The length up to which rounds grow.
        parts: Working space for partition crossover.
    """

    heat: float
    first_sweeps: int
    sweeps: int
    parts: Parts


def advance(
    island: Island,
    current: Allocation,
    setup: Setup,
    parameters: Parameters,
    scratch: Scratch,
    until: int,
    timing: Timing,
) -> None:
    """Advance an island up to the iteration `until`, or until it must pause or stop."""
    status = island.status[0]
    child = scratch.children[0]
    walker = island.memory[0]
    resting = island.memory[1]
    if status.iteration >= 0:  # Islands share `current`, so another may have moved it.
        _pack(child, walker)
        move_to(current, child)
    while status.iteration < until:
        if status.iteration < 0:
            _populate(island, current, child, timing)
        else:
            done, length = _place_in_round(status.iteration, parameters.first_sweeps, parameters.sweeps)
            is_descent = status.iteration < _DESCENT_SWEEPS  # It gives a fair answer at once, and a measure of heat.
            if done == 0:
                move_to(current, island.members[_best_member(island)])
                fill(resting, 0.0)
                # No one heat suits all of a map, so each round has its own, from a half to twice the setting.
                share = 0.5 + 1.5 * uniform(island.rng) * uniform(island.rng)
                status.step = 0.0 if is_descent else share * parameters.heat * _worth_of_a_site(current)
            share_left = (length - 1 - done) / (length - 1)
            temperature = status.step * share_left * share_left
            sweep(island, current, resting, temperature, timing)
            status.evaluations += 1
            if done == length - 1:
                _take_better_parts(island, current, parameters.parts)
            if done == length - 1 or is_descent:
                _keep_if_no_worse(island, current, timing)
        if not end_iteration(island, setup, scratch.counts, timing):
            break
    for site in range(setup.n_bits):
        walker[site] = current.is_open[site]


@inlined
def _pack(bits: Words, flags: Floats) -> None:
    """Set just those bits whose flags are not zero."""
    fill(bits, 0)
    for site, flag in enumerate(flags):
        if flag:
            flip(bits, site)


@inlined
def _place_in_round(done: int, length: int, longest: int) -> tuple[int, int]:
    """Return the sweeps done in the present round, and its length, once a run has `done` so many in all.

    Rounds grow from `length` to `longest`, so that a run of any length has many.
    """
    if done < _DESCENT_SWEEPS:
        return done, _DESCENT_SWEEPS
    done -= _DESCENT_SWEEPS
    while length < longest and done >= _ROUNDS_OF_A_LENGTH * length:
        done -= _ROUNDS_OF_A_LENGTH * length
        length = min(2 * length, longest)
    return done % length, length


@inlined
def _populate(island: Island, current: Allocation, child: Words, timing: Timing) -> None:
    """Make the first member, and any that the user gave. Each of the others is a copy of the one before it."""
    for member in range(len(island.costs)):
        island.fresh[member] = member == 0 or has_given_start(island, member)
        if island.fresh[member]:
            draw_solution(child, island, member, len(current.rules.fixed))
            adopt(current, child, island.rng)
            island.status[0].evaluations += 1
        replace_member(island, member, current.bits, current.totals[0].cost, timing)


@inlined
def _best_member(island: Island) -> int:
    best = 0
    for member, cost in enumerate(island.costs):
        best = member if cost < island.costs[best] else best
    return best


@subroutine
def _take_better_parts(island: Island, current: Allocation, parts: Parts) -> None:
    """Combine `current` with each fresh member: the one that the round began from, and any migrants."""
    for member in range(len(island.costs)):
        if island.fresh[member]:
            combine(current, island.members[member], island.costs[member], parts)
            island.fresh[member] = False


@subroutine
def _keep_if_no_worse(island: Island, current: Allocation, timing: Timing) -> None:
    """Put `current` in the place of the best member, unless it costs more."""
    open_sites_for_dummy(current)  # Open real sites for any customers that a stand-in site serves.
    best = _best_member(island)
    if current.totals[0].cost <= island.costs[best]:
        replace_member(island, best, current.bits, current.totals[0].cost, timing)
    island.fresh[best] = True  # Even if a better one arrives, the next round's result is combined with this.


@subroutine
def _worth_of_a_site(current: Allocation) -> float:
    """Return roughly what one more site would save, which in a good solution is alike all over a map."""
    totals = current.totals[0]  # The solution's `cost`, and how many sites are `open`.
    rules = current.rules  # `most` sites may be open, and `penalty` is a cost above the optimum.
    n_closable = 0  # The open sites that are not forced.
    fixed_costs = 0.0
    n_dispensable = 0  # Those of them whose customers all have another site to go to.
    service_losses = 0.0
    for site, fixed in enumerate(rules.fixed):
        if may_close(current, site):
            n_closable += 1
            fixed_costs += fixed
            if current.loss[site] + fixed < rules.penalty / 2:
                n_dispensable += 1
                service_losses = service_losses + current.loss[site] + fixed  # With +=, the sum would round otherwise.
    if fixed_costs > 0 and totals.open < rules.most:
        return fixed_costs / n_closable
    if n_dispensable == 0 or totals.cost >= rules.penalty:
        return min(totals.cost / totals.open, rules.penalty) / 2

    # A kernel has no room to sort the losses in, so a guess is lowered until it is their lower quartile.
    quartile = 2 * service_losses / n_dispensable
    for _ in range(100):
        n_below = 0
        for site, fixed in enumerate(rules.fixed):
            n_below += may_close(current, site) and current.loss[site] + fixed < quartile
        if 4 * n_below <= n_dispensable:
            break
        quartile *= 0.9
    return quartile / 2
