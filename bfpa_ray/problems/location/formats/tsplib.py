"""TSPLIB files (Reinelt, 1991). Every node is a site and a customer, with a demand if it is read as VRPLIB."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.text import encoding_of, read_bytes, stem
from bfpa_ray.core.reading.tokens import finite_numbers
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.options import CostReading
from bfpa_ray.problems.location.service.base import Service
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.points import Geography, PointService, rounded_distances

_MAX_BYTES = 256 * 1024**2
_KEYWORD = re.compile(r"^[ \t]*([A-Z][A-Z_]+)\b[ \t]*:?(.*)$", re.MULTILINE)
_ROUNDINGS = {"CEIL_2D": "up", "ATT": "up", "GEO": "floor"}  # The others round to the nearest.
_IN_WORDS = {"nearest": "to the nearest whole number", "up": "up", "floor": "down"}
# The cells that each format of a symmetric matrix lists, row by row. By columns it is the other triangle.
_TRIANGLES = {"UPPER_ROW": (np.triu_indices, 1), "UPPER_DIAG_ROW": (np.triu_indices, 0)}
_TRIANGLES |= {"LOWER_ROW": (np.tril_indices, -1), "LOWER_DIAG_ROW": (np.tril_indices, 0)}
_TRIANGLES |= {"LOWER_COL": (np.triu_indices, 1), "LOWER_DIAG_COL": (np.triu_indices, 0)}
_TRIANGLES |= {"UPPER_COL": (np.tril_indices, -1), "UPPER_DIAG_COL": (np.tril_indices, 0)}

log = logger(__name__)


class _Entry(NamedTuple):
    line: int
    value: str
    body: str  # All up to the next keyword.


def read_tsplib(path: Path, format: str | None, reading: CostReading) -> Instance:
    file = _File(path)
    kind = file.word("EDGE_WEIGHT_TYPE")
    nodes = file.dimension()
    rounding = reading.rounding
    service: Service
    geography = None
    ids = [*map(str, range(1, nodes + 1))]
    if kind == "EXPLICIT":
        service = MatrixService(rounded_distances(_explicit(file, nodes), rounding or "none"))
    elif kind in _FORMULAS or kind in ("EUC_2D", "CEIL_2D"):
        if rounding is None:
            rounding = _ROUNDINGS.get(kind, "nearest")
            log.info(
                "%s: distances are rounded %s, as TSPLIB defines them. Papers on the p-median problem mostly use "
                "--rounding floor or none.",
                *(path.name, _IN_WORDS[rounding]),
            )
        rows = file.numbers("NODE_COORD_SECTION", nodes, 4 if kind.endswith("3D") else 3)
        ids = _ids(file, rows[:, 0])
        points = rows[:, 1:]
        flat = _degrees(points)[:, ::-1] if kind == "GEO" else points[:, :2]
        geography = Geography(flat, flat, spherical=kind == "GEO")
        if kind in _FORMULAS:
            check_size(file.place("DIMENSION"), nodes, nodes)
            lengths = np.array([_FORMULAS[kind](point, points) for point in points])
            np.fill_diagonal(lengths, 0.0)
            service = MatrixService(rounded_distances(lengths, rounding))
        else:
            service = PointService(geography, rounding)
    else:
        raise InputError(
            f"{file.place('EDGE_WEIGHT_TYPE')}: {quoted(kind)} is not read; the types are EUC_2D, CEIL_2D, "
            f"{', '.join(_FORMULAS)} and EXPLICIT."
        )
    demand = _demand(file, ids, format)
    return Instance(
        np.full(nodes, reading.fixed_cost or 0.0),
        service.as_distances().with_cost_function(weights=demand),
        name=stem(path).removesuffix(".tsp"),
        site_ids=ids,
        customer_ids=ids,
        geography=geography,
        demand=demand,
        copy=False,
    )


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        content = read_bytes(path, _MAX_BYTES)
        # Comments may be in any code page, since they are not used. Elsewhere, a replaced byte is no number.
        text = content.decode(encoding_of(content), "replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        keywords = [*_KEYWORD.finditer(text)]
        self.entries = dict[str, _Entry]()
        line = 1
        counted = 0
        for keyword, end in zip(keywords, [*(one.start() for one in keywords[1:]), len(text)], strict=False):
            line = line + text.count("\n", counted, keyword.start())
            counted = keyword.start()
            if keyword[1] in self.entries and keyword[1].endswith(("_SECTION", "DIMENSION", "_TYPE", "_FORMAT")):
                raise InputError(f"{path}, line {line}: {keyword[1]} is given twice. Keep one instance in a file.")
            self.entries[keyword[1]] = _Entry(line, keyword[2].strip(), text[keyword.end() : end])

    def place(self, keyword: str, below: int = 0) -> str:
        return f"{self.path}, line {self._entry(keyword).line + below}"

    def word(self, keyword: str) -> str:
        return self._entry(keyword).value.upper()

    def dimension(self) -> int:
        word = self.word("DIMENSION")
        place = self.place("DIMENSION")
        if not re.fullmatch(r"[0-9]{1,18}", word):
            raise InputError(f"{place}: DIMENSION is {quoted(word)}; it must be a whole number.")
        check_size(place, int(word), int(word), as_matrix=False)
        return int(word)

    def numbers(self, section: str, rows: int, width: int) -> Floats:
        body = self._entry(section).body
        if (numbers := finite_numbers(body.split())) is None:
            below, line = next(one for one in enumerate(body.split("\n")) if finite_numbers(one[1].split()) is None)
            raise InputError(f"{self.place(section, below)}: {quoted(line.strip())} is not a row of finite numbers.")
        if len(numbers) != rows * width:
            raise InputError(
                f"{self.place(section)}: {section} has {len(numbers):,} numbers, and DIMENSION calls for "
                f"{rows * width:,}."
            )
        return numbers.reshape(rows, width)

    def _entry(self, keyword: str) -> _Entry:
        if keyword not in self.entries:
            raise InputError(f"{self.path}: has no {keyword}, which a TSPLIB file needs.")
        return self.entries[keyword]


def _ids(file: _File, numbers: Floats) -> list[str]:
    distinct, counts = np.unique(numbers, return_counts=True)
    for number in distinct[(counts > 1) | (distinct % 1 != 0)][:1]:
        cause = "is no whole number" if number % 1 else "is given twice"
        raise InputError(f"{file.place('NODE_COORD_SECTION')}: node {number:g} {cause}.")
    return [f"{number:.0f}" for number in numbers.tolist()]


def _demand(file: _File, ids: list[str], format: str | None) -> Floats | None:
    """Read each node's demand, unless every node is to count as 1. Depots and vehicles play no part."""
    section = "DEMAND_SECTION"
    if format == "tsplib" or (format is None and section not in file.entries):
        return None
    if format is None:
        doubt(
            f"{file.place(section)}: has demands. To multiply each distance by its node's demand, give "
            "--format vrplib; to count each node once, give --format tsplib."
        )
    demands = {f"{node:.0f}": demand for node, demand in file.numbers(section, len(ids), 2).tolist()}
    for node in ids:
        if demands.get(node, -1) < 0:
            raise InputError(f"{file.place(section)}: node {node} needs a demand of zero or more.")
    return np.array([demands[node] for node in ids])


def _explicit(file: _File, nodes: int) -> Floats:
    layout = file.word("EDGE_WEIGHT_FORMAT")
    section = "EDGE_WEIGHT_SECTION"
    check_size(file.place("DIMENSION"), nodes, nodes)
    if layout == "FULL_MATRIX":
        lengths = file.numbers(section, nodes, nodes)
    elif layout in _TRIANGLES:
        indices, offset = _TRIANGLES[layout]
        lengths = np.zeros((nodes, nodes))
        rows, columns = indices(nodes, offset)
        lengths[rows, columns] = lengths[columns, rows] = file.numbers(section, len(rows), 1).ravel()
    else:
        raise InputError(f"{file.place('EDGE_WEIGHT_FORMAT')}: {quoted(layout)} is not a format of TSPLIB's matrices.")
    np.fill_diagonal(lengths, 0.0)  # Some files have a large number there, which only keeps a tour moving.
    if lengths.min() < 0:
        raise InputError(f"{file.place(section)}: has the weight {lengths.min():g}; weights must be zero or more.")
    return lengths


def _degrees(points: Floats) -> Floats:
    """Convert degrees that have their minutes after the point."""
    return np.trunc(points) + (points - np.trunc(points)) * 5 / 3


def _on_tsplib_sphere(point: Floats, points: Floats) -> Floats:
    """Measure distances with TSPLIB's own π and radius, and its extra kilometre."""
    (latitude, longitude), (latitudes, longitudes) = (_degrees(one).T * 3.141592 / 180 for one in (point, points))
    across = np.cos(longitude - longitudes)
    cosine = ((1 + across) * np.cos(latitude - latitudes) - (1 - across) * np.cos(latitude + latitudes)) / 2
    return np.round(6378.388 * np.arccos(cosine.clip(-1, 1)) + 1, 6)


_FORMULAS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "EUC_3D": lambda point, points: np.sqrt(((points - point) ** 2).sum(axis=1)),
    **dict.fromkeys(("MAN_2D", "MAN_3D"), lambda point, points: np.abs(points - point).sum(axis=1)),
    **dict.fromkeys(("MAX_2D", "MAX_3D"), lambda point, points: np.abs(points - point).max(axis=1)),
    "ATT": lambda point, points: np.sqrt(((points - point) ** 2).sum(axis=1) / 10),
    "GEO": _on_tsplib_sphere,
}
