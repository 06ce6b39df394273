"""The rivals' rules on plain lists. Each takes its random numbers in the product's order, and returns the members."""

import itertools
import math
import struct


def first_draw(cost, n, rng, size):
    members = [rng.solution(n) for _ in range(size)]
    return members, [*map(cost, members)]


def crossed(first, second, chance, rng):
    return [a if a == b or rng.uniform() < chance else b for a, b in zip(first, second, strict=True)]


def flipped(bits, count, rng):
    chosen = set()
    while len(chosen) < count:
        chosen.add(rng.below(len(bits)))
    return [bit ^ (j in chosen) for j, bit in enumerate(bits)]


def between(low, high, rng):
    return (low + high) / 2 + (high - low) / 2 * (2 * rng.uniform() - 1)


def real_with(bit, decode, rng):
    """Draw reals until one stands for this bit."""
    while True:
        real = between(-10, 10, rng)
        if decode(real) == bit:
            return real


def roulette(weights, rng):
    sums = [*itertools.accumulate(weights)]
    ball = rng.uniform() * sums[-1]
    return next(i for i, total in enumerate(sums) if total >= ball)


def by_rank(costs):
    return sorted(range(len(costs)), key=costs.__getitem__)


def keep_cheaper(members, costs, children, cost):
    for i, child in enumerate(children):
        if cost(child) < costs[i]:
            members[i] = child
            costs[i] = cost(child)


def abcbin(cost, n, rng, size, iterations, abandon_after):
    def decode(real):
        return round(abs(real)) % 2

    def bits(source):
        return [*map(decode, source)]

    def trial(i):
        j = rng.below(n)
        k = [k for k in range(size) if k != i][rng.below(size - 1)]
        moved = list(sources[i])
        moved[j] = max(-10, min(10, moved[j] + between(-1, 1, rng) * (moved[j] - sources[k][j])))
        if cost(bits(moved)) < cost(bits(sources[i])):
            sources[i] = moved
            failures[i] = 0
        else:
            failures[i] += 1

    members, _ = first_draw(cost, n, rng, size)
    sources = [[real_with(bit, decode, rng) for bit in member] for member in members]
    failures = [0] * size
    for _ in range(iterations):
        for i in range(size):
            trial(i)
        costs = [cost(bits(source)) for source in sources]
        fitness = [1 / (1 + value) if value >= 0 else 1 - value for value in costs]
        for _ in range(size):
            trial(roulette(fitness, rng))
        if max(failures) > abandon_after * size * n:
            i = failures.index(max(failures))
            drawn = [rng.uniform() < 0.5 for _ in range(n)]
            sources[i] = [real_with(bit, decode, rng) for bit in drawn]
            failures[i] = 0
    return [*map(bits, sources)]


def cpso(cost, n, rng, size, iterations, inertia, last_inertia, cognitive, social, max_velocity):
    def decode(real):
        return math.floor(abs(real)) % 2

    def bits(position):
        return [*map(decode, position)]

    def cost_at(position):
        return cost(bits(position))

    members, _ = first_draw(cost, n, rng, size)
    x = [[0.0] * n for _ in range(size)]
    v = [[0.0] * n for _ in range(size)]
    for i, j in itertools.product(range(size), range(n)):
        x[i][j] = real_with(members[i][j], decode, rng)
        v[i][j] = between(-max_velocity, max_velocity, rng)
    bests = [*map(list, x)]
    for t in range(iterations):
        w = inertia + (last_inertia - inertia) * (t / iterations)
        g = min(bests, key=cost_at)
        for i, j in itertools.product(range(size), range(n)):
            pulled = w * v[i][j] + cognitive * rng.uniform() * (bests[i][j] - x[i][j])
            v[i][j] = max(-max_velocity, min(max_velocity, pulled + social * rng.uniform() * (g[j] - x[i][j])))
            x[i][j] += v[i][j]
        bests = [min(best, list(position), key=cost_at) for best, position in zip(bests, x, strict=True)]
    return [*map(bits, bests)]


def gwo(cost, n, rng, size, iterations, leaders_first, roaming):
    def bits(position):
        return [int(real > 0) for real in position]

    def cost_at(position):
        return cost(bits(position))

    def pack():
        return by_rank([cost_at(best) for best in bests])

    def around(leader, wolf, a):
        c = 2 * rng.uniform()
        return leader - a * between(-1, 1, rng) * abs(c * leader - wolf)

    members, _ = first_draw(cost, n, rng, size)
    x = [[(1 - rng.uniform()) * (20 * bit - 10) for bit in member] for member in members]
    bests = list(x)
    for t in range(iterations):
        for wolves in [pack()[:3], pack()[3:]] if leaders_first else [pack()]:
            a = roaming * (1 - t / iterations)
            leaders = [bests[i] for i in pack()[:3]]
            for i in wolves:
                means = (sum(around(leader[j], x[i][j], a) for leader in leaders) / len(leaders) for j in range(n))
                x[i] = [max(-10, min(10, mean)) for mean in means]
                bests[i] = min(bests[i], x[i], key=cost_at)
    return [*map(bits, bests)]


def bwsa(cost, n, rng, size, iterations, rank_power, attraction, step_size):
    members, costs = first_draw(cost, n, rng, size)
    weights = [struct.unpack("f", struct.pack("f", rank**-rank_power))[0] for rank in range(1, size + 1)]
    for t in range(iterations):
        target = [members[by_rank(costs)[roulette(weights, rng)]][j] for j in range(n)]
        flips = min(n, max(1, math.ceil(step_size * (1 - t / iterations))))
        children = [
            crossed(member, target, 0.5, rng) if rng.uniform() < attraction else flipped(member, flips, rng)
            for member in members
        ]
        keep_cheaper(members, costs, children, cost)
    return members


def bincsa(cost, n, rng, size, iterations, awareness):
    members, costs = first_draw(cost, n, rng, size)
    for _ in range(iterations):
        children = [
            [int(rng.uniform() < 0.5) for _ in range(n)]
            if rng.uniform() < awareness
            else crossed(member, members[rng.below(size)], 0.5, rng)
            for member in members
        ]
        keep_cheaper(members, costs, children, cost)
    return members


def ea(cost, n, rng, size, iterations, n_offspring, mutation, mutation_bits):
    def flips():
        if mutation == "one-bit":
            return 1
        power_law = [k**-1.5 for k in range(1, max(1, n // 2) + 1)]
        mean = mutation_bits if mutation == "standard" else 1 + roulette(power_law, rng)
        return max(1, sum(rng.uniform() < mean / n for _ in range(n)))

    members, costs = first_draw(cost, n, rng, size)
    parent = by_rank(costs)[0]
    for _ in range(iterations):
        children = [flipped(members[parent], flips(), rng) for _ in range(n_offspring)]
        members[parent] = min([*children, members[parent]], key=cost)
    return members


def umda(cost, n, rng, size, iterations, selected_share, margin):
    members, _ = first_draw(cost, n, rng, size)
    least = min(0.5, margin / n)
    for _ in range(iterations):
        selected = sorted(members, key=cost)[: max(1, math.floor(selected_share * size + 0.5))]
        shares = [max(least, min(1 - least, sum(column) / len(selected))) for column in zip(*selected, strict=True)]
        members = [[int(rng.uniform() < share) for share in shares] for _ in range(size)]
    return members


def bfpa_diverse(cost, n, rng, size, iterations, step_size, niche_radius, avoid_repeats, **variation):
    def happens(name):
        return variation[name] >= 1 or rng.uniform() < variation[name]

    def step(bits):
        having = [[j for j in range(n) if bits[j] == value] for value in (0, 1)]
        if all(having) and rng.uniform() < variation["swap_prob"]:
            groups = having[::-1]
        elif all(having) and variation["balanced"]:
            groups = [having[rng.uniform() < 0.5]]
        else:
            groups = [range(n)]
        chosen = [group[rng.below(len(group))] for group in groups]
        return [bit ^ (j in chosen) for j, bit in enumerate(bits)]

    def bred(i, steps):
        child = members[i]
        if happens("mating_prob"):
            parent = best if rng.uniform() < variation["p"] else (members[:i] + members[i + 1 :])[rng.below(size - 1)]
            child = crossed(child, parent, variation["xover_prob"], rng)
        if child == members[i] or happens("mutation_prob"):
            for _ in range(min(n, steps)):
                child = step(child)
        return child

    members, costs = first_draw(cost, n, rng, size)
    best = min(members, key=cost)
    seen = []
    for t in range(iterations):
        radius = max(1, niche_radius * (2 * sum(best) * (n - sum(best)) / n) * (1 - t / iterations))
        for i in range(size):
            for attempt in range(16):
                child = bred(i, step_size + attempt // 4)
                if child not in seen or not avoid_repeats:
                    break
            seen.append(child)
            apart = [sum(a != b for a, b in zip(child, member, strict=True)) for member in members]
            near = [k for k in by_rank(apart) if apart[k] < radius] or [costs.index(max(costs))]
            if all(cost(child) < costs[k] for k in near):
                members[near[0]] = child
                costs[near[0]] = cost(child)
        best = min([best, *members], key=cost)
    return members
