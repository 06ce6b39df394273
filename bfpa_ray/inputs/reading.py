"""What users say about their benchmark files."""

from dataclasses import dataclass

from bfpa_ray.values import Choice, option, validate


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How benchmark files are read."""

    format: str | None = option(
        Choice(("orlib", "ufllib", "triplets")), "Of instance files: orlib, ufllib or triplets."
    )

    def __post_init__(self) -> None:
        validate(self)
