"""A fair race: several algorithms are tuned with the same budget, and their winners meet on held-out problems.

A study's *winner* is the setting that it chooses, and its *base* setting is the one that it starts from.
"""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from bfpa_ray.analysis.reports.report import Choices, Report, report_of, report_sections
from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import settings_json
from bfpa_ray.runner.experiment.conditions import parse_clause
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.grid import Grid
from bfpa_ray.runner.experiment.labelled_settings import Group, LabelledSettings
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.folder import (
    claim,
    explaining_write_errors,
    recorded_commands,
    write_manifest,
)
from bfpa_ray.runner.results.labels import add_labels, read_labels
from bfpa_ray.runner.results.schema import FORMAT_VERSION, MANIFEST, RACE_SUMMARY, STUDIES
from bfpa_ray.runner.runtime.launch import open_session
from bfpa_ray.runner.runtime.sweep import run_into
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.algorithms.settings import applies, has_effect
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.budget import budget_in_words, with_equal_budget
from bfpa_ray.tuning.options import StudyOptions, parse_study_space
from bfpa_ray.tuning.plan import StudyPlan, with_choices
from bfpa_ray.tuning.result import StudyResult
from bfpa_ray.tuning.study import refuse_unsound_study, run_study

_TITLE = "A race of tuned algorithms"
_EARLIER_SUFFIX = " (earlier)"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RaceResult:
    """What `race` returns.

    Attributes:
        studies: Each algorithm's `StudyResult`, by its name.
        report: The `Report` on the winners, whose table "comparison" is the one for a journal.

    Example:
        >>> rivals = bfpa_ray.Grid(algorithm=["bfpa", "ga"], iterations=5)
        >>> race = bfpa_ray.race("kg-a:9:1", rivals, test_instances="kg-a:9:2", trials=3, replicates=2, local=True)
        >>> race.studies["ga"].best.algorithm
        'ga'
    """

    studies: dict[str, StudyResult]
    report: Report = field(repr=False)


def plans_of_race(
    problems: Sequence[Problem], held_out: Sequence[Problem], grid: Grid, repetition: Repetition, options: StudyOptions
) -> dict[str, StudyPlan]:
    """Plan a study for each algorithm, with the budget that the first one's base setting has."""
    space = parse_study_space(options.space) if options.space else ()
    algorithms: Sequence[str] = grid.axes.get("algorithm", ())
    if len(algorithms) < 2:
        algorithms = next((dimension.choices for dimension in space if dimension.name == "algorithm"), ())
    if len(algorithms) < 2:
        raise InputError("algorithm: a race needs two or more, as in bfpa,pso,ga.")
    if not held_out:
        raise InputError("test_instances: a race needs some, since its winners are compared on what they never met.")
    if len(options.objective) > 1 or any(dimension.name in ("evaluations", "moves") for dimension in space):
        raise InputError("A race has one objective and one budget, so that each algorithm has one winner.")
    base = with_equal_budget(grid[0], iterations_differ=True)
    # A study of them all refuses whatever would not be comparable.
    StudyPlan(problems, held_out, base, repetition, _jointly(options, algorithms))
    budget: dict[str, Any] = {"iterations": base.iterations, "evaluations": base.evaluations, "moves": base.moves}
    if any(len(grid.axes.get(name, ())) > 1 for name in budget):
        raise InputError("A race has one budget for all; give one value of iterations, evaluations or moves.")
    plans = {}
    for algorithm in algorithms:
        axes: dict[str, Any] = {name: values for name, values in grid.axes.items() if applies(name, algorithm)}
        own_grid = Grid(**dict(axes | budget, algorithm=algorithm))
        name = name_in(algorithm)
        if name in plans:
            raise InputError(f"algorithm: two are named {name}. Give each a name of its own.")
        own_options = with_choices(_options_for(algorithm, options), own_grid)
        plans[name] = StudyPlan(problems, [], own_grid[0], repetition, own_options)
    for plan in plans.values():
        plan.enter_race(plans, options.forbid or ())
    return plans


def run_race(
    folder: StoragePath,
    plans: Mapping[str, StudyPlan],
    held_out: Sequence[Problem],
    resources: Resources,
    sources: tuple[Mapping[str, Any], Mapping[str, Any]],
    progress: bool = False,
    keeps_page: bool = True,
) -> RaceResult:
    """Run the studies in folders of their own, and then the winners in `folder` itself.

    `sources` are the TOML keys of the training problems, and of those that are held out. `keeps_page` says
    whether the report is also written into the folder.
    """
    if not (folder / RACE_SUMMARY).exists() and _holds_results(folder):
        raise InputError(f"{folder}: holds results that are not a race's. Choose another folder.")
    folders = {name: re.sub(r"[^\w.-]|^\.", "_", name) for name in plans}
    if not (folder / RACE_SUMMARY).exists():
        for name, plan in plans.items():
            refuse_unsound_study(folder / STUDIES / folders[name], plan)  # Refuses a study that would not be fair.
    summary = json.dumps({"format": FORMAT_VERSION, "studies": folders}, indent=1) + "\n"
    with nullcontext() if resources.local else open_session(resources):
        with claim(folder), explaining_write_errors(folder):
            if not (folder / MANIFEST).exists():
                write_manifest(folder, {"format": FORMAT_VERSION, "experiments": []})
            if not (folder / RACE_SUMMARY).exists():
                write_text(folder / RACE_SUMMARY, summary)
        first = next(iter(plans.values()))
        log.info("Every run of every algorithm gets %s.", budget_in_words(first.base))
        studies = {}
        # Stored studies go first, so that one which differs refuses the race before any new one is begun.
        for name in sorted(plans, key=lambda name: not (folder / STUDIES / folders[name] / MANIFEST).exists()):
            log.info("Tuning %s.", name)
            studies[name] = run_study(folder / STUDIES / folders[name], plans[name], resources, sources[0], progress)
        studies = {name: studies[name] for name in plans}
        log.info("Comparing the winners on the held-out instances.")
        winners = LabelledSettings(Group(name, [study.best]) for name, study in studies.items())
        # As many replicates as a study takes to judge its own winner.
        repetition = replace(first.repetition, replicates=first.verdict_replicates())
        run_into(folder, Experiment(held_out, winners, repetition, [sources[1]]), resources, progress)
    # Only now can nothing refuse the race, so an earlier one's summary may go.
    with claim(folder), explaining_write_errors(folder):
        write_text(folder / RACE_SUMMARY, summary)
    only_present = f"not label=*{_EARLIER_SUFFIX}" if _set_aside_earlier_winners(folder, winners) else None
    sections = report_sections([folder], [], Choices(where=only_present))
    return RaceResult(studies, report_of(_TITLE, sections, folder if keeps_page else None))


def _holds_results(folder: StoragePath) -> bool:
    """Tell whether a results folder has more than the empty manifest that a race begins with."""
    if not (folder / MANIFEST).exists():
        return False
    return bool(recorded_commands(folder)) or any(map(len, read_parts(folder, "runs", ["replicate"])))


def _jointly(options: StudyOptions, algorithms: Sequence[str]) -> StudyOptions:
    return with_choices(options, Grid(algorithm=[*algorithms]))


def _options_for(algorithm: str, options: StudyOptions) -> StudyOptions:
    """Keep the part of the space, and of what is forbidden, that concerns one algorithm."""

    def concerns(clause: str) -> bool:
        return not clause or all(applies(name, algorithm) for name in parse_clause(clause, "forbid").names())

    given = parse_study_space(options.space) if options.space else ()
    searched = [dimension for dimension in given if dimension.name != "algorithm"]
    space = tuple(
        dimension for dimension in searched if has_effect(dimension.name, algorithm) and concerns(dimension.when)
    )
    if searched and not space:
        raise InputError(f"space: has no parameter of {name_in(algorithm)}, which would enter the race untuned.")
    return replace(options, space=space or None, forbid=[*filter(concerns, options.forbid or ())] or None)


def _set_aside_earlier_winners(folder: StoragePath, winners: LabelledSettings) -> bool:
    """Relabel the winners of a race that has since been extended, and tell whether there are any."""
    present = {*map(settings_json, winners)}
    earlier = {text: label for text, label in read_labels(folder).items() if text not in present}
    with claim(folder), explaining_write_errors(folder):
        add_labels(
            folder, {text: label.removesuffix(_EARLIER_SUFFIX) + _EARLIER_SUFFIX for text, label in earlier.items()}
        )
    return bool(earlier)
