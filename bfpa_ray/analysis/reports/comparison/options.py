"""What users choose of a report's tests and of its table for a journal."""

from dataclasses import dataclass, replace
from typing import Any

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import UNLIMITED, Choice, items, share, whole

STATISTICS = ("optimum", "best", "mean", "median", "worst", "std", "gap", "hits")
_HIGHEST_LEVEL = 0.2
_LOWEST_LEVEL = 1e-6


def _statistics(value: Any) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(map(Choice(STATISTICS), items(value))))
    if not set(names) - {"optimum"}:
        raise ValueError("a list with at least one statistic of the runs, such as optimum,best,mean,worst")
    return names


def _level(value: Any) -> float:
    expected = "a significance level from 0.000001 to 0.2, such as 0.01 or 1%"
    try:
        level = share(value)
    except ValueError:
        raise ValueError(expected) from None
    if not _LOWEST_LEVEL <= level <= _HIGHEST_LEVEL:
        raise ValueError(expected)
    return level


def _count_or_all(value: Any) -> float:
    if str(value).strip().lower() == "all":
        return UNLIMITED
    try:
        return whole(2)(value)
    except ValueError:
        raise ValueError("a whole number from 2 up, or all") from None


@dataclass(frozen=True)
class ReportOptions(OptionGroup):
    """The tests and the level of a report, and the form of its table "comparison"."""

    heading = "The tests, and the table for a journal"

    test: str = option(
        Choice(("signed-rank", "rank-sum", "welch")),
        "The test on each instance: signed-rank, rank-sum or welch. "
        "Runs that are not paired by seed get rank-sum in place of signed-rank.",
        "signed-rank",
        metavar="NAME",
    )
    level: Any = option(
        _level,
        "The significance level of every test, as in 0.01 or 1%. Intervals stay at 95%.",
        0.05,
        metavar="SHARE",
        hint="float | str",
    )
    statistics: Any = option(
        _statistics,
        f"What the comparison shows, of {', '.join(STATISTICS)}; by default mean,std,gap,hits.",
        metavar="NAME,...",
        hint="str | Sequence[str]",
    )
    statistics_as: str = option(
        Choice(("rows", "columns")), "With rows, each setting has a column; with columns, it has a row.", "rows"
    )
    decimals: int | None = option(
        whole(0, 15), "The decimals of costs and gaps; by default 3, or more for small costs."
    )
    compare: Any = option(
        _count_or_all,
        "How many settings are compared: the control and the best others. By default all, but 8 of a sweep of over 20.",
        metavar="N|all",
        hint="int | str",
    )

    def shapes_the_table(self) -> bool:
        """Tell whether anything was asked of the table, so that users expect to see it."""
        return replace(self, test=DEFAULT_OPTIONS.test, level=DEFAULT_OPTIONS.level) != DEFAULT_OPTIONS


DEFAULT_OPTIONS = ReportOptions()
