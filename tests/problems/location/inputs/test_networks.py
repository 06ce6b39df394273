"""pmed and TSPLIB files."""

import math

import numpy as np
import pyarrow as pa
import pytest

import bfpa_ray
from bfpa_ray import InputError, Tables

HEAD = "NAME: four\nTYPE : TSP\nDIMENSION: 4\n"
POINTS = "NODE_COORD_SECTION\n1 0 0\n2 1.5 2\n3 -3 4e0\n7 10 0.9\nEOF\n"
MATRIX = np.array([[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]])


@pytest.fixture
def load(tmp_path):
    def call(text, **options):
        (tmp_path / "four.tsp").write_text(text)
        return bfpa_ray.load(tmp_path / "four.tsp", **options)

    return call


def test_pmed_costs_are_shortest_paths_and_the_last_row_of_an_edge_counts(load):
    instance = load(" 5 5 2 \n1 2 9\n2 3 0\n3 4 5\n1 4 20\n2 1 4\n")
    assert instance.service_costs[0].tolist() == [0, 4, 4, 9, math.inf]
    assert bfpa_ray.solve(instance, local=True).open[1:] == ["5"]
    assert len(bfpa_ray.solve(instance, n_open=3, local=True).open) == 3


@pytest.mark.parametrize(
    ("kind", "rounding", "expected"),
    [
        ("EUC_2D", None, [0, 3, 5, 10]),
        ("EUC_2D", "floor", [0, 2, 5, 10]),
        ("EUC_2D", "none", [0, 2.5, 5, math.hypot(10, 0.9)]),
        ("CEIL_2D", None, [0, 3, 5, 11]),
        ("MAN_2D", None, [0, 4, 7, 11]),
        ("MAX_2D", None, [0, 2, 4, 10]),
        ("ATT", None, [0, 1, 2, 4]),
    ],
)
def test_tsplib_distances_are_rounded_as_the_file_or_the_flag_says(load, kind, rounding, expected):
    instance = load(f"{HEAD}EDGE_WEIGHT_TYPE : {kind}\n{POINTS}", n_open=2, rounding=rounding)
    assert (instance.name, instance.site_ids) == ("four-p2", ["1", "2", "3", "7"])
    assert instance.service_costs[0].tolist() == pytest.approx(expected)


def test_the_demands_of_a_routing_file_are_used_or_left_out_as_its_format_says(load):
    demands = "DEMAND_SECTION\n7 5\n1 0\n2 2\n3 1\nDEPOT_SECTION\n1\n-1\nEOF"
    text = f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS.replace('EOF', demands)}"
    with pytest.raises(InputError, match=r'has demands.*format="vrplib".*format="tsplib"'):
        load(text, n_open=1)
    assert load(text, n_open=1, format="tsplib").cost([0]) == 3 + 5 + 10
    assert load(text, n_open=1, format="vrplib").cost([0]) == 2 * 3 + 1 * 5 + 5 * 10
    with pytest.raises(InputError, match="node 7 needs a demand"):
        load(text.replace("7 5", "3 5"), n_open=1, format="vrplib")


def test_two_tsplib_instances_in_one_file_are_refused(load):
    with pytest.raises(InputError, match="line 13: DIMENSION is given twice"):
        load(f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS}" * 2, n_open=1)


def test_a_tsplib_comment_may_be_in_any_code_page(tmp_path):
    (tmp_path / "four.tsp").write_bytes(
        f"COMMENT: Grötschel\n{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS}".encode("cp1252")
    )
    assert bfpa_ray.load(tmp_path / "four.tsp", n_open=1).n_sites == 4


def test_tsplib_geographic_coordinates_are_degrees_and_minutes(load):
    instance = load("DIMENSION: 2\nEDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 10.30 5\n2 -0.30 5\n", fixed_cost=7)
    assert instance.service_costs.tolist() == [[0, 1225], [1225, 0]]  # 11 degrees of 111.32 km, rounded up.
    assert instance.fixed_costs.tolist() == [7, 7]


@pytest.mark.parametrize(
    ("layout", "numbers"),
    [
        ("FULL_MATRIX", "9999 1 2 3 1 0 4 5\n2 4 0 6 3 5 6 0"),
        ("UPPER_ROW", "1 2 3\n4 5\n6"),
        ("LOWER_ROW", "1 2 4 3 5 6"),
        ("LOWER_DIAG_ROW", "0 1 0 2 4 0 3 5 6 0"),
        ("UPPER_DIAG_ROW", "0 1 2 3 0 4 5 0 6 0"),
        ("UPPER_COL", "1 2 4 3 5 6"),
        ("LOWER_DIAG_COL", "0 1 2 3 0 4 5 0 6 0"),
    ],
)
def test_tsplib_matrices_are_read_in_each_layout(load, layout, numbers):
    text = f"{HEAD}EDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n{numbers}\n"
    assert np.array_equal(load(text + "DISPLAY_DATA_SECTION\n1 0 0\nEOF", n_open=1).service_costs, MATRIX)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("3 2 1\n1 2 4\n2 9 1\n", {}, "line 3: there is no node 9"),
        ("3 3 1\n1 2 4\n2 3 1\n", {}, "ends within edge 3 of 3"),
        ("3 1 1\n1 2 4\n2 3 1\n", {}, "line 3: extra data"),
        ("3 1 7\n1 2 4\n", {"format": "pmed"}, "line 1: the header must"),
        ("99999 1 1\n1 2 4\n", {}, "past the limit"),
        ("3 2 1\n1 2 4\n2 3 1\n", {"rounding": "floor"}, "rounding is for TSPLIB"),
        ("1 1\n5 5\n1 2\n", {"fixed_cost": 3}, "fixed_cost is for tables"),
        (f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS}", {"n_open": None}, "no fixed costs. Give `n_open`"),
        (f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS}", {"format": "pmed"}, "but `format` is pmed"),
        (f"{HEAD}EDGE_WEIGHT_TYPE: XRAY1\n{POINTS}", {}, 'line 4: "XRAY1" is not read'),
        (f"{HEAD}{POINTS}", {}, "has no EDGE_WEIGHT_TYPE"),
        (f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS.replace('1.5', '1,5')}", {}, 'line 7: "2 1,5 2" is not a row'),
        (f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS.replace('7 10 0.9', '')}", {}, "has 9 numbers, and DIMENSION"),
        (f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS.replace('7 10', '3 10')}", {}, "node 3 is given twice"),
        (f"DIMENSION: 99999999\nEDGE_WEIGHT_TYPE: EUC_2D\n{POINTS}", {}, "past the limit of 1,000,000 sites"),
    ],
)
def test_a_fault_is_named_with_its_place(load, text, options, expected):
    with pytest.raises(InputError, match=expected):
        load(text, **({"n_open": 1} | options))


def test_rounding_applies_to_tables_of_coordinates_and_to_no_others():
    points = pa.table({"x": [0, 1], "y": [0, 1]})
    instance = bfpa_ray.load(Tables(sites=points, customers=points, fixed_cost=1), rounding="floor")
    assert instance.service_costs.tolist() == [[0, 1], [1, 0]]
    for source in (Tables(costs=points, fixed_cost=1), "kg-a:9"):
        with pytest.raises(InputError, match=r"rounding`? is for"):
            bfpa_ray.load(source, rounding="floor")


def test_published_files_have_their_values(data):
    assert bfpa_ray.load(data / "pmed" / "pmed9.txt").goal.value == 2734
    assert bfpa_ray.load(data / "tsplib" / "rl5934.tsp", n_open=600, rounding="floor").goal.value == 847301
    assert bfpa_ray.load(data / "tsplib" / "rl5934.tsp", n_open=600).goal is None


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_tsplib_files_may_have_any_line_ends(load, ending):
    text = f"{HEAD}EDGE_WEIGHT_TYPE: EUC_2D\n{POINTS}"
    assert load(text.replace("\n", ending), n_open=2).fingerprint == load(text, n_open=2).fingerprint
