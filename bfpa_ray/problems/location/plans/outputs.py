"""Where the answer of `solve` goes: to the terminal, a file and a picture."""

import json
import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from bfpa_ray.core.files import PICTURE_ENDINGS, local_path
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.constraints import without_count
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.solving.options import AnswerFiles
from bfpa_ray.runner.experiment.request import Request
from bfpa_ray.search.problem import Problem

if TYPE_CHECKING:
    from bfpa_ray.problems.location.plans.solution import Solution

_MOST_PICTURE_NAMES = 999

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outputs:
    """The forms in which an answer is wanted.

    Attributes:
        counts: The numbers of sites. With several, there is an answer for each.
        out: The file for the assignment.
        map: The file for the map of a single answer.
        plot: The file for the curve of cost against the number of sites.
        as_json: Whether the answer is printed as JSON, in place of tables.
        name: The instance's name, without a number of sites that varies.
    """

    counts: list[int]
    out: Path | None
    map: Path | None
    plot: Path | None
    as_json: bool = False
    name: str = ""

    @classmethod
    def asked_by(cls, request: Request, as_json: bool = False) -> "Outputs":
        """Take the outputs of a request. Wrong paths are refused before the search, so that no answer is lost."""
        files = request.build(AnswerFiles)
        out, map_file, plot = (local_path(name) if name else None for name in (files.out, files.map, files.plot))
        outputs = cls(request.build(Constraints).counts(), out, map_file, plot, as_json)
        inputs = request.input_files() if out or map_file or plot else []
        _check_path(out, (".csv", ".parquet", ".geojson"), inputs)
        for picture in (map_file, plot):
            _check_path(picture, PICTURE_ENDINGS, inputs)
        if outputs.is_curve and (map_file or outputs._is_geojson()):
            raise InputError(
                f"A map shows one answer. Give one number of sites, or {spell('plot')} for cost against their number."
            )
        if plot and not outputs.is_curve:
            several = spell("n_open", "2-10")
            raise InputError(f"{spell('plot')} draws cost against the number of sites. Give several, as in {several}.")
        return outputs

    @property
    def is_curve(self) -> bool:
        """Whether there are several numbers of sites, and so several answers."""
        return len(self.counts) > 1

    def for_problem(self, problem: Problem) -> "Outputs":
        """Check the outputs against a problem, and take its name."""
        geography = getattr(problem, "geography", None)
        if (self.map or self._is_geojson()) and not geography:
            raise InputError(f"{problem.name}: has no coordinates, so there is no map to draw.")
        if self._is_geojson() and geography and not geography.spherical:
            log.warning(
                "%s will have your x and y. A GIS expects degrees, so set the layer's coordinate system there.",
                self.out,
            )
        name = without_count(problem.name, self.counts[0]) if self.is_curve else problem.name
        return replace(self, name=name)

    def with_default_picture(self, has_map: bool) -> "Outputs":
        """Find a place for the curve or the map that the command draws unasked."""
        if self.map or self.plot or (self.as_json and not self.out):
            return self
        stem = self.out.with_suffix("") if self.out else Path(self.name)
        if self.is_curve:
            return replace(self, plot=_unused_name(stem, "curve"))
        return replace(self, map=_unused_name(stem, "map")) if has_map else self

    def deliver(self, solutions: list["Solution"]) -> None:
        """Print the answers, and write their files."""
        try:
            self._print(solutions)
        finally:  # The output may be a pipe that was closed.
            self.write(solutions)

    def _print(self, solutions: list["Solution"]) -> None:
        from bfpa_ray.problems.location.plans import summary
        from bfpa_ray.problems.location.plans.solution import most_sites_allowed

        if self.as_json and self.is_curve:
            records = [{"sites": most_sites_allowed(solution)} | solution.as_dict() for solution in solutions]
            print(json.dumps(records), flush=True)
        elif self.as_json:
            print(json.dumps(solutions[0].as_dict()), flush=True)
        elif self.is_curve:
            summary.by_number_of_sites(solutions, self.name).print()
        else:
            print(summary.headline(solutions[0]))
            summary.open_sites(solutions[0]).print()

    def write(self, solutions: list["Solution"]) -> None:
        """Write the files of the answers."""
        if self.out:
            from bfpa_ray.problems.location.plans import answer

            if self.is_curve:
                answer.write_assignments(solutions, self.out)
            else:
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
    """Refuse a path that has none of the endings, is one of the input files, or cannot be written."""
    if path is None:
        return
    if path.suffix.lower() not in endings or path.is_dir():
        raise InputError(f"{path}: must be a file whose name ends in {' or '.join(endings)}.")
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise InputError(f"{path}: is one of the input files. Choose another name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, as {folder} is not a writable folder.")


def _unused_name(stem: Path, picture: str) -> Path | None:
    """Find a free name such as STEM-map.png or STEM-map-2.png, or return None if no such file can be written.

    A picture that nobody asked for by name must not replace a file, nor fail the command.
    """
    if not os.access(stem.parent, os.W_OK) and stem.parent.exists():
        return None
    for number in range(1, _MOST_PICTURE_NAMES + 1):
        suffix = f"-{number}" if number > 1 else ""
        path = stem.with_name(f"{stem.name}-{picture}{suffix}.png")
        if not path.exists():
            return path
    return None
