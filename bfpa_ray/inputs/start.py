"""Solutions that a run is to start from."""

import hashlib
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


@dataclass(frozen=True, repr=False)
class Start:
    """Equal solutions make equal Starts, wherever they came from."""

    label: str
    solutions: tuple[_Given, ...] = field(compare=False)
    path: Path | None = field(default=None, compare=False)
    _encoded: dict[tuple[str, str], list[Indices]] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return self.label

    def portable(self) -> str | list[list[Any]]:
        """As a TOML file would give it."""
        return str(self.path) if self.path else [list(given.entries) for given in self.solutions]

    def for_problem(self, problem: Problem, room: int) -> list[Indices]:
        """The set bits of each solution. Of stored results, these are the best that fit into `room` members."""
        key = problem.fingerprint, problem.name
        if key not in self._encoded:
            self._encoded[key] = [_encode(given, problem) for given in self._chosen(problem)]
        encoded = self._encoded[key]
        if len(encoded) > room and self.solutions[0].cost is None:
            raise InputError(
                f"{problem.name}: start has {len(encoded):,} solutions for {room:,} members. Raise pop_size."
            )
        return encoded[:room]

    def _chosen(self, problem: Problem) -> list[_Given]:
        """An instance whose numbers have changed since is known by its name."""
        own = [given for given in self.solutions if given.instance_hash in (None, problem.fingerprint)]
        own = own or [given for given in self.solutions if given.instance == problem.name]
        if not own:
            raise InputError(f"{self.path or 'start'}: has no solutions of {problem.name}.")
        return sorted(own, key=lambda given: (given.cost or 0) * (-1 if problem.maximize else 1))


def parse_start(value: Any) -> Start:
    """From solutions, an answer of `solve`, a table of stored results, or the path of a file or a results folder."""
    if isinstance(value, Start):
        return value
    path = Path(value).expanduser().absolute() if isinstance(value, str | os.PathLike) else None
    solutions = _from_path(path) if path else _from_table(value, "start") if _is_table(value) else _from_lists(value)
    if not 1 <= len(solutions) <= MAX_SOLUTIONS:
        raise InputError(f"{path or 'start'}: has {len(solutions):,} solutions; give 1 to {MAX_SOLUTIONS:,}.")
    digest = hashlib.sha256(json.dumps([given[1:] for given in solutions]).encode()).hexdigest()[:16]
    return Start(f"given@{digest}", tuple(solutions), path)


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


def _from_table(table: Any, place: object) -> list[_Given]:
    import pyarrow as pa

    table, names = pa.table(table), ["solution", "instance", "instance_hash", "cost"]
    if "solution" not in table.column_names:
        raise InputError(f"{place}: has no solution column.")
    rows = table.select([name for name in names if name in table.column_names]).to_pylist()
    distinct = {_Given(str(place), tuple(row.pop("solution") or ()), **row) for row in rows}
    return sorted(distinct, key=lambda given: repr(given[1:]))  # Rows are stored in the order that runs finish.


def _from_path(path: Path) -> list[_Given]:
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
            return [_Given(str(path), tuple(json.loads(text)["open"]))]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}: is not the output of bfpa solve --json.") from None
    lines = enumerate(map(_entries, text.splitlines()), 1)
    return [_Given(f"{path}, line {number}", entries) for number, entries in lines if entries]


def _entries(line: str) -> tuple[str, ...]:
    """Ids may have spaces in them, so only numbers are parted by spaces alone."""
    line = "" if line.split()[:1] == ["#"] else line
    parts = line.split() if re.fullmatch(r"[\d\s]*", line) else re.split(r"[,;\t]", line.strip().strip("[]"))
    return tuple(filter(None, (part.strip().strip('"') for part in parts)))
