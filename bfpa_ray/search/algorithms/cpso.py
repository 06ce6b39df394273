"""CPSO, a particle swarm on real numbers."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class CPSO(Algorithm):
    """Continuous particle swarm optimisation (Şevkli and Güner 2006), one of the rivals that bFPA's paper quotes.

    Each particle has a real number and a velocity for each bit. The bit is 1 if the whole part of the number is odd. In
    each iteration a velocity keeps a share of its value, which goes evenly from `inertia` to `last_inertia` over the
    budget. It is then pulled at random towards the particle's own best position, with the weight `cognitive`, and
    towards the swarm's best, with the weight `social`. It is held within ±`max_velocity`, and added to the number. The
    members are the particles' best solutions.

    This is a reconstruction. We do not know the published parameters, so all the defaults are a textbook's, and are not
    tuned. It does not reproduce the published hits, so its results say little about the published program.
    """

    inertia: Any = Parameter(
        0.9, 0, 2, tune=(0.3, 1.3), help="the share of its velocity that a particle keeps at first."
    )
    last_inertia: Any = Parameter(
        0.4, 0, 2, tune=(0, 1), help="the share of its velocity that a particle keeps at the end of the budget."
    )
    cognitive: Any = Parameter(
        2.0, 0, tune=(0.1, 10), log=True, help="how strongly a particle is pulled towards its own best solution."
    )
    social: Any = Parameter(
        2.0, 0, tune=(0.1, 10), log=True, help="how strongly a particle is pulled towards the swarm's best solution."
    )
    max_velocity: Any = Parameter(4.0, 0, tune=(1, 8), help="how far from 0 a velocity may go.")
    first_bound = 10.0  # On each coordinate of a new particle, either side of 0.

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        return {name: np.zeros((self.pop_size, n_bits)) for name in ("positions", "velocities", "bests")}

    def iterate(self, population: Any, rng: Any) -> None:
        positions, velocities, bests = population.memory
        for member in range(self.pop_size):
            if population.fresh[member]:  # It is of the initial population, or a migrant.
                self.settle(member, population, rng)
        inertia = self.inertia + (self.last_inertia - self.inertia) * population.progress
        leader = bests[population.costs.argmin()]
        previous_costs = population.costs.copy()
        for member in range(self.pop_size):
            position = positions[member]
            velocity = velocities[member]
            child = population.offspring[member]
            for bit in range(len(position)):
                own_pull = self.cognitive * rng.random() * (bests[member, bit] - position[bit])
                swarm_pull = self.social * rng.random() * (leader[bit] - position[bit])
                unbounded = inertia * velocity[bit] + own_pull + swarm_pull
                velocity[bit] = min(max(unbounded, -self.max_velocity), self.max_velocity)
                position[bit] += velocity[bit]
                child[bit] = self.bit_of(position[bit])
        population.offer_all(population.offspring)  # Each replaces its member if it is strictly cheaper.
        for member in range(self.pop_size):
            if population.costs[member] < previous_costs[member]:
                for bit in range(len(leader)):
                    bests[member, bit] = positions[member, bit]

    def settle(self, member: int, population: Any, rng: Any) -> None:
        """Give a new member a random velocity, and a random one of the positions that have its bits."""
        positions, velocities, bests = population.memory
        for bit in range(positions.shape[1]):
            real = self.first_bound * (2 * rng.random() - 1)
            while self.bit_of(real) != population.members[member, bit]:
                real = self.first_bound * (2 * rng.random() - 1)
            positions[member, bit] = real
            bests[member, bit] = real
            velocities[member, bit] = self.max_velocity * (2 * rng.random() - 1)

    def bit_of(self, real: float) -> bool:
        """Return the parity of the whole part. Positions have no bound, but every float from 2**53 on is even."""
        return int(min(abs(real), 2.0**53)) % 2 == 1
