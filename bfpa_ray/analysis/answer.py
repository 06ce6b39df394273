"""The answer of `solve` in words and tables."""

from pathlib import Path

import pyarrow.parquet as pq

from bfpa_ray.analysis import table
from bfpa_ray.analysis.geojson import as_geojson
from bfpa_ray.analysis.table import Column, Table
from bfpa_ray.files import replacing, write_text
from bfpa_ray.results.datasets import rows_by_value
from bfpa_ray.solving.solution import Solution

_SERVED_WIDTH = 44
_ENDINGS = {
    "bound": "optimal: the bound proves it",
    "stagnation": "the search stagnated",
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted",
}


def headline(solution: Solution) -> str:
    instance, gap = solution.instance, f"{100 * solution.gap:.3g}%"
    return (
        f"{table.printable(instance.name)}: {instance.n_sites:,} sites, {instance.n_customers:,} customers\n"
        f"cost         {table.cost(solution.cost)}\n"
        f"lower bound  {table.cost(solution.lower_bound)}\n"
        f"gap          {gap if solution.optimal else f'at most {gap}'} ({_ENDINGS[solution.stop]})\n"
        f"time         {solution.seconds:.2f} s\n"
    )


def open_sites(solution: Solution) -> Table:
    costs = [Column("fixed cost", table.cost), Column("service cost", table.cost)]
    columns = [Column("site"), *costs, Column("customers", table.count), Column("serves")]
    sites, served = Table("sites", f"Open sites: {len(solution.open):,}", columns), solution.table()
    rows_of = dict(rows_by_value(served["site"]))
    for label, number in zip(solution.open, solution.site_numbers, strict=True):
        rows = rows_of.get(label, [])
        names = ", ".join(str(solution.instance.customer_label(row)) for row in rows)
        if len(names) > _SERVED_WIDTH:
            names = names[:_SERVED_WIDTH].rsplit(", ", 1)[0] + ", ..."
            sites.note = "--out FILE.csv or --json gives every customer."
        service = served["cost"].to_numpy()[rows].sum()
        sites.rows.append([str(label), solution.instance.fixed_costs[number], service, len(rows), names])
    return sites


def write_assignment(solution: Solution, path: Path) -> None:
    served = solution.table()
    if path.suffix.lower() == ".geojson":
        write_text(path, as_geojson(solution))
    elif path.suffix.lower() == ".parquet":
        with replacing(path) as draft:
            pq.write_table(served, draft)
    else:
        rows = [[*row.values()] for row in served.to_pylist()]
        write_text(path, Table("", "", [*map(Column, served.column_names)], [*rows]).csv())
