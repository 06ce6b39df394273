"""CMA-ES (Hansen) over the ranges of a space, scaled to the unit cube. Choices are drawn at random.

A trial's *point* is the values drawn for it, and a *share* is how far along its range a value lies, from 0 to 1.
`in_flight` is the number of trials under way at once. Trial 0 is given, and not drawn.
"""

import math

import numpy as np
from cmaes import CMA

from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.sampler import Sampler
from bfpa_ray.tuning.trials import Point, Trial

_FIRST_SIGMA = 0.25


class Cma(Sampler):
    """The CMA-ES sampler.

    A generation is the first trials that are drawn from a distribution, which moves on once they have all ended.

    Waiting for them would leave workers idle, so more are drawn meanwhile. Taking the first to end would not do,
    since poor trials end soonest. A generation is no smaller than `in_flight`, so many trials in flight slow the
    learning.

    The draws rest on linear algebra, whose last bits differ between kinds of processor. So a study repeats on one kind,
    and may differ on another.
    """

    def __init__(self, plan: StudyPlan) -> None:
        super().__init__(plan)
        self._ranges = plan.ranges()
        self._generation_size = max(4 + int(3 * math.log(len(self._ranges))), plan.options.in_flight)
        self._strategy = self._new_strategy()
        self._generation: list[Trial] = []
        self._awaited: set[int] = set()

    def draw(self, trial: Trial) -> Point:
        self._strategy.reseed_rng(self.seed_of(trial.number))
        shares = self._strategy.ask().tolist()
        return super().draw(trial) | {
            dimension.name: dimension.at(share) for dimension, share in zip(self._ranges, shares, strict=True)
        }

    def began(self, trial: Trial) -> None:
        if trial.number and len(self._generation) < self._generation_size:
            self._generation.append(trial)
            self._awaited.add(trial.number)

    def ended(self, trial: Trial) -> None:
        self._awaited.discard(trial.number)
        if len(self._generation) == self._generation_size and not self._awaited:
            ranked = sorted(self._generation, key=Trial.rank)
            shares = np.array([self._shares_of(member.point) for member in ranked])
            self._strategy.tell([(row, float(rank)) for rank, row in enumerate(shares)])
            self._generation = []
            if self._strategy.should_stop():
                self._strategy = self._new_strategy()

    def _shares_of(self, point: Point) -> list[float]:
        """Place a point in the unit cube. Along a range that it lacks it lies at the mean, and so pulls no way."""
        pairs = zip(self._ranges, self._strategy.mean.tolist(), strict=True)
        return [
            dimension.fraction_of(point[dimension.name]) if dimension.name in point else mean
            for dimension, mean in pairs
        ]

    def _new_strategy(self) -> CMA:
        bounds = np.tile([0.0, 1.0], (len(self._ranges), 1))
        return CMA(np.full(len(self._ranges), 0.5), _FIRST_SIGMA, bounds, population_size=self._generation_size)
