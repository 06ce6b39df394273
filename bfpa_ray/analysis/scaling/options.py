"""The options of `bfpa scale`."""

from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import Choice, Number, items, whole

# The ways to lay out islands that are tried, unless the user gives others.
LAYOUT_DEFAULTS = {"islands": "2,4,8", "topology": "ring,full", "migration_interval": "10,100"}


def _counts(value: Any) -> list[int]:
    counts = sorted({int(whole(1, 100_000)(count)) for count in items(value)})
    if not counts:
        raise ValueError("a number of workers, or a list of them")
    return counts


@dataclass(frozen=True, kw_only=True)
class ScaleOptions(OptionGroup):
    """Which scaling experiments are done, and how long they measure."""

    heading = "The measurement"

    experiment: str = option(
        Choice(("both", "workers", "islands")), "Which to measure: workers, islands or both.", "both"
    )
    workers: list[int] | None = option(
        _counts,
        "Worker counts to try, or the most; one a core by default.",
        metavar="N,...",
        hint="int | Sequence[int]",
    )
    seconds: float = option(
        Number(0, above=True), "Work in each timing, as seconds on one worker.", 3.0, metavar="SECONDS"
    )
    timings: int = option(whole(1, 1000), "How often each timing is repeated.", 3)

    def most_workers(self) -> int | None:
        """Return the largest of the numbers of workers, if any were given."""
        return self.workers[-1] if self.workers else None
