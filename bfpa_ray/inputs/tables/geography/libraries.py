"""The optional GIS libraries."""

import importlib
from types import ModuleType

from bfpa_ray.errors import InputError

INSTALL = "Install the extra gis, by pip install '.[gis]' in the folder of bfpa-ray"


class MissingExtra(InputError):
    """A table needs a GIS library that is not installed."""


def library(name: str, need: str) -> ModuleType:
    """Import pyogrio, pyproj or shapely. `need` begins the refusal, and says what it is needed for."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingExtra(f"{need}, which takes {name}. {INSTALL}.") from None
