"""What a study needs of a sampler, and those that learn nothing."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.trials import Point, Trial


class Sampler:
    """Chooses the trials' points: at random, unless a subclass knows better.

    A resumed study tells it again of every trial, and of every end, in the order in which they first came. So what it
    draws depends only on the seed and on the trials, and it needs to store nothing. Trial 0 is never drawn.
    """

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan

    def draw(self, trial: Trial) -> Point:
        """Draw the point of the next trial."""
        shares = np.random.default_rng(self.seed_of(trial.number)).random(len(self.plan.space))
        return {one.name: one.at(share) for one, share in zip(self.plan.space, shares.tolist(), strict=True)}

    def began(self, trial: Trial) -> None:
        """Take note of a trial that was drawn just now, or before the study was resumed."""

    def ended(self, trial: Trial) -> None:
        """Take note of a trial that is complete, or pruned."""

    def is_exhausted(self) -> bool:
        return False

    def seed_of(self, number: int) -> int:
        return int(np.random.SeedSequence([self.plan.repetition.seed, number]).generate_state(1)[0])


class GridSampler(Sampler):
    def draw(self, trial: Trial) -> Point:
        index, point = trial.number - 1, {}
        for dimension in reversed(self.plan.space):
            index, at = divmod(index, len(values := dimension.grid()))
            point[dimension.name] = values[at]
        return dict(reversed(point.items()))


class Sobol(Sampler):
    """Draws ranges along a Sobol sequence, and choices at random."""

    def draw(self, trial: Trial) -> Point:
        if not (ranges := self.plan.ranges()):
            return super().draw(trial)
        if self._sequence.num_generated != trial.number - 1:
            self._sequence.reset()
            if trial.number > 1:
                self._sequence.fast_forward(trial.number - 1)
        with warnings.catch_warnings(action="ignore"):  # It would like a power of two of points.
            shares = self._sequence.random()[0].tolist()
        return super().draw(trial) | {one.name: one.at(share) for one, share in zip(ranges, shares, strict=True)}

    @cached_property
    def _sequence(self) -> Any:
        from scipy.stats import qmc

        return qmc.Sobol(len(self.plan.ranges()), seed=self.plan.repetition.seed % 2**32)
