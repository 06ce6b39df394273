"""The first rows of an instance, as they were understood."""

import math
from collections.abc import Sequence

import numpy as np

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.problems.location.instance import Instance

_ROWS = 5
_COST_COLUMNS = 4
_MOST_NAME_CHARACTERS = 24


def preview(instance: Instance) -> list[Table]:
    """Make tables of the first few sites, the first few customers, and the costs between them."""
    parts = [_site_table(instance), _customer_table(instance), _cost_table(instance)]
    return [part.without_empty_columns() for part in parts]


def _site_table(instance: Instance) -> Table:
    columns = [
        Column("site"),
        Column("fixed cost", _format_cost),
        Column("capacity", "{:,.10g}".format),
        *_coordinate_columns(instance),
        Column(""),
    ]
    sites = Table("", _title("sites", instance.n_sites), columns)
    for site in range(min(instance.n_sites, _ROWS)):
        capacity = None
        if instance.capacity is not None and not math.isnan(instance.capacity[site]):
            capacity = instance.capacity[site]
        point = instance.geography.sites[site] if instance.geography else ()
        remark = "open already" if site in instance.already_open else None
        sites.rows.append([str(instance.site_label(site)), instance.fixed_costs[site], capacity, *point, remark])
    return sites


def _customer_table(instance: Instance) -> Table:
    columns = [Column("customer"), Column("demand", "{:,.10g}".format), *_coordinate_columns(instance)]
    customers = Table("", _title("customers", instance.n_customers), columns)
    for customer in range(min(instance.n_customers, _ROWS)):
        demand = None if instance.demand is None else instance.demand[customer]
        point = instance.geography.customers[customer] if instance.geography else ()
        customers.rows.append([str(instance.customer_label(customer)), demand, *point])
    return customers


def _cost_table(instance: Instance) -> Table:
    sites = range(min(instance.n_sites, _ROWS))
    customers = range(min(instance.n_customers, _COST_COLUMNS))
    if instance.service.cost_function.radius is None:
        title = "The cost of serving all of a customer's demand from a site"
    else:
        title = "The demand that a site leaves uncovered; 0 where it covers the customer"
    columns = [Column(_shorten(instance.customer_label(customer)), _format_cost) for customer in customers]
    costs = instance.service.costs(np.array(sites)[:, None], np.array(customers))
    rows: list[Sequence[object]] = [[_shorten(instance.site_label(site)), *costs[site]] for site in sites]
    return Table("", title, [Column("site"), *columns], rows)


def _coordinate_columns(instance: Instance) -> list[Column]:
    if not instance.geography:
        return []
    names = ["longitude", "latitude"] if instance.geography.spherical else ["x", "y"]
    return [Column(name, "{:.8g}".format) for name in names]


def _title(what: str, count: int) -> str:
    return f"The first {_ROWS} of {count:,} {what}" if count > _ROWS else f"The {what}"


def _format_cost(value: float) -> str:
    return "forbidden" if value == math.inf else table.cost(value)


def _shorten(label: str | int) -> str:
    text = str(label)
    return text if len(text) <= _MOST_NAME_CHARACTERS else f"{text[: _MOST_NAME_CHARACTERS - 3]}..."
