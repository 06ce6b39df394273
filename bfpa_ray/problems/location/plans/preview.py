"""The first rows of an instance, as they were understood."""

import math
from typing import Any

import numpy as np

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.problems.location.instance import Instance

_ROWS = 5
_COST_COLUMNS = 4
_NAME_WIDTH = 24


def preview(instance: Instance) -> list[Table]:
    sites = range(min(instance.n_sites, _ROWS))
    customers = range(min(instance.n_customers, _ROWS))
    geography = instance.geography
    opened = set(instance.already_open.tolist())
    axes = [] if not geography else ["longitude", "latitude"] if geography.spherical else ["x", "y"]
    place = [Column(axis, "{:.8g}".format) for axis in axes]

    site_table = Table(
        "",
        _title("sites", instance.n_sites),
        [Column("site"), Column("fixed cost", _cost), Column("capacity", "{:,.10g}".format), *place, Column("")],
    )
    for at in sites:
        point = geography.sites[at] if geography else ()
        state = "open already" if at in opened else None
        capacity = None if instance.capacity is None or math.isnan(instance.capacity[at]) else instance.capacity[at]
        site_table.rows.append([str(instance.site_label(at)), instance.fixed_costs[at], capacity, *point, state])

    columns = [Column("customer"), Column("demand", "{:,.10g}".format), *place]
    customer_table = Table("", _title("customers", instance.n_customers), columns)
    for at in customers:
        point = geography.customers[at] if geography else ()
        demand = None if instance.demand is None else instance.demand[at]
        customer_table.rows.append([str(instance.customer_label(at)), demand, *point])

    names = [Column(_short(instance.customer_label(at)), _cost) for at in customers[:_COST_COLUMNS]]
    title = "The cost of serving all of a customer's demand from a site"
    if instance.service.cost_function.radius is not None:
        title = "The demand that a site leaves uncovered; 0 where it covers the customer"
    costs = Table("", title, [Column("site"), *names])
    values = instance.service.costs(np.array(sites)[:, None], np.arange(len(names)))
    costs.rows += [[_short(instance.site_label(at)), *values[at]] for at in sites]
    return [one.without_empty_columns() for one in (site_table, customer_table, costs)]


def _title(what: str, count: int) -> str:
    return f"The first {_ROWS} of {count:,} {what}" if count > _ROWS else f"The {what}"


def _cost(value: float) -> str:
    return "forbidden" if value == math.inf else table.cost(value)


def _short(label: Any) -> str:
    return str(label) if len(str(label)) <= _NAME_WIDTH else f"{str(label)[: _NAME_WIDTH - 3]}..."
