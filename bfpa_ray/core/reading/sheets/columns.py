"""What the reader of a table knows of its columns before it is opened."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple


class Expected(NamedTuple):
    """What a caller expects of a table. That helps to find its delimiter, its heading and its layout in JSON."""

    name: str  # It names a data frame, and picks the sheet, layer or part of a file that has several.
    is_known: Callable[[str], bool] = lambda _: False  # Whether a word is the usual name of some column.
    only_column: str = "value"  # What a plain list of numbers holds.
    may_be_matrix: bool = False
    sides: tuple[str, str] = ("row", "column")  # The two kinds of thing that label a matrix.
    side_named: Callable[[str], str | None] = lambda _: None  # Which of those a word names, if either.


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Return a name without its case, punctuation or unit: "Fixed Cost (€)" becomes fixedcost."""
    name = re.sub(r"\(.*?\)|\[.*?\]", "", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"[\W_]+", "", re.sub(r"[\s_](eur|usd|gbp|chf)\s*$", "", name))
