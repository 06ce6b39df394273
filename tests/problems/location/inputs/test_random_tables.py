"""One instance, written in many ways. None may be read as another."""

import csv
import random
import re

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import InputError, Tables
from tests.support import brute_force

# For each role: usual names, names that words give away, and names that say nothing.
HEADERS = {
    "site": [
        "site",
        "Facility ID",
        "candidate_id",
        "DepotName",
        "Standort",
        "almacén",
        "InputID",
        "origin",
        "to",
        "i",
        "qq",
        "",
    ],
    "customer": [
        "customer",
        "client_no",
        "demand_id",
        "Kunde",
        "Clientes",
        "TargetID",
        "destination",
        "from",
        "j",
        "zz",
        "",
    ],
    "cost": [
        "cost",
        "distance",
        "Distance (km)",
        "cost_m",
        "Total_Length",
        "Fahrzeit",
        "distância",
        "total_cost",
        "v",
        "weight",
    ],
    "demand": [
        "demand",
        "population",
        "demand_units",
        "estimated_population",
        "w",
        "Jahresbedarf",
        "需求量",
        "h",
        "size",
    ],
    "fixed_cost": ["fixed_cost", "Opening Cost", "annual_rent", "Fixkosten", "custo fixo", "f", "k"],
    "x": ["x", "X", "x_coord", "POINT_X", "Easting"],
    "y": ["y", "Y", "y_coord", "POINT_Y", "Northing"],
}
ID_STYLES = [
    lambda side, index: str(index),
    lambda side, index: str(index + 1),
    lambda side, index: str(index + (101 if side == "site" else 201)),
    lambda side, index: f"{index + 1:03}",
    lambda side, index: f"{side[0].upper()}{index + 1}",
    lambda side, index: f"{side.title()} {index + 1}",
    lambda side, index: (
        "Alder Birch Cédar Dale Elm Fir" if side == "site" else "Oke Pim Quo Rud Sav Tön Ulm Vex Wye"
    ).split()[index],
]


class Writer:
    """Draws a small instance, and writes it as tables whose layout, names and order are drawn too."""

    def __init__(self, rng, folder):
        self.rng = rng
        self.folder = folder
        sites = rng.randint(2, 6)
        customers = rng.randint(2, 9)
        self.points = {"site": self.numbers(sites, 2), "customer": self.numbers(customers, 2)}
        self.amounts = {
            "site": ("fixed_cost", self.numbers(sites) * 9),
            "customer": ("demand", self.numbers(customers)),
        }
        self.distance = np.linalg.norm(self.points["site"][:, None] - self.points["customer"], axis=2)
        style = rng.choice(ID_STYLES)
        self.ids = {side: [style(side, index) for index in range(len(points))] for side, points in self.points.items()}

    def numbers(self, *shape):
        return np.array([self.rng.randint(2, 99) for _ in range(np.prod(shape))]).reshape(shape)

    def shuffled(self, items):
        return self.rng.sample(list(items), len(items)) if self.rng.random() < 0.5 else list(items)

    def write(self, name, rows):
        if self.rng.random() < 0.2 and isinstance(rows[0][0], str):
            rows = [[at - 1 if at else "", *row] for at, row in enumerate(rows)]
        with (self.folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=self.rng.choice(",\t")).writerows(rows)
        return {name: self.folder / f"{name}.csv"}

    def columns(self, name, columns, may_shuffle):
        if self.rng.random() < 0.3:
            columns = columns | {"notes": [self.rng.choice(["north", "south"]) for _ in next(iter(columns.values()))]}
        roles = self.shuffled(columns)
        rows = list(zip(*(columns[role] for role in roles), strict=True))
        header = [self.rng.choice(HEADERS.get(role, [role])) for role in roles]
        return self.write(name, [header, *(self.shuffled(rows) if may_shuffle else rows)])

    def place_table(self, side, has_points, is_matched_by_id):
        columns = {side: self.ids[side]} if is_matched_by_id or self.rng.random() < 0.5 else {}
        columns |= dict([self.amounts[side]]) | (
            dict(zip("xy", self.points[side].T, strict=True)) if has_points else {}
        )
        return self.columns(f"{side}s", columns, is_matched_by_id)

    def files(self):
        shape = self.rng.choice(["points", "long", "long", "long alone", "matrix", "bare matrix"])
        if shape == "points":
            return self.place_table("site", True, False) | self.place_table("customer", True, False)
        self.distance = self.distance.round(self.rng.choice([0, 0, 2]))
        files = self.long_table(shape == "long alone") if "long" in shape else self.matrix(shape == "matrix")
        for side in () if shape == "long alone" else self.ids:
            files |= self.place_table(side, False, shape != "bare matrix")
        return files

    def long_table(self, has_all):
        pairs = sorted(np.ndindex(self.distance.shape), key=self.rng.choice([None, lambda pair: pair[::-1]]))
        columns = {side: [self.ids[side][pair[at]] for pair in pairs] for at, side in enumerate(self.ids)}
        columns["cost"] = [f"{self.distance[pair]:g}" for pair in pairs]
        for at, (role, values) in enumerate(self.amounts.values() if has_all else ()):
            columns[role] = [values[pair[at]] for pair in pairs]
        return self.columns("costs", columns, may_shuffle=True)

    def matrix(self, has_labels):
        down, across = self.shuffled(self.ids)
        rows = [[float(f"{cell:g}") for cell in row] for row in (self.distance if down == "site" else self.distance.T)]
        if has_labels:
            rows = [
                [self.rng.choice(HEADERS[down]), *self.ids[across]],
                *([name, *row] for name, row in zip(self.ids[down], rows, strict=True)),
            ]
        elif self.rng.random() < 0.3:
            rows = [[*range(len(rows[0]))], *rows]
        return self.write("costs", rows)


CURE = r"""`[a-z_]+`|[a-z]=["']"""  # The name of an argument.


def is_read(seed, folder):
    """Tell whether a seed's files are read without a flag. Check the instance if so, and the refusal if not."""
    writer = Writer(random.Random(seed), folder)
    try:
        instance = bfpa_ray.load(Tables(**writer.files()))
    except InputError as error:
        assert re.search(f"{CURE}|Name that column|Fill it in", str(error)), (seed, error)
        return False
    expected = brute_force(writer.amounts["site"][1], writer.distance * writer.amounts["customer"][1])
    assert (instance.n_sites, instance.n_customers) == writer.distance.shape, seed
    assert brute_force(instance.fixed_costs, instance.service_costs) == pytest.approx(expected), seed
    return True


@pytest.mark.slow
def test_no_way_of_writing_an_instance_gives_another(tmp_path, caplog):
    read = [is_read(seed, tmp_path) for seed in range(600)]
    # Refusing everything would be safe too. About half have a name that says nothing of a column that matters.
    assert sum(read) > 0.4 * len(read)
    assert "WARNING" not in caplog.text
