"""The command `bfpa solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bfpa_ray.cli.flags import flags_of
from bfpa_ray.cli.help import Command
from bfpa_ray.cli.outputs import Outputs
from bfpa_ray.core.doubts import noting_doubts
from bfpa_ray.core.files import local_path
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.constraints import without_count
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.tables.spec import FILE_KEYS, Tables
from bfpa_ray.runner.experiment.options import SolveOptions, Where
from bfpa_ray.search.instances.reading import Reading
from bfpa_ray.search.problem import Problem

if TYPE_CHECKING:
    from bfpa_ray.runner.experiment.config import Config

log = logger(__name__)


@click.command(
    "solve",
    cls=Command,
    examples=[
        "bfpa solve euclid:200:1 --n-open 10",
        "bfpa solve --sites sites.csv --customers customers.csv --out plan.csv",
    ],
)
@click.argument("instance", required=False)
@click.option("--config", multiple=True, metavar="FILE", help="A TOML file whose keys are these flags.")
@click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON.")
@click.option("--out", metavar="FILE", help="Write the assignment as .csv, .parquet or .geojson.")
@click.option(
    "--preview", is_flag=True, help="Show the first rows as they are understood, also of doubtful tables, and stop."
)
@click.option("--map", "map_path", type=Path, metavar="FILE", help="Where to draw the map: .png, .pdf or .svg.")
@click.option("--plot", type=Path, metavar="FILE", help="Where to draw cost against several numbers of sites.")
@flags_of(SolveOptions, Tables, Reading, Constraints, Where, without=("placement",))
def command(
    instance: str | None,
    config: tuple[str, ...],
    as_json: bool,
    preview: bool,
    map_path: Path | None,
    plot: Path | None,
    **flags: Any,
) -> None:
    """Find one good answer, with a bound on how far from optimal it is.

    Give an INSTANCE, or tables. Tables with coordinates get a map: at --map, else beside --out,
    else (unless --json) in the current folder. Several numbers of sites get a plot instead.
    """
    from bfpa_ray.problems.location.solving.answers import solve_instances
    from bfpa_ray.problems.location.solving.stopping import Clock
    from bfpa_ray.runner.experiment.config import Config, only_document

    clock = Clock()
    given = Config(only_document(config), [instance] if instance else [], flags, [SolveOptions, Where])
    options = given.build(SolveOptions)
    where = given.build(Where)
    counts = given.build(Constraints).counts()
    out = local_path(given.values["out"]) if "out" in given.values else None
    outputs = Outputs(is_curve=len(counts) > 1, as_json=as_json, out=out, map=map_path, plot=plot)
    outputs.check(given.input_files())
    if preview:
        return _preview(given, has_output=as_json or bool(flags["out"] or map_path or plot))
    problems = _problems_in(given)
    name = without_count(problems[0].name, counts[0]) if outputs.is_curve else problems[0].name
    outputs = outputs.for_problem(problems[0], name, is_from_tables=any(key in given.values for key in FILE_KEYS))
    solutions = solve_instances(problems, options, where, clock, outputs.deliver)
    if solutions[-1].stop == "interrupted":
        raise KeyboardInterrupt


def _problems_in(given: "Config") -> list[Problem]:
    """Load the one instance, once for each number of sites."""
    problems = given.problems()
    instances = len(problems) // max(1, len(given.build(Constraints).counts()))
    if instances != 1:
        raise InputError(f"solve takes one instance, not {instances}. Name a file, or give --costs or --sites.")
    return problems


def _preview(given: "Config", has_output: bool) -> None:
    """Show the likeliest reading of the input, and every doubt for which solving would refuse it."""
    from bfpa_ray.problems.location.instance import Instance
    from bfpa_ray.problems.location.plans.preview import preview

    if has_output:
        raise InputError("--preview only shows the data, so it cannot go with --json, --out, --map or --plot.")
    with noting_doubts() as doubts:
        try:
            problem = _problems_in(given)[0]
            if not isinstance(problem, Instance):
                raise InputError(f"{problem.name}: --preview is for facility location only.")
            for table in preview(problem):
                table.print()
        finally:
            for message in doubts:
                log.warning("Without --preview, this is refused. %s", message)
