"""Binary particle swarm optimisation."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class PSO(Algorithm):
    """Binary particle swarm optimisation (Kennedy and Eberhart 1997), with an inertia weight.

    Each particle has a current solution, and a velocity for each bit. In each iteration a velocity keeps the share
    `inertia` of its value. It is then pulled towards the bit of the particle's own best solution by a random share of
    `cognitive`, and towards that of the swarm's best solution by a random share of `social`. Velocities stay within
    ±`max_velocity`. The particle then draws a new solution, in which a velocity v gives the bit 1 with probability
    1 / (1 + exp(−v)).

    The members, which are what migrates between islands, are the particles' best solutions.

    The defaults were tuned by `tuning/pso.toml`, on the instances of bFPA's paper and with bFPA's population and
    budget. It does much better than the PSO which that paper quotes.
    """

    inertia: Any = Parameter(
        0.99, 0, 2, tune=(0.7, 1.3), help="the share of its velocity that a particle keeps in each iteration."
    )
    cognitive: Any = Parameter(
        6.7, 0, tune=(0.1, 10), log=True, help="how strongly a particle is pulled towards its own best solution."
    )
    social: Any = Parameter(
        0.46, 0, tune=(0.1, 10), log=True, help="how strongly a particle is pulled towards the swarm's best solution."
    )
    max_velocity: Any = Parameter(5.3, 0, tune=(1, 8), help="how far from 0 a velocity may go.")

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        return {"positions": np.zeros((self.pop_size, n_bits), bool), "velocities": np.zeros((self.pop_size, n_bits))}

    def iterate(self, population: Any, rng: Any) -> None:
        positions, velocities = population.memory
        for member in range(self.pop_size):
            position = positions[member]
            velocity = velocities[member]
            best = population.members[member]
            for bit in range(len(position)):
                if population.fresh[member]:  # An initial member or a migrant starts at rest, where it is.
                    position[bit] = best[bit]
                    velocity[bit] = 0.0
                pull = 0.0  # A solution pulls only where it differs, so only there does it cost a random number.
                if best[bit] != position[bit]:
                    pull += self.cognitive * rng.random()
                if population.leader[bit] != position[bit]:  # The leader is the swarm's best solution.
                    pull += self.social * rng.random()
                unbounded = self.inertia * velocity[bit] + (-pull if position[bit] else pull)
                velocity[bit] = min(max(unbounded, -self.max_velocity), self.max_velocity)
                position[bit] = rng.logistic() < velocity[bit]  # With probability sigmoid(velocity).
        population.offer_all(positions)  # Each replaces its member if it is strictly cheaper.
