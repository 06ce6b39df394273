"""The options of the commands that read results folders."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import PATH_HINT, flag, text


def _clauses(value: Any) -> list[str]:
    return [text(clause) for clause in (value if isinstance(value, list | tuple) else [value])]


@dataclass(frozen=True, kw_only=True)
class RunFilter(OptionGroup):
    """Which of the stored runs are taken."""

    where: str | Sequence[str] | None = option(
        _clauses,
        "Take only these runs, as in 'p<0.5,instance=cap13*'; or all but some, as in 'not p=0.1,islands=4'.",
        metavar="CONDITIONS",
        is_repeatable=True,
    )


@dataclass(frozen=True, kw_only=True)
class Pooling(OptionGroup):
    """Whether several folders are one experiment."""

    pool: bool = option(
        flag, "Take the folders as one experiment, with each run once, and do not compare them.", default=False
    )


@dataclass(frozen=True, kw_only=True)
class MergeDestination(OptionGroup):
    """Where merged runs go."""

    out: str | None = option(
        text, "The new results folder, or s3://BUCKET/PATH.", metavar="DIR", hint=PATH_HINT, is_path=True
    )
