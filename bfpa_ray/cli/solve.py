"""The command `bfpa solve`."""

import logging
from typing import Any

import click

from bfpa_ray.cli.flags import config_of, declared_flags
from bfpa_ray.cli.help import Command
from bfpa_ray.core.doubts import noting_doubts
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.plans.outputs import Outputs
from bfpa_ray.problems.location.solving.options import SolveOptions
from bfpa_ray.problems.location.tables.spec import PATH_KEYS
from bfpa_ray.runner.experiment.config import Config
from bfpa_ray.runner.experiment.options import Resources

log = logging.getLogger(__name__)


@click.command(
    "solve",
    cls=Command,
    examples=[
        "bfpa solve euclid:200:1 --n-open 10",
        "bfpa solve --sites sites.csv --customers customers.csv --out plan.csv",
    ],
)
@click.argument("instance", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON.")
@click.option(
    "--preview", is_flag=True, help="Show the first rows as they are understood, also of doubtful tables, and stop."
)
@declared_flags("solve")
def command(instance: str | None, as_json: bool, preview: bool, **flags: Any) -> None:
    """Find one good answer, with a bound on how far from optimal it is.

    Give an INSTANCE, or tables. Tables with coordinates get a map: at --map, else beside --out,
    else (unless --json) in the current folder. Several numbers of sites get a plot instead.
    """
    from bfpa_ray.problems.location.solving.answers import solve_instances
    from bfpa_ray.problems.location.solving.stopping import Clock

    clock = Clock()
    request = config_of("solve", flags, [instance] if instance else [])
    options = request.build(SolveOptions)
    resources = request.build(Resources)
    outputs = Outputs.asked_by(request, as_json)
    if preview:
        # `flagged` names the options that came as flags, and not from a TOML file.
        _preview(request, has_output=as_json or bool(request.flagged & {"out", "map", "plot"}))
        return
    problems = request.variants()  # The instance under its constraints, once for each number of sites.
    is_from_tables = any(key in request.values for key in PATH_KEYS)  # --sites, --customers or --costs.
    can_be_mapped = is_from_tables and bool(getattr(problems[0], "geography", None))
    outputs = outputs.for_problem(problems[0]).with_default_picture(can_be_mapped)
    solutions = solve_instances(problems, options, resources, clock, outputs.deliver)
    if solutions[-1].stop == "interrupted":
        raise KeyboardInterrupt


def _preview(request: Config, has_output: bool) -> None:
    """Show the likeliest reading of the input, and every doubt for which solving would refuse it.

    A doubt is a message on input that has two readings, or that looks like a mistake.
    """
    from bfpa_ray.problems.location.instance import Instance
    from bfpa_ray.problems.location.plans.preview import preview

    if has_output:
        raise InputError("--preview only shows the data, so it cannot go with --json, --out, --map or --plot.")
    with noting_doubts() as doubts:
        try:
            problem = request.variants()[0]
            if not isinstance(problem, Instance):
                raise InputError(f"{problem.name}: --preview is for facility location only.")
            for table in preview(problem):
                table.print()
        finally:
            for message in doubts:
                log.warning("Without --preview, this is refused. %s", message)
