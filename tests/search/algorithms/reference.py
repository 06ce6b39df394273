"""bFPA in plain Python, as the paper has it, on NumPy's own SFC64."""

import math

import numpy as np


class Random:
    """An island's random stream, from its four words of state."""

    def __init__(self, state):
        self.bits = np.random.SFC64()
        self.bits.state = {**self.bits.state, "state": {"state": np.array(state, np.uint64)}}

    def word(self):
        return int(self.bits.random_raw())

    def uniform(self):
        return (self.word() >> 11) / 2**53

    def below(self, bound):
        return (self.word() >> 32) * bound >> 32

    def solution(self, n):
        bits = [0]
        while not any(bits):
            bits = []
            for start in range(0, n, 64):
                width = min(64, n - start)
                word = self.word() >> (64 - width)
                bits += [word >> position & 1 for position in range(width)]
        return bits


def bfpa(cost, n, rng, *, size, iterations, p, xover_prob, step, phi, schedule, together=False):
    """Return the final members and their costs. With `together`, all offspring are bred from the old members."""
    flowers = [rng.solution(n) for _ in range(size)]
    costs = [cost(flower) for flower in flowers]
    best = flowers[costs.index(min(costs))]
    for t in range(1, iterations + 1):
        if t > 1:
            step -= (math.exp(t / (t + 1)) - 2 if schedule == "table1" else math.exp(-(t - 1) / t)) * phi * step
        parents = list(flowers) if together else flowers
        for i in range(size):
            parent = best if rng.uniform() < p else (parents[:i] + parents[i + 1 :])[rng.below(size - 1)]
            child = [a if a == b or rng.uniform() < xover_prob else b for a, b in zip(flowers[i], parent, strict=True)]
            chosen = set()
            while len(chosen) < min(n, math.ceil(step)):
                chosen.add(rng.below(n))
            child = [bit ^ (position in chosen) for position, bit in enumerate(child)]
            if cost(child) < costs[i]:
                flowers[i] = child
                costs[i] = cost(child)
        if min(costs) < cost(best):
            best = flowers[costs.index(min(costs))]
    return flowers, costs
