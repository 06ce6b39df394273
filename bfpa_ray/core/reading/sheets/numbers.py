"""Numbers as people write them: with decimal commas, thousands separators and currency signs."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import doubt
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, shown, typed_text, what_is_broken
from bfpa_ray.errors import InputError, quoted

IN_SECONDS = "durations are in seconds"
_SPACES = " '’\u00a0\u202f\u2009"
_UNIT = r"(?:[A-Z]{0,2}\p{Sc}|EUR|USD|GBP|CHF|SEK|NOK|DKK|PLN|CZK|CAD|AUD|INR|JPY|CNY|kr\.?|zł|Kč|円|元|°)"
_MISSING = r"(?i)^(?:nan|na|n/a|#n/a|null|none|-+|–|)$"
_DURATION = r"^(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"  # As Python, pandas and Excel write it.
_OTHER_DIGITS = r"[^\P{Nd}0-9]"
_SAMPLE_ROWS = 1000
# Only a decimal point can be followed by other than three digits, or stand after other than one to three.
_DECIMAL_POINT = r"\.(?:\d{0,2}$|\d{4}|\d*[eE])|(?:^[+-]?0?|\d{4})\."


def _pattern(decimal: str, thousands: str) -> str:
    gap = f"[{thousands}{_SPACES}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
    return rf"(?i)^(?:[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf|infinity|)$"


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


class Field(NamedTuple):
    """Cells that share one way of writing numbers, and how to speak of one of them."""

    values: pa.Array
    describe: Callable[[int], str]
    role: str = ""

    def is_degrees(self) -> bool:
        return self.role in ("latitude", "longitude")

    def is_coordinate(self) -> bool:
        return self.is_degrees() or self.role in ("x", "y")


def looks_numeric(values: pa.Array | Sequence[str]) -> np.ndarray:
    values = values if isinstance(values, pa.Array) else pa.array(values, pa.string())
    if not pa.types.is_string(values.type):
        return np.ones(len(values), bool)
    bare = _bare(values)
    return (_fits(bare, "point") | _fits(bare, "comma")) & ~is_blank(bare)


def is_missing(values: pa.Array | Sequence[str]) -> np.ndarray:
    """Tell whether a cell is empty, or has one of the words that programs write for that."""
    values = values if isinstance(values, pa.Array) else pa.array(values, pa.string())
    if not pa.types.is_string(values.type):
        return is_blank(values)
    return pc.match_substring_regex(values, _MISSING).to_numpy(zero_copy_only=False)


def share_numeric(column: pa.Array) -> float:
    """Return the share of numbers among the first cells that hold anything."""
    filled = column[:_SAMPLE_ROWS].filter(~is_missing(column[:_SAMPLE_ROWS]))
    return float(looks_numeric(filled).mean()) if len(filled) else 0.0


def holds_amounts(column: pa.Array) -> bool:
    """Tell whether a column mostly has numbers, be they followed by a word as in "40 t"."""
    if share_numeric(column) >= 0.5:
        return True
    return pa.types.is_string(column.type) and _has(column[:_SAMPLE_ROWS], r"^\d[\d.,]*\s*\pL+$")


def parse(sheet: Sheet, fields: Sequence[Field], decimal: str | None) -> tuple[list[Floats], str]:
    """Return each field's numbers, with NaN for an empty cell, and a note on anything that was assumed."""
    if decimal != "comma" and (decimal or sheet.delimiter != ";"):
        with suppress(pa.ArrowInvalid):
            numbers = [_cast(field.values) for field in fields]
            if decimal or all(_has_only_decimal_points(sheet, field) for field in fields):
                return numbers, ""
    texts = [
        _bare(pc.if_else(is_missing(field.values), "", field.values)) if pa.types.is_string(field.values.type) else None
        for field in fields
    ]
    marks = [
        _possible_marks(field, text, decimal) if text is not None else []
        for field, text in zip(fields, texts, strict=True)
    ]
    proofs = [(field, possible[0]) for field, possible in zip(fields, marks, strict=True) if len(possible) == 1]
    numbers = []
    note = ""
    for field, text, possible in zip(fields, texts, marks, strict=True):
        if text is None:
            numbers.append(_cast(field.values))
            continue
        # Coordinates are pasted from maps, with points in any country. So those say nothing of the other columns.
        proven = {
            mark for other, mark in proofs if mark == "comma" or field.is_coordinate() or not other.is_coordinate()
        }
        mark = possible[0] if len(possible) == 1 else _settle(sheet, field, text, proven)
        if _has(text, "[.,]" if mark == "comma" else ","):
            note = f"numbers have a decimal {mark}"
        elif _has(field.values, _DURATION):
            note = f"{IN_SECONDS}, from hours:minutes:seconds"
        digits = pc.replace_substring_regex(text, f"[{'.' if mark == 'comma' else ','}{_SPACES}]", "")
        numbers.append(_cast(pc.replace_substring(digits, ",", ".")))
    return numbers, note


def _has_only_decimal_points(sheet: Sheet, field: Field) -> bool:
    """Tell from a few cells, as most fields allow, that no point among plain numbers separates thousands."""
    text = field.values
    if not pa.types.is_string(text.type) or field.is_degrees():
        return True
    sample = text[:_SAMPLE_ROWS]
    if _has(sample, _DECIMAL_POINT) or _is_from_a_program(sheet, sample):
        return True
    return b"." not in bytes(text.buffers()[2] or b"") or not _has(text, r"\.")  # The first look is far quicker.


def _is_from_a_program(sheet: Sheet, text: pa.Array) -> bool:
    """Tell whether a field's numbers were plainly all written with three decimals.

    Programs that write a decimal comma part their columns by something else than commas or spaces. Yet people type
    15.000 anywhere, so some number must use its third place, and none but 0 may lack its point.
    """
    has_plain_delimiter = sheet.delimiter in (",", " ") and len(sheet.columns) > 1
    return has_plain_delimiter and _has(text, r"\.\d\d[1-9]$") and not _has(text, r"^-?[1-9]\d*$")


def _cast(values: pa.Array) -> Floats:
    if pa.types.is_string(values.type) and (blank := is_blank(values)).any():
        values = pc.if_else(blank, None, values)
    return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _bare(values: pa.Array) -> pa.Array:
    """Strip cells of their units, and write other scripts' digits and durations as plain numbers."""
    if not _has(values, r"[^0-9.,-]"):
        return values
    if _has(values, f"{_OTHER_DIGITS}|{_DURATION}"):
        values = pa.array(map(_in_plain_digits, values.to_pylist()), pa.string())
    values = pc.replace_substring(values, "−", "-")
    gap = f"[{_SPACES}]*"
    values = pc.replace_substring_regex(values, rf"^(?:'|([+-]?){_UNIT}{gap})([\d.,+-])", r"\1\2")
    return pc.replace_substring_regex(values, rf"(\d){gap}{_UNIT}$", r"\1")


def _has(values: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(values, pattern)).as_py())


def _in_plain_digits(cell: str) -> str:
    # Of the compatible forms, only the full-width ones: a raised 2 is no digit of the number before it.
    cell = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    cell = "".join(str(unicodedata.decimal(char, char)) for char in cell)
    if not (duration := re.match(_DURATION, cell)):
        return cell
    days, hours, minutes, seconds = map(float, duration.groups("0"))
    return typed_text(((days * 24 + hours) * 60 + minutes) * 60 + seconds)


def _fits(text: pa.Array, mark: str) -> np.ndarray:
    return pc.match_substring_regex(text, _PATTERNS[mark]).to_numpy(zero_copy_only=False)


def _possible_marks(field: Field, text: pa.Array, decimal: str | None) -> list[str]:
    fits = {mark: _fits(text, mark) for mark in ([decimal] if decimal else _PATTERNS)}
    for at in np.flatnonzero(~np.logical_or.reduce(list(fits.values())))[:1]:
        way = f" with a decimal {decimal}" if decimal else ""
        cell = shown(field.values[at].as_py())
        raise InputError(
            f"{field.describe(at)} {what_is_broken(cell) or f'is {quoted(cell)}, which is not a number{way}.'}"
        )
    possible = [mark for mark, fit in fits.items() if fit.all()]
    if not possible:
        first, second = sorted(int(np.argmin(fit)) for fit in fits.values())
        raise InputError(
            f"{field.describe(second)} is {quoted(field.values[second])}, but an earlier cell is "
            f"{quoted(field.values[first])}. Use one decimal mark throughout."
        )
    return possible


def _settle(sheet: Sheet, field: Field, text: pa.Array, proven: set[str]) -> str:
    """Settle the decimal mark of a field whose cells all read both ways, such as 15,000."""
    doubtful = pc.index(pc.match_substring_regex(text, "[.,]"), True).as_py()
    if doubtful < 0:
        return "point"
    cell = text[doubtful].as_py()
    if field.is_degrees():  # They have no thousands.
        return "point" if "." in cell else "comma"
    if len(proven) == 1:
        return next(iter(proven))
    has_quoted_thousands = sheet.delimiter == "," and _has(text, ",")
    if proven or not (has_quoted_thousands or _is_from_a_program(sheet, text)):
        doubt(
            f"{field.describe(doubtful)} is {quoted(field.values[doubtful])}, where the mark could be a decimal "
            "or a thousands separator. Give --decimal point or --decimal comma."
        )
    return "point"
