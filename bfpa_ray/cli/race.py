"""The command `bfpa race`."""

from typing import Any

import click

from bfpa_ray.cli.flags import declared_flags, instances_argument
from bfpa_ray.cli.search_command import SearchCommand
from bfpa_ray.cli.tune import study_config, study_folder
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.tuning.options import StudyOptions


@click.command(
    "race",
    cls=SearchCommand,
    examples=["bfpa race kg-b:50:1 --algorithm bfpa,pso,ga --test-instances kg-b:50:2,kg-b:50:3 --out results/race"],
)
@instances_argument
@declared_flags("race")
def command(instances: tuple[str, ...], **flags: Any) -> None:
    """Tune several algorithms alike, and compare the winners.

    Each one in --algorithm gets a study of its own in DIR/studies, with the same trials and evaluations. The winners
    then run on --test-instances, and DIR/report.html compares them.
    """
    from bfpa_ray.tuning.race import plans_of_race, run_race

    request = study_config("race", flags, instances)
    out = study_folder(request)
    held_out = request.problems("test_instances")
    plans = plans_of_race(
        request.problems(), held_out, request.grid(), request.build(Repetition), request.build(StudyOptions)
    )
    # The TOML keys and values that name the instances.
    instance_keys = request.instance_keys(), request.instance_keys("test_instances")
    report = run_race(out, plans, held_out, request.build(Resources), instance_keys, progress=True).report
    report.print()
    print(f"The tables and figures are in {report.path}.")
