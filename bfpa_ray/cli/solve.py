import json
import logging
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bfpa_ray.cli.flags import flags_of
from bfpa_ray.errors import InputError
from bfpa_ray.experiment.options import SolveOptions, Where
from bfpa_ray.files import local_path
from bfpa_ray.inputs.reading import Reading
from bfpa_ray.inputs.tables.spec import FILE_KEYS, Tables
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.problems.problem import Problem

if TYPE_CHECKING:
    from bfpa_ray.solving.solution import Solution

log = logging.getLogger(__name__)


@click.command("solve")
@click.argument("instance", required=False)
@click.option("--config", type=Path, metavar="FILE", help="A TOML file whose keys are these flags.")
@click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON.")
@click.option("--out", metavar="FILE", help="Write the assignment as .csv, .parquet or .geojson.")
@click.option("--preview", is_flag=True, help="Show the first rows as they are understood, and stop.")
@click.option("--map", "map_path", type=Path, metavar="FILE", help="Where to draw the map: .png, .pdf or .svg.")
@flags_of(SolveOptions, Tables, Reading, Constraints, Where, without=("placement",))
def command(
    instance: str | None, config: Path | None, as_json: bool, preview: bool, map_path: Path | None, **flags: Any
) -> None:
    """Find one good answer, with a bound on how far from optimal it is.

    Give an INSTANCE, or tables. Tables with coordinates get a map: at --map, else beside --out,
    else (unless --json) in the current folder.
    """
    from bfpa_ray.experiment.config import Config
    from bfpa_ray.solving.solve import solve_instance

    given = Config(config, [instance] if instance else [], flags, [SolveOptions, Where])
    options, where, out = (
        given.build(SolveOptions),
        given.build(Where),
        local_path(given.values["out"]) if "out" in given.values else None,
    )
    inputs = [Path(given.values[key]) for key in FILE_KEYS if key in given.values]
    _check_output(out, (".csv", ".parquet", ".geojson"), inputs)
    _check_output(map_path, (".png", ".pdf", ".svg"), inputs)
    problems = given.problems()
    if len(problems) != 1:
        raise InputError(f"solve takes one instance, not {len(problems)}. Name a file, or give --costs or --sites.")
    if preview:
        return _preview(problems[0], as_json or bool(flags["out"] or map_path))
    geography, as_geojson = getattr(problems[0], "geography", None), out and out.suffix.lower() == ".geojson"
    if (map_path or as_geojson) and not geography:
        raise InputError(f"{problems[0].name}: has no coordinates, so there is no map to draw.")
    if as_geojson and geography and not geography.spherical:
        log.warning(
            "%s will have your x and y. A GIS expects degrees, so set the layer's coordinate system there.", out
        )
    if geography and inputs and not map_path and (out or not as_json):
        map_path = _unused_name(out.with_suffix("") if out else Path(problems[0].name))

    solution = solve_instance(problems[0], options, where, partial(_deliver, as_json, out, map_path))
    if solution.stop == "interrupted":
        raise KeyboardInterrupt


def _deliver(as_json: bool, out: Path | None, map_path: Path | None, solution: "Solution") -> None:
    from bfpa_ray.analysis import answer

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
        raise InputError("--preview only shows the data, so it cannot go with --json, --out or --map.")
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


def _unused_name(stem: Path) -> Path | None:
    """A map that nobody asked for by name must not replace a file, nor fail the command."""
    names = (stem.with_name(f"{stem.name}-map{f'-{number}' if number > 1 else ''}.png") for number in range(1, 1000))
    writable = os.access(stem.parent, os.W_OK) or not stem.parent.exists()
    return next((name for name in names if writable and not name.exists()), None)
