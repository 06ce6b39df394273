"""Solutions that a run is to start from."""

import csv
import hashlib
import io
import json
import os
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.arrays import Indices
from bfpa_ray.errors import InputError
from bfpa_ray.inputs.text import read_text
from bfpa_ray.problems.problem import Problem, is_bit_vector

MAX_SOLUTIONS = 100_000
_MAX_FILE_BYTES = 256 * 1024**2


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
    path = Path(value).expanduser().absolute() if isinstance(value, str | os.PathLike) else None
    assignment = _assignment_in(value.as_dict()) if hasattr(value, "site_numbers") else {}
    if path:
        solutions, assignment = _from_path(path)
    else:
        solutions, assignment = _from_table(value, "start") if _is_table(value) else (_from_lists(value), assignment)
    if not 1 <= len(solutions) <= MAX_SOLUTIONS:
        raise InputError(f"{path or 'start'}: has {len(solutions):,} solutions; give 1 to {MAX_SOLUTIONS:,}.")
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
    if not isinstance(listed, Iterable) or isinstance(listed, Mapping):
        raise ValueError("a list of solutions, a table of results, or a path")
    listed = [getattr(one, "site_numbers", one) for one in listed]
    if listed and all(np.isscalar(one) for one in listed):
        listed = [listed]
    return [
        _Given(f"start[{at}]", tuple(np.ravel(sorted(one) if isinstance(one, Set) else one).tolist()))
        for at, one in enumerate(listed)
    ]


def _assignment_in(answer: Mapping[str, Any]) -> dict[str, str]:
    sites = answer.get("assignment", [])
    return dict(zip(map(str, answer.get("customers", range(len(sites)))), map(str, sites), strict=True))


def _from_assignment(rows: Iterable[Mapping[str, Any]], place: object) -> _Read:
    """Take the table that `solve` writes. Its open sites are those that serve someone."""
    pairs = [(str(row["customer"]), str(row["site"])) for row in rows if row["site"] not in (None, "")]
    return [_Given(str(place), tuple(sorted({site for _, site in pairs})))], dict(pairs)


def _from_table(table: Any, place: object) -> _Read:
    import pyarrow as pa

    table, names = pa.table(table), ["solution", "instance", "instance_hash", "cost"]
    if "solution" not in table.column_names:
        if {"customer", "site"} <= {*table.column_names}:
            return _from_assignment(table.to_pylist(), place)
        raise InputError(f"{place}: has no solution column.")
    rows = table.select([name for name in names if name in table.column_names]).to_pylist()
    distinct = {_Given(str(place), tuple(row.pop("solution") or ()), **row) for row in rows}
    return sorted(distinct, key=lambda given: repr(given[1:])), {}  # Rows are stored in the order that runs finish.


def _from_path(path: Path) -> _Read:
    if path.is_dir() or path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            return _from_table(pq.read_table(path / "runs" if (path / "runs").is_dir() else path), path)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path}: holds no results to start from ({str(error).splitlines()[0]}).") from None
    text = read_text(path, _MAX_FILE_BYTES)
    if text.lstrip().startswith("{"):
        try:
            answer = json.loads(text)
            if "solutions" in answer:
                return [_Given(str(path), tuple(entries), *rest) for entries, *rest in answer["solutions"]], {}
            return [_Given(str(path), tuple(answer["open"]))], _assignment_in(answer)
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}: is not the output of bfpa solve --json.") from None
    if header := re.match(r'"?customer"?([,;\t])"?site\b', text):
        rows = csv.DictReader(io.StringIO(text), delimiter=header[1])
        # A spreadsheet would take some ids for formulas, so they were written behind an apostrophe.
        plain = (
            {name: re.sub(r"^'(?=\s*[-=+@])", "", row[name] or "") for name in ("customer", "site")} for row in rows
        )
        return _from_assignment(plain, path)
    lines = enumerate(map(_entries, text.splitlines()), 1)
    return [_Given(f"{path}, line {number}", entries) for number, entries in lines if entries], {}


def _entries(line: str) -> tuple[str, ...]:
    """Split a line into ids. Ids may have spaces in them, so only numbers are parted by spaces alone."""
    line = "" if line.split()[:1] == ["#"] else line
    parts = line.split() if re.fullmatch(r"[\d\s]*", line) else re.split(r"[,;\t]", line.strip().strip("[]"))
    return tuple(filter(None, (part.strip().strip('"') for part in parts)))
