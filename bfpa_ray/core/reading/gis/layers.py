"""The files that GDAL reads for us: shapefiles, zipped or not, GeoPackages and FlatGeobuf."""

import io
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.gis.libraries import library
from bfpa_ray.core.reading.gis.systems import system_named
from bfpa_ray.core.reading.sheets.delimited import text_of
from bfpa_ray.core.reading.sheets.frames import from_arrow
from bfpa_ray.core.reading.sheets.sheet import Sheet, check_archive, check_cells, chosen_part
from bfpa_ray.errors import InputError

# The bytes with which each kind of file begins.
_SHAPEFILE = b"\x00\x00\x27\x0a"
_GEOPACKAGE = b"SQLite format 3"
_FLATGEOBUF = b"fgb\x03"
_ZIP = b"PK\x03\x04"

_QGIS_STYLES = "layer_styles"  # A layer that QGIS adds for its own use.
_AUTOMATIC_KEYS = ("", "fid", "ogc_fid")  # Names of a key column that only numbers the features.


def is_gis_file(path: Path, content: bytes) -> bool:
    """Tell whether a file is one for `from_gis_file`."""
    if content.startswith(_ZIP):
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
        return any(member.lower().endswith(".shp") for member in members)
    return content.startswith((_SHAPEFILE, _GEOPACKAGE, _FLATGEOBUF)) or path.suffix.lower() == ".dbf"


def from_gis_file(path: Path, content: bytes, part: str | None, usual_name: str, encoding: str | None) -> Sheet:
    """Read the layer named `part`, else the one with the usual name, else the only one.

    The usual name says what the table is wanted as, such as "sites". The layer's shapes are in the column "geometry".
    """
    pyogrio = library("pyogrio", f"{path}: is a GIS file")
    is_shapefile = content.startswith(_SHAPEFILE)
    source = str(path.absolute())
    if content.startswith(b"PK"):
        source = _zipped_shapefile(path, content, part, usual_name)
        part = None
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's remarks, as on the measures of points.
            layers = [name for name, _ in pyogrio.list_layers(source) if name != _QGIS_STYLES]
            layer = chosen_part(path, layers, part, usual_name, "layer")
            info, table = _read_layer(pyogrio, path, source, layer, encoding)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        cure = " Its .shx, .dbf and .prj must lie beside it." if is_shapefile else ""
        raise InputError(f"{path}: cannot be read: {cause}.{cure}") from None
    if is_shapefile and len(info["fields"]) == 0 and not path.with_suffix(".dbf").exists():
        refuse_doubtful(f"{path}: has no columns but its shapes. If it should have, put its .dbf beside it.", "no-dbf")

    shapes_column = (info["geometry_name"] or "wkb_geometry") if info["geometry_type"] else None
    names = ["geometry" if name == shapes_column else name for name in table.column_names]
    columns = [_in_unicode(path, column, encoding) for column in table.columns]
    sheet = from_arrow(path, pa.table(columns, names))
    geometry = "geometry" if shapes_column else None
    return replace(sheet, geometry=geometry, system=system_named(info["crs"]), is_layer=True)


def _zipped_shapefile(path: Path, content: bytes, part: str | None, usual_name: str) -> str:
    """Choose a shapefile in a zip archive, and return the path by which GDAL opens it."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_archive(path, archive)  # Refuses one that is too large.
    members = {Path(member).stem: member for member in archive.namelist() if _is_shapefile(member)}
    layer = chosen_part(path, list(members), part, usual_name, "layer")
    return f"/vsizip/{{{path.absolute()}}}/{members[layer]}"


def _read_layer(pyogrio: Any, path: Path, source: str, layer: str, encoding: str | None) -> tuple[Any, pa.Table]:
    """Return pyogrio's description of a layer, and its features."""
    info = pyogrio.read_info(source, layer=layer)
    check_cells(path, info["features"] * (len(info["fields"]) + 1))  # Refuses too large a table.
    is_recoded = info["driver"] == "ESRI Shapefile" and encoding and not _declares_utf8(path)
    has_own_key = info["fid_column"].lower() not in _AUTOMATIC_KEYS
    _, table = pyogrio.read_arrow(
        source, layer=layer, encoding=encoding if is_recoded else None, return_fids=has_own_key
    )
    return info, table


def _is_shapefile(member: str) -> bool:
    return member.lower().endswith(".shp") and not Path(member).name.startswith("._")  # macOS adds such shadows.


def _declares_utf8(path: Path) -> bool:
    declaration = path.with_suffix(".cpg")
    return declaration.is_file() and b"UTF" in declaration.read_bytes().upper()


def _in_unicode(path: Path, column: pa.ChunkedArray, encoding: str | None) -> pa.ChunkedArray | pa.Array:
    """Decode a column of text. GDAL passes on the bare bytes of a shapefile that names no code page."""
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        cells = [cell or b"" for cell in column.cast(pa.binary()).to_pylist()]
        joined = text_of(path, b"\x1f".join(cells), encoding)  # All in one go, parted by ASCII's unit separator.
        return pa.array(joined.split("\x1f"))
    return column
