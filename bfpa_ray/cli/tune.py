"""The command `bfpa tune`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bfpa_ray.cli.dry_run import dry_run_flag, print_time_and_space
from bfpa_ray.cli.flags import config_of, declared_flags, instances_argument
from bfpa_ray.cli.search_command import SearchCommand
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.config import Config
from bfpa_ray.runner.experiment.options import STORAGE_VARIABLE, Resources

if TYPE_CHECKING:
    from bfpa_ray.tuning.plan import StudyPlan

# The files of settings that a study writes: its winner, and its Pareto front. `race` has a study for each algorithm.
_WRITTEN_SETTINGS = ("best.toml", "front/trial-*.toml", "studies/*/best.toml")


def study_config(name: str, flags: dict[str, Any], instances: tuple[str, ...]) -> Config:
    """Gather the options of `tune` or `race`.

    The storage is the study's database. The environment may give it, since its URL can hold a password.
    """
    storage = flags.get("storage") or os.environ.get(STORAGE_VARIABLE) or None
    return config_of(name, flags | {"storage": storage}, instances)


def study_folder(request: Config) -> StoragePath:
    """Return the folder of a study or a race, unless the settings that it writes would replace an input file."""
    out = request.out()
    if isinstance(out, Path):
        written = {path.resolve() for pattern in _WRITTEN_SETTINGS for path in out.glob(pattern)}
        replaced = [file for file in request.input_files() if file in written] if written else []
        if replaced:
            raise InputError(f"{replaced[0]}: is one of the input files, and the study would replace it. Give a copy.")
    return out


@click.command(
    "tune",
    cls=SearchCommand,
    examples=[
        "bfpa tune euclid:50:1 kg-b:50:1 --trials 100 --out results/study",
        "bfpa tune --from results/sweep --trials 0",
    ],
)
@instances_argument
@dry_run_flag
@declared_flags("tune")
def command(instances: tuple[str, ...], dry_run: bool, **flags: Any) -> None:
    """Search for the best setting, and write it to best.toml in the results folder.

    It searches the algorithm's parameters unless --space says otherwise. Flags such as --p give the setting to start
    from, which is trial 0. A comma list in one of them makes the study choose among those values. With several
    algorithms, it searches the parameters of each.

    With --from and no --out, the study goes into the folder of the sweep that it begins from.
    """
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.analysis.reports.report import Choices, report_sections
    from bfpa_ray.analysis.reports.study.section import TITLE
    from bfpa_ray.runner.results.schema import BEST
    from bfpa_ray.tuning.planning import plan_study
    from bfpa_ray.tuning.study import run_study

    request = study_config("tune", flags, instances)
    if "from_" in request.values:
        request.values.setdefault("out", request.values["from_"])
    out = study_folder(request)
    resources = request.build(Resources)
    plan, instance_keys = plan_study(request, request.grid(), out)  # The keys name the instances in a TOML file.
    if dry_run:
        _print_forecast(out, plan, resources)
        return
    run_study(out, plan, resources, instance_keys, progress=True)
    sections = report_sections([out], [], Choices())  # The study's comes first, and then those of any sweep.
    page = write_page(out, TITLE, sections)  # First, since printing ends the command if nobody reads it.
    sections[0].print()
    print(f"The setting is in {out / BEST}, and the pictures are in {page}.")


def _print_forecast(out: StoragePath, plan: "StudyPlan", resources: Resources) -> None:
    from bfpa_ray.analysis.reports.table import duration
    from bfpa_ray.runner.results.folder import refuse_other_files
    from bfpa_ray.tuning.forecast import forecast_study
    from bfpa_ray.tuning.study import refuse_unsound_study

    refuse_other_files(out)
    refuse_unsound_study(out, plan)  # Refuses a new study that would be unfair, or would not search what was asked.
    expected = forecast_study(plan)
    print(f"{counted(plan.trials, 'trial')}, with up to about {expected.runs:,} runs in all.")
    if plan.options.prune and len(plan.stages) > 1:
        print("Pruning most often saves about a third of those, and good trials are quicker than random ones.")
    if plan.options.timeout:
        print(f"However many that leaves undone, the study ends within {duration(plan.options.timeout)}.")
    print_time_and_space(expected, resources)
