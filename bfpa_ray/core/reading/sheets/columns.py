"""What the reader of a table knows of its columns before it is opened."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple


class Expected(NamedTuple):
    """What a caller expects of a table. That helps to find its delimiter, its header and its layout in JSON.

    Attributes:
        name: What messages call a data frame. In a file of several sheets, layers or parts, it picks the one so named.
        is_known: Tells whether a word is the usual name of some column.
        only_column: The name of the column that a plain list of numbers stands for.
        may_be_matrix: Whether it may be a matrix, with labels above and beside it, and not a list of records.
        sides: The two kinds of thing that label a matrix, such as sites and customers.
        side_named: Tells which of those a word names, if either.
    """

    name: str
    is_known: Callable[[str], bool] = lambda _: False
    only_column: str = "value"
    may_be_matrix: bool = False
    sides: tuple[str, str] = ("row", "column")
    side_named: Callable[[str], str | None] = lambda _: None


@lru_cache(maxsize=4096)
def normalised(name: str) -> str:
    """Return a name without its case, punctuation or unit: "Net Weight (kg)" becomes netweight."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    without_brackets = re.sub(r"\(.*?\)|\[.*?\]", "", folded)
    without_currency = re.sub(r"[\s_](eur|usd|gbp|chf)\s*$", "", without_brackets)
    return re.sub(r"[\W_]+", "", without_currency)
