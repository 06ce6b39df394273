"""The epochs of a run in plain Python, with a barrier. Only the search within an epoch is the product's."""

import math

import numpy as np

from bfpa_ray.core.compiled.entry import Pinned
from bfpa_ray.search.algorithms.state import RUNNING, TARGET, Timing
from bfpa_ray.search.islands.topology import senders_in
from tests.search.algorithms.reference import Random

NO_HURRY = Timing(0.0, math.inf, math.inf)


def below(island, bound):
    rng = Random(island.rng)
    number = rng.below(bound)
    island.rng[:] = rng.bits.state["state"]["state"]
    return number


def emigrants(island, settings):
    chosen = np.argsort(island.costs, kind="stable")[: settings.migrants].tolist()
    if settings.emigration == "random":
        chosen = []
        while len(chosen) < settings.migrants:
            chosen = list(dict.fromkeys([*chosen, below(island, len(island.costs))]))
    return [(island.costs[member], island.members[member].copy()) for member in chosen]


def settle(island, arrivals, settings):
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
                island.best[:], status["best_cost"], status["best_iteration"] = bits, cost, status["iteration"] + 1
        yield sender, cost, accepted
    if island.costs.min() < status["leader_cost"]:
        status["leader_member"], status["leader_iteration"] = island.costs.argmin(), status["iteration"]
        island.leader[:], status["leader_cost"] = island.members[island.costs.argmin()], island.costs.min()


def run(archipelago, seed):
    settings = archipelago.settings
    islands = archipelago.new_snapshot(seed, 0).islands
    senders = senders_in(settings, seed, 0)
    sent = [{}]
    log = []
    last = math.inf
    while len(sent) <= last and (running := [at for at, one in islands.items() if one.status["stop"] == RUNNING]):
        epoch = len(sent)
        departure = len(sent) - 1 - settings.migration_delay
        sent.append(dict(sent[-1]))
        for number in running:
            island = islands[number]
            if departure > 0:
                arrivals = [(cost, at, bits) for at in senders[number] for cost, bits in sent[departure][at]]
                log += [
                    [island.status["iteration"][0], at, number, *rest]
                    for at, *rest in settle(island, arrivals, settings)
                ]
            archipelago.engine(number).attach(Pinned(island))(epoch * settings.migration_interval, NO_HURRY)
            sent[epoch][number] = emigrants(island, settings) if settings.topology != "none" else []
            if island.status["stop"] == TARGET:
                last = min(last, epoch + settings.migration_delay)
    return islands, log
