"""The optional GIS libraries.

Each is imported only for a table that needs it. So a shape stays text in its cell until its points are read, and plain
points in degrees need none of them.
"""

import importlib
from types import ModuleType

from bfpa_ray.errors import InputError

_INSTALL = "Install the extra gis, by pip install '.[gis]' in the folder of bfpa-ray"


def library(name: str, need: str) -> ModuleType:
    """Import pyogrio, pyproj or shapely. `need` begins the refusal, and says what it is needed for."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{need}, which takes {name}. {_INSTALL}.") from None
