"""How much of a proof is left, kept up to date at a small share of its cost."""

import time
from collections.abc import Callable

import numpy as np

from bfpa_ray.problems.location.solving.enumeration.forecast import Forecast, forecast, in_words
from bfpa_ray.problems.location.solving.enumeration.proof import Proof
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts

_MOST_WORK_A_FORECAST = 3.0
_SHARE_OF_THE_TIME = 0.02
_LEAST_WEIGHT = 0.25  # Of the latest forecast.


class Outlook:
    def __init__(self, costs: CountedCosts, proof: Proof, first: Forecast | None, seed: int) -> None:
        self._costs = costs
        self._proof = proof
        self._random = np.random.default_rng([seed, 1])
        self._forecasts = 0
        self._due = 0.0
        # The total includes the work that is done.
        self._total = proof.work
        self._is_whole = False
        if first:
            self._take_in(first)

    def update(self, should_stop: Callable[[], bool]) -> None:
        """Sample the open subtrees again, if it is time to."""

        def is_over(so_far: Forecast) -> bool:
            return so_far.spent > _MOST_WORK_A_FORECAST or should_stop()

        if time.monotonic() >= self._due:
            self._take_in(forecast(self._costs, self._proof.limit, self._proof.open_subtrees(), self._random, is_over))

    def seconds_to_go(self) -> float:
        """Estimate the seconds that one core would still need, at the pace so far."""
        proof = self._proof
        pace = proof.seconds / proof.work if proof.work > 1 else 1.0
        return pace * max(self._total - proof.work, 0.02 * proof.work)

    def in_words(self, workers: int | None = None) -> str:
        """Say how long so many workers would still need, or else the processor time."""
        length = in_words(self.seconds_to_go() / (workers or 1), "" if workers else "core-")
        return f"{'about' if self._is_whole else 'over'} {length}"

    def _take_in(self, latest: Forecast) -> None:
        self._forecasts = self._forecasts + 1
        self._due = time.monotonic() + latest.spent / _SHARE_OF_THE_TIME
        total = self._proof.work + latest.work
        weight = max(_LEAST_WEIGHT, 1 / self._forecasts)
        if latest.is_whole and self._is_whole and self._total > self._proof.work:
            self._total += weight * (total - self._total)
        else:
            self._total = total if latest.is_whole else max(total, self._total)
        self._is_whole |= latest.is_whole
