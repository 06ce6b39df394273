"""The optional GIS libraries.

Each is imported only for a table that needs it. So a shape stays text in its cell until its points are read, and plain
points in degrees need none of them.
"""

import importlib
from types import ModuleType

from bfpa_ray.errors import InputError

_INSTALL = "Install the extra gis, by pip install '.[gis]' in the folder of bfpa-ray"


def library(name: str, needed_for: str) -> ModuleType:
    """Import pyogrio, pyproj or shapely. `needed_for` begins the refusal, as in "a.shp: is a GIS file"."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{needed_for}, which takes {name}. {_INSTALL}.") from None
