"""The lines in which a long solve shows its cost and its bound."""

import logging
import math
from collections.abc import Callable

_SECONDS_BETWEEN_LINES = 3.0
_SHARE_BETWEEN_LINES = 0.1  # Of the time so far, so that the lines of a long solve grow rarer.

log = logging.getLogger(__name__)


class ProgressLog:
    """Logs the cost, the bound and the gap from time to time, if they have changed.

    Args:
        seconds: Tells the time since the solve began.
        cost_name: What the lines call the cost.

    Attributes:
        remark: Ends each line.
        is_silent: If set, no line is ever due.
    """

    def __init__(self, seconds: Callable[[], float], cost_name: str) -> None:
        self.remark = ""
        self.is_silent = False
        self._seconds = seconds
        self._cost_name = cost_name
        self._shown = (math.inf, 0.0, "")
        self._shown_at = 0.0

    def is_due(self) -> bool:
        """Tell whether enough time has passed since the last line."""
        seconds = self._seconds()
        interval = max(_SECONDS_BETWEEN_LINES, _SHARE_BETWEEN_LINES * seconds)
        return not self.is_silent and seconds - self._shown_at >= interval

    def show(self, cost: float, bound: float) -> None:
        """Log a line, unless it would say the same as the last."""
        if cost <= 0 or (cost, bound, self.remark) == self._shown:
            return
        self._shown = (cost, bound, self.remark)
        self._shown_at = self._seconds()
        log.info(
            "%.0f s: %s %s, lower bound %s, gap %.3g%%%s",
            self._shown_at,
            self._cost_name,
            _format_cost(cost),
            _format_cost(bound),
            100 * (1 - bound / cost),
            self.remark,
        )


def _format_cost(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e6 else f"{value:,.7g}"
