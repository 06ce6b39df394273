"""Elites leaving one island and settling on another."""

import math
from typing import NamedTuple

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.randomness import below
from bfpa_ray.search.algorithms.bookkeeping import elect_leader, holds, place
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.state import Island, Timing
from bfpa_ray.search.islands.snapshot import Mailbox


class Policy(NamedTuple):
    random_emigrants: bool
    replaces_at_random: bool
    only_if_better: bool


def policy_of(settings: Settings) -> Policy:
    return Policy(settings.emigration == "random", settings.immigration == "random", settings.immigration == "better")


class Arrivals(NamedTuple):
    """An island's senders, and working space with an entry for each of their elites."""

    senders: Indices
    costs: Floats
    order: Indices
    taken: Floats  # This one has an entry for each member.


class Log(NamedTuple):
    rows: Floats  # There are none if migrations are not logged.
    filled: Indices  # One value.


@inlined
def emigrate(island: Island, members: Words, costs: Floats, policy: Policy, taken: Floats) -> None:
    """Copy out distinct members: the cheapest first and ties in their order, or random ones."""
    fill(taken, 0.0)
    for rank in range(len(costs)):
        chosen = below(island.rng, len(taken)) if policy.random_emigrants else _cheapest(island.costs, taken)
        while taken[chosen]:
            chosen = below(island.rng, len(taken))
        taken[chosen] = 1.0
        copy_into(members[rank], island.members[chosen])
        costs[rank] = island.costs[chosen]


@inlined
def immigrate(
    island: Island,
    number: int,
    mailbox: Mailbox,
    epoch: int,
    arrivals: Arrivals,
    policy: Policy,
    log: Log,
    timing: Timing,
) -> None:
    """Let the senders' elites of `epoch` replace members, cheapest first, unless they are already present.

    Neither a newcomer nor the island's best member is replaced; once only those are left, the rest are refused.
    """
    depth, migrants = mailbox.costs.shape[1:]
    for at, sender in enumerate(arrivals.senders):
        slot = min(epoch, mailbox.final[sender]) % depth
        for rank in range(migrants):
            arrivals.costs[at * migrants + rank] = mailbox.costs[sender, slot, rank]
    _sort(arrivals.order, arrivals.costs)
    copy_into(arrivals.taken, island.costs)
    room = len(island.costs) - 1
    for elite in arrivals.order:
        sender = arrivals.senders[elite // migrants]
        cost = arrivals.costs[elite]
        bits = mailbox.members[sender, min(epoch, mailbox.final[sender]) % depth, elite % migrants]
        accepted = room > 0 and cost < math.inf and not holds(island, bits)
        if accepted:
            member = _replaced_member(arrivals.taken, below(island.rng, room) if policy.replaces_at_random else 0)
            accepted = cost < island.costs[member] or not policy.only_if_better
            if accepted:
                is_best = cost < island.status[0].best_cost
                place(island, member, bits, cost, timing)
                if is_best:
                    island.status[0].best_from = sender
                island.fresh[member] = True
                arrivals.taken[member] = -math.inf
                room -= 1
        if len(log.rows):
            row = log.rows[log.filled[0]]
            row[0] = island.status[0].iteration
            row[1] = sender
            row[2] = number
            row[3] = cost
            row[4] = accepted
            log.filled[0] += 1
    if room < len(island.costs) - 1:
        elect_leader(island)


@inlined
def _cheapest(costs: Floats, taken: Floats) -> int:
    best = -1
    for member, cost in enumerate(costs):
        if not taken[member] and (best < 0 or cost < costs[best]):
            best = member
    return best


@inlined
def _replaced_member(costs: Floats, skipped: int) -> int:
    """Choose the dearest member, or with `skipped` one of the others that are neither the cheapest nor at -inf."""
    worst = best = -1
    for member, cost in enumerate(costs):
        if cost > -math.inf:
            worst = member if worst < 0 or cost >= costs[worst] else worst
            best = member if best < 0 or cost < costs[best] else best
    for member in range(len(costs) if skipped else 0):
        skipped -= costs[member] > -math.inf and member != best and member != worst
        if skipped == 0:
            return member
    return worst


@inlined
def _sort(order: Indices, costs: Floats) -> None:
    """Sort the numbers of the elites by cost and then by number, by Shell's method."""
    for at in range(len(order)):
        order[at] = at
    gap = len(order)
    while gap > 1:
        gap = max(1, gap * 4 // 11)
        for end in range(gap, len(order)):
            elite = order[end]
            at = end
            while at >= gap and (costs[order[at - gap]], order[at - gap]) > (costs[elite], elite):
                order[at] = order[at - gap]
                at -= gap
            order[at] = elite
