"""Where the answer of `solve` goes: to the terminal, a file and a picture."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from bfpa_ray.core.files import PICTURE_ENDINGS, local_path
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError
from bfpa_ray.search.problem import Problem

if TYPE_CHECKING:
    from bfpa_ray.problems.location.plans.solution import Solution

log = logger(__name__)


@dataclass(frozen=True)
class Outputs:
    is_curve: bool  # Whether there is an answer for each of several numbers of sites.
    as_json: bool
    out: Path | None
    map: Path | None
    plot: Path | None
    name: str = ""

    def check(self, inputs: list[Path]) -> None:
        """Refuse wrong paths before the search, so that no answer is lost to one."""
        _check_path(self.out, (".csv", ".parquet", ".geojson"), inputs)
        for picture in (self.map, self.plot):
            _check_path(picture, PICTURE_ENDINGS, inputs)
        if self.is_curve and (self.map or self._is_geojson()):
            raise InputError(
                "A map shows one answer. Give one number of sites, or --plot for cost against their number."
            )
        if self.plot and not self.is_curve:
            raise InputError("--plot draws cost against the number of sites. Give several, as in --n-open 2-10.")

    def for_problem(self, problem: Problem, name: str, is_from_tables: bool) -> "Outputs":
        """Check the outputs against a problem, and find a place for the picture that comes unasked."""
        geography = getattr(problem, "geography", None)
        if (self.map or self._is_geojson()) and not geography:
            raise InputError(f"{problem.name}: has no coordinates, so there is no map to draw.")
        if self._is_geojson() and geography and not geography.spherical:
            log.warning(
                "%s will have your x and y. A GIS expects degrees, so set the layer's coordinate system there.",
                self.out,
            )
        named = replace(self, name=name)
        stem = self.out.with_suffix("") if self.out else Path(name)
        if self.map or self.plot or (self.as_json and not self.out):
            return named
        if self.is_curve:
            return replace(named, plot=_unused_name(stem, "curve"))
        return replace(named, map=_unused_name(stem, "map")) if geography and is_from_tables else named

    def deliver(self, solutions: list["Solution"]) -> None:
        try:
            self._print(solutions)
        finally:  # The output may be a pipe that was closed.
            self._write(solutions)

    def _print(self, solutions: list["Solution"]) -> None:
        from bfpa_ray.problems.location.plans import answer

        if self.as_json and self.is_curve:
            print(json.dumps([{"sites": answer.allowed_sites(one)} | one.as_dict() for one in solutions]), flush=True)
        elif self.as_json:
            print(json.dumps(solutions[0].as_dict()), flush=True)
        elif self.is_curve:
            answer.by_number_of_sites(solutions, self.name).print()
        else:
            print(answer.headline(solutions[0]))
            answer.open_sites(solutions[0]).print()

    def _write(self, solutions: list["Solution"]) -> None:
        from bfpa_ray.problems.location.plans import answer

        if self.out and self.is_curve:
            answer.write_assignments(solutions, self.out)
        elif self.out:
            answer.write_assignment(solutions[0], self.out)
        if self.plot:
            from bfpa_ray.analysis.reports import figures
            from bfpa_ray.problems.location.plans import curve

            figures.save(curve.draw_curve(solutions, self.name), self.plot)
            log.info("The plot is in %s.", self.plot)
        if self.map:
            solutions[0].map(self.map)
            log.info("The map is in %s.", self.map)

    def _is_geojson(self) -> bool:
        return bool(self.out and self.out.suffix.lower() == ".geojson")


def _check_path(path: Path | None, endings: tuple[str, ...], inputs: list[Path]) -> None:
    if path is None:
        return
    if local_path(path).suffix.lower() not in endings or path.is_dir():
        raise InputError(f"{path}: must be a file whose name ends in {' or '.join(endings)}.")
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise InputError(f"{path}: is one of the input files. Choose another name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, as {folder} is not a writable folder.")


def _unused_name(stem: Path, kind: str) -> Path | None:
    """Find a free name for a picture.

    A picture that nobody asked for by name must not replace a file, nor fail the command.
    """
    names = (stem.with_name(f"{stem.name}-{kind}{f'-{number}' if number > 1 else ''}.png") for number in range(1, 1000))
    writable = os.access(stem.parent, os.W_OK) or not stem.parent.exists()
    return next((name for name in names if writable and not name.exists()), None)
