"""From what a user asks of `tune` to the plan of a study, which may begin from an earlier sweep or study.

The *base* setting is the one that a study starts from, as trial 0. *Instance keys* are the TOML keys that name the
instances.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from bfpa_ray.analysis.reports.study.summary import is_finished, read_summary
from bfpa_ray.core.files import StoragePath, storage_path
from bfpa_ray.core.values import checked
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.grid import Grid
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.runner.experiment.request import Request
from bfpa_ray.runner.experiment.space import Dimension, Space
from bfpa_ray.runner.results.repeating import recorded_instances
from bfpa_ray.runner.results.schema import MANIFEST, STUDY_SUMMARY, SWEEP_CELLS
from bfpa_ray.search.algorithms.settings import BUDGETS, STOPS, Settings, applies
from bfpa_ray.search.instances.reading import FILE_OPTIONS
from bfpa_ray.search.instances.sources import instance_options
from bfpa_ray.search.problem import Problem
from bfpa_ray.tuning.earlier import check_algorithms, commands_of, earlier_study, earlier_sweep, is_sweep_last, size_of
from bfpa_ray.tuning.inheritance import Inheritance, stored_inheritance
from bfpa_ray.tuning.options import StudyOptions, parse_study_space
from bfpa_ray.tuning.plan import StudyPlan, with_choices
from bfpa_ray.tuning.reusing import inheritance_from


class Planned(NamedTuple):
    """A study's plan, and the TOML keys that name its instances."""

    plan: StudyPlan
    instance_keys: dict[str, Any]


def plan_study(request: Request, given: Settings | Grid, out: StoragePath | None) -> Planned:
    """Plan the study that goes into `out`, or into a new folder. Nothing is written.

    `given` is the base setting. The lists of a grid join the space as choices.
    """
    if "from_" not in request.values:
        return Planned(_plan_of(request, given, request.problems()), request.instance_keys())
    source = storage_path(request.values["from_"])  # The folder of the earlier sweep or study.
    stored = stored_inheritance(out) if out else None
    if out and stored:
        _check_same_source(stored, source, out)
        planned = _plan_after(request, given, out, stored.best, stored.defaults, is_sweep=False)
        planned.plan.inherit(stored)
        return planned
    if out and (out / STUDY_SUMMARY).exists():
        raise InputError(f"{out}: holds a study already. Give {spell('out', 'DIR')} with a new folder for this one.")
    algorithms = given.axes.get("algorithm", ()) if isinstance(given, Grid) else ()
    if is_sweep_last(source):
        earlier = earlier_sweep(source, algorithms, needs_space="space" not in request.values)
    else:
        earlier = earlier_study(source, algorithms)
    planned = _plan_after(request, given, source, earlier.best, earlier.defaults, earlier.is_sweep)
    planned.plan.inherit(inheritance_from(earlier, planned.plan))
    return planned


def _check_same_source(stored: Inheritance, source: StoragePath, out: StoragePath) -> None:
    """Refuse to go on with a study that began from something else than what `source` has now.

    One that was cut short may still be finished.
    """
    is_in_place = out.resolve() == source.resolve()
    if not is_in_place and stored.name != source.resolve().name:
        raise InputError(f"{out}: holds a study that began from {stored.name}. Choose another folder.")
    has_source = (source / SWEEP_CELLS).exists() if is_in_place else (source / MANIFEST).exists()
    if has_source and is_finished(read_summary(out)) and size_of(source, stored.is_of_sweep) != stored.size:
        raise InputError(
            f"{source}: has grown since the study in {out} began from it. "
            f"To begin from all of it, give {spell('out', 'DIR')} with a new folder."
        )


def _plan_of(request: Request, given: Settings | Grid, problems: list[Problem]) -> StudyPlan:
    base = given[0] if isinstance(given, Grid) else given
    algorithms = given.axes.get("algorithm") if isinstance(given, Grid) else None
    space = request.values.get("space")
    if space is not None:  # The parameters of users' algorithms may occur in it.
        space = checked("space", partial(parse_study_space, algorithms=algorithms or [base.algorithm]), space)
    options = request.build(StudyOptions, space=space)
    if isinstance(given, Grid):
        options = with_choices(options, given)
    return StudyPlan(problems, request.problems("test_instances"), base, request.build(Repetition), options)


def _plan_after(
    request: Request,
    given: Settings | Grid,
    folder: StoragePath,
    best: Mapping[str, Any],
    defaults: Mapping[str, Any],
    is_sweep: bool,
) -> Planned:
    """Plan a study with the instances of a folder, an earlier best setting and earlier options, where it has none."""
    has_instances = request.values.get("instances") or request.values.keys() & FILE_OPTIONS
    if has_instances:
        problems = request.problems()
        instance_keys = request.instance_keys()
        best = {name: value for name, value in best.items() if name != "target"}  # It is a cost of another instance.
    elif options := instance_options(request.values):
        raise InputError(f"{spell(min(options))} is for instances that you name. Name them, or leave it out.")
    else:
        problems, instance_keys = recorded_instances(folder, commands_of(folder, is_sweep))
    base = _laid_over(given, best, folder) if isinstance(given, Grid) else given
    values = {name: defaults[name] for name in ("replicates", "seed", "objective")} | request.values
    if "objective" not in request.values and "@" in defaults["objective"]:
        raise InputError(f"{folder}: its study had an objective of your own. Give one as {spell('objective')}.")
    if "space" not in values and (space := _space_left(defaults["space"], given, base, folder)):
        values["space"] = space
    rules = [] if "forbid" in values else defaults.get("forbid") or []
    plan = _plan_of(Request(request.command, {"forbid": rules or None} | values), base, problems)
    if rules and plan.live_rules() != rules:  # The new space cannot meet some of the earlier rules.
        plan = _plan_of(Request(request.command, values | {"forbid": plan.live_rules() or None}), base, problems)
    return Planned(plan, instance_keys)


def _laid_over(given: Grid, best: Mapping[str, Any], folder: StoragePath) -> Grid:
    """Make the base setting from the earlier best one, with any values that the user gave."""
    algorithm = given.axes.get("algorithm", [best["algorithm"]])[0]
    check_algorithms(folder, [algorithm])
    if "start" in best and "start" not in given.axes:
        raise InputError(f"{folder}: its runs started from given solutions. Give those as {spell('start')}.")
    # A budget that the user gives replaces all the earlier settings that end a run.
    replaced = STOPS if given.axes.keys() & BUDGETS else ()
    kept = {name: [value] for name, value in best.items() if name not in replaced and applies(name, algorithm)}
    return Grid(**dict[str, Any](kept | given.axes))


def _space_left(
    described: list[dict[str, Any]], given: Settings | Grid, base: Settings | Grid, folder: StoragePath
) -> Space:
    """Keep the earlier dimensions that the user has given no value for, and that some algorithm still has."""
    fixed = given.axes if isinstance(given, Grid) else {}
    space = [Dimension(**dict[str, Any](entry, choices=tuple(entry["choices"]))) for entry in described]
    space = [dimension for dimension in space if dimension.name not in fixed]
    algorithms = [*(base.axes["algorithm"] if isinstance(base, Grid) else [base.algorithm])]
    algorithms += [choice for dimension in space if dimension.name == "algorithm" for choice in dimension.choices]
    check_algorithms(folder, algorithms)
    return tuple(dimension for dimension in space if any(applies(dimension.name, name) for name in algorithms))
