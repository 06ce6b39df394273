"""Coordinate systems: how files name them, and what pyproj knows of them."""

import json
import re
from typing import Any

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.reading.gis.libraries import library
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError

WGS84 = "EPSG:4326"
_CODE = re.compile(
    r"(?i)(?:urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?(EPSG|ESRI|OGC)(?:[:/][\d.]*)?[:/](\w+)"
)
_NAME_IN_DEFINITION = re.compile(r'\["(?P<wkt>[^"]+)"|"name": "(?P<json>[^"]+)"')
_DECIMALS_KEPT = 9  # Of a degree, which is a tenth of a millimetre. Later ones differ between machines.
_MOST_PROBES = 200
_PROBE_METRES = 100.0


def system_named(statement: Any) -> str | None:
    """Turn a file's statement of its coordinate system into text for pyproj, and into a code if it has one.

    Return None if it states none.
    """
    if isinstance(statement, dict):
        statement = _name_in_json(statement)
    name = str(statement or "").strip()
    if name.isdecimal():
        name = f"EPSG:{name}"
    if code := _CODE.fullmatch(name):
        name = f"{code[1]}:{code[2]}".upper()
    if name in ("", "EPSG:0"):
        return None
    return WGS84 if name == "OGC:CRS84" else name


def _name_in_json(statement: dict[str, Any]) -> Any:
    code = statement.get("id")
    if isinstance(code, dict):  # PROJJSON
        return f"{code.get('authority')}:{code.get('code')}"
    properties = statement.get("properties")
    if isinstance(properties, dict):  # GeoJSON
        return properties.get("name") or properties.get("code") or properties.get("href")
    return json.dumps(statement)


def label_of(name: str) -> str:
    """Name a system in a message: by its code, or else by the first name in its definition."""
    if _CODE.fullmatch(name):
        return name
    match = _NAME_IN_DEFINITION.search(name)
    return quoted(match["wkt"] or match["json"]) if match else quoted(name)


class System:
    """A coordinate system that pyproj has looked up. Its points have the easting or the longitude first.

    Args:
        name: As `system_named` returns it.
        file: The one that messages blame.

    Attributes:
        unit: The name of the unit of its coordinates.
        unit_in_km: The length of that unit, if the system is a plane.
        is_on_earth: Whether its points can be converted to degrees, as those of a local grid cannot.
        is_plane: Whether its coordinates are lengths, and not angles.
        is_degrees: Whether they are degrees, with longitudes from Greenwich.
    """

    def __init__(self, name: str, file: object) -> None:
        self._pyproj = library("pyproj", f"{file}: is in the coordinate system {label_of(name)}")
        try:
            self._crs = self._pyproj.CRS(name).to_2d()
            self.is_on_earth = self._crs.is_projected or self._crs.is_geographic
            if self.is_on_earth:
                self._to_degrees = self._pyproj.Transformer.from_crs(self._crs, WGS84, always_xy=True)
        except self._pyproj.exceptions.ProjError:
            raise InputError(
                f"{file}: {label_of(name)} is no known coordinate system. "
                f"Give {spell('crs')} with a code such as EPSG:3857."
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
        if self._crs.equals(other._crs, ignore_axis_order=True):
            return True
        code = self._crs.to_authority()
        return code is not None and code == other._crs.to_authority()

    def in_degrees(self, points: Floats) -> Floats:
        """Convert points to longitude and latitude, which are infinite for a point that the system cannot have."""
        return np.column_stack(self._to_degrees.transform(*points.T)).round(_DECIMALS_KEPT)

    def distortion(self, points: Floats) -> float:
        """Return the greatest share by which a short step on the plane is off its true length, at these points."""
        starts = points[:: max(1, len(points) // _MOST_PROBES)]
        globe = self._pyproj.Geod(ellps="WGS84")
        step = _PROBE_METRES / 1000 / self.unit_in_km
        errors = []
        for angle in np.radians([0, 45, 90, 135]):
            ends = starts + step * np.array([np.cos(angle), np.sin(angle)])
            _, _, true_metres = globe.inv(*self.in_degrees(starts).T, *self.in_degrees(ends).T)
            scales = _PROBE_METRES / np.maximum(true_metres, 1e-9)
            errors.append(np.abs(scales - 1).max())
        return float(np.max(errors))
