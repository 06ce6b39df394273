"""The ways in which code can depend on something that no hash of it covers."""

import re
import sys
from collections.abc import Collection

# Libraries whose results follow from their arguments, but for the functions that `_READS` matches.
_PURE = set(
    """
    abc array bfpa_ray bisect builtins cmath collections contextlib copy copyreg dataclasses decimal enum fractions
    functools heapq itertools logging math numbers operator random re statistics string struct time types typing
    warnings argparse networkx numba numpy pandas polars pyarrow scipy sklearn
    """.split()  # noqa: SIM905
)
_READS = re.compile(r"(read|load|scan|fetch).*|genfromtxt|fromfile|memmap|open.*|io|objmode|csv|parquet|dataset")
_OPAQUE_BUILTINS = {"open", "input", "eval", "exec", "globals", "vars", "__import__"}


def doubts_of(libraries: Collection[str], names: Collection[str], builtins: Collection[str]) -> set[str]:
    """List what may change unseen in code that uses these modules, names and built-in functions."""
    doubts = {f"{name}()" for name in _OPAQUE_BUILTINS.intersection(builtins)}
    for library in libraries:
        top = library.partition(".")[0].lstrip("_")
        if top not in _PURE:
            doubts.add(top)
        elif top != "bfpa_ray":
            # A module that is imported inside a function may not be there to look into.
            known = vars(sys.modules[library]) if library in sys.modules else names
            doubts |= {f"{top}.{name}" for name in names if _READS.fullmatch(name) and name in known}
            doubts |= {library for part in library.split(".")[1:2] if part == "io"}
    return doubts
