"""The ways in which code can depend on something that no hash of it covers."""

import re
import sys
from collections.abc import Collection

# Libraries whose results follow from their arguments, but for the functions that `_READS` matches.
_PURE = set(
    """
    abc array bfpa_ray bisect builtins cmath collections contextlib copy copyreg dataclasses decimal enum fractions
    functools graphlib hashlib heapq itertools logging math numbers operator random re statistics string struct time
    types typing warnings argparse networkx numba numpy pandas polars pyarrow scipy sklearn
    """.split()  # noqa: SIM905
)
_READS = re.compile(
    r"(read|load|scan|fetch|open).*|genfromtxt|fromfile|fromregex|memmap|memory_map|io|objmode|csv|parquet|dataset"
    r"|feather|DataSource|ExcelFile|HDFStore|LazyFrame|ParquetFile"
)
_OUR_READERS = {"load", "read_results"}
_OPAQUE_BUILTINS = {"open", "input", "eval", "exec", "globals", "vars", "__import__"}


def doubts_of(libraries: Collection[str], names: Collection[str], builtins: Collection[str]) -> set[str]:
    """List what may change unseen in code that uses these modules, names and built-in functions."""
    doubts = {f"{name}()" for name in _OPAQUE_BUILTINS.intersection(builtins)}
    for library in libraries:
        top = library.partition(".")[0].lstrip("_")
        if top not in _PURE:
            doubts.add(top)
        elif top == "bfpa_ray":
            if library == top or not _OUR_READERS.isdisjoint(_offered_by(library, ())):
                doubts |= {f"{top}.{name}" for name in _OUR_READERS.intersection(names)}
        else:
            known = _offered_by(library, names)
            doubts |= {f"{top}.{name}" for name in names if _READS.fullmatch(name) and name in known}
            doubts |= {library for part in library.split(".")[1:2] if part == "io"}
    return doubts


def _offered_by(library: str, names: Collection[str]) -> set[str]:
    """List what a module has, and what those of its submodules have that are among `names`."""
    if library not in sys.modules:  # It is imported inside a function, and is not there to look into.
        return set(names)
    offered = set(vars(sys.modules[library]))
    for name in names:
        if f"{library}.{name}" in sys.modules:
            offered |= _offered_by(f"{library}.{name}", names)
    return offered
