"""The epochs of a run in plain Python, with a barrier. Only the search within an epoch is the product's."""

import itertools
import math

import numpy as np

from bfpa_ray.core.compiled.entry import Pinned
from bfpa_ray.search.algorithms.state import RUNNING, TARGET, Timing
from bfpa_ray.search.islands.topology import senders_in
from tests.search.algorithms.reference import Random

NO_HURRY = Timing(0.0, math.inf, math.inf)


def below(island, bound):
    """Draw a whole number from the island's own stream."""
    rng = Random(island.rng)
    number = rng.below(bound)
    island.rng[:] = rng.bits.state["state"]["state"]
    return number


def emigrants(island, settings):
    chosen = np.argsort(island.costs, kind="stable")[: settings.migrants].tolist()
    if settings.emigration == "random":
        chosen = []
        while len(chosen) < settings.migrants:
            member = below(island, len(island.costs))
            if member not in chosen:
                chosen.append(member)
    return [(island.costs[member], island.members[member].copy()) for member in chosen]


def settle(island, arrivals, settings):
    """Let arrivals replace members, and yield the sender, the cost and whether it was accepted for each."""
    status = island.status[0]
    ranked = np.argsort(island.costs, kind="stable").tolist()
    replaceable = ranked[1:]
    for cost, sender, bits in sorted(arrivals, key=lambda arrival: arrival[0]):
        is_present = ((island.members == bits).all(axis=1) & (island.costs < math.inf)).any()
        accepted = bool(replaceable) and cost < math.inf and not is_present
        if accepted:
            in_order = [replaceable[-1], *sorted(replaceable[:-1])]
            member = in_order[below(island, len(in_order)) if settings.immigration == "random" else 0]
            accepted = settings.immigration != "better" or cost < island.costs[member]
        if accepted:
            replaceable.remove(member)
            island.members[member] = bits
            island.costs[member] = cost
            island.fresh[member] = True
            if cost < status["best_cost"]:
                island.best[:] = bits
                status["best_cost"] = cost
                status["best_iteration"] = status["iteration"] + 1
        yield sender, cost, accepted
    cheapest = island.costs.argmin()
    if island.costs[cheapest] < status["leader_cost"]:
        island.leader[:] = island.members[cheapest]
        status["leader_cost"] = island.costs[cheapest]
        status["leader_member"] = cheapest
        status["leader_iteration"] = status["iteration"]


def run(archipelago, seed):
    """Return the final islands, and the log of migrations."""
    settings = archipelago.settings
    islands = archipelago.new_snapshot(seed, 0).islands
    advance = {number: archipelago.engine(number).attach(Pinned(island)) for number, island in islands.items()}
    senders = senders_in(settings, seed, 0)
    sent = [{}]  # For each epoch, each island's emigrants.
    log = []
    last_epoch = math.inf
    for epoch in itertools.count(1):
        running = [number for number, island in islands.items() if island.status["stop"] == RUNNING]
        if epoch > last_epoch or not running:
            return islands, log
        departure = epoch - 1 - settings.migration_delay
        sent.append(dict(sent[-1]))  # An island that has stopped goes on sending its last emigrants.
        for number in running:
            island = islands[number]
            if departure > 0:
                elites = sent[departure]
                arrivals = [(cost, sender, bits) for sender in senders[number] for cost, bits in elites[sender]]
                for sender, cost, accepted in settle(island, arrivals, settings):
                    log.append([island.status["iteration"][0], sender, number, cost, accepted])
            advance[number](epoch * settings.migration_interval, NO_HURRY)
            sent[epoch][number] = emigrants(island, settings) if settings.topology != "none" else []
            if island.status["stop"] == TARGET:
                last_epoch = min(last_epoch, epoch + settings.migration_delay)
