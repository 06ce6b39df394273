import csv
import gzip
import io
import json
import logging
import math

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bfpa_ray
from bfpa_ray import InputError, Tables
from tests.support import highs_optimum

SITES = [("06075.10", 0, 0, 1200.5), ("007", 30, 40, 1500.25), ("Zürich", 90, 5, 2100.0)]
CUSTOMERS = [("a", 3, 4, 100), ("b", 33, 44, 20.5), ("c 1", 80, 5, 1250), ("d", 0, 9, 7)]
DISTANCE = np.array([[math.dist(site[1:3], customer[1:3]) for customer in CUSTOMERS] for site in SITES])
FIXED = np.array([site[3] for site in SITES])
DEMAND = np.array([customer[3] for customer in CUSTOMERS])
SITE_IDS = [site[0] for site in SITES]
CUSTOMER_IDS = [customer[0] for customer in CUSTOMERS]
COST = DISTANCE * DEMAND

LISTED = [["Site ID", "Fixed Cost"], *([site[0], site[3]] for site in SITES)]
PAIRS = [(i, j) for i in range(3) for j in range(4)]
SHAPES = {
    "coordinates": {
        "sites": [["Facility", "X", "Y", "fixed_cost"], *SITES],
        "customers": [["id", "x", "y", "DEMAND"], *CUSTOMERS],
    },
    "long costs": {
        "sites": LISTED,
        "costs": [["site", "customer", "cost"], *([SITE_IDS[i], CUSTOMER_IDS[j], COST[i, j]] for i, j in PAIRS)],
    },
    "long distances": {
        "costs": [
            ["To", "From", "Distance (km)", "demand", "opening cost"],
            *([CUSTOMER_IDS[j], SITE_IDS[i], DISTANCE[i, j], DEMAND[j], FIXED[i]] for i, j in PAIRS),
        ]
    },
    "matrix": {
        "sites": LISTED,
        "costs": [["", *CUSTOMER_IDS], *([name, *row] for name, row in zip(SITE_IDS, COST, strict=True))],
    },
    "matrix by customer": {
        "sites": LISTED,
        "costs": [["customer", *SITE_IDS], *([name, *row] for name, row in zip(CUSTOMER_IDS, COST.T, strict=True))],
    },
    "matrix with margins": {
        "costs": [
            ["site", *CUSTOMER_IDS, "fixed cost"],
            *([name, *row, fixed] for name, row, fixed in zip(SITE_IDS, DISTANCE, FIXED, strict=True)),
            ["demand", *DEMAND, ""],
        ]
    },
    "bare matrix": {"sites": LISTED, "costs": COST.tolist()},
}


def as_csv(rows, number=repr, delimiter=",", pad="", **options):
    text = io.StringIO()
    cells = ([pad + (cell if isinstance(cell, str) else number(float(cell))) + pad for cell in row] for row in rows)
    csv.writer(text, delimiter=delimiter, lineterminator="\n", **options).writerows(cells)
    return text.getvalue()


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def has_header(rows):
    return isinstance(rows[0][0], str)


def as_xlsx(rows):
    book = openpyxl.Workbook()
    content = io.BytesIO()
    for row in [["A title"], [], *rows]:
        book.active.append(list(row))
    book.save(content)
    return content.getvalue()


def as_parquet(rows):
    header, body = (rows[0], rows[1:]) if has_header(rows) else ([f"c{at}" for at in range(len(rows[0]))], rows)
    columns = [pa.array([None if cell == "" else cell for cell in column]) for column in zip(*body, strict=True)]
    pq.write_table(pa.table(columns, names=header), content := io.BytesIO())
    return content.getvalue()


def with_index(rows):
    rows = rows if has_header(rows) else [[str(at) for at in range(len(rows[0]))], *rows]
    return [[str(at - 1) if at else "", *row] for at, row in enumerate(rows)]


SPELLINGS = {
    "clean": lambda rows: as_csv(rows).encode(),
    "bom, crlf": lambda rows: as_csv(rows).replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": lambda rows: as_csv(rows, delimiter="\t").encode("utf-16"),
    "cp1252 euros": lambda rows: as_csv(rows, lambda value: f"{german(value)} €", ";").encode("cp1252"),
    "decimal commas": lambda rows: as_csv(rows, lambda value: repr(value).replace(".", ","), ";").encode(),
    "dollars": lambda rows: as_csv(rows, lambda value: f"${value:,}").encode(),
    "spaced thousands": lambda rows: as_csv(rows, lambda value: german(value).replace(".", "\u202f"), ";").encode(),
    "title": lambda rows: ("Sites and costs\n\n" + as_csv(rows)).encode(),
    "sep line": lambda rows: ("sep=|\n" + as_csv(rows, delimiter="|")).encode(),
    "empty rows": lambda rows: as_csv(rows).replace("\n", "\n\n,,\n").encode(),
    "empty columns": lambda rows: as_csv([["", *row, ""] for row in rows]).encode(),
    "index": lambda rows: as_csv(with_index(rows)).encode(),
    "spaces": lambda rows: as_csv(rows, pad=" ").encode(),
    "quotes, gzip": lambda rows: gzip.compress(as_csv(rows, quoting=csv.QUOTE_ALL).encode()),
    "xlsx": as_xlsx,
    "parquet": as_parquet,
}


def tables(folder, options=None, **contents):
    for kind, content in contents.items():
        (folder / f"{kind}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Tables(**{kind: folder / f"{kind}.csv" for kind in contents}, **(options or {}))


@pytest.fixture(scope="module")
def optimum():
    return highs_optimum(FIXED, COST)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_and_spelling_gives_the_same_answer(tmp_path, shape, spelling, optimum):
    contents = {kind: SPELLINGS[spelling](rows) for kind, rows in SHAPES[shape].items()}
    instance = bfpa_ray.load(tables(tmp_path, {"encoding": "cp1252" if "cp1252" in spelling else None}, **contents))
    assert instance.service_costs == pytest.approx(COST)
    assert (instance.fixed_costs.tolist(), instance.site_ids) == (FIXED.tolist(), SITE_IDS)
    answer = bfpa_ray.solve(instance)
    assert (answer.cost, answer.open) == (pytest.approx(optimum), ["06075.10", "Zürich"])


@pytest.mark.parametrize("ragged", ["", "\n  \n"])
def test_long_files_keep_their_line_numbers(tmp_path, ragged):
    text = "Title\nsite,customer,cost\n" + "".join(f"s{at % 30},c{at // 30},{at}\n" for at in range(900)) + ragged
    instance = bfpa_ray.load(tables(tmp_path, {"fixed_cost": 1}, costs=text))
    assert instance.service_costs.T.ravel().tolist() == list(range(900))
    with pytest.raises(InputError, match='line 803: cost of site "s20" is "x"'):
        bfpa_ray.load(tables(tmp_path, {"fixed_cost": 1}, costs=text.replace(",800\n", ",x\n")))


GEO_SITES = "site,lat,lon,fixed_cost\nLeeds,0,0,5\nYork,0,90,6\n"
GEO_CUSTOMERS = "customer,lat,lon\nHull,90,0\n"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"sites": GEO_SITES.replace(",5", ",")}, 'sites.csv, line 2: fixed_cost of site "Leeds" is empty'),
        (
            {"sites": "\n".join(GEO_SITES.splitlines()[:2] + GEO_SITES.splitlines()[1:])},
            'sites.csv, line 3: site "Leeds" is on line 2 too',
        ),
        (
            {"sites": GEO_SITES.replace("York,0", "York,122")},
            "sites.csv, line 3: latitude .* is 122, outside -90 to 90",
        ),
        ({"sites": GEO_SITES.replace(",6", ",6,000")}, "sites.csv, line 3: .* beyond the last column"),
        ({"sites": GEO_SITES.replace(",6", ",-6")}, "line 3: .* zero or more"),
        ({"sites": GEO_SITES.replace("York", '"York')}, "line 3: a quote is opened and never closed"),
        ({"sites": "site;lat;lon;fixed_cost\nLeeds;0;0;15.000\n"}, "line 2: .* Give decimal="),
        ({"sites": "site;lat;lon;fixed_cost\nA;0;0;1.5\nB;0;0;2,5\n"}, "line 3: .* one decimal mark"),
        ({"sites": "site,lat,lon,lng\nA,0,0,0\n"}, 'both "lon" and "lng"'),
        ({"sites": "site,lat,lon\nA,0,0\n"}, "has no fixed costs"),
        ({"customers": "customer,north,east\nHull,1,1\n"}, "customers.csv, line 1: .* need x and y"),
        ({"customers": GEO_CUSTOMERS + "Total,1,1\n"}, 'customers.csv, line 3: "Total" looks like a sum'),
        ({"costs": ",Hull,Total\nLeeds,1,1\nYork,3,3\n"}, 'costs.csv, line 1: "Total" looks like a sum'),
        ({"customers": "customer,lat,lon\n"}, "header and no rows"),
        (
            {"customers": GEO_CUSTOMERS + "Ely,1,1\n", "costs": "site,customer,cost\nLeeds,Hull,1\n"},
            'customers.csv, line 3: customer "Ely" can be served by no site',
        ),
        (
            {"costs": "site,customer,cost\nLeeds,Hull,1\nLeeds,Hull,2\n"},
            "costs.csv, line 3: .* repeats the pair on line 2",
        ),
        ({"costs": "site,customer,cost\nBath,Hull,1\n"}, 'costs.csv, line 2: site "Bath" is not in .*sites.csv'),
        ({"costs": "site,customer,by\nLeeds,Hull,road\n"}, "none is the cost"),
        ({"costs": ",Hull,Ely\nLeeds,1,2\nYork,,3\n"}, 'costs.csv, line 3: the cell in column "Hull" is empty'),
        ({"costs": "1\n2\n3\n"}, "the list ends with 2 sites, but the costs have"),
    ],
)
def test_bad_tables_name_the_file_the_line_and_the_cause(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        bfpa_ray.load(tables(tmp_path, **({"sites": GEO_SITES, "customers": GEO_CUSTOMERS} | files)))


def test_great_circles_and_the_rate(tmp_path):
    instance = bfpa_ray.load(tables(tmp_path, {"rate": 2}, sites=GEO_SITES, customers=GEO_CUSTOMERS))
    assert instance.service_costs.ravel() == pytest.approx([2 * 10_007.56] * 2, abs=0.02)


def test_options_settle_what_is_unusual_and_the_reading_is_told(tmp_path, caplog):
    caplog.set_level(logging.INFO, "bfpa_ray")
    options = {
        "columns": "site=Lager,customer=Kunde,cost=Preis,demand=Menge",
        "decimal": "comma",
        "fixed_cost": 9,
        "encoding": "cp1250",
    }
    text = "Lager;Kunde;Preis;Menge;capacity\nŁódź;x;1.000;2;5\nB;y;3;4;5\n"
    instance = bfpa_ray.load(tables(tmp_path, options, costs=text.encode("cp1250")))
    assert (instance.service_costs.tolist(), instance.site_ids) == ([[2000, math.inf], [math.inf, 12]], ["Łódź", "B"])
    for told in ("capacities are not heeded", ", multiplied by demand", "2 missing pairs are forbidden"):
        assert told in caplog.text
    for rows, expected in (("sites", [[1, 2], [3, 4]]), ("customers", [[1, 3], [2, 4]])):
        square = bfpa_ray.load(tables(tmp_path, {"fixed_cost": 1, "rows": rows}, costs="1,2\n3,4\n"))
        assert square.service_costs.tolist() == expected
        assert f"rows taken as {rows}" in caplog.messages[-1]
        assert "not multiplied by demand" in caplog.messages[-1]


def test_the_greatest_distance_is_a_distance_not_a_cost(tmp_path):
    spec = tables(tmp_path, **{kind: as_csv(rows) for kind, rows in SHAPES["coordinates"].items()})
    answer = bfpa_ray.solve(spec, max_distance=10)
    assert (answer.cost, answer.open) == (
        pytest.approx(highs_optimum(FIXED, np.where(DISTANCE > 10, np.inf, COST))),
        SITE_IDS,
    )
    with pytest.raises(InputError, match=r'customers.csv, line 3: customer "b" .* 55 away'):
        bfpa_ray.load(spec, max_distance=10, closed=["007"])


def test_the_published_sets_work_as_they_are(data, bfpa):
    folder = data / "tables" / "xy-coords"
    sites, customers = (
        np.loadtxt(folder / name, delimiter=",", skiprows=1, usecols=(1, 2, 3))
        for name in ("facilities.csv", "customers.csv")
    )
    cost = np.linalg.norm(sites[:, None, :2] - customers[:, :2], axis=2) * customers[:, 2]
    output = bfpa("solve", "--sites", folder / "facilities.csv", "--customers", folder / "customers.csv", "--json")[1]
    assert json.loads(output)["cost"] == pytest.approx(highs_optimum(sites[:, 2], cost))

    paths = [
        data / "tables" / "matrix-9x9" / f"{name}.csv"
        for name in ("cost_matrix", "fixed_cost", "probability_multiply_demand")
    ]
    matrix, fixed, demand = (np.loadtxt(path, delimiter=",") for path in paths)
    output = bfpa("solve", "--costs", paths[0], "--sites", paths[1], "--customers", paths[2], "--json")[1]
    assert json.loads(output)["cost"] == pytest.approx(highs_optimum(fixed, matrix * demand))
