"""The options of a study.

After the trials, the *final* gives the best of them more runs, to choose the winner. The *verdict* then compares that,
on fresh seeds, with the setting that the study started from. Two objectives give a Pareto *front* instead of a final.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bfpa_ray.core.options import OptionGroup, option
from bfpa_ray.core.values import PATH_HINT, Choice, Number, flag, items, text, whole
from bfpa_ray.runner.experiment.conditions import parse_clause
from bfpa_ray.runner.experiment.space import Space, parse_space
from bfpa_ray.search.algorithms.settings import STOPS
from bfpa_ray.tuning.objective import BUDGET_OBJECTIVES, parse_objectives

FINALISTS = 100  # The most trials in the final, by default.
_UNTUNABLE = {
    name: "this budget cannot be tuned. To weigh a budget against the result, search evaluations or moves."
    for name in STOPS
    if name not in BUDGET_OBJECTIVES
}
_UNTUNABLE["start"] = "all trials start alike. Give one start, outside the space."


def parse_study_space(given: Any, algorithms: Sequence[str] = ()) -> Space:
    return parse_space(given, algorithms, _UNTUNABLE)


def _clauses(value: Any) -> list[str]:
    clauses = [text(clause).strip() for clause in (value.split(";") if isinstance(value, str) else items(value))]
    for clause in clauses:
        parse_clause(clause, "forbid")
    return clauses


def _sampler(value: Any) -> Any:
    """Parse a sampler's name, or from Python take one of Optuna's samplers."""
    is_optunas = hasattr(value, "sample_independent") and not isinstance(value, type)
    return value if is_optunas else Choice(("tpe", "cmaes", "random", "qmc", "grid"))(value)


@dataclass(frozen=True, kw_only=True)
class StudyOptions(OptionGroup):
    """What a study searches, how, and how its winner is chosen."""

    heading = "The study"

    trials: int = option(whole(0, 10**6), "Trials in all; a larger number extends a study.", 100)
    from_: str | None = option(
        text,
        "Begin from the sweep or study in this folder, and reuse its runs. What is left out, such as the instances and "
        "the space, is as it was there. The trials are then the new ones; with 0, its best settings are only rerun.",
        metavar="DIR",
        hint=PATH_HINT,
        is_path=True,
    )
    timeout: float | None = option(
        Number(0, above=True),
        "End within this time, with a winner and its verdict, even if there are trials left.",
        metavar="SECONDS",
    )
    space: Space | Mapping[str, Any] | str | None = option(
        parse_study_space,
        "What to search, as p=0:1,xover_prob=0:1:0.1,phi=0.001:0.1:log,topology=ring|star; by default, the "
        "algorithm's parameters. TOML and Python also take a list of choices for each name, or its low, high, step "
        "and log, and points for grid. "
        "A range may end with conditions, as in 'phi=0:0.1 when step_size>2 and p<0.5'.",
        metavar="RANGE,...",
        hint="Mapping[str, Any] | str",
    )
    forbid: list[str] | None = option(
        _clauses,
        "Combinations not to try, as in 'algorithm=ga,islands>4; last_inertia>inertia'.",
        metavar="CONDITIONS;...",
        hint="str | Sequence[str]",
    )
    objective: Any = option(
        parse_objectives,
        "What to minimise: effort, gap, hits, or your function of a table of runs, itself or as FILE.py:NAME. "
        "Two, as in gap,evaluations, give a front.",
        "effort",
        metavar="NAME,...",
    )
    sampler: Any = option(
        _sampler, "tpe, cmaes, random, qmc or grid. Python also takes any of Optuna's samplers.", "tpe", metavar="NAME"
    )
    in_flight: int = option(whole(1, 10_000), "Trials under way at once. It shapes the study; workers do not.", 8)
    prune: bool = option(flag, "Drop hopeless trials early.", True)
    finalists: int | None = option(
        whole(1, 1000), f"The most trials in the final; {FINALISTS}, or with two objectives the whole front."
    )
    final_replicates: int | None = option(
        whole(2, 10**6),
        "Fresh seeds for the verdict; by default twice the replicates, or up to 60 after a large sweep.",
    )
    explain: bool = option(
        flag, "Find out which of the winner's values matter, and whether larger instances want others.", True
    )
    storage: str | None = option(
        text,
        "A database URL, in place of the journal in the folder. The command also reads BFPA_STORAGE.",
        metavar="URL",
    )
    # Among several algorithms, the first releases searched only the first one's parameters. Their studies keep that.
    earlier_space: Space | None = None


@dataclass(frozen=True, kw_only=True)
class HeldOut(OptionGroup):
    """The instances on which a study's winner is judged, and was not trained."""

    heading = StudyOptions.heading

    test_instances: list[Any] | None = option(
        items, "Held-out instances, on which the winner is judged too.", metavar="INSTANCE,...", hint="Sources"
    )
