"""Coordinate systems: how files name them, and what pyproj knows of them."""

import json
import re
from typing import Any

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.reading.gis.libraries import library
from bfpa_ray.errors import InputError, quoted

DEGREES = "EPSG:4326"
_CODE = re.compile(
    r"(?i)(?:urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?(EPSG|ESRI|OGC)(?:[:/][\d.]*)?[:/](\w+)"
)
_PLACES_KEPT = 9  # Of a degree, which is a tenth of a millimetre. Later ones differ between machines.
_MOST_PROBES = 200
_PROBE_STEP = 100.0


def system_named(statement: Any) -> str | None:
    """Turn a file's statement of its coordinate system into text for pyproj, and into a code if it has one."""
    if isinstance(statement, dict):
        code = statement.get("id")
        details = statement.get("properties")
        if isinstance(code, dict):  # PROJJSON
            statement = f"{code.get('authority')}:{code.get('code')}"
        elif isinstance(details, dict):  # GeoJSON
            statement = details.get("name") or details.get("code") or details.get("href")
        else:
            statement = json.dumps(statement)
    name = str(statement or "").strip()
    if code := _CODE.fullmatch(f"EPSG:{name}" if name.isdecimal() else name):
        name = f"{code[1]}:{code[2]}".upper()
    return DEGREES if name == "OGC:CRS84" else None if name in ("", "EPSG:0") else name


def label_of(name: str) -> str:
    """Name a system in a message: by its code, or else by the first name in its definition."""
    own = re.search(r'\["([^"]+)"|"name": "([^"]+)"', name)
    return name if _CODE.fullmatch(name) else quoted(own[own.lastindex or 0] if own else name)


class System:
    """A coordinate system that pyproj has looked up. Its points have the easting or the longitude first."""

    def __init__(self, name: str, place: object) -> None:
        self._pyproj = library("pyproj", f"{place}: is in the coordinate system {label_of(name)}")
        try:
            self._crs = self._pyproj.CRS(name).to_2d()
            self.is_on_earth = self._crs.is_projected or self._crs.is_geographic
            if self.is_on_earth:
                self._to_degrees = self._pyproj.Transformer.from_crs(self._crs, DEGREES, always_xy=True)
        except self._pyproj.exceptions.ProjError:
            raise InputError(
                f"{place}: {label_of(name)} is no known coordinate system. Give --crs with a code such as EPSG:3857."
            ) from None
        self.unit: str = self._crs.axis_info[0].unit_name
        self.unit_in_km: float = self._crs.axis_info[0].unit_conversion_factor / 1000
        self.is_plane = not self._crs.is_geographic
        self.is_degrees = self.unit.lower() == "degree" and not self._crs.prime_meridian.longitude

    def has_x_to_the_north(self) -> bool:
        """Tell whether the system's own definition calls the northing x, as many national grids do."""
        return any(axis.abbrev.lower() == "x" and axis.direction == "north" for axis in self._crs.axis_info)

    def equals(self, other: "System") -> bool:
        """Tell whether two systems give a place the same coordinates, however they were written down."""
        codes = {system._crs.to_authority() for system in (self, other)}
        return self._crs.equals(other._crs, ignore_axis_order=True) or (len(codes) == 1 and None not in codes)

    def in_degrees(self, points: Floats) -> Floats:
        """Convert points to longitude and latitude, which are infinite for a point that the system cannot have."""
        return np.column_stack(self._to_degrees.transform(*points.T)).round(_PLACES_KEPT)

    def distortion(self, points: Floats) -> float:
        """Return the greatest share by which a short step on the plane is off its true length, at these points."""
        starts = points[:: max(1, len(points) // _MOST_PROBES)]
        globe = self._pyproj.Geod(ellps="WGS84")
        step = _PROBE_STEP / 1000 / self.unit_in_km
        errors = []
        for angle in np.radians([0, 45, 90, 135]):
            ends = starts + step * np.array([np.cos(angle), np.sin(angle)])
            metres = globe.inv(*self.in_degrees(starts).T, *self.in_degrees(ends).T)[2]
            errors.append(np.abs(_PROBE_STEP / np.maximum(metres, 1e-9) - 1).max())
        return float(np.max(errors))
