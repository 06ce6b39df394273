"""The options of `bfpa scale`."""

from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.values import Choice, Number, items, option, validate, whole

LAYOUT_DEFAULTS = {"islands": "2,4,8", "topology": "ring,full", "migration_interval": "10,100"}


def _counts(value: Any) -> list[int]:
    counts = sorted({int(whole(1, 100_000)(one)) for one in items(value)})
    if not counts:
        raise ValueError("a number of workers, or a list of them")
    return counts


@dataclass(frozen=True, kw_only=True)
class ScaleOptions:
    experiment: str = option(Choice(("both", "workers", "islands")), "Which to measure.", "both")
    workers: list[int] | None = option(
        _counts, "Worker counts to try, or the most; one a core by default.", metavar="N,..."
    )
    seconds: float = option(
        Number(0, above=True), "Work in each timing, as seconds on one worker.", 3.0, metavar="SECONDS"
    )
    timings: int = option(whole(1, 1000), "How often each timing is repeated.", 3)

    def __post_init__(self) -> None:
        validate(self)
