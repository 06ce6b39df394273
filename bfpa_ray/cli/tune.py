"""The command `bfpa tune`."""

import os
from pathlib import Path
from typing import Any

import click

from bfpa_ray.cli.flags import config_of, declared_flags, instances_argument
from bfpa_ray.cli.search_command import SearchCommand
from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.config import Config
from bfpa_ray.runner.experiment.options import STORAGE_VARIABLE, Repetition, Resources
from bfpa_ray.tuning.options import StudyOptions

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


@click.command("tune", cls=SearchCommand, examples=["bfpa tune euclid:50:1 kg-b:50:1 --trials 100 --out results/study"])
@instances_argument
@declared_flags("tune")
def command(instances: tuple[str, ...], **flags: Any) -> None:
    """Search for the best setting, and write it to best.toml in the results folder.

    It searches the algorithm's parameters unless --space says otherwise. Flags such as --p give the setting to start
    from, which is trial 0. A comma list in one of them makes the study choose among those values. With several
    algorithms, it searches the parameters of each.
    """
    from bfpa_ray.analysis.reports.page import write_page
    from bfpa_ray.analysis.reports.study.section import study_section
    from bfpa_ray.tuning.plan import StudyPlan, with_choices
    from bfpa_ray.tuning.study import run_study

    request = study_config("tune", flags, instances)
    out = study_folder(request)
    grid = request.grid()
    resources = request.build(Resources)
    options = with_choices(request.build(StudyOptions), grid)
    problems = request.problems()
    held_out = request.problems("test_instances")
    plan = StudyPlan(problems, held_out, grid[0], request.build(Repetition), options)
    run_study(out, plan, resources, request.instance_keys(), progress=True)
    section = study_section(out)
    page = write_page(out, "Tuning study", [section])  # First, since printing ends the command if nobody reads it.
    section.print()
    print(f"The setting is in {out / 'best.toml'}, and the pictures are in {page}.")
