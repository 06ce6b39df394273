"""Writing an answer's assignment of customers to sites, as CSV, Parquet or GeoJSON."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.core.files import replacing, write_text
from bfpa_ray.problems.location.plans.geojson import as_geojson
from bfpa_ray.problems.location.plans.solution import Solution, most_sites_allowed


def write_assignment(solution: Solution, path: Path) -> None:
    """Write one answer's assignment, in the format that the path's ending names."""
    if path.suffix.lower() == ".geojson":
        write_text(path, as_geojson(solution))
    else:
        _write_table(solution.table(), path)


def write_assignments(solutions: Sequence[Solution], path: Path) -> None:
    """Write several answers' assignments one below the other, with a first column for the number of sites."""
    assignments = []
    for solution in solutions:
        assignment = solution.table()
        most_sites = pa.repeat(most_sites_allowed(solution), len(assignment))
        assignments.append(assignment.add_column(0, "sites", most_sites))
    _write_table(pa.concat_tables(assignments), path)


def _write_table(assignment: pa.Table, path: Path) -> None:
    if path.suffix.lower() == ".parquet":
        with replacing(path) as draft:
            pq.write_table(assignment, draft)
    else:
        columns = [Column(name) for name in assignment.column_names]
        sheet = Table("", "", columns, rows=[list(row.values()) for row in assignment.to_pylist()])
        write_text(path, sheet.csv())
