"""The answer of `solve` as the terminal shows it: a headline, and a table of the open sites or of several answers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.tally import without_noise
from bfpa_ray.core.wording import counted
from bfpa_ray.problems.location.plans.solution import Solution, most_sites_allowed

# The widths of the columns that list names, in characters.
_CUSTOMERS_WIDTH = 44
_CUSTOMERS_WIDTH_BESIDE_LOADS = 30
_SITES_WIDTH = 36
_STOP_REASONS = {
    "bound": "optimal: the bound proves it",
    "gap": "within the gap that was asked for",
    "stagnation": "the search stagnated",
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted",
}


class Objective(NamedTuple):
    """The value that users judge an answer by, with its bound and the relative gap between the two."""

    name: str
    value: float
    bound_name: str
    bound: float
    gap: float


def objective_of(solution: Solution) -> Objective:
    """Return the demand covered if the aim is to cover as much as possible, and otherwise the cost."""
    if solution.covered is None or not solution.instance.service.cost_function.is_max_cover():
        return Objective("cost", solution.cost, "lower bound", solution.lower_bound, solution.gap)
    # The solver minimises the demand that is not covered.
    upper_bound = solution.covered + solution.cost - solution.lower_bound
    gap = 0.0 if solution.optimal else 1 - solution.covered / upper_bound
    return Objective("covered", solution.covered, "upper bound", upper_bound, gap)


def headline(solution: Solution) -> str:
    """Write the lines above the table of open sites: the instance's size, the objective, the gap and the time."""
    instance = solution.instance
    objective = objective_of(solution)
    lines = {objective.name: table.cost(objective.value), objective.bound_name: table.cost(objective.bound)}
    if solution.covered is not None:
        is_max_cover = instance.service.cost_function.is_max_cover()
        lines["covered"] = _describe_coverage(solution) if is_max_cover else "every customer"
    qualifier = "" if solution.optimal else "at most "
    lines["gap"] = f"{qualifier}{100 * objective.gap:.3g}% ({_describe_stop(solution)})"
    if distances := _describe_distances(solution):
        lines["distance"] = distances
    lines["time"] = f"{solution.seconds:.2f} s"
    size = f"{table.printable(instance.name)}: {instance.n_sites:,} sites, {instance.n_customers:,} customers\n"
    return size + "".join(f"{name:13}{text}\n" for name, text in lines.items())


def open_sites(solution: Solution) -> Table:
    """Make a table with a row for each open site: its costs, its load and its first few customers."""
    instance = solution.instance
    deliveries = solution.deliveries  # A row for each customer and each site that serves it.
    is_cover = solution.covered is not None
    columns = [
        Column("site"),
        Column("fixed cost", table.cost),
        Column("demand covered" if is_cover else "service cost", table.cost),
        Column("load", "{:,.10g}".format),
        Column("capacity", "{:,.10g}".format),
        Column("customers", table.count),
        Column("serves"),
    ]
    sites = Table("sites", f"Open sites: {len(solution.open):,}", columns)

    cost_or_covered = solution.delivery_costs()
    if is_cover:  # A delivery that costs nothing is one within the radius.
        cost_or_covered = np.where(cost_or_covered > 0, 0.0, deliveries.amounts(instance.demand))
    has_fixed_costs = instance.fixed_costs[instance.candidates].any()
    loads = deliveries.loads(instance.demand, instance.n_sites)
    capacities = instance.capacity if instance.sourcing else None  # Only if they were heeded.
    width = _CUSTOMERS_WIDTH if capacities is None else _CUSTOMERS_WIDTH_BESIDE_LOADS
    by_site = np.argsort(deliveries.sites, kind="stable")
    starts = np.searchsorted(deliveries.sites[by_site], np.arange(instance.n_sites + 1))

    for label, site in zip(solution.open, solution.site_numbers, strict=True):
        rows = by_site[starts[site] : starts[site + 1]]
        fixed_cost = instance.fixed_costs[site] if has_fixed_costs else None
        load = None if capacities is None else loads[site]
        capacity = None if capacities is None else capacities[site]
        names, is_cut = _join_within([_describe_delivery(solution, row) for row in rows[:width]], width)
        if is_cut:
            sites.note = _note_on_full_output("customer")
        sites.rows.append([str(label), fixed_cost, cost_or_covered[rows].sum(), load, capacity, len(rows), names])
    return sites.without_empty_columns()


def by_number_of_sites(solutions: Sequence[Solution], name: str) -> Table:
    """Make a table with a row for each answer, and the change in the objective from the row before."""
    first = objective_of(solutions[0])
    columns = [
        Column("sites", table.count),
        Column(first.name, table.cost),
        Column("change", table.cost),
        Column(first.bound_name, table.cost),
        Column("gap %", table.three_places),
        Column("open"),
    ]
    curve = Table("curve", f"{name}, by the number of sites", columns)
    previous = None
    for solution in solutions:
        objective = objective_of(solution)
        value = objective.value
        change = None if previous is None else without_noise(value - previous, value)
        names, is_cut = _join_within(solution.open, _SITES_WIDTH)
        if is_cut:
            curve.note = _note_on_full_output("site and customer")
        curve.rows.append([most_sites_allowed(solution), value, change, objective.bound, 100 * objective.gap, names])
        previous = value
    return curve


def _describe_stop(solution: Solution) -> str:
    reason = _STOP_REASONS[solution.stop]
    if not solution.overloaded:
        return reason
    reason = "optimal only without the capacities" if solution.optimal else f"{reason}, without the capacities"
    return f"{reason}: it overloads {counted(len(solution.overloaded), 'site')}"


def _describe_coverage(solution: Solution) -> str:
    covered = solution.covered or 0.0
    total = covered + solution.cost
    text = f"{table.cost(covered)} of {table.cost(total)}"
    if not total:
        return text
    what = "customers" if solution.instance.demand is None else "demand"
    return f"{text} ({100 * covered / total:.4g}% of the {what})"


def _describe_distances(solution: Solution) -> str | None:
    mean = solution.mean_distance
    longest = solution.longest_distance
    if mean is None or longest is None:
        return None
    service = solution.instance.service
    unit = f" {service.distance_unit}" if service.distance_unit else ""
    text = f"{_format_distance(mean)}{unit} on average, {_format_distance(longest)}{unit} at most"
    return f"{text}, for those covered" if service.cost_function.allows_unserved() else text


def _format_distance(distance: float) -> str:
    return f"{distance:,.0f}" if distance >= 1000 else f"{distance:.4g}"


def _describe_delivery(solution: Solution, row: int) -> str:
    """Name a delivery's customer, with the share of its demand if that is not all of it."""
    name = solution.instance.customer_label(solution.deliveries.customers[row])
    share = solution.deliveries.shares[row]
    return str(name) if share == 1 else f"{name} ({100 * share:.3g}%)"


def _join_within(labels: Sequence[str | int], width: int) -> tuple[str, bool]:
    """Join as many labels as fit, and say whether any are left out."""
    names = ", ".join(map(str, labels[:width]))
    if len(names) <= width:
        return names, False
    whole_names = names[:width].rsplit(", ", 1)[0]
    return f"{whole_names}, ...", True


def _note_on_full_output(what: str) -> str:
    return f"--out FILE.csv or --json gives every {what}."
