"""Elites leaving one island and settling on another.

An island's *elites* are the members that it sends: its best, or random ones. The mailbox holds those of its last few
epochs. `mailbox.final` has the epoch in which each island stopped, after which its elites stay the same.
"""

import math
from typing import NamedTuple

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import copy_into, fill
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.randomness import random_below
from bfpa_ray.search.algorithms.bookkeeping import elect_leader, has_member, replace_member
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.state import Island, Timing
from bfpa_ray.search.islands.snapshot import Mailbox


class Policy(NamedTuple):
    """The settings `emigration` and `immigration`, as kernels take them."""

    random_emigrants: bool
    replaces_at_random: bool
    only_if_better: bool


def policy_of(settings: Settings) -> Policy:
    return Policy(
        random_emigrants=settings.emigration == "random",
        replaces_at_random=settings.immigration == "random",
        only_if_better=settings.immigration == "better",
    )


class Arrivals(NamedTuple):
    """An island's senders, and its working space for migration."""

    senders: Indices
    costs: Floats  # This and `order` have an entry for each elite that the senders send.
    order: Indices
    member_marks: Floats  # An entry for each member.


class Log(NamedTuple):
    """The latest migrations, as rows of iteration, sender, receiver, cost, and whether it was accepted."""

    rows: Floats  # There are none if migrations are not logged.
    filled: Indices  # One value: the number of rows in use.


@inlined
def emigrate(island: Island, members: Words, costs: Floats, policy: Policy, taken: Floats) -> None:
    """Copy distinct members into `members` and `costs`: the cheapest first and ties in their order, or random ones.

    `taken` is working space, with an entry for each member.
    """
    fill(taken, 0.0)
    for rank in range(len(costs)):
        chosen = random_below(island.rng, len(taken)) if policy.random_emigrants else _cheapest(island.costs, taken)
        while taken[chosen]:
            chosen = random_below(island.rng, len(taken))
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

    `number` is that of the receiving island. `timing` says when the run began, by which a new best cost is dated.

    Neither a newcomer nor the island's best member is replaced; once only those are left, the rest are refused.
    """
    depth, migrants = mailbox.costs.shape[1:]
    for position, sender in enumerate(arrivals.senders):
        slot = min(epoch, mailbox.final[sender]) % depth
        for rank in range(migrants):
            arrivals.costs[position * migrants + rank] = mailbox.costs[sender, slot, rank]
    _sort(arrivals.order, arrivals.costs)
    resident_costs = arrivals.member_marks  # The members' costs, with -inf in place of each newcomer's.
    copy_into(resident_costs, island.costs)
    replaceable = len(island.costs) - 1
    for elite in arrivals.order:
        sender = arrivals.senders[elite // migrants]
        slot = min(epoch, mailbox.final[sender]) % depth
        bits = mailbox.members[sender, slot, elite % migrants]
        cost = arrivals.costs[elite]
        accepted = replaceable > 0 and cost < math.inf and not has_member(island, bits)
        if accepted:
            choice = random_below(island.rng, replaceable) if policy.replaces_at_random else 0
            member = _member_to_replace(resident_costs, choice)
            accepted = cost < island.costs[member] or not policy.only_if_better
            if accepted:
                is_best = cost < island.status[0].best_cost
                replace_member(island, member, bits, cost, timing)
                if is_best:
                    island.status[0].best_from = sender
                island.fresh[member] = True  # Tells the algorithm that it has just arrived.
                resident_costs[member] = -math.inf
                replaceable -= 1
        if len(log.rows):
            row = log.rows[log.filled[0]]
            row[0] = island.status[0].iteration
            row[1] = sender
            row[2] = number
            row[3] = cost
            row[4] = accepted
            log.filled[0] += 1
    has_newcomers = replaceable < len(island.costs) - 1
    if has_newcomers:
        elect_leader(island)  # The best member becomes the leader, if it beats the present one.


@inlined
def _cheapest(costs: Floats, taken: Floats) -> int:
    best = -1
    for member, cost in enumerate(costs):
        if not taken[member] and (best < 0 or cost < costs[best]):
            best = member
    return best


@inlined
def _member_to_replace(costs: Floats, choice: int) -> int:
    """Return one of the members that may be replaced, which are all but the cheapest and those at -inf.

    Choice 0 is the dearest. The others are numbered from 1, in the order of the members.
    """
    worst = -1
    best = -1
    for member, cost in enumerate(costs):
        if cost > -math.inf:
            worst = member if worst < 0 or cost >= costs[worst] else worst
            best = member if best < 0 or cost < costs[best] else best
    for member in range(len(costs) if choice else 0):
        choice -= costs[member] > -math.inf and member != best and member != worst
        if choice == 0:
            return member
    return worst


@inlined
def _sort(order: Indices, costs: Floats) -> None:
    """Fill `order` with the numbers of the elites, sorted by cost and then by number.

    This is Shell's method, since NumPy's sorts allocate memory and kernels cannot.
    """
    for elite in range(len(order)):
        order[elite] = elite
    gap = len(order)
    while gap > 1:
        gap = max(1, gap * 4 // 11)
        for end in range(gap, len(order)):
            elite = order[end]
            hole = end
            while hole >= gap and (costs[order[hole - gap]], order[hole - gap]) > (costs[elite], elite):
                order[hole] = order[hole - gap]
                hole -= gap
            order[hole] = elite
