"""Numbers as people write them: with decimal commas, thousands separators and currency signs."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.doubts import refuse_doubtful
from bfpa_ray.core.reading.sheets.sheet import Sheet, is_blank, raw_bytes, shown, typed_text, what_is_broken
from bfpa_ray.core.wording import quoted, spell
from bfpa_ray.errors import InputError

DURATIONS_NOTE = "durations are in seconds"
_SPACES = " '’\u00a0\u202f\u2009"
# A *unit* is a currency or the degree sign. A *bare* cell has been stripped of it.
_UNIT = r"(?:[A-Z]{0,2}\p{Sc}|EUR|USD|GBP|CHF|SEK|NOK|DKK|PLN|CZK|CAD|AUD|INR|JPY|CNY|kr\.?|zł|Kč|円|元|°)"
_MISSING = r"(?i)^(?:nan|na|n/a|#n/a|null|none|-+|–|)$"
_DURATION = r"^(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"  # As Python, pandas and Excel write it.
_OTHER_DIGITS = r"[^\P{Nd}0-9]"
_SAMPLE_ROWS = 1000
# Only a decimal point can be followed by other than three digits, or stand after other than one to three.
_DECIMAL_POINT = r"\.(?:\d{0,2}$|\d{4}|\d*[eE])|(?:^[+-]?0?|\d{4})\."


def _pattern(decimal: str, thousands: str) -> str:
    """Write the regular expression for a cell that is empty, or has a number with these marks."""
    separator = f"[{thousands}{_SPACES}]"
    in_threes = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"
    in_lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}"  # As in India: 12,34,567.
    whole = rf"(?:\d+|{in_threes}|{in_lakhs})"
    mantissa = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return rf"(?i)^(?:[+-]?{mantissa}(?:e[+-]?\d+)?|inf|infinity|)$"


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}  # By the name of the decimal mark.


class Field(NamedTuple):
    """Cells that share one way of writing numbers, such as a column or a whole matrix.

    Attributes:
        values: The cells, as text or as numbers.
        describe: Names the cell at an index, to begin a message.
        role: What the cells hold. Only the coordinates matter here: "latitude", "longitude", "x" and "y".
    """

    values: pa.Array
    describe: Callable[[int], str]
    role: str = ""

    def is_degrees(self) -> bool:
        return self.role in ("latitude", "longitude")

    def is_coordinate(self) -> bool:
        return self.is_degrees() or self.role in ("x", "y")


class _TextField(NamedTuple):
    """A field whose cells are text, with what they tell of their decimal mark."""

    field: Field
    bare: pa.Array  # Its cells without their units.
    possible_marks: list[str]  # Those with which all its cells are numbers.


def looks_numeric(values: pa.Array | Sequence[str]) -> np.ndarray:
    """Tell for each cell whether it is a number, with either decimal mark."""
    cells = _as_array(values)
    if not pa.types.is_string(cells.type):
        return np.ones(len(cells), bool)
    bare = _bare(cells)
    return (_fits(bare, "point") | _fits(bare, "comma")) & ~is_blank(bare)


def is_missing(values: pa.Array | Sequence[str]) -> np.ndarray:
    """Tell for each cell whether it is empty, or has one of the words that programs write for that."""
    cells = _as_array(values)
    if not pa.types.is_string(cells.type):
        return is_blank(cells)
    return pc.match_substring_regex(cells, _MISSING).to_numpy(zero_copy_only=False)


def share_numeric(column: pa.Array) -> float:
    """Return the share of numbers among the first cells that hold anything."""
    sample = column[:_SAMPLE_ROWS]
    filled = sample.filter(~is_missing(sample))
    return float(looks_numeric(filled).mean()) if len(filled) else 0.0


def holds_amounts(column: pa.Array) -> bool:
    """Tell whether a column mostly has numbers, be they followed by a word as in "40 t"."""
    if share_numeric(column) >= 0.5:
        return True
    return pa.types.is_string(column.type) and _has(column[:_SAMPLE_ROWS], r"^\d[\d.,]*\s*\pL+$")


def parse(sheet: Sheet, fields: Sequence[Field], decimal: str | None) -> tuple[list[Floats], str]:
    """Return each field's numbers, with NaN for an empty cell, and a note on anything that was assumed.

    Args:
        sheet: The table that they are from. Its delimiter is a clue to its decimal mark.
        fields: What to parse. A field that can have only one decimal mark settles that of the others.
        decimal: "point" or "comma", if the user has named the mark.
    """
    plain_numbers = _parse_plain(sheet, fields, decimal)
    if plain_numbers is not None:
        return plain_numbers, ""

    text_fields = {
        index: _examine(field, decimal) for index, field in enumerate(fields) if pa.types.is_string(field.values.type)
    }
    numbers = []
    note = ""
    for index, field in enumerate(fields):
        if index not in text_fields:
            numbers.append(_cast(field.values))
            continue
        _, bare, possible_marks = text_fields[index]
        if len(possible_marks) == 1:
            mark = possible_marks[0]
        else:
            mark = _settle_mark(sheet, field, bare, _marks_proven_for(field, text_fields.values()))
        if _has(bare, "[.,]" if mark == "comma" else ","):
            note = f"numbers have a decimal {mark}"
        elif _has(field.values, _DURATION):
            note = f"{DURATIONS_NOTE}, from hours:minutes:seconds"
        numbers.append(_parse_with_mark(bare, mark))
    return numbers, note


def _parse_plain(sheet: Sheet, fields: Sequence[Field], decimal: str | None) -> list[Floats] | None:
    """Parse fields the quick way, if they surely have plain numbers with decimal points. If not, return None."""
    if decimal == "comma" or (not decimal and sheet.delimiter == ";"):
        return None
    with suppress(pa.ArrowInvalid):
        numbers = [_cast(field.values) for field in fields]
        if decimal or all(_has_only_decimal_points(sheet, field) for field in fields):
            return numbers
    return None


def _parse_with_mark(bare: pa.Array, mark: str) -> Floats:
    thousands = "." if mark == "comma" else ","
    ungrouped = pc.replace_substring_regex(bare, f"[{thousands}{_SPACES}]", "")
    return _cast(pc.replace_substring(ungrouped, ",", "."))


def _has_only_decimal_points(sheet: Sheet, field: Field) -> bool:
    """Tell from a few cells, as most fields allow, that no point among plain numbers separates thousands."""
    text = field.values
    if not pa.types.is_string(text.type) or field.is_degrees():
        return True
    sample = text[:_SAMPLE_ROWS]
    if _has(sample, _DECIMAL_POINT) or _is_from_a_program(sheet, sample):
        return True
    # A look at the raw bytes is far quicker, but they may include cells that are not this field's.
    return b"." not in raw_bytes(text) or not _has(text, r"\.")


def _is_from_a_program(sheet: Sheet, text: pa.Array) -> bool:
    """Tell whether a field's numbers were plainly all written with three decimals.

    Programs that write a decimal comma part their columns by something else than commas or spaces. Yet people type
    15.000 anywhere, so some number must use its third place, and none but 0 may lack its point.
    """
    has_plain_delimiter = sheet.delimiter in (",", " ") and len(sheet.columns) > 1
    return has_plain_delimiter and _has(text, r"\.\d\d[1-9]$") and not _has(text, r"^-?[1-9]\d*$")


def _as_array(values: pa.Array | Sequence[str]) -> pa.Array:
    return values if isinstance(values, pa.Array) else pa.array(values, pa.string())


def _cast(values: pa.Array) -> Floats:
    """Convert numbers, or text that Arrow reads as numbers, to floats. An empty cell gives NaN."""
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
    spaces = f"[{_SPACES}]*"
    # Before a number there may be a unit, or the apostrophe with which spreadsheets mark text.
    values = pc.replace_substring_regex(values, rf"^(?:'|([+-]?){_UNIT}{spaces})([\d.,+-])", r"\1\2")
    return pc.replace_substring_regex(values, rf"(\d){spaces}{_UNIT}$", r"\1")


def _has(values: pa.Array, pattern: str) -> bool:
    """Tell whether a regular expression matches within any cell."""
    return bool(pc.any(pc.match_substring_regex(values, pattern)).as_py())


def _in_plain_digits(cell: str) -> str:
    # Of the compatible forms, only the full-width ones: a raised 2 is no digit of the number before it.
    cell = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    cell = "".join(str(unicodedata.decimal(char, char)) for char in cell)
    duration = re.match(_DURATION, cell)
    if not duration:
        return cell
    days, hours, minutes, seconds = map(float, duration.groups("0"))
    return typed_text(((days * 24 + hours) * 60 + minutes) * 60 + seconds)


def _fits(text: pa.Array, mark: str) -> np.ndarray:
    """Tell for each cell whether it is empty, or a number with this decimal mark."""
    return pc.match_substring_regex(text, _PATTERNS[mark]).to_numpy(zero_copy_only=False)


def _examine(field: Field, decimal: str | None) -> _TextField:
    """Find the decimal marks that a field of text may have. Refuse it if no mark makes numbers of all its cells."""
    bare = _bare(pc.if_else(is_missing(field.values), "", field.values))
    marks = [decimal] if decimal else list(_PATTERNS)
    fits = {mark: _fits(bare, mark) for mark in marks}

    is_number = np.logical_or.reduce(list(fits.values()))
    if not is_number.all():
        index = int(is_number.argmin())
        cell = shown(field.values[index].as_py())
        wanted = f"a number with a decimal {decimal}" if decimal else "a number"
        fault = what_is_broken(cell) or f"is {quoted(cell)}, which is not {wanted}."
        raise InputError(f"{field.describe(index)} {fault}")

    possible_marks = [mark for mark in marks if fits[mark].all()]
    if not possible_marks:
        first, second = sorted(int(fits[mark].argmin()) for mark in marks)
        raise InputError(
            f"{field.describe(second)} is {quoted(field.values[second])}, but an earlier cell is "
            f"{quoted(field.values[first])}. Use one decimal mark throughout."
        )
    return _TextField(field, bare, possible_marks)


def _marks_proven_for(field: Field, others: Iterable[_TextField]) -> set[str]:
    """Collect the marks of the other fields that can have only one, as far as they bear on this field."""
    proven = set()
    for other in others:
        if len(other.possible_marks) != 1:
            continue
        mark = other.possible_marks[0]
        # Coordinates are pasted from maps, with points in any country. So those say nothing of the other columns.
        if mark == "comma" or field.is_coordinate() or not other.field.is_coordinate():
            proven.add(mark)
    return proven


def _settle_mark(sheet: Sheet, field: Field, bare: pa.Array, proven: set[str]) -> str:
    """Settle the decimal mark of a field whose cells all read both ways, such as 15,000.

    `bare` is its cells without their units, and `proven` has the marks that other fields are known to use.
    """
    first_doubtful = pc.index(pc.match_substring_regex(bare, "[.,]"), True).as_py()
    if first_doubtful < 0:
        return "point"
    if field.is_degrees():  # They have no thousands.
        return "point" if "." in bare[first_doubtful].as_py() else "comma"
    if len(proven) == 1:
        return next(iter(proven))
    has_quoted_thousands = sheet.delimiter == "," and _has(bare, ",")
    if proven or not (has_quoted_thousands or _is_from_a_program(sheet, bare)):
        refuse_doubtful(
            f"{field.describe(first_doubtful)} is {quoted(field.values[first_doubtful])}, where the mark could be a "
            f"decimal or a thousands separator. Give {spell('decimal', 'point')} or {spell('decimal', 'comma')}."
        )
    return "point"
