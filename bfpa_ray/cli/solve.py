import json
import logging
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bfpa_ray.cli.flags import flags_of
from bfpa_ray.cli.help import Command
from bfpa_ray.errors import InputError
from bfpa_ray.experiment.options import SolveOptions, Where
from bfpa_ray.files import local_path
from bfpa_ray.inputs.reading import Reading
from bfpa_ray.inputs.tables.spec import FILE_KEYS, Tables
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.problems.location.constraints import without_count
from bfpa_ray.problems.problem import Problem

if TYPE_CHECKING:
    from bfpa_ray.solving.solution import Solution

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
@click.option("--config", type=Path, metavar="FILE", help="A TOML file whose keys are these flags.")
@click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON.")
@click.option("--out", metavar="FILE", help="Write the assignment as .csv, .parquet or .geojson.")
@click.option("--preview", is_flag=True, help="Show the first rows as they are understood, and stop.")
@click.option("--map", "map_path", type=Path, metavar="FILE", help="Where to draw the map: .png, .pdf or .svg.")
@click.option("--plot", type=Path, metavar="FILE", help="Where to draw cost against several numbers of sites.")
@flags_of(SolveOptions, Tables, Reading, Constraints, Where, without=("placement",))
def command(
    instance: str | None,
    config: Path | None,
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
    from bfpa_ray.experiment.config import Config
    from bfpa_ray.solving.solve import solve_instances
    from bfpa_ray.solving.solver import Clock

    clock, given = Clock(), Config(config, [instance] if instance else [], flags, [SolveOptions, Where])
    options, where, counts = given.build(SolveOptions), given.build(Where), given.build(Constraints).counts()
    out = local_path(given.values["out"]) if "out" in given.values else None
    inputs = [Path(given.values[key]) for key in FILE_KEYS if key in given.values]
    _check_output(out, (".csv", ".parquet", ".geojson"), inputs)
    for picture in (map_path, plot):
        _check_output(picture, (".png", ".pdf", ".svg"), inputs)
    as_geojson, is_curve = bool(out and out.suffix.lower() == ".geojson"), len(counts) > 1
    if is_curve and (map_path or as_geojson):
        raise InputError("A map shows one answer. Give one number of sites, or --plot for cost against their number.")
    if plot and not is_curve:
        raise InputError("--plot draws cost against the number of sites. Give several, as in --n-open 2-10.")
    problems = given.problems()
    if len(problems) != max(1, len(counts)):
        count = len(problems) // max(1, len(counts))
        raise InputError(f"solve takes one instance, not {count}. Name a file, or give --costs or --sites.")
    if preview:
        return _preview(problems[0], as_json or bool(flags["out"] or map_path or plot))
    may_draw = bool(out or not as_json)
    if is_curve:
        name = without_count(problems[0].name, counts[0])
        plot = plot or (_unused_name(out.with_suffix("") if out else Path(name), "curve") if may_draw else None)
        deliver = partial(_deliver_curve, name, as_json, out, plot)
    else:
        if _has_geography(problems[0], map_path, out if as_geojson else None) and inputs and may_draw:
            map_path = map_path or _unused_name(out.with_suffix("") if out else Path(problems[0].name), "map")
        deliver = partial(_deliver, as_json, out, map_path)
    solutions = solve_instances(problems, options, where, clock, deliver)
    if solutions[-1].stop == "interrupted":
        raise KeyboardInterrupt


def _has_geography(problem: Problem, map_path: Path | None, geojson: Path | None) -> bool:
    geography = getattr(problem, "geography", None)
    if (map_path or geojson) and not geography:
        raise InputError(f"{problem.name}: has no coordinates, so there is no map to draw.")
    if geojson and geography and not geography.spherical:
        log.warning(
            "%s will have your x and y. A GIS expects degrees, so set the layer's coordinate system there.", geojson
        )
    return bool(geography)


def _deliver_curve(name: str, as_json: bool, out: Path | None, plot: Path | None, solutions: list["Solution"]) -> None:
    from bfpa_ray.analysis import answer

    try:
        if as_json:
            print(json.dumps([{"sites": answer.allowed_sites(one)} | one.as_dict() for one in solutions]), flush=True)
        else:
            answer.by_number_of_sites(solutions, name).print()
    finally:
        if out:
            answer.write_assignments(solutions, out)
        if plot:
            from bfpa_ray.analysis.curve import draw_curve
            from bfpa_ray.analysis.figures import save

            save(draw_curve(solutions, name), plot)
            log.info("The plot is in %s.", plot)


def _deliver(as_json: bool, out: Path | None, map_path: Path | None, solutions: list["Solution"]) -> None:
    from bfpa_ray.analysis import answer

    (solution,) = solutions
    try:
        if as_json:
            print(json.dumps(solution.as_dict()), flush=True)
        else:
            print(answer.headline(solution))
            answer.open_sites(solution).print()
    finally:  # The output may be a pipe that was closed.
        if out:
            answer.write_assignment(solution, out)
        if map_path:
            from bfpa_ray.analysis.figures import save
            from bfpa_ray.analysis.site_map import draw_map

            save(draw_map(solution), map_path)
            log.info("The map is in %s.", map_path)


def _preview(problem: Problem, has_output: bool) -> None:
    from bfpa_ray.analysis.preview import preview
    from bfpa_ray.problems.location.instance import Instance

    if has_output:
        raise InputError("--preview only shows the data, so it cannot go with --json, --out, --map or --plot.")
    if not isinstance(problem, Instance):
        raise InputError(f"{problem.name}: --preview is for facility location only.")
    for table in preview(problem):
        table.print()


def _check_output(path: Path | None, endings: tuple[str, ...], inputs: list[Path]) -> None:
    if path is None:
        return
    if local_path(path).suffix.lower() not in endings or path.is_dir():
        raise InputError(f"{path}: must be a file whose name ends in {' or '.join(endings)}.")
    if any(path.resolve() == one.resolve() for one in inputs):
        raise InputError(f"{path}: is one of the input files. Choose another name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, as {folder} is not a writable folder.")


def _unused_name(stem: Path, kind: str) -> Path | None:
    """A picture that nobody asked for by name must not replace a file, nor fail the command."""
    names = (stem.with_name(f"{stem.name}-{kind}{f'-{number}' if number > 1 else ''}.png") for number in range(1, 1000))
    writable = os.access(stem.parent, os.W_OK) or not stem.parent.exists()
    return next((name for name in names if writable and not name.exists()), None)
