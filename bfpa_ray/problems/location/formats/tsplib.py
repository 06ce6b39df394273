"""TSPLIB files (Reinelt, 1991). Every node is a site and a customer, with a demand if it is read as VRPLIB."""

import io
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.text import encoding_of, read_bytes, stem
from bfpa_ray.core.reading.tokens import finite_numbers
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.options import CostReading
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography, PointService, rounded_distances

_MAX_BYTES = 256 * 1024**2
_TSPLIB_PI = 3.141592
_TSPLIB_RADIUS_KM = 6378.388
_KEYWORD = re.compile(r"^[ \t]*([A-Z][A-Z_]+)\b[ \t]*:?(.*)$", re.MULTILINE)
_ROUNDINGS = {"CEIL_2D": "up", "ATT": "up", "GEO": "floor"}  # The others round to the nearest.
_ROUNDING_IN_WORDS = {"nearest": "to the nearest whole number", "up": "up", "floor": "down"}
# The cells that each format of a symmetric matrix lists, row by row, as a function and its offset from the diagonal.
# By columns it is the other triangle.
_TRIANGLES = {
    "UPPER_ROW": (np.triu_indices, 1),
    "UPPER_DIAG_ROW": (np.triu_indices, 0),
    "LOWER_ROW": (np.tril_indices, -1),
    "LOWER_DIAG_ROW": (np.tril_indices, 0),
    "LOWER_COL": (np.triu_indices, 1),
    "LOWER_DIAG_COL": (np.triu_indices, 0),
    "UPPER_COL": (np.tril_indices, -1),
    "UPPER_DIAG_COL": (np.tril_indices, 0),
}

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    """What follows a keyword."""

    line: int
    value: str  # The rest of its line.
    body: str  # All after that, up to the next keyword.


class _File:
    """A TSPLIB file, split at its keywords."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, _Entry] = {}
        content = read_bytes(path, _MAX_BYTES)
        # Comments may be in any code page, since they are not used. Elsewhere, a replaced byte is no number.
        text = io.TextIOWrapper(io.BytesIO(content), encoding_of(content), errors="replace").read().rstrip("\x1a")
        preamble, *pieces = _KEYWORD.split(text)
        line = 1 + preamble.count("\n")
        for keyword, value, body in zip(pieces[0::3], pieces[1::3], pieces[2::3], strict=True):
            if keyword in self.entries and keyword.endswith(("_SECTION", "DIMENSION", "_TYPE", "_FORMAT")):
                raise InputError(f"{path}, line {line}: {keyword} is given twice. Keep one instance in a file.")
            self.entries[keyword] = _Entry(line, value.strip(), body)
            line += body.count("\n")

    def file_and_line(self, keyword: str, below: int = 0) -> str:
        """Name the line of a keyword, or that which is so many lines below it."""
        return f"{self.path}, line {self._entry(keyword).line + below}"

    def word(self, keyword: str) -> str:
        """Return a keyword's value, in capitals."""
        return self._entry(keyword).value.upper()

    def dimension(self) -> int:
        word = self.word("DIMENSION")
        file_and_line = self.file_and_line("DIMENSION")
        if not re.fullmatch(r"[0-9]{1,18}", word):
            raise InputError(f"{file_and_line}: DIMENSION is {quoted(word)}; it must be a whole number.")
        check_size(file_and_line, int(word), int(word), as_matrix=False)
        return int(word)

    def numbers(self, section: str, rows: int, width: int) -> Floats:
        """Read a section that must have so many rows of numbers, wherever its lines end."""
        body = self._entry(section).body
        numbers = finite_numbers(body.split())
        if numbers is None:
            lines = body.split("\n")
            below = next(index for index, line in enumerate(lines) if finite_numbers(line.split()) is None)
            faulty = quoted(lines[below].strip())
            raise InputError(f"{self.file_and_line(section, below)}: {faulty} is not a row of finite numbers.")
        if len(numbers) != rows * width:
            raise InputError(
                f"{self.file_and_line(section)}: {section} has {len(numbers):,} numbers, and DIMENSION calls for "
                f"{rows * width:,}."
            )
        return numbers.reshape(rows, width)

    def _entry(self, keyword: str) -> _Entry:
        if keyword not in self.entries:
            raise InputError(f"{self.path}: has no {keyword}, which a TSPLIB file needs.")
        return self.entries[keyword]


def read_tsplib(path: Path, format: str | None, reading: CostReading) -> Instance:
    """Read a file. The format, if one is given, says whether its demands count ("vrplib") or not ("tsplib").

    `reading` has the user's options for how distances are rounded, and for one fixed cost for all sites.
    """
    file = _File(path)
    weight_type = file.word("EDGE_WEIGHT_TYPE")
    nodes = file.dimension()
    service: Service
    if weight_type == "EXPLICIT":
        ids = [str(node) for node in range(1, nodes + 1)]
        geography = None
        service = MatrixService(rounded_distances(_explicit_lengths(file, nodes), reading.rounding or "none"))
    elif weight_type in _FORMULAS or weight_type in ("EUC_2D", "CEIL_2D"):
        rounding = reading.rounding or _defined_rounding(path, weight_type)
        rows = file.numbers("NODE_COORD_SECTION", nodes, 4 if weight_type.endswith("3D") else 3)
        ids = _node_ids(file, rows[:, 0])
        points = rows[:, 1:]
        geography = _geography_of(points, weight_type)
        if weight_type in _FORMULAS:
            check_size(file.file_and_line("DIMENSION"), nodes, nodes)
            service = MatrixService(rounded_distances(_lengths_by_formula(points, weight_type), rounding))
        else:
            service = PointService(geography, rounding)
    else:
        raise InputError(
            f"{file.file_and_line('EDGE_WEIGHT_TYPE')}: {quoted(weight_type)} is not read; the types are EUC_2D, "
            f"CEIL_2D, {', '.join(_FORMULAS)} and EXPLICIT."
        )
    demand = _demand(file, ids, format)
    return Instance(
        np.full(nodes, reading.fixed_cost or 0.0),
        service.with_lengths_as_distances().with_cost_function(weights=demand),
        name=stem(path).removesuffix(".tsp"),
        site_ids=ids,
        customer_ids=ids,
        geography=geography,
        demand=demand,
        copy=False,
    )


def _defined_rounding(path: Path, weight_type: str) -> str:
    """Return the rounding that TSPLIB defines for a type of distance, and tell the user of it."""
    rounding = _ROUNDINGS.get(weight_type, "nearest")
    log.info(
        "%s: distances are rounded %s, as TSPLIB defines them. Papers on the p-median problem mostly use %s or %s.",
        path.name,
        _ROUNDING_IN_WORDS[rounding],
        spell("rounding", "floor"),
        spell("rounding", "none"),
    )
    return rounding


def _node_ids(file: _File, numbers: Floats) -> list[str]:
    distinct, counts = np.unique(numbers, return_counts=True)
    faulty = distinct[(counts > 1) | (distinct % 1 != 0)]
    if len(faulty):
        cause = "is no whole number" if faulty[0] % 1 else "is given twice"
        raise InputError(f"{file.file_and_line('NODE_COORD_SECTION')}: node {faulty[0]:g} {cause}.")
    return [f"{number:.0f}" for number in numbers.tolist()]


def _geography_of(points: Floats, weight_type: str) -> Geography:
    """Put the nodes on a map, which has the longitude first and no third dimension."""
    is_spherical = weight_type == "GEO"
    on_map = _degrees(points)[:, ::-1] if is_spherical else points[:, :2]
    return Geography(on_map, on_map, spherical=is_spherical)


def _demand(file: _File, ids: list[str], format: str | None) -> Floats | None:
    """Read each node's demand, unless every node is to count as 1. Depots and vehicles play no part."""
    section = "DEMAND_SECTION"
    if format == "tsplib" or (format is None and section not in file.entries):
        return None
    if format is None:
        # A preview only lists this doubt, and goes on.
        refuse_doubtful(
            f"{file.file_and_line(section)}: has demands. To multiply each distance by its node's demand, give "
            f"{spell('format', 'vrplib')}; to count each node once, give {spell('format', 'tsplib')}."
        )
    demands = {f"{node:.0f}": demand for node, demand in file.numbers(section, len(ids), 2).tolist()}
    for node in ids:
        if demands.get(node, -1) < 0:
            raise InputError(f"{file.file_and_line(section)}: node {node} needs a demand of zero or more.")
    return np.array([demands[node] for node in ids])


def _explicit_lengths(file: _File, nodes: int) -> Floats:
    """Read a matrix that the file lists, whole or as a triangle."""
    layout = file.word("EDGE_WEIGHT_FORMAT")
    section = "EDGE_WEIGHT_SECTION"
    check_size(file.file_and_line("DIMENSION"), nodes, nodes)
    if layout == "FULL_MATRIX":
        lengths = file.numbers(section, nodes, nodes)
    elif layout in _TRIANGLES:
        triangle_indices, offset = _TRIANGLES[layout]
        lengths = np.zeros((nodes, nodes))
        rows, columns = triangle_indices(nodes, offset)
        lengths[rows, columns] = lengths[columns, rows] = file.numbers(section, len(rows), 1).ravel()
    else:
        raise InputError(
            f"{file.file_and_line('EDGE_WEIGHT_FORMAT')}: {quoted(layout)} is not a format of TSPLIB's matrices."
        )
    np.fill_diagonal(lengths, 0.0)  # Some files have a large number there, which only keeps a tour moving.
    if lengths.min() < 0:
        raise InputError(
            f"{file.file_and_line(section)}: has the weight {lengths.min():g}; weights must be zero or more."
        )
    return lengths


def _lengths_by_formula(points: Floats, weight_type: str) -> Floats:
    lengths_from = _FORMULAS[weight_type]
    lengths = np.array([lengths_from(point, points) for point in points])
    np.fill_diagonal(lengths, 0.0)
    return lengths


def _degrees(points: Floats) -> Floats:
    """Convert degrees that have their minutes after the point."""
    return np.trunc(points) + (points - np.trunc(points)) * 5 / 3


def _on_tsplib_sphere(point: Floats, points: Floats) -> Floats:
    """Measure distances with TSPLIB's own π and radius, and its extra kilometre."""
    latitude, longitude = _degrees(point) * _TSPLIB_PI / 180
    latitudes, longitudes = _degrees(points).T * _TSPLIB_PI / 180
    across = np.cos(longitude - longitudes)
    cosine = ((1 + across) * np.cos(latitude - latitudes) - (1 - across) * np.cos(latitude + latitudes)) / 2
    return np.round(_TSPLIB_RADIUS_KM * np.arccos(cosine.clip(-1, 1)) + 1, 6)


def _squared_distances(point: Floats, points: Floats) -> Floats:
    return ((points - point) ** 2).sum(axis=1)


def _manhattan(point: Floats, points: Floats) -> Floats:
    return np.abs(points - point).sum(axis=1)


def _chebyshev(point: Floats, points: Floats) -> Floats:
    return np.abs(points - point).max(axis=1)


# The distances from one point to all, for the types that need a matrix. Those of EUC_2D and CEIL_2D need none.
_FORMULAS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "EUC_3D": lambda point, points: np.sqrt(_squared_distances(point, points)),
    "MAN_2D": _manhattan,
    "MAN_3D": _manhattan,
    "MAX_2D": _chebyshev,
    "MAX_3D": _chebyshev,
    "ATT": lambda point, points: np.sqrt(_squared_distances(point, points) / 10),
    "GEO": _on_tsplib_sphere,
}
