"""Users' own problems. They come as objects or as FILE.py:NAME, so this family reads no files."""

from types import MappingProxyType

from bfpa_ray.search.family import Family


class CustomFamily(Family):
    """Problems that are a number of bits and an objective."""

    title = "problems of your own"
    exports = MappingProxyType({"BinaryProblem": "problem"})  # A class that it adds to `bfpa_ray`, and its module.


FAMILY = CustomFamily()
