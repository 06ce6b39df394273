"""What is read from the evidence, and what is asked when that leaves doubt."""

import decimal
import io
import json
import logging
import math
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import InputError, Tables
from bfpa_ray.core.reading.sheets.sheet import shown, typed_text
from bfpa_ray.problems.location.tables.names import fit_by_words

COSTS = ",Oke,Pim,Quo\nAlder,2,9,14\nBirch,12,4,5\n"
MATRIX = [[2, 9, 14], [12, 4, 5]]


@pytest.fixture
def load(tmp_path, caplog):
    """Load tables given as text or bytes, with no warning. Returns the instance and the summary of its reading."""
    caplog.set_level(logging.INFO, "bfpa_ray")

    def call(accept=(), **options):
        for kind in options.keys() & {"sites", "customers", "costs"}:
            content = options[kind]
            options[kind] = tmp_path / f"{kind}.csv"
            options[kind].write_bytes(content if isinstance(content, bytes) else content.encode())
        caplog.clear()
        instance = bfpa_ray.load(Tables(**({"fixed_cost": 1} | options)), accept=accept)
        assert "WARNING" not in caplog.text
        return instance, caplog.text

    return call


@pytest.mark.parametrize(
    ("table_kind", "role", "fitting", "others"),
    [
        (
            "customers",
            "demand",
            "demand_units AnnualDemand estimated_population POP2020 "
            "Jahresbedarf Einwohnerzahl población talep 需求量 n_orders",
            "demand_id pop_density order_number demand_lat cost_per_ton width year w sales_rep border",
        ),
        (
            "sites",
            "fixed_cost",
            "Fixkosten custo_fixo annual_rent openingCost 固定成本",
            "variable_cost handling_fee fixed_id charger_kw parking_fee cost_center current",
        ),
        ("sites", "capacity", "capacity_pallets Kapazität MaxCap capacidade", "capacity_cost capital caption"),
        ("costs", "site", "candidate_id DepotName facility_location Standort entrepôt", "site_1 site_cost depot_lat"),
        ("costs", "customer", "demand_id Clientes demand_node KundenNr", "demand customer_demand num_customers"),
        ("sites", "latitude", "store_lat Breitengrad latitud", "customer_lat platform relation"),
    ],
)
def test_names_are_known_by_their_words(table_kind, role, fitting, others):
    assert [name for name in fitting.split() if not fit_by_words(name, table_kind, role)] == []
    assert [name for name in others.split() if fit_by_words(name, table_kind, role)] == []


@pytest.mark.parametrize(
    ("costs", "options"),
    [
        ("1,1,2\n1,2,9\n1,3,14\n2,1,12\n2,2,4\n2,3,5\n", {"columns": "site=1,customer=2,cost=3"}),
        ("source,target,weight\nA,x,2\nA,y,9\nA,z,14\nB,x,12\nB,y,4\nB,z,5\n", {"rows": "sites"}),
        ("from,to,km\nA,x,2\nA,y,9\nA,z,14\nB,x,12\nB,y,4\nB,z,5\n", {}),
        ("from,to,km,rent_fixed\nx,A,2,1\ny,A,9,1\nz,A,14,1\nx,B,12,2\ny,B,4,2\nz,B,5,2\n", {}),
        (
            "OID,Name,OriginID,DestinationID,DestinationRank,Total_Length\n"
            + "".join(f"{3 * i + j},{i} - {j},{i},{j},{(j + i) % 3},{MATRIX[i][j]}\n" for i, j in np.ndindex(2, 3)),
            {"rows": "sites"},
        ),
        (",Depot A,Depot B\nCustomer 1,2,12\nCustomer 2,9,4\nCustomer 3,14,5\n", {}),
        ("Kunde,lat,lon,region,A,B\nx,1,2,north,2,12\ny,3,4,south,9,4\nz,5,6,north,14,5\n", {}),
        ("A,B,town\n2,12,x\n9,4,y\n14,5,z\n", {"columns": "customer=town"}),
        ("Oke,Pim,,Quo\n2,9,A,14\n12,4,B,5\n", {"rows": "sites"}),
        ("tract_id,A,B\n6001,2,12\n6002,9,4\n6005,14,5\n", {"rows": "customers"}),
        ("2 9 14\n12   4 5\n", {"rows": "sites"}),
        ("7,8,9\n2,9,14\n12,4,5\n", {"rows": "sites", "header": "yes"}),
        ('[{"site": "A", "x": 2, "y": 9.0, "z": 14}, {"site": "B", "x": 12, "y": 4, "z": 5}]', {}),
        (COSTS, {}),
        ("0,1,2\n2.0,9.0,14.0\n12.0,4.0,5.0\n", {}),
    ],
)
def test_the_shape_and_the_sides_come_from_the_evidence(load, costs, options):
    assert load(costs=costs, **options)[0].service_costs.tolist() == MATRIX


@pytest.mark.parametrize(
    "matrix", [[[0, 1, 2, 3], [1, 0, 1, 2], [2, 1, 0, 1], [3, 2, 1, 0]], [[0, 1, 2], [4, 0, 5], [7, 3, 0]]]
)
def test_distances_that_happen_to_count_are_no_header(load, matrix):
    instance, _ = load(costs="\n".join(",".join(map(str, row)) for row in matrix), rows="sites")
    assert instance.service_costs.tolist() == matrix


def test_tall_matrices_of_small_numbers_stay_matrices(load):
    rng = np.random.default_rng(0)
    for _ in range(60):
        matrix = rng.integers(5, rng.choice([10, 30, 100]), (rng.integers(8, 120), rng.integers(3, 6)))
        text = "\n".join(",".join(map(str, row)) for row in matrix)
        try:
            instance, _ = load(costs=text, rows="customers")
        except InputError as refusal:
            assert matrix.shape[1] == 3  # Only those can be a site, a customer and a cost.
            assert 'columns="site=,customer="' in str(refusal)
            instance, _ = load(costs=text, rows="customers", columns="site=,customer=")
        assert np.array_equal(instance.service_costs, matrix.T)


@pytest.mark.parametrize(
    ("customers", "note"),
    [
        ("id,label,demand\n7,Quo,3\n8,Oke,1\n9,Pim,2\n", ""),
        ("demand,\n3,Quo\n1,Oke\n2,Pim\n", ""),
        ("name,demand\nQUO,3\nOke.,1\nPim,2\n", '"Oke." is "Oke" of the costs'),
        ("demand\n1\n2\n3\n", "by position"),
        ("name,demand\nQuo,1\nOke,1\nPim,2\nQuo,2\n", "added up"),
    ],
)
def test_lists_are_matched_by_whichever_column_has_the_ids(load, customers, note):
    instance, summary = load(costs=COSTS, customers=customers)
    assert sorted(instance.service_costs.T.tolist()) == [[2, 12], [18, 8], [42, 15]]
    assert note in summary


@pytest.mark.parametrize("twin", ["ZÜRICH", "Zürich.", "Zurich"])
def test_ids_that_nearly_agree_are_asked_about_where_that_splits_their_links(load, twin):
    costs = f"site,customer,cost\nZürich,a,1\n{twin},b,2\n"
    with pytest.raises(InputError, match="could be one site or two"):
        load(costs=costs)
    assert load(costs=costs, accept="similar-ids")[0].n_sites == 2
    places = f"name,x,y\nZürich,0,0\n{twin},3,4\n"
    assert load(sites=places, customers=places)[0].service_costs.tolist() == [[0, 5], [5, 0]]


TRIANGLE = "from,to,km\nA,B,1\nA,C,2\nB,C,4\n"
MIRRORED = [[0, 1, 2], [1, 0, 4], [2, 4, 0]]
TIMES = "from,to,minutes\nA,A,0\nA,B,1\nB,A,7\nB,B,0\n"


@pytest.mark.parametrize(
    ("options", "cure", "costs"),
    [
        ({"costs": "1,1,2\n1,2,9\n1,3,14\n2,1,12\n2,2,4\n2,3,5\n"}, {"columns": "site=1,customer=2"}, MATRIX),
        ({"costs": TIMES}, {"columns": "site=to,customer=from"}, [[0, 7], [1, 0]]),
        ({"costs": ",A,B\nA,0,1\nB,7,0\n"}, {"rows": "customers"}, [[0, 7], [1, 0]]),
        ({"costs": "2,12\n9,4\n14,5\n"}, {"rows": "customers"}, MATRIX),
        ({"costs": "0,1,2\n2,9,14\n12,4,5\n"}, {"header": "yes"}, MATRIX),
        ({"costs": "1,2,9,14\n2,12,4,5\n3,1,1,1\n"}, {"columns": "site=1"}, [*MATRIX, [1, 1, 1]]),
        ({"costs": "site,customer,qty\nA,x,1\nA,y,2\nB,x,3\nB,y,4\n"}, {"columns": "cost=qty"}, [[1, 2], [3, 4]]),
        ({"costs": TRIANGLE}, {"empty": "mirrored"}, MIRRORED),
        ({"costs": TRIANGLE.replace("A", "1").replace("B", "2").replace("C", "3")}, {"empty": "mirrored"}, MIRRORED),
        (
            {"costs": "from,to,km\nA,B,1\nB,C,2\nC,A,4\nC,D,8\n"},
            {"empty": "mirrored"},
            [[0, 1, 4, math.inf], [1, 0, 2, math.inf], [4, 2, 0, 8], [math.inf, math.inf, 8, 0]],
        ),
        (
            {"costs": ",A,B,C\nA,0,1,\nB,,0,4\nC,,,0\n"},
            {"empty": "mirrored"},
            [[0, 1, math.inf], [1, 0, 4], [math.inf, 4, 0]],
        ),
        (
            {"costs": COSTS, "customers": "id,size\nOke,1\nPim,2\nQuo,3\n"},
            {"columns": "demand=size"},
            [[2, 18, 42], [12, 8, 15]],
        ),
        (
            {"costs": COSTS, "customers": "id,pop2010,pop2020\nOke,1,1\nPim,2,2\nQuo,3,3\n"},
            {"columns": "demand="},
            MATRIX,
        ),
        (
            {"costs": "site,customer,km,size\nA,x,1,5\nA,y,2,6\nB,x,3,5\nB,y,4,6\n"},
            {"columns": "demand=size"},
            [[5, 12], [15, 24]],
        ),
        (
            {"costs": COSTS, "customers": "region,demand\nnorth,1\nnorth,1\nsouth,1\n"},
            {"columns": "customer="},
            MATRIX,
        ),
        (
            {"costs": "tract,A,B\n6001,2,12\n6002,9,4\n6005,14,5\n", "rows": "customers"},
            {"columns": "customer=tract"},
            MATRIX,
        ),
        ({"costs": COSTS.replace("Quo", "Sales")}, {"columns": "demand="}, MATRIX),
        ({"costs": ",Oke,Note,Pim,Quo\nAlder,2,new,9,14\nBirch,12,old,4,5\n"}, {"accept": "text-column"}, MATRIX),
        ({"costs": COSTS, "sites": "id,is_existing\nAlder,1\nBirch,0\n"}, {"columns": "open="}, MATRIX),
        ({"costs": "site\tOke\tPim\nAlder\t1.250\t950\n"}, {"decimal": "comma"}, [[1250, 950]]),
        ({"costs": "site,Oke,Pim\nAlder,15.000,16.500\n"}, {"decimal": "comma"}, [[15000, 16500]]),
        ({"costs": "site,Oke,Pim\nAlder,2.431,875\n"}, {"decimal": "comma"}, [[2431, 875]]),
        ({"costs": TRIANGLE, "sites": "site\nA\nB\n"}, {"empty": "mirrored"}, MIRRORED[:2]),
        ({"costs": "site,customer,demand,Gesamtkosten\nA,a,10,40\nA,b,5,30\n"}, {"columns": "demand="}, [[40, 30]]),
        (
            {"costs": "site,customer,km,unit_cost\nA,a,4,1\nA,b,30,1\nB,a,70,2\nB,b,10,2\n"},
            {"columns": "unit_cost=unit_cost"},
            [[5, 31], [72, 12]],
        ),
        (
            {"costs": "site,customer,cost,handling_fee\nA,a,4,1\nA,b,30,1\nB,a,70,2\nB,b,10,2\n"},
            {"columns": "unit_cost=handling_fee"},
            [[5, 31], [72, 12]],
        ),
        ({"costs": "site,a,b,Rent\nA,1,2,20\nB,4,5,6\n"}, {"columns": "fixed_cost="}, [[1, 2, 20], [4, 5, 6]]),
        (
            {"costs": "site,A,B,C\nA,0,0,0\nB,5,0,0\nC,9,6,0\n"},
            {"accept": "zero-half"},
            [[0, 0, 0], [5, 0, 0], [9, 6, 0]],
        ),
        ({"costs": "site|Oke|Pim\nAlder|1.234|5.678\n"}, {"decimal": "point"}, [[1.234, 5.678]]),
    ],
)
def test_two_readings_are_refused_with_the_argument_that_settles_them(load, options, cure, costs):
    ((name, value),) = cure.items()
    with pytest.raises(InputError, match=f'{name}="{value}"'):
        load(**options)
    assert load(**options, **cure)[0].service_costs.tolist() == costs


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ("site,Oke,Pim\nAlder,1.234,5.670\n", [[1.234, 5.67]]),
        ("site\tOke\tPim\nAlder\t1.234\t0.567\n", [[1.234, 0.567]]),
        ("site\tOke\tPim\nAlder\t1.234\t2.5\n", [[1.234, 2.5]]),
        ("site\tOke\tPim\nAlder\t1.234\t1.234.000\n", [[1234, 1234000]]),
        ("site,customer,cost\nZürich,a,1\nBern,a,3\nZu\u0308rich,b,2\nBern,b,4\n", [[1, 2], [3, 4]]),
        ("site,customer,cost\n,-,-\nA,a,1\nA,b,2\n", [[1, 2]]),
        ("from,to,km\nA,A,0\nA,B,1\nB,A,1\n", [[0, 1], [1, 0]]),
        ("from,to,km\n11,12,5\n11,13,9\n12,11,5\n12,13,4\n", [[5, 9, 0], [0, 4, 5]]),
        ("site,customer,km\n1,2,5\n1,3,9\n2,1,7\n2,3,4\n", [[5, 9, math.inf], [math.inf, 4, 7]]),
        (
            "site,customer,km,DestinationRank,year\nA,a,1,1,2024\nA,b,2,2,2024\nB,a,3,1,2024\nB,b,4,2,2024\n",
            [[1, 2], [3, 4]],
        ),
        ("from,to,km\nA,B,1\nB,A,1\n", [[1, 0], [0, 1]]),
        ("from,to,km\nA,B,3\nA,A,0\nB,A,3\nB,B,0\n", [[3, 0], [0, 3]]),
        (",Oke,Pim,Quo,country\nAlder,2,9,14,UK\nBirch,12,4,5,UK\n", MATRIX),
    ],
)
def test_what_has_one_reading_needs_no_flag(load, costs, expected):
    assert load(costs=costs)[0].service_costs.tolist() == expected


@pytest.mark.parametrize("header", ["level_0,level_1,0", ",,0"])
def test_what_pandas_writes_above_a_stacked_table_is_a_header(load, header):
    costs = f"{header}\nA,x,2\nA,y,9\nA,z,14\nB,x,12\nB,y,4\nB,z,5\n"
    assert load(costs=costs, rows="sites")[0].service_costs.tolist() == MATRIX


def test_mirroring_leaves_a_forbidden_link_forbidden(load):
    instance, _ = load(costs="from,to,km\nA,B,inf\nB,A,1\nA,C,\nC,A,2\n", empty="mirrored", rows="sites")
    assert instance.site_ids == instance.customer_ids == ["A", "B", "C"]
    assert instance.service_costs[0].tolist() == [0, math.inf, 2]


def test_degrees_have_no_thousands(load):
    for places in ("name\tlat\tlon\nA\t48.137\t11.575\n", "name;lat;lon\nA;48,137;11,575\n"):
        assert load(sites=places, customers=places)[0].geography.sites.tolist() == [[11.575, 48.137]]


def test_a_point_for_thousands_is_found_far_down_a_column(load):
    rows = "".join(f"A\tc{at}\t{at % 900}\n" for at in range(1500))
    with pytest.raises(InputError, match=r"line 1502: .* thousands separator"):
        load(costs=f"site\tcustomer\tcost\n{rows}A\tlast\t1.250\n")


def test_one_table_of_towns_serves_as_sites_and_as_customers():
    towns = pd.DataFrame({"name": ["A", "B"], "x": [0, 3], "y": [0, 4]})
    for more, cost in (({"population": [1, 2]}, 5), ({"fixed_cost": [9, 7], "capacity": [2, 2]}, 12)):
        assert bfpa_ray.solve(Tables(sites=towns.assign(**more), customers=towns.assign(**more)), n_open=1).cost == cost


def test_fixed_costs_that_may_be_there_are_not_left_out():
    sites = pd.DataFrame({"name": ["A", "B"], "x": [0, 3], "y": [0, 4], "Pacht": [90, 1]})
    homes = sites[["x", "y"]]
    with pytest.raises(InputError, match='columns="fixed_cost=Pacht"'):
        bfpa_ray.load(Tables(sites=sites, customers=homes), n_open=1)
    for columns, cost in (("fixed_cost=Pacht", 6), ("fixed_cost=", 5)):
        assert bfpa_ray.solve(Tables(sites=sites, customers=homes, columns=columns), n_open=1).cost == cost


def test_a_closed_site_is_ruled_out_or_said_to_be_free(solve):
    files = {"c.csv": COSTS, "s.csv": "id,state\nAlder,candidate\nBirch,closed\n"}
    arguments = "--costs c.csv --sites s.csv --columns open=state --n-open 1"
    assert solve(arguments, files).suggestions()[-1] == ["--accept", "closed-may-open"]
    assert solve(f"{arguments} --accept closed-may-open").answer["open"] == ["Birch"]
    assert solve(f"{arguments} --closed Birch").answer["open"] == ["Alder"]


def test_choices_are_obeyed(load):
    assert load(costs=COSTS, sites="id,is\nAlder,no\nBirch,Ja\n", columns="open=is")[0].already_open.tolist() == [1]
    instance, _ = load(costs=COSTS + "size,1,2,3\n", columns="demand=size")
    assert instance.service_costs[0].tolist() == [2, 18, 42]
    for gap in ("", "NULL", "n/a", "-", "#N/A"):
        assert load(costs=COSTS.replace(",9,", f",{gap},"), empty="forbidden")[0].service_costs[0, 1] == math.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"costs": "site,customer,cost\nA,x,1\n", "rows": "customers"},
            'rows="customers" would make "site" the customers',
        ),
        (
            {"sites": "x,y\n1,2\n", "customers": "x,y\n1,2\n", "empty": "forbidden"},
            "`empty` is about the table of `costs`",
        ),
        ({"costs": COSTS, "sites": "id,f\nAlder,1\nBirch,2\n", "columns": "fixed_cost=f"}, "contradict"),
        ({"costs": COSTS, "columns": "site=a,site=b"}, 'gives "site" as both "a" and "b"'),
        ({"costs": COSTS.replace("14", ""), "empty": "mirrored"}, "needs the same places down and across"),
        ({"costs": "from,to,km,demand\nA,B,1,5\n", "empty": "mirrored"}, "either end of a pair"),
        ({"costs": "1," * 200_001 + "1\n"}, "past the limit of 200,000 columns"),
        ({"costs": "site,a,b,c,All\nA,1,5,9,15\nB,7,2,3,12\nAll,8,7,12,27\n"}, "its numbers are the sums of theirs"),
        ({"costs": "site,a,b,c\nA,1,5,9\nB,7,2,3\nAll,4,3.5,6\n"}, "its numbers are the means of theirs"),
        ({"costs": COSTS, "customers": "id,Bedarf\nOke,10 t\nPim,5 t\nQuo,1 t\n"}, '"10 t", which is not a number'),
        (
            {"sites": "lat,lon\n52.52,13.405\n", "customers": "lat,lon,demand\n52.5201,13.4051,15.000\n"},
            "could be a decimal or a thousands separator",
        ),
        (
            {"sites": "x,y\n3.3792,6.5244\n8.5921,12.0022\n", "customers": "x,y\n7.4951,9.0579\n13.1571,11.8333\n"},
            "look like degrees",
        ),
        ({"costs": COSTS, "encoding": "idna"}, "the name of an encoding"),
        ({"costs": "InputID,TargetID,Distance\n"}, "a header and no rows"),
        ({"costs": ",Oke,Pim\n"}, "a header and no rows"),
        ({"costs": COSTS, "columns": "demand=size"}, "no table has that column"),
        ({"costs": "site,customer,cost\n#REF!,x,1\n"}, "line 2: the site's id is the error #REF!"),
        ({"costs": "f = [1, 2];\nc = [[1, 2], [3, 4]];\n"}, "OPL, MiniZinc"),
        (
            {"costs": '{"features": [{"geometry": {"type": "Point", "coordinates": []}}]}'},
            "feature 1: has no valid geometry",
        ),
    ],
)
def test_what_cannot_be_obeyed_or_read_is_refused(load, options, message):
    with pytest.raises(InputError, match=message):
        load(**options)


def test_a_long_list_of_unused_columns_says_that_it_goes_on(load, caplog):
    caplog.set_level(logging.INFO, "bfpa_ray")
    names = ",".join(f"note{at}" for at in range(20))
    load(costs=COSTS, sites=f"id,{names}\nAlder{',a' * 20}\nBirch{',a' * 20}\n")
    assert 'sites.csv: site is "id"; not used: "note0"' in caplog.text
    assert '"note11" and 8 more' in caplog.text


@pytest.mark.parametrize(
    ("cells", "columns", "point", "spherical"),
    [
        ('place\n"(48.1, 11.2)"', "lat_lon=place", [11.2, 48.1], True),
        ('place\n"(48.1, 11.2)"', "lon_lat=place", [48.1, 11.2], True),
        ('place\n"(48.1, 11.2)"', "xy=place", [48.1, 11.2], False),
        ('lat_long\n"48.1,11.2"', None, [11.2, 48.1], True),
        ('place\n"[-122.4, 37.8]"', None, [-122.4, 37.8], True),
        ("WKT\nPOINT (500000 5300000)", None, [500000, 5300000], False),
    ],
)
def test_coordinates_may_share_a_cell(load, cells, columns, point, spherical):
    table = "id," + cells.replace("\n", "\na,")
    instance, _ = load(sites=table, customers=table, columns=columns)
    assert (instance.geography.sites.tolist(), instance.geography.spherical) == ([point], spherical)


@pytest.mark.parametrize(
    ("cell", "cures"), [('"(48.1, 11.2)"', "lat_lon=place.*lon_lat=place"), ("POINT (3 4)", "xy=place.*lon_lat=place")]
)
def test_a_cell_of_coordinates_that_has_two_readings_is_refused(load, cell, cures):
    with pytest.raises(InputError, match=cures):
        load(sites=f"id,place\na,{cell}\n", customers=f"id,place\na,{cell}\n")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_typed_number_has_no_mark_and_keeps_its_value(number):
    assert "." not in typed_text(number)
    assert float(typed_text(number)) == float(shown(typed_text(number))) == number


def as_xlsx(rows):
    book = openpyxl.Workbook()
    content = io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def as_xls(rows):
    book = xlwt.Workbook()
    content = io.BytesIO()
    sheet = book.add_sheet("Sheet")
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            (sheet.row(at).set_cell_error if cell == "#REF!" else sheet.row(at).write)(column, cell)
    book.save(content)
    return content.getvalue()


def as_ods(rows):
    def cell(value):
        if value == "#REF!":
            kind = 'table:formula="of:=#REF!" office:value-type="string" office:string-value=""'
        else:
            kind = (
                'office:value-type="string"'
                if isinstance(value, str)
                else f'office:value-type="float" office:value="{value}"'
            )
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    lines = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    table = f'<table:table table:name="Sheet">{lines}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    return content.getvalue()


@pytest.mark.parametrize("workbook", [as_xlsx, as_xls, as_ods])
def test_a_workbooks_numbers_stay_numbers_and_its_errors_do_not_vanish(load, workbook):
    rows = [["site", "customer", "cost", "note"], [1.5, "x", 1.234, "#REF!"], [1.5, "y", "2.500,5", "fine"]]
    instance, _ = load(costs=workbook(rows), decimal="comma")
    assert (instance.service_costs.tolist(), instance.site_ids) == ([[1.234, 2500.5]], ["1.5"])
    with pytest.raises(InputError, match=r"row 4: .* is the error #REF!"):
        load(costs=workbook([*rows, ["#REF!"] * 3]))


def test_a_stray_far_cell_is_refused_and_does_not_abort(load):
    book = openpyxl.Workbook()
    content = io.BytesIO()
    book.active["A1"] = "site"
    book.active["XFD1048576"] = "stray"
    book.save(content)
    with pytest.raises(InputError, match="stray cell"):
        load(costs=content.getvalue())


def test_parquets_decimals_and_points_are_read(load):
    def parquet(**columns):
        pq.write_table(pa.table(columns), content := io.BytesIO())
        return content.getvalue()

    sites = parquet(geometry=[struct.pack("<BIdd", 1, 1, 3000, 4000)], fixed_cost=[decimal.Decimal("1.250")])
    instance, _ = load(sites=sites, customers="x;y\n0;0\n", decimal="comma", fixed_cost=None)
    assert (instance.fixed_costs.tolist(), instance.service_costs.tolist()) == ([1.25], [[5000]])


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.table], ids=["pandas", "polars", "arrow"])
def test_data_frames_are_tables(convert):
    sites = pd.DataFrame({"depot": pd.Categorical(["A", "B"]), "x": [0, 3], "y": [0.0, 4.0], "fixed_cost": [5, 6]})
    customers = pd.DataFrame({"town": ["u"], "x": [0], "y": [4], "population": [10]})
    instance = bfpa_ray.load(Tables(sites=convert(sites), customers=convert(customers)))
    assert (instance.site_ids, instance.service_costs.tolist()) == (["A", "B"], [[40], [30]])


def test_a_pandas_index_holds_the_labels():
    costs = pd.DataFrame(MATRIX, ["Alder", "Birch"], ["Oke", "Pim", "Quo"])
    demand = pd.Series([3, "1", 2.0], ["Quo", "Oke", "Pim"], name="demand")
    instance = bfpa_ray.load(Tables(costs=costs, customers=demand, fixed_cost=1))
    assert (instance.customer_ids, instance.service_costs[0].tolist()) == (["Quo", "Oke", "Pim"], [42, 2, 18])
    assert bfpa_ray.load(Tables(costs=pd.DataFrame(MATRIX), fixed_cost=1)).service_costs.tolist() == MATRIX


def test_triplets_may_leave_pairs_out_and_their_faults_are_placed(tmp_path):
    (path := tmp_path / "vol.txt").write_text("2 2\n5 6\n1 1 2\n2 1 3\n2 2 4\n")
    assert bfpa_ray.load(path, format="triplets").service_costs.tolist() == [[2, math.inf], [3, 4]]
    for last, message in (
        ("3 1 1", "line 5: there is no site 3"),
        ("1 1 9", "line 5: .* have a cost already"),
        ("1 2", "ends"),
    ):
        path.write_text(f"2 2\n5\n6\n1 1 2\n{last}\n")
        with pytest.raises(InputError, match=message):
            bfpa_ray.load(path, format="triplets")
    with pytest.raises(InputError, match="`format` is for instance files"):
        bfpa_ray.load("kg-a:9", format="orlib")


@pytest.fixture
def towns(tmp_path):
    """Two clusters of customers, and one customer and one site that are far from all."""
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal((8, 50), 0.5, (50, 2)), rng.normal((14, 50), 0.5, (50, 2)), [[-60, 15]]])
    pd.DataFrame({"lon": points[:, 0], "lat": points[:, 1], "demand": range(1, 102)}).to_csv(
        tmp_path / "c.csv", index=False
    )
    (tmp_path / "s.csv").write_text("site,lon,lat\nWest,8,50\nEast,14,50\nFar,100,-30\n")
    return Tables(sites=tmp_path / "s.csv", customers=tmp_path / "c.csv", fixed_cost=100)


def test_the_map_fits_the_customers_and_shows_their_sites_and_demand(towns):
    (axes,) = bfpa_ray.solve(towns).map().axes
    assert 4 < axes.get_xlim()[0] < axes.get_xlim()[1] < 18
    assert "1 far customer lies outside" in axes.get_title()
    (dots,) = [layer for layer in axes.collections if len(layer.get_offsets()) == 101]
    is_east = dots.get_offsets()[:, 0] > 11
    assert len(set(zip(is_east, map(tuple, dots.get_facecolors()), strict=True))) == 2
    assert len(np.unique(dots.get_facecolors(), axis=0)) == 2
    assert dots.get_sizes().max() > 4 * dots.get_sizes().min()


def test_the_answer_can_be_geojson_and_the_data_previewed(towns, bfpa, tmp_path):
    command = ["solve", "--sites", towns.sites, "--customers", towns.customers, "--fixed-cost", 100]
    cost = json.loads(bfpa(*command, "--json", "--out", tmp_path / "answer.geojson")[1])["cost"]
    features = json.loads((tmp_path / "answer.geojson").read_text())["features"]
    facts = [feature["properties"] for feature in features]
    fixed_costs = sum(fact["fixed_cost"] for fact in facts if fact["kind"] == "open site")
    service_costs = sum(fact["cost"] for fact in facts if fact["kind"] == "customer")
    assert fixed_costs + service_costs == pytest.approx(cost)
    assert features[-1]["geometry"] == {"type": "LineString", "coordinates": [[-60, 15], [8, 50]]}
    status, output, _ = bfpa(*command, "--preview")
    assert (status, "The first 5 of 101 customers" in output, "lower bound" in output) == (0, True, False)
    assert bfpa(*command, "--preview", "--json")[0] == 2


def test_places_of_one_name_are_told_apart_by_where_they_are(load):
    towns = "name,x,y,population\nAsh,0,0,1\nElm,5,0,2\nAsh,9,0,4\n"
    instance, summary = load(sites=towns, customers=towns + "Ash,0,0,8\n")
    assert instance.site_ids == instance.customer_ids == ["Ash (line 2)", "Elm", "Ash (line 4)"]
    assert instance.service_costs[1].tolist() == [45, 0, 16]
    assert 'get ids like "Ash (line 4)"' in summary
