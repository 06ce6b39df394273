"""The answer of `solve` in words and tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.tally import without_noise
from bfpa_ray.core.files import replacing, write_text
from bfpa_ray.errors import counted
from bfpa_ray.problems.location.plans.geojson import as_geojson
from bfpa_ray.problems.location.plans.solution import Solution

_SERVED_WIDTH = 44
_SERVED_WIDTH_BESIDE_LOADS = 30
_OPEN_WIDTH = 36
_ENDINGS = {
    "bound": "optimal: the bound proves it",
    "gap": "within the gap that was asked for",
    "stagnation": "the search stagnated",
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted",
}


class Standing(NamedTuple):
    """An answer as users judge it: by the demand covered if that is the aim, and otherwise by its cost."""

    measure: str
    value: float
    bound_name: str
    bound: float
    gap: float


def standing_of(solution: Solution) -> Standing:
    if solution.covered is None or not solution.instance.service.cost_function.is_max_cover():
        return Standing("cost", solution.cost, "lower bound", solution.lower_bound, solution.gap)
    most = solution.covered + solution.cost - solution.lower_bound
    return Standing(
        "covered", solution.covered, "upper bound", most, 0.0 if solution.optimal else 1 - solution.covered / most
    )


def headline(solution: Solution) -> str:
    instance = solution.instance
    standing = standing_of(solution)
    lines = {standing.measure: table.cost(standing.value), standing.bound_name: table.cost(standing.bound)}
    if solution.covered is not None:
        lines["covered"] = _with_share(solution) if instance.service.cost_function.is_max_cover() else "every customer"
    ending = _ENDINGS[solution.stop]
    if solution.overloaded:
        ending = "optimal only without the capacities" if solution.optimal else f"{ending}, without the capacities"
        ending += f": it overloads {counted(len(solution.overloaded), 'site')}"
    lines["gap"] = f"{'' if solution.optimal else 'at most '}{100 * standing.gap:.3g}% ({ending})"
    if (mean := solution.mean_distance) is not None and (longest := solution.longest_distance) is not None:
        unit = f" {instance.service.distance_unit or ''}".rstrip()
        lines["distance"] = f"{_length(mean)}{unit} on average, {_length(longest)}{unit} at most"
        lines["distance"] += ", for those covered" * instance.service.cost_function.allows_unserved()
    lines["time"] = f"{solution.seconds:.2f} s"
    size = f"{table.printable(instance.name)}: {instance.n_sites:,} sites, {instance.n_customers:,} customers\n"
    return size + "".join(f"{name:13}{text}\n" for name, text in lines.items())


def open_sites(solution: Solution) -> Table:
    instance = solution.instance
    deliveries = solution.deliveries
    is_cover = solution.covered is not None
    amounts = solution.delivery_costs()
    loads = deliveries.loads(instance.demand, instance.n_sites)
    if is_cover:
        amounts = np.where(amounts > 0, 0.0, deliveries.amounts(instance.demand))
    columns = [
        Column("site"),
        Column("fixed cost", table.cost),
        Column("demand covered" if is_cover else "service cost", table.cost),
        *(Column(title, "{:,.10g}".format) for title in ("load", "capacity")),
        Column("customers", table.count),
        Column("serves"),
    ]
    sites = Table("sites", f"Open sites: {len(solution.open):,}", columns)
    width = _SERVED_WIDTH
    by_site = np.argsort(deliveries.sites, kind="stable")
    starts = np.searchsorted(deliveries.sites[by_site], np.arange(instance.n_sites + 1))
    has_fixed_costs = instance.fixed_costs[instance.candidates].any()
    for label, number in zip(solution.open, solution.site_numbers, strict=True):
        rows = by_site[starts[number] : starts[number + 1]]
        filling = [None, None]
        if instance.sourcing and instance.capacity is not None:
            filling = [loads[number], instance.capacity[number]]
            width = _SERVED_WIDTH_BESIDE_LOADS
        names, is_cut = _listed([_served(solution, row) for row in rows[:width]], width)
        if is_cut:
            sites.note = "--out FILE.csv or --json gives every customer."
        fixed = instance.fixed_costs[number] if has_fixed_costs else None
        sites.rows.append([str(label), fixed, amounts[rows].sum(), *filling, len(rows), names])
    return sites.without_empty_columns()


def by_number_of_sites(solutions: Sequence[Solution], name: str) -> Table:
    first = standing_of(solutions[0])
    titles = first.measure, "change", first.bound_name
    columns = [Column("sites", table.count), *(Column(title, table.cost) for title in titles)]
    curve = Table(
        "curve", f"{name}, by the number of sites", [*columns, Column("gap %", table.three_places), Column("open")]
    )
    before = None
    for one in solutions:
        _, value, _, bound, gap = standing_of(one)
        names, is_cut = _listed(one.open, _OPEN_WIDTH)
        if is_cut:
            curve.note = "--out FILE.csv or --json gives every site and customer."
        curve.rows.append(
            [
                allowed_sites(one),
                value,
                None if before is None else without_noise(value - before, value),
                bound,
                100 * gap,
                names,
            ]
        )
        before = value
    return curve


def allowed_sites(solution: Solution) -> int:
    assert solution.instance.count
    return solution.instance.count.most


def write_assignment(solution: Solution, path: Path) -> None:
    if path.suffix.lower() == ".geojson":
        write_text(path, as_geojson(solution))
    else:
        _write(solution.table(), path)


def write_assignments(solutions: Sequence[Solution], path: Path) -> None:
    """Write several answers' assignments one below the other, with a first column for the number of sites."""
    tables = ((allowed_sites(one), one.table()) for one in solutions)
    _write(pa.concat_tables(rows.add_column(0, "sites", pa.repeat(count, len(rows))) for count, rows in tables), path)


def _write(served: pa.Table, path: Path) -> None:
    if path.suffix.lower() == ".parquet":
        with replacing(path) as draft:
            pq.write_table(served, draft)
    else:
        rows = [[*row.values()] for row in served.to_pylist()]
        write_text(path, Table("", "", [*map(Column, served.column_names)], [*rows]).csv())


def _length(distance: float) -> str:
    return f"{distance:,.0f}" if distance >= 1000 else f"{distance:.4g}"


def _served(solution: Solution, row: int) -> str:
    name = solution.instance.customer_label(solution.deliveries.customers[row])
    share = solution.deliveries.shares[row]
    return str(name) if share == 1 else f"{name} ({100 * share:.3g}%)"


def _listed(labels: Sequence[str | int], width: int) -> tuple[str, bool]:
    """Join as many labels as fit, and say whether any are left out."""
    names = ", ".join(map(str, labels[:width]))
    return (names, False) if len(names) <= width else (names[:width].rsplit(", ", 1)[0] + ", ...", True)


def _with_share(solution: Solution) -> str:
    covered = solution.covered or 0.0
    total = covered + solution.cost
    what = "customers" if solution.instance.demand is None else "demand"
    return f"{table.cost(covered)} of {table.cost(total)}" + (
        f" ({100 * covered / total:.4g}% of the {what})" if total else ""
    )
