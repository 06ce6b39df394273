"""How much of a proof is left, kept up to date at a small share of its cost.

A *proof* is a branch and bound search that is under way. A *forecast* estimates the `work` of its open subtrees from a
sample of their nodes, which itself takes the work `spent`. It is *complete* if the sample reached the leaves.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from bfpa_ray.core.wording import counted
from bfpa_ray.problems.location.solving.enumeration.forecast import Forecast, forecast
from bfpa_ray.problems.location.solving.enumeration.proof import Proof
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts

_MOST_WORK_PER_FORECAST = 3.0
_SHARE_OF_THE_TIME = 0.02  # That forecasts may take.
_LEAST_WEIGHT = 0.25  # Of the latest forecast, in the running mean.
_LEAST_SHARE_LEFT = 0.02  # Of the work that is done, for a proof that has outlasted its estimate.

_MINUTE = 60
_HOUR = 60 * _MINUTE
_YEAR = 365 * 24 * _HOUR


class TreeSizeEstimate:
    """A running mean of forecasts of a proof's total work, from which the time that is left follows.

    Args:
        costs: Those that the proof is searched with.
        proof: Its open subtrees are sampled, and its work so far counts towards the total.
        first: A forecast of the open subtrees that has been made already.
        seed: The root of the random stream for the samples.
    """

    def __init__(self, costs: CountedCosts, proof: Proof, first: Forecast | None, seed: int) -> None:
        self._costs = costs
        self._proof = proof
        self._random = np.random.default_rng([seed, 1])
        self._n_forecasts = 0
        self._due_at = 0.0
        self._total_work = proof.work
        self._is_complete = False  # Until some forecast is, the total is only what has been seen.
        if first:
            self._add(first)

    def update(self, should_stop: Callable[[], bool]) -> None:
        """Sample the open subtrees again, if it is time to."""

        def is_over(so_far: Forecast) -> bool:
            return so_far.spent > _MOST_WORK_PER_FORECAST or should_stop()

        if time.monotonic() >= self._due_at:
            self._add(forecast(self._costs, self._proof.limit, self._proof.open_subtrees(), self._random, is_over))

    def seconds_to_go(self) -> float:
        """Estimate the seconds that one core would still need, at the pace so far."""
        proof = self._proof
        pace = proof.seconds / proof.work if proof.work > 1 else 1.0
        return pace * max(self._total_work - proof.work, _LEAST_SHARE_LEFT * proof.work)

    def time_to_go(self, workers: int | None = None) -> str:
        """Say how long so many workers would still need, or else the processor time, as in "about 3 core-hours"."""
        if workers:
            duration = rough_duration(self.seconds_to_go() / workers)
        else:
            duration = rough_duration(self.seconds_to_go(), prefix="core-")
        return f"about {duration}" if self._is_complete else f"over {duration}"

    def _add(self, latest: Forecast) -> None:
        self._n_forecasts += 1
        self._due_at = time.monotonic() + latest.spent / _SHARE_OF_THE_TIME
        total_work = self._proof.work + latest.work
        if not latest.is_complete:
            self._total_work = max(total_work, self._total_work)
        elif self._is_complete and self._total_work > self._proof.work:
            weight = max(_LEAST_WEIGHT, 1 / self._n_forecasts)
            self._total_work += weight * (total_work - self._total_work)
        else:  # There is no estimate yet, or the proof has outlasted it.
            self._total_work = total_work
            self._is_complete = True


def rough_duration(seconds: float, prefix: str = "") -> str:
    """Round a length of time to two figures, as in "45 minutes", or with a prefix "45 core-minutes"."""
    unit, unit_seconds = _unit_for(seconds)
    number = max(1.0, seconds / unit_seconds)
    n_digits = math.floor(math.log10(number)) + 1
    number = round(number, min(0, 2 - n_digits))
    if number >= 1e9:
        return f"{number:.0e} {prefix}{unit}s"
    return counted(int(number), f"{prefix}{unit}")


def _unit_for(seconds: float) -> tuple[str, int]:
    if seconds >= 100_000 * _HOUR:
        return "year", _YEAR
    if seconds >= 2 * _HOUR:
        return "hour", _HOUR
    if seconds >= 2 * _MINUTE:
        return "minute", _MINUTE
    return "second", 1
