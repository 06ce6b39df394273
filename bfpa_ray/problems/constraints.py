"""What users say about the sites that may open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bfpa_ray.values import Number, items, option, validate


def _ids(value: Any) -> list[str]:
    return [str(item) for item in items(value) if item != ""]


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Sites go by their ids, or by their numbers from 0 where they have none."""

    open: Sequence[str | int] | None = option(_ids, "Sites that are already open, as a comma list.")
    closed: Sequence[str | int] | None = option(_ids, "Sites that are ruled out, as a comma list.")
    max_distance: float | None = option(Number(0), "Greatest service distance; the cost if there is none.")

    def __post_init__(self) -> None:
        validate(self)

    def __bool__(self) -> bool:
        return bool(self.open or self.closed or self.max_distance is not None)
