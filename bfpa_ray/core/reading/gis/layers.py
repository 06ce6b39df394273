"""The files that GDAL reads for us: shapefiles, zipped or not, GeoPackages and FlatGeobuf."""

import io
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.gis.libraries import library
from bfpa_ray.core.reading.gis.systems import system_named
from bfpa_ray.core.reading.sheets.delimited import text_of
from bfpa_ray.core.reading.sheets.frames import from_arrow
from bfpa_ray.core.reading.sheets.sheet import Sheet, check_archive, check_cells, chosen_part
from bfpa_ray.errors import InputError

_SHAPEFILE = b"\x00\x00\x27\x0a"


def is_gis_file(path: Path, content: bytes) -> bool:
    if content.startswith(b"PK\x03\x04"):
        return any(name.lower().endswith(".shp") for name in zipfile.ZipFile(io.BytesIO(content)).namelist())
    return content.startswith((_SHAPEFILE, b"SQLite format 3", b"fgb\x03")) or path.suffix.lower() == ".dbf"


def from_gis_file(path: Path, content: bytes, part: str | None, kind: str, encoding: str | None) -> Sheet:
    pyogrio = library("pyogrio", f"{path}: is a GIS file")
    source = str(path.absolute())
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_archive(path, archive)
        members = {Path(name).stem: name for name in archive.namelist() if _is_shapefile(name)}
        source = f"/vsizip/{{{source}}}/{members[chosen_part(path, [*members], part, kind, 'layer')]}"
        part = None
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's remarks, as on the measures of points.
            names = [name for name, _ in pyogrio.list_layers(source) if name != "layer_styles"]  # That is QGIS's own.
            layer = chosen_part(path, names, part, kind, "layer")
            facts = pyogrio.read_info(source, layer=layer)
            check_cells(path, facts["features"] * (len(facts["fields"]) + 1))
            is_recoded = facts["driver"] == "ESRI Shapefile" and encoding and not _declares_utf8(path)
            has_own_key = facts["fid_column"].lower() not in ("", "fid", "ogc_fid")
            _, table = pyogrio.read_arrow(
                source, layer=layer, encoding=encoding if is_recoded else None, return_fids=has_own_key
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cure = " Its .shx, .dbf and .prj must lie beside it." * content.startswith(_SHAPEFILE)
        raise InputError(f"{path}: cannot be read: {str(error).partition('. ')[0].rstrip('.')}.{cure}") from None
    if content.startswith(_SHAPEFILE) and not len(facts["fields"]) and not path.with_suffix(".dbf").exists():
        doubt(f"{path}: has no columns but its shapes. If it should have, put its .dbf beside it.", "no-dbf")
    geometry = facts["geometry_type"] and (facts["geometry_name"] or "wkb_geometry")
    names = ["geometry" if name == geometry else name for name in table.column_names]
    sheet = from_arrow(path, pa.table([_in_unicode(path, column, encoding) for column in table.columns], names))
    return replace(sheet, geometry=geometry and "geometry", system=system_named(facts["crs"]), is_layer=True)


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
        return pa.array(text_of(path, b"\x1f".join(cells), encoding).split("\x1f"))
    return column
