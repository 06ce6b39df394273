"""Reading back an answer of `solve` to start from: a `Solution`, its JSON, or its table of customers and sites."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from bfpa_ray.errors import InputError
from bfpa_ray.search.family import SavedAnswer

_PLAN_HEADER = re.compile(r'"?customer"?(?P<delimiter>[,;\t])"?site\b')
# A spreadsheet would take some ids for formulas, so they were written behind an apostrophe.
_ADDED_APOSTROPHE = re.compile(r"^'(?='*\s*[-=+@])")


def saved_plan(content: Any, source_name: str) -> SavedAnswer | None:
    """Find the open sites and the assignment in an object, an Arrow dataset or a file's text, if it holds a plan."""
    if isinstance(content, str):
        if re.match(r"\s*\{", content):
            return _from_json(content, source_name)
        header = _PLAN_HEADER.match(content)
        return _from_csv(content, header["delimiter"], source_name) if header else None
    if hasattr(content, "site_numbers"):  # A `Solution`, with the numbers of its open sites.
        return SavedAnswer(list(content.site_numbers), _assignment_in(content.as_dict()))
    if hasattr(content, "to_table") and {"customer", "site"} <= set(content.schema.names):
        return _from_rows(content.to_table(columns=["customer", "site"]).to_pylist())
    return None


def _assignment_in(answer: Mapping[str, Any]) -> dict[str, str]:
    """Map each customer to its site, in an answer as JSON has it."""
    sites = answer.get("assignment", [])
    customers = answer.get("customers", range(len(sites)))
    return {str(customer): str(site) for customer, site in zip(customers, sites, strict=True) if site is not None}


def _from_rows(rows: Iterable[Mapping[str, Any]]) -> SavedAnswer:
    """Take the rows of a plan. Its open sites are those that serve someone."""
    pairs = [(str(row["customer"]), str(row["site"])) for row in rows if row["site"] not in (None, "")]
    return SavedAnswer(sorted({site for _, site in pairs}), dict(pairs))


def _from_json(text: str, source_name: str) -> SavedAnswer:
    try:
        answer = json.loads(text)
        return SavedAnswer(answer["open"], _assignment_in(answer))
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{source_name}: is not the output of bfpa solve --json.") from None


def _from_csv(text: str, delimiter: str, source_name: str) -> SavedAnswer:
    reader = csv.DictReader(io.StringIO(text), delimiter=delimiter)
    try:
        return _from_rows({column: _id_in(row[column]) for column in ("customer", "site")} for row in reader)
    except (csv.Error, KeyError):
        raise InputError(
            f"{source_name}, line {reader.line_num}: is not a row of a plan, under customer and site."
        ) from None


def _id_in(cell: str | None) -> str:
    return _ADDED_APOSTROPHE.sub("", cell or "")
