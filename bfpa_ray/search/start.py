"""Solutions that a run is to start from."""

import csv
import hashlib
import io
import itertools
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.reading.text import read_text
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.instance import MAX_SITES
from bfpa_ray.search.problem import Problem, is_bit_vector

MAX_SOLUTIONS = 100_000
_MAX_FILE_BYTES = 256 * 1024**2
_EXPECTED = "a list of solutions, a table of results, or a path"
_STORED_COLUMNS = ("solution", "instance", "instance_hash", "cost")
_FILLED_LINE = re.compile(r"^[^\S\n]*+(?!#(?:\s|$))\S.*", re.MULTILINE)  # Neither blank nor a comment.
_PLAN_HEADER = re.compile(r'"?customer"?([,;\t])"?site\b')
# A spreadsheet would take some ids for formulas, so they were written behind an apostrophe.
_ADDED_APOSTROPHE = re.compile(r"^'(?='*\s*[-=+@])")


class _Given(NamedTuple):
    place: str
    entries: tuple[Any, ...]
    # These three come from stored results only.
    instance: str | None = None
    instance_hash: str | None = None
    cost: float | None = None


_Read = tuple[list[_Given], dict[str, str]]  # Solutions, and any assignment that came with them.


@dataclass(frozen=True, repr=False)
class Start:
    """Solutions to start from. Equal solutions make equal Starts, wherever they came from."""

    label: str
    solutions: tuple[_Given, ...] = field(compare=False)
    path: Path | None = field(default=None, compare=False)
    assignment: Mapping[str, str] = field(default_factory=dict, compare=False)  # Of an answer of `solve`, by customer.
    _encoded: dict[tuple[str, str], list[Indices]] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return self.label

    def portable(self) -> str | list[list[Any]]:
        """Return the solutions as a TOML file would give them."""
        return str(self.path) if self.path else [list(given.entries) for given in self.solutions]

    def as_record(self) -> dict[str, Any]:
        """Return the solutions as the JSON that parses to an equal Start."""
        return {"solutions": [given[1:] for given in self.solutions]}

    def is_ranked(self) -> bool:
        """Tell whether these are stored results, of which only the best need be used."""
        return self.solutions[0].cost is not None

    def for_problem(self, problem: Problem, room: int) -> list[Indices]:
        """Return the set bits of each solution. Of stored results, these are the best that fit into `room` members."""
        key = problem.fingerprint, problem.name
        if key not in self._encoded:
            self._encoded[key] = [_encode(given, problem) for given in self._chosen(problem)]
        encoded = self._encoded[key]
        if len(encoded) > room and not self.is_ranked():
            raise InputError(
                f"{problem.name}: start has {len(encoded):,} solutions for {room:,} members. Raise pop_size."
            )
        return encoded[:room]

    def _chosen(self, problem: Problem) -> list[_Given]:
        """Pick a problem's solutions, best first. An instance whose numbers have changed since is known by its name."""
        own = [given for given in self.solutions if given.instance_hash in (None, problem.fingerprint)]
        own = own or [given for given in self.solutions if given.instance == problem.name]
        if not own:
            raise InputError(f"{self.path or 'start'}: has no solutions of {problem.name}.")
        return sorted(own, key=lambda given: (given.cost or 0) * (-1 if problem.maximize else 1))


def parse_start(value: Any) -> Start:
    """Parse solutions, an answer of `solve`, a table of stored results, or the path of a file or a results folder."""
    if isinstance(value, Start):
        return value
    path = Path(os.path.expanduser(value)).absolute() if isinstance(value, str | os.PathLike) else None
    assignment = _assignment_in(value.as_dict()) if hasattr(value, "site_numbers") else {}
    if path:
        solutions, assignment = _from_path(path)
    else:
        solutions, assignment = _from_table(value, "start") if _is_table(value) else (_from_lists(value), assignment)
    if not 1 <= len(solutions) <= MAX_SOLUTIONS:
        count = f"more than {MAX_SOLUTIONS:,}" if solutions else "0"
        raise InputError(f"{path or 'start'}: has {count} solutions; give 1 to {MAX_SOLUTIONS:,}.")
    digest = hashlib.sha256(json.dumps([given[1:] for given in solutions]).encode()).hexdigest()[:16]
    return Start(f"given@{digest}", tuple(solutions), path, assignment)


def _encode(given: _Given, problem: Problem) -> Indices:
    entries = np.array(given.entries)
    if set(given.entries) <= {0, 1, "0", "1"} and is_bit_vector(entries.astype(int), problem.solution_size()):
        entries = entries.astype(int).astype(bool)  # As an objective gets them.
    return problem.encode(entries, f"{given.place}, on {problem.name}")


def _is_table(value: Any) -> bool:
    return hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns")


def _from_lists(value: Any) -> list[_Given]:
    listed = [value] if hasattr(value, "site_numbers") else value
    if not isinstance(listed, Iterable) or isinstance(listed, Mapping) or getattr(listed, "ndim", 1) == 0:
        raise ValueError(_EXPECTED)
    listed = [getattr(one, "site_numbers", one) for one in itertools.islice(listed, MAX_SITES + 1)]
    if len(listed) > MAX_SITES:
        raise InputError(f"start: is past the limit of {MAX_SITES:,} entries.")
    if listed and all(np.isscalar(one) for one in listed):
        listed = [listed]
    try:
        return [
            _checked(f"start[{at}]", np.ravel(sorted(one) if isinstance(one, Set) else one).tolist())
            for at, one in enumerate(listed[: MAX_SOLUTIONS + 1])
        ]
    except (TypeError, ValueError):
        raise ValueError(_EXPECTED) from None


def _assignment_in(answer: Mapping[str, Any]) -> dict[str, str]:
    sites = answer.get("assignment", [])
    return dict(zip(map(str, answer.get("customers", range(len(sites)))), map(str, sites), strict=True))


def _from_assignment(rows: Iterable[Mapping[str, Any]], place: object) -> _Read:
    """Take the table that `solve` writes. Its open sites are those that serve someone."""
    pairs = [(str(row["customer"]), str(row["site"])) for row in rows if row["site"] not in (None, "")]
    return [_Given(str(place), tuple(sorted({site for _, site in pairs})))], dict(pairs)


def _from_table(table: Any, place: object) -> _Read:
    import pyarrow as pa
    import pyarrow.dataset as ds

    return _from_dataset(ds.dataset(pa.table(table)), place)


def _from_dataset(dataset: Any, place: object) -> _Read:
    """Take the distinct solutions of stored runs, or a plan. Reading stops once there are too many."""
    names = dataset.schema.names
    if "solution" not in names:
        if {"customer", "site"} <= {*names}:
            return _from_assignment(dataset.to_table(columns=["customer", "site"]).to_pylist(), place)
        raise InputError(f"{place}: has no solution column.")
    distinct: set[_Given] = set()
    for batch in dataset.to_batches(columns=[name for name in _STORED_COLUMNS if name in names]):
        for row in batch.to_pylist():
            entries = row.pop("solution")
            try:
                distinct.add(_checked(place, [] if entries is None else entries, **row))
            except TypeError:
                raise InputError(f"{place}: each solution must be a flat list, and each cost a number.") from None
        if len(distinct) > MAX_SOLUTIONS:
            break
    return sorted(distinct, key=lambda given: repr(given[1:])), {}  # Rows are stored in the order that runs finish.


def _checked(place: object, entries: Any, instance: Any = None, instance_hash: Any = None, cost: Any = None) -> _Given:
    """Make a solution of a user's values. Raises TypeError if one of them is of the wrong kind."""
    is_flat = isinstance(entries, list) and {*map(type, entries)} <= {str, int, float, bool}
    is_named = isinstance(instance, str | None) and isinstance(instance_hash, str | None)
    if not is_flat or not is_named or not isinstance(cost, int | float | None):
        raise TypeError
    return _Given(str(place), tuple(entries), instance, instance_hash, cost)


def _from_path(path: Path) -> _Read:
    if os.path.isdir(path) or path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.dataset as ds

        try:
            return _from_dataset(ds.dataset(path / "runs" if (path / "runs").is_dir() else path), path)
        except FileNotFoundError:
            raise InputError(f"{path}: no such file.") from None
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path}: holds no results to start from ({str(error).splitlines()[0]}).") from None
    text = read_text(path, _MAX_FILE_BYTES)
    if re.match(r"\s*\{", text):
        return _from_json(text, path)
    if header := _PLAN_HEADER.match(text):
        return _from_plan(text, header[1], path)
    return list(itertools.islice(_from_lines(text, path), MAX_SOLUTIONS + 1)), {}


def _from_json(text: str, path: Path) -> _Read:
    try:
        answer = json.loads(text)
        if "solutions" in answer:
            return [_checked(path, *solution) for solution in answer["solutions"][: MAX_SOLUTIONS + 1]], {}
        return [_checked(path, answer["open"])], _assignment_in(answer)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is not the output of bfpa solve --json.") from None


def _from_plan(text: str, delimiter: str, path: Path) -> _Read:
    rows = csv.DictReader(io.StringIO(text), delimiter=delimiter)
    pairs = ({name: _ADDED_APOSTROPHE.sub("", row[name] or "") for name in ("customer", "site")} for row in rows)
    try:
        return _from_assignment(pairs, path)
    except (csv.Error, KeyError):
        raise InputError(f"{path}, line {rows.line_num}: is not a row of a plan, under customer and site.") from None


def _from_lines(text: str, path: Path) -> Iterator[_Given]:
    """Read a solution from each line, and go no further into the text than the caller does."""
    number = 1
    counted_to = 0
    for line in _FILLED_LINE.finditer(text):
        number += text.count("\n", counted_to, line.start())
        counted_to = line.start()
        place = f"{path}, line {number}"
        if entries := _entries(line[0], place):
            yield _Given(place, entries)


def _entries(line: str, place: str) -> tuple[str, ...]:
    """Split a line into ids. Ids may have spaces in them, so only numbers are parted by spaces alone."""
    if re.fullmatch(r"[\d\s]*", line):
        parts = line.split(maxsplit=MAX_SITES)
    else:
        parts = re.split(r"[,;\t]", line.strip().strip("[]"), maxsplit=MAX_SITES)
    if len(parts) > MAX_SITES:
        raise InputError(
            f"{place}: is past the limit of {MAX_SITES:,} entries. Put each solution on a line of its own."
        )
    return tuple(filter(None, (part.strip().strip('"') for part in parts)))
