"""How a study shares out its `timeout` among its parts.

After the trials, the *final* chooses the winner, the *verdict* judges it on fresh seeds, and the *explanation* says why
it wins. Whatever one part leaves goes to the next. Moments are on the clock `time.monotonic`.
"""

import math
import time


class Timetable:
    """The moment by which each part must end. Without a timeout, all are infinite.

    Attributes:
        end_of_trials: Those still under way are left for a later command, unless trial 0 is among them.
        end_of_final: The final stops with the rounds that it has had.
        end: The verdict stops with the replicates that it has had, if any, and an unfinished explanation is left out.
    """

    def __init__(self, timeout: float | None) -> None:
        self._started = time.monotonic()
        self._timeout = timeout or math.inf
        self._first_runs: tuple[float, int] | None = None  # When runs were first seen done, and how many.
        self.end_of_trials = self._at(0.55)
        self.end_of_final = self._at(0.8)
        self.end = self._at(0.95)  # The rest is for the workers to hand back their runs, and for writing.

    def is_limited(self) -> bool:
        return self._timeout < math.inf

    def share_spent(self) -> float:
        """Return the share of the timeout that has passed."""
        return (time.monotonic() - self._started) / self._timeout

    def note_progress(self, runs_done: int) -> None:
        """Note how many runs are done, to learn their pace once the workers have started."""
        if runs_done and not self._first_runs:
            self._first_runs = time.monotonic(), runs_done

    def runs_that_fit_final(self, runs_done: int) -> float:
        """Estimate how many runs the final has time for, at the pace so far. Without a pace, there is no limit."""
        if not self.is_limited() or not self._first_runs or runs_done == self._first_runs[1]:
            return math.inf
        since, done_then = self._first_runs
        now = time.monotonic()
        return (runs_done - done_then) / (now - since) * max(0.0, self.end_of_final - now)

    def _at(self, share: float) -> float:
        return self._started + share * self._timeout
