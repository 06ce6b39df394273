"""One map in many formats and coordinate systems."""

import itertools
import json
import random
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import pytest
import shapely

import bfpa_ray
from bfpa_ray import Tables

# A region's centre, and systems that are in use there: projected in metres or feet, and geographic.
REGIONS = [
    ((24.6, 62.1), [3067, 32635, 3035, 4258, 2393]),
    ((-1.5, 52.6), [27700, 32630, 4277]),
    ((-74.0, 40.9), [2263, 26918, 5070, 4269]),
    ((151.0, -33.6), [28356, 7856, 4283]),
    ((2.4, 47.0), [2154, 27572]),
]
BOTH = "--sites sites.{0} --customers homes.{1} --n-open 2"


def places(rng, centre, count, prefix, **columns):
    points = [
        shapely.Point(centre[0] + rng.uniform(-0.4, 0.4), centre[1] + rng.uniform(-0.3, 0.3)) for _ in range(count)
    ]
    return gpd.GeoDataFrame({"name": [f"{prefix}{at}" for at in range(count)], **columns}, geometry=points, crs=4326)


def town(seed=1, centre=(24.6, 62.1)):
    rng = random.Random(seed)
    return places(rng, centre, 5, "S"), places(rng, centre, 9, "H", demand=[rng.randint(5, 50) for _ in range(9)])


def costs_by_plan(sites, homes):
    """Work out each plan of two sites on a sphere, with pyproj's geodesics."""
    sphere = pyproj.Geod(a=6371008.8, f=0)
    targets = list(homes.geometry)
    metres = [[sphere.inv(site.x, site.y, home.x, home.y)[2] for home in targets] for site in sites.geometry]
    km = np.array(metres) / 1000
    names = sites.name.tolist()
    demand = homes.demand.to_numpy()
    pairs = itertools.combinations(range(len(sites)), 2)
    return {(names[first], names[second]): np.minimum(km[first], km[second]) @ demand for first, second in pairs}


def as_areas(frame):
    return frame.set_geometry(
        shapely.buffer(frame.geometry.array, 1e-3 if frame.crs.is_geographic else 80), crs=frame.crs
    )


def without_shapes(frame, **columns):
    return pd.DataFrame(frame.drop(columns="geometry")).assign(**columns)


def zipped(frame, stem):
    frame.to_file(f"{stem}.shp")
    with zipfile.ZipFile(f"{stem}.zip", "w") as archive:
        for ending in ("shp", "shx", "dbf", "prj", "cpg"):
            archive.write(f"{stem}.{ending}", f"data/{stem}.{ending}")


def as_ewkb(frame):
    shapes = shapely.set_srid(frame.geometry.array.to_numpy(), frame.crs.to_epsg())
    return shapely.to_wkb(shapes, hex=True, include_srid=True)


def as_ewkt(frame):
    return [f"SRID={frame.crs.to_epsg()};{shape}" for shape in frame.geometry]


def to_csv(frame, stem, **columns):
    without_shapes(frame, **columns).to_csv(f"{stem}.csv", index=False)


# For each: its ending, whether it states its coordinate system, whether it can hold areas, and how it is written.
FORMATS = [
    ("shp", True, True, lambda frame, stem: frame.to_file(f"{stem}.shp")),
    ("zip", True, True, zipped),
    ("gpkg", True, True, lambda frame, stem: frame.to_file(f"{stem}.gpkg")),
    ("fgb", True, True, lambda frame, stem: frame.to_file(f"{stem}.fgb")),
    ("geojson", True, True, lambda frame, stem: frame.to_file(f"{stem}.geojson")),
    ("geojsonl", True, True, lambda frame, stem: frame.to_file(f"{stem}.geojsonl", driver="GeoJSONSeq")),
    ("parquet", True, True, lambda frame, stem: frame.to_parquet(f"{stem}.parquet")),
    ("parquet", True, False, lambda frame, stem: frame.to_parquet(f"{stem}.parquet", geometry_encoding="geoarrow")),
    ("csv", True, True, lambda frame, stem: to_csv(frame, stem, geom=as_ewkb(frame))),
    ("csv", True, True, lambda frame, stem: to_csv(frame, stem, wkt=as_ewkt(frame))),
    ("csv", False, True, lambda frame, stem: to_csv(frame, stem, WKT=[*map(str, frame.geometry)])),
    ("csv", False, False, lambda frame, stem: to_csv(frame, stem, X=frame.geometry.x, Y=frame.geometry.y)),
]


@pytest.mark.slow
def test_a_map_gives_its_plan_in_any_format_and_system_or_the_cure_is_named(solve, tmp_path):
    silent = 0
    for seed in range(120):
        rng = random.Random(seed)
        centre, codes = rng.choice(REGIONS)
        tables = town(seed, centre)
        codes = rng.choices([4326, 4326, 3857, *codes], k=2)
        endings = []
        codes[1] = codes[0] if rng.random() < 0.3 else codes[1]
        formats = rng.choices(FORMATS, k=2)
        for path in tmp_path.iterdir():
            path.unlink()
        for frame, stem, code, (ending, _, has_areas, write) in zip(
            tables, ("sites", "homes"), codes, formats, strict=True
        ):
            write(as_areas(frame.to_crs(code)) if has_areas and rng.random() < 0.3 else frame.to_crs(code), stem)
            endings.append(ending)
        costs = costs_by_plan(*tables)
        outcome = solve(BOTH.format(*endings))

        def is_best(answer, costs=costs):  # A plane and a sphere differ by a fraction of a percent.
            return answer and costs[tuple(sorted(answer["open"]))] < 1.005 * min(costs.values())

        are_stated = all(states for _, states, *_ in formats)
        # Two bare tables in one system cannot be told from any other plane, and two in unlike ones not always.
        is_hidden = not any(states for _, states, *_ in formats) and not any(pyproj.CRS(c).is_geographic for c in codes)
        if are_stated or (outcome.answer and not is_hidden):
            assert is_best(outcome.answer), (seed, outcome)
            unit = re.search(r"great-circle km|Euclidean distance(?: in (m|ft))?", outcome.summary)
            in_km = {"m": 1e-3, "ft": 0.3048e-3}.get(unit[1], 1)
            assert outcome.answer["cost"] * in_km == pytest.approx(min(costs.values()), rel=0.02), seed
            silent += not outcome.said
        elif not outcome.answer:
            assert re.search("--crs|--columns", outcome.said), (seed, outcome)
        if not are_stated:
            arguments = BOTH.format(*endings) + " --crs sites=EPSG:{} --crs customers=EPSG:{}".format(*codes)
            cured = solve(arguments)
            if "x is the northing" in cured.said:
                cured = solve(f"{arguments} --columns x=X,y=Y")
            assert is_best(cured.answer), (seed, cured)
    assert silent > 60


def test_data_frames_keep_their_systems():
    sites, homes = town()
    least = min(costs_by_plan(sites, homes).values())
    for customers in (
        as_areas(homes.to_crs(3857)),
        pa.table(homes.to_crs(3067).to_arrow()),
        homes.rename_geometry("at"),
    ):
        assert bfpa_ray.solve(Tables(sites=sites, customers=customers), n_open=2).cost == pytest.approx(least, abs=0.01)


def test_a_true_plane_keeps_its_unit_and_a_stretched_one_gives_way(solve):
    sites, homes = town()
    for code, in_km in ((3067, 1e-3), (3857, 1)):
        sites.to_crs(code).to_file("sites.geojson")
        homes.to_crs(code).to_file("homes.geojson")
        outcome = solve(BOTH.format("geojson", "geojson"))
        assert outcome.answer["cost"] * in_km == pytest.approx(min(costs_by_plan(sites, homes).values()), rel=0.005)
        assert outcome.said == ""
    with_radius = BOTH.format("geojson", "geojson") + " --cover 20"
    assert "wrong by up to 11" in solve(with_radius).said
    assert solve(f"{with_radius} --accept km").answer["longest_distance"] <= 20


def test_metres_beside_fixed_costs_need_a_rate(solve):
    sites, homes = town()
    sites.to_file("degrees.gpkg")
    sites.to_crs(3067).to_file("sites.gpkg")
    homes.to_crs(3067).to_file("homes.gpkg")
    outcome = solve(arguments := "--customers homes.gpkg --fixed-cost 900 --sites sites.gpkg")
    cured = solve([*arguments.split(), *outcome.suggestions()[0]])
    assert not cured.said
    assert cured.answer["open"] == solve(arguments.replace("sites.gpkg", "degrees.gpkg")).answer["open"]
    assert outcome.answer is None
    assert cured.answer["open"] != solve(f"{arguments} --rate 1").answer["open"]


def test_an_area_stands_for_a_point_within_it():
    ring = shapely.box(0, 0, 10, 10).difference(shapely.box(1, 1, 9, 9))
    islands = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(8, 8, 10, 10)])
    bow_tie = shapely.Polygon([(0, 0), (4, 4), (4, 0), (0, 4)])
    road = shapely.LineString([(0, 0), (5, 0), (5, 5)])
    areas = gpd.GeoDataFrame(geometry=[ring, islands, bow_tie, road, shapely.box(2, 2, 4, 6)], crs=4326)
    points = bfpa_ray.load(Tables(sites=areas, customers=areas, fixed_cost=1)).geography.sites
    assert shapely.intersects_xy(areas.make_valid().array, *points.T).all()
    assert points[-1].tolist() == [3, 4]


def test_layers_are_picked_by_name(solve):
    sites, homes = town()
    sites.to_file("plan.gpkg", layer="Sites")
    homes.to_file("plan.gpkg", layer="homes")
    assert '"Sites", "homes". Name one, as plan.gpkg#LAYER' in solve("--sites plan.gpkg --customers plan.gpkg").said
    assert solve("--sites plan.gpkg --customers plan.gpkg#homes --n-open 2").answer["customers"] == [*homes.name]


@pytest.mark.parametrize(
    ("ending", "more"), [("shp", {"LAT": None, "LON": 0}), ("geojson", {}), ("geojson", {"lat": 1, "lon": 2})]
)
def test_coordinates_among_the_attributes_give_way_to_the_shapes(solve, ending, more):
    sites, homes = town()
    for frame, stem, code in ((sites, "sites", 3067), (homes, "homes", 3857)):
        frame = frame.to_crs(code)
        frame.assign(X=frame.geometry.x, Y=frame.geometry.y, **more).to_file(f"{stem}.{ending}")
    assert solve(BOTH.format(ending, ending)).answer["cost"] == pytest.approx(min(costs_by_plan(sites, homes).values()))


@pytest.mark.parametrize(
    ("encoding", "flag"), [("utf-8", ""), ("cp1252", "--encoding cp1252"), ("cp1251", "--encoding cp1251")]
)
def test_a_shapefile_that_names_no_code_page(solve, encoding, flag):
    sites, homes = town()
    names = [f"{'Тверь' if encoding == 'cp1251' else 'Köln'} {at}" for at in range(len(homes))]
    sites.to_file("sites.shp")
    homes.assign(name=names).to_file("homes.shp", encoding=encoding)
    Path("homes.cpg").unlink()
    assert solve(f"{BOTH.format('shp', 'shp')} {flag}").answer["customers"] == names
    assert ("--encoding cp1252" in solve(BOTH.format("shp", "shp")).said) == bool(flag)


@pytest.mark.parametrize(
    ("lost", "message"), [("shx", "must lie beside it"), ("dbf", "put its .dbf beside it"), ("prj", "--crs customers=")]
)
def test_a_shapefile_that_has_lost_a_part(solve, lost, message):
    sites, homes = town()
    sites.to_file("sites.shp")
    homes.to_crs(3067).to_file("homes.shp")
    Path(f"homes.{lost}").unlink()
    outcome = solve(BOTH.format("shp", "shp"))
    assert outcome.answer is None and message in outcome.said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--crs EPSG:3067", "states no coordinate system, and both do"),
        ("--crs sites=EPSG:1", "EPSG:1 is no known coordinate system"),
        ("--crs homes=EPSG:3067", "sites=CODE,customers=CODE"),
    ],
)
def test_a_system_that_cannot_be_obeyed_is_refused(solve, flags, message):
    for frame, stem in zip(town(), ("sites", "homes"), strict=True):
        frame.to_file(f"{stem}.gpkg")
    outcome = solve(f"{BOTH.format('gpkg', 'gpkg')} {flags}")
    assert outcome.answer is None and message in outcome.said


@pytest.mark.parametrize("shape", ["POINT (nan 3)", "POLYGON ((0 0, inf 0, 1 1, 0 0))"])
def test_a_shape_whose_corner_is_no_number_is_named(solve, shape):
    text = f'name,wkt\nOke,"POLYGON ((0 0, 1 0, 1 1, 0 0))"\nPim,"{shape}"\nQuo,POINT (4 4)\n'
    said = solve("--sites p.csv --customers p.csv --n-open 1", {"p.csv": text}).said
    assert "p.csv, line 3" in said
    assert "which is no place" in said


def test_a_feature_without_a_shape_is_named(solve):
    sites, homes = town()
    sites.to_file("sites.gpkg")
    homes.loc[3, "geometry"] = None
    for ending in ("gpkg", "geojson"):
        homes.to_file(f"homes.{ending}")
        assert (
            f'homes.{ending}, row 4: "geometry" is "", which is not a point' in solve(BOTH.format("gpkg", ending)).said
        )


def test_without_the_extra_no_stated_system_is_ignored(solve, monkeypatch):
    sites, homes = town()
    sites.to_file("sites.geojson")
    sites.to_crs(3857).to_file("sites.json", driver="GeoJSON")
    homes.to_crs(3857).to_file("homes.json", driver="GeoJSON")
    homes.to_parquet("homes.parquet")
    homes.to_file("homes.shp")
    as_areas(homes).to_file("homes.geojson")
    with_extra = solve(BOTH.format("geojson", "parquet"))
    for name in ("pyogrio", "pyproj", "shapely"):
        monkeypatch.setitem(sys.modules, name, None)
    outcome = solve(BOTH.format("geojson", "parquet"))
    assert (outcome.answer["cost"], outcome.said) == (with_extra.answer["cost"], "")
    for endings in (("json", "json"), ("geojson", "json"), ("geojson", "shp"), ("geojson", "geojson")):
        outcome = solve(BOTH.format(*endings))
        assert outcome.answer is None and "pip install '.[gis]'" in outcome.said


def test_what_needs_no_gis_library_imports_none(tmp_path):
    sites, homes = town()
    sites.to_file(tmp_path / "sites.geojson")
    homes.to_parquet(tmp_path / "homes.parquet")
    to_csv(homes, tmp_path / "homes", lon=homes.geometry.x, lat=homes.geometry.y)
    program = """
import json, sys
from bfpa_ray.cli.main import exit_status
for homes in ("homes.csv", "homes.parquet"):
    assert exit_status(["solve", "--sites", "sites.geojson", "--customers", homes, "--n-open", "2", "--preview"]) == 0
print(json.dumps([*sys.modules]))
"""
    output = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    modules = set(json.loads(output.stdout.splitlines()[-1]))
    assert "bfpa_ray.problems.location.tables.points" in modules
    assert not modules & {"pyogrio", "pyproj", "shapely", "geopandas"}
