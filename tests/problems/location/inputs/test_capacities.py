"""Reading capacities, from benchmark files and from tables."""

import logging
import math

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import InputError, Tables

FILES = {
    "orlib": "2 4\n9 5\n8 6\n1\n3 4\n2\n10 2\n3\n6 12\n4\n4 8\n",
    "holmberg": "2 4\n9 5\n8 6\n1 2 3 4\n3 10 6 4\n4 2 12 8\n\0\0",
    "tbed": "2 4\n1 2 3 4\n9 8\n5 6\n3 5 2 1\n4 1 4 2\n",
}
TOWNS = "id,x,y,demand\nOke,0,1,4\nPim,3,4,5\n"


def written(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return {name: folder / f"{name}.csv" for name in texts}


def amounts_of(instance):
    return [instance.capacity.tolist(), instance.fixed_costs.tolist(), instance.demand.tolist()]


@pytest.mark.parametrize("format", FILES)
def test_one_instance_in_each_format(tmp_path, format):
    (path := tmp_path / "file").write_text(FILES[format])
    instance = bfpa_ray.load(path, format=format, capacities="split")
    assert instance.service_costs.tolist() == [[3, 10, 6, 4], [4, 2, 12, 8]]
    assert amounts_of(instance) == [[9, 8], [5, 6], [1, 2, 3, 4]]
    if format != "orlib":
        with pytest.raises(InputError, match=f'format="{format}" or .*orlib'):
            bfpa_ray.load(path)


def test_coursera_costs_are_distances_and_its_lines_give_it_away(tmp_path):
    (path := tmp_path / "fl").write_text("2 1\n5 9 -3 0\n6 8 0 1\n7 0 -4\n")
    instance = bfpa_ray.load(path)
    assert instance.service_costs.tolist() == [[5], [5]]
    assert amounts_of(instance) == [[9, 8], [5, 6], [7]]


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("coursera", "4 4\n" + "5 9 3 1\n" * 4 + "1 2 4\n" * 4),
        ("holmberg", "2 3\n9 5\n8 6\n1 2 3\n3 10 6\n4 2 12\n"),
    ],
    ids=["coursera", "holmberg"],
)
def test_a_file_that_two_formats_fit_is_refused(tmp_path, format, text):
    (path := tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=f'format="{format}" or format="orlib"'):
        bfpa_ray.load(path)
    assert not bfpa_ray.load(path, format=format).equals(bfpa_ray.load(path, format="orlib"))


def test_numbers_after_a_holmberg_files_costs_are_refused_unless_accepted(tmp_path, bfpa):
    (path := tmp_path / "file").write_text(FILES["holmberg"] + "7 7")
    command = ["run", path, "--format", "holmberg", "--dry-run", "--iterations", 1, "--out", tmp_path / "out"]
    status, _, errors = bfpa(*command)
    assert status == 2
    assert "has 2 numbers after the last site's costs" in errors
    assert bfpa(*command, "--accept", "surplus-numbers")[0] == 0


def test_a_file_without_capacities_asks_for_one(tmp_path):
    (path := tmp_path / "file").write_text(FILES["orlib"].replace("9 5\n8", "capacity 5\ncapacity"))
    for source in (path, "kg-a:4"):
        with pytest.raises(InputError, match=r"has no capacities\. Give `capacity`"):
            bfpa_ray.load(source, capacities="single")
    assert bfpa_ray.load(path, capacities="single", capacity=7).capacity.tolist() == [7, 7]


@pytest.mark.parametrize(
    "texts",
    [
        {"sites": 'id,x,y,fixed_cost,Kapazität\nA,0,0,1,"1,200.5"\nB,1,1,1,inf\n', "customers": TOWNS},
        {"costs": "site,Oke,Pim,fixed_cost,capacity\nA,1,2,1,1200.5\nB,3,4,1,inf\ndemand,4,5,,\n"},
        {
            "costs": "site,customer,cost,demand,fixed_cost,capacity\n"
            "A,Oke,1,4,1,1200.5\nA,Pim,2,5,1,1200.5\nB,Oke,3,4,1,inf\n"
        },
        {
            "costs": "site,Oke,Pim,capacity\nB,3,4,inf\nA,1,2,1200.5\n",
            "sites": "id,fixed_cost\nA,1\nB,1\n",
            "customers": TOWNS,
        },
    ],
    ids=["list", "matrix", "long table", "matrix in another order"],
)
def test_capacities_come_from_any_table(tmp_path, texts, caplog):
    caplog.set_level(logging.WARNING)
    tables = Tables(**written(tmp_path, **texts))
    instance = bfpa_ray.load(tables, capacities="split")
    assert (instance.capacity.tolist(), instance.demand.tolist()) == ([1200.5, math.inf], [4, 5])
    assert bfpa_ray.load(tables, capacities="ignore").sourcing is None
    assert np.array_equal(bfpa_ray.load(tables).service_costs, instance.service_costs)
    assert bfpa_ray.solve(tables).overloaded == []  # The plan keeps within them anyway.
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("capacity", "large", 'line 3: capacity of site "B" is "large"'),
        ("capacity", "-2", "must be zero or more"),
        ("capacity", "", 'site "B" has no capacity'),
        ("capacity_a,capacity_b", "5,6", 'columns="capacity=NAME"'),
    ],
)
def test_a_faulty_capacity_matters_only_if_it_is_heeded(tmp_path, header, cells, message):
    sites = f"id,x,y,fixed_cost,{header}\nA,0,0,1,{'20,20' if ',' in header else 20}\nB,1,1,1,{cells}\n"
    tables = Tables(**written(tmp_path, sites=sites, customers=TOWNS))
    assert bfpa_ray.load(tables).n_sites == 2
    assert bfpa_ray.load(tables, capacities="split", capacity=5).capacity.tolist() == [5, 5]
    with pytest.raises(InputError, match=message):
        bfpa_ray.load(tables, capacities="split")


@pytest.mark.parametrize("is_listed", [True, False])
def test_demand_can_fill_sites_without_multiplying_costs(tmp_path, is_listed):
    texts = {"costs": "site,customer,total_cost,demand\nA,Oke,1,4\nA,Pim,2,5\nB,Oke,3,4\nB,Pim,7,5\n"}
    if is_listed:
        texts = {"costs": "site,customer,total_cost\nA,Oke,1\nA,Pim,2\nB,Oke,3\nB,Pim,7\n", "customers": TOWNS}
    files = written(tmp_path, **texts)
    with pytest.raises(InputError, match='columns="demand=,load=demand" takes it as it is'):
        bfpa_ray.load(Tables(**files, fixed_cost=1), capacities="single", capacity=5)
    tables = Tables(**files, fixed_cost=1, columns="demand=,load=demand")
    instance = bfpa_ray.load(tables, capacities="single", capacity=5)
    assert (instance.service_costs.tolist(), instance.demand.tolist()) == ([[1, 2], [3, 7]], [4, 5])
