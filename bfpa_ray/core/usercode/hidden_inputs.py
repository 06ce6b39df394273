"""The ways in which code can depend on something that no hash of it covers, such as a file or the environment."""

import re
import sys
from collections.abc import Collection

# Libraries whose results follow from their arguments, but for the functions that `_READER_NAMES` matches.
_PURE_LIBRARIES = set(
    """
    abc array bfpa_ray bisect builtins cmath collections contextlib copy copyreg dataclasses decimal enum fractions
    functools graphlib hashlib heapq itertools logging math numbers operator random re statistics string struct time
    types typing warnings argparse networkx numba numpy pandas polars pyarrow scipy sklearn
    """.split()  # noqa: SIM905
)
_READER_NAMES = re.compile(
    r"(read|load|scan|fetch|open).*|genfromtxt|fromfile|fromregex|memmap|memory_map|io|objmode|csv|parquet|dataset"
    r"|feather|DataSource|ExcelFile|HDFStore|LazyFrame|ParquetFile"
)
_OUR_READERS = {"load", "read_results"}
_OPAQUE_BUILTINS = {"open", "input", "eval", "exec", "globals", "vars", "__import__"}


def hidden_inputs(libraries: Collection[str], names: Collection[str], builtins: Collection[str]) -> set[str]:
    """List what some code uses that may give it other values while its hash stays the same.

    Args:
        libraries: The installed modules that it uses.
        names: The attributes and strings that it mentions, any of which may name a function of those.
        builtins: The built-in names that it uses.
    """
    inputs = {f"{name}()" for name in _OPAQUE_BUILTINS.intersection(builtins)}
    for library in libraries:
        inputs |= _inputs_through(library, names)
    return inputs


def _inputs_through(library: str, names: Collection[str]) -> set[str]:
    parts = library.split(".")
    package = parts[0].lstrip("_")
    if package not in _PURE_LIBRARIES:
        return {package}
    if package == "bfpa_ray":
        offers_readers = library == package or not _OUR_READERS.isdisjoint(_offered_by(library, ()))
        return {f"{package}.{name}" for name in _OUR_READERS.intersection(names)} if offers_readers else set()
    offered = _offered_by(library, names)
    inputs = {f"{package}.{name}" for name in names if name in offered and _READER_NAMES.fullmatch(name)}
    if parts[1:2] == ["io"]:  # Such as scipy.io.
        inputs.add(library)
    return inputs


def _offered_by(library: str, names: Collection[str]) -> set[str]:
    """List what a module has, and what those of its submodules have that are among `names`."""
    if library not in sys.modules:  # It is imported inside a function, and is not there to look into.
        return set(names)
    offered = set(vars(sys.modules[library]))
    for name in names:
        if f"{library}.{name}" in sys.modules:
            offered |= _offered_by(f"{library}.{name}", names)
    return offered
