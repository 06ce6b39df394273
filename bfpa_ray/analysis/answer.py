"""The answer of `solve` in words and tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bfpa_ray.analysis import table
from bfpa_ray.analysis.geojson import as_geojson
from bfpa_ray.analysis.table import Column, Table
from bfpa_ray.files import replacing, write_text
from bfpa_ray.results.datasets import rows_by_value
from bfpa_ray.solving.solution import Solution

_SERVED_WIDTH, _OPEN_WIDTH = 44, 36
_ENDINGS = {
    "bound": "optimal: the bound proves it",
    "stagnation": "the search stagnated",
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted",
}


def headline(solution: Solution) -> str:
    instance, gap = solution.instance, solution.gap
    lines = {"cost": table.cost(solution.cost), "lower bound": table.cost(solution.lower_bound)}
    if _is_max_cover(solution):
        lines = {"covered": _with_share(solution), "upper bound": table.cost(covered_at_most(solution))}
        gap = _gap_of_cover(solution)
    elif solution.covered is not None:
        lines["covered"] = "every customer"
    lines["gap"] = f"{'' if solution.optimal else 'at most '}{100 * gap:.3g}% ({_ENDINGS[solution.stop]})"
    lines["time"] = f"{solution.seconds:.2f} s"
    size = f"{table.printable(instance.name)}: {instance.n_sites:,} sites, {instance.n_customers:,} customers\n"
    return size + "".join(f"{name:13}{text}\n" for name, text in lines.items())


def open_sites(solution: Solution) -> Table:
    instance, serving, is_cover = solution.instance, solution.serving(), solution.covered is not None
    amounts = instance.service.costs_from(serving)
    if is_cover:
        amounts = np.where(amounts > 0, 0.0, 1.0 if instance.demand is None else instance.demand)
    columns = [
        Column("site"),
        Column("fixed cost", table.cost),
        Column("demand covered" if is_cover else "service cost", table.cost),
    ]
    sites = Table(
        "sites", f"Open sites: {len(solution.open):,}", [*columns, Column("customers", table.count), Column("serves")]
    )
    rows_of, has_fixed_costs = dict(rows_by_value(pa.array(serving))), instance.fixed_costs[instance.candidates].any()
    for label, number in zip(solution.open, solution.site_numbers, strict=True):
        rows = rows_of.get(number, [])
        names = ", ".join(str(instance.customer_label(row)) for row in rows[:_SERVED_WIDTH])
        if len(names) > _SERVED_WIDTH:
            names = names[:_SERVED_WIDTH].rsplit(", ", 1)[0] + ", ..."
            sites.note = "--out FILE.csv or --json gives every customer."
        fixed = instance.fixed_costs[number] if has_fixed_costs else None
        sites.rows.append([str(label), fixed, amounts[rows].sum(), len(rows), names])
    return sites.without_empty_columns()


def by_number_of_sites(solutions: Sequence[Solution], name: str) -> Table:
    is_cover = _is_max_cover(solutions[0])
    titles = ("covered", "change", "upper bound") if is_cover else ("cost", "change", "lower bound")
    columns = [Column("sites", table.count), *(Column(title, table.cost) for title in titles)]
    curve = Table(
        "curve", f"{name}, by the number of sites", [*columns, Column("gap %", table.three_places), Column("open")]
    )
    before = None
    for one in solutions:
        value, bound, gap = one.cost, one.lower_bound, one.gap
        if one.covered is not None:
            value, bound, gap = one.covered, covered_at_most(one), _gap_of_cover(one)
        names = ", ".join(map(str, one.open[:_OPEN_WIDTH]))
        if len(names) > _OPEN_WIDTH:
            names = names[:_OPEN_WIDTH].rsplit(", ", 1)[0] + ", ..."
            curve.note = "--out FILE.csv or --json gives every site and customer."
        curve.rows.append(
            [allowed_sites(one), value, None if before is None else value - before, bound, 100 * gap, names]
        )
        before = value
    return curve


def allowed_sites(solution: Solution) -> int:
    assert solution.instance.count
    return solution.instance.count.most


def covered_at_most(solution: Solution) -> float:
    return (solution.covered or 0.0) + solution.cost - solution.lower_bound


def write_assignment(solution: Solution, path: Path) -> None:
    if path.suffix.lower() == ".geojson":
        write_text(path, as_geojson(solution))
    else:
        _write(solution.table(), path)


def write_assignments(solutions: Sequence[Solution], path: Path) -> None:
    """One below the other, with a first column for the number of sites."""
    tables = ((allowed_sites(one), one.table()) for one in solutions)
    _write(pa.concat_tables(rows.add_column(0, "sites", pa.repeat(count, len(rows))) for count, rows in tables), path)


def _write(served: pa.Table, path: Path) -> None:
    if path.suffix.lower() == ".parquet":
        with replacing(path) as draft:
            pq.write_table(served, draft)
    else:
        rows = [[*row.values()] for row in served.to_pylist()]
        write_text(path, Table("", "", [*map(Column, served.column_names)], [*rows]).csv())


def _is_max_cover(solution: Solution) -> bool:
    return solution.instance.service.tariff.uncovered is not None


def _with_share(solution: Solution) -> str:
    covered = solution.covered or 0.0
    total, what = covered + solution.cost, "customers" if solution.instance.demand is None else "demand"
    return f"{table.cost(covered)} of {table.cost(total)}" + (
        f" ({100 * covered / total:.4g}% of the {what})" if total else ""
    )


def _gap_of_cover(solution: Solution) -> float:
    return 0.0 if solution.optimal else 1 - (solution.covered or 0.0) / covered_at_most(solution)
