"""What a study needs of a sampler, and those that learn nothing.

A *point* is a value for each dimension of the space. Its *active* part leaves out those that do not apply, such as
another algorithm's parameters. A *share* is how far along a dimension a value lies, from 0 to 1.
"""

import warnings
from collections import OrderedDict
from functools import cached_property
from typing import Any

import numpy as np

from bfpa_ray.errors import InputError
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.trials import Point, Trial

MOST_REDRAWS = 2000


class Sampler:
    """Chooses the trials' points: at random, unless a subclass knows better.

    A resumed study tells it again of every trial, and of every end, in the order in which they first came. So what it
    draws depends only on the seed and on the trials, and it needs to store nothing. Trial 0 is given, not drawn.
    """

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan

    def draw(self, trial: Trial) -> Point:
        """Draw the point of the next trial."""
        return self._at_random(np.random.default_rng(self.seed_of(trial.number)))

    def draw_allowed(self, trial: Trial) -> Point | None:
        """Draw the active part of a point, or None if none is left. One that is forbidden gives way to a random one."""
        point = self.draw(trial)
        rng = None
        for _ in range(MOST_REDRAWS):
            if self.plan.allows(point):
                return self.plan.active(point)
            rng = rng or np.random.default_rng([self.seed_of(trial.number), 1])
            point = self._at_random(rng)
        raise too_little_allowed()

    def began(self, trial: Trial) -> None:
        """Take note of a trial that was drawn just now, or before the study was resumed."""

    def ended(self, trial: Trial) -> None:
        """Take note of a trial that is complete, pruned or failed. A failed one has no values."""

    def draws_left(self) -> int:
        return self.plan.trials

    def restarted(self) -> "Sampler":
        """Return a sampler that has heard of no trial, to be told again of all, with new scores."""
        return type(self)(self.plan)

    def seed_of(self, number: int) -> int:
        return int(np.random.SeedSequence([self.plan.repetition.seed, number]).generate_state(1)[0])

    def _at_random(self, rng: np.random.Generator) -> Point:
        shares = rng.random(len(self.plan.space)).tolist()
        return {dimension.name: dimension.at(share) for dimension, share in zip(self.plan.space, shares, strict=True)}


def too_little_allowed() -> InputError:
    return InputError(f"forbid: ruled out {MOST_REDRAWS:,} points in a row. Narrow the space, and forbid less.")


class GridSampler(Sampler):
    """Draws the first point of the grid that no trial has had."""

    def __init__(self, plan: StudyPlan) -> None:
        super().__init__(plan)
        self._left = OrderedDict((frozenset(point.items()), point) for point in plan.grid)

    def draw(self, trial: Trial) -> Point:
        return dict(next(iter(self._left.values()))) if self._left else super().draw(trial)

    def began(self, trial: Trial) -> None:
        if trial.number:
            self._left.pop(frozenset(self.plan.active(trial.point).items()), None)

    def draws_left(self) -> int:
        return len(self._left)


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
        return super().draw(trial) | {
            dimension.name: dimension.at(share) for dimension, share in zip(ranges, shares, strict=True)
        }

    @cached_property
    def _sequence(self) -> Any:
        from scipy.stats import qmc

        return qmc.Sobol(len(self.plan.ranges()), seed=self.plan.repetition.seed % 2**32)
