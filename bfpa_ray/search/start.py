"""Solutions that a run is to start from.

A solution's *entries* are its items as the user wrote them: numbers or ids of what is chosen, or a mask. A *saved
answer* is a solution in a family's own form, such as the output of `bfpa solve`. Its *assignment* is what else it says,
such as each customer's site. A `place` says where something comes from, for messages.
"""

import hashlib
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
from bfpa_ray.search.family import SavedAnswer, families
from bfpa_ray.search.problem import Problem, is_bit_vector

MAX_SOLUTIONS = 100_000
_MAX_ENTRIES = 1_000_000  # Of one solution.
_MAX_FILE_BYTES = 256 * 1024**2
_EXPECTED = "a list of solutions, a table of results, or a path"
_STORED_COLUMNS = ("solution", "instance", "instance_hash", "cost")
_FILLED_LINE = re.compile(r"^[^\S\n]*+(?!#(?:\s|$))\S.*", re.MULTILINE)  # Neither blank nor a comment.


class _Given(NamedTuple):
    """A solution as the user gave it. Only stored results have an instance, its hash and a cost."""

    place: str  # Where it comes from, for messages.
    entries: tuple[Any, ...]
    instance: str | None = None
    instance_hash: str | None = None
    cost: float | None = None

    def content(self) -> tuple[Any, ...]:
        """Return all the fields but the place."""
        return self[1:]


_Read = tuple[list[_Given], dict[str, str]]  # Solutions, and any assignment that came with them.


@dataclass(frozen=True, repr=False)
class Start:
    """Solutions to start from. Equal solutions make equal Starts, wherever they came from.

    Attributes:
        label: A name that holds a hash of the solutions.
        path: The file or folder that they were read from, if any.
        assignment: What else a family's saved answer says, for that family's own use.
    """

    label: str
    solutions: tuple[_Given, ...] = field(compare=False)
    path: Path | None = field(default=None, compare=False)
    assignment: Mapping[str, str] = field(default_factory=dict, compare=False)
    # The solutions' set bits, by the problem's fingerprint and name.
    _encoded: dict[tuple[str, str], list[Indices]] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return self.label

    def portable(self) -> str | list[list[Any]]:
        """Return the solutions as a TOML file would give them."""
        return str(self.path) if self.path else [list(solution.entries) for solution in self.solutions]

    def as_record(self) -> dict[str, Any]:
        """Return the solutions as the JSON that parses to an equal Start."""
        return {"solutions": [solution.content() for solution in self.solutions]}

    def is_ranked(self) -> bool:
        """Tell whether these are stored results, of which only the best need be used."""
        return self.solutions[0].cost is not None

    def for_problem(self, problem: Problem, n_members: int) -> list[Indices]:
        """Return the set bits of each solution. Of stored results, these are the best that fit into `n_members`."""
        key = problem.fingerprint, problem.name
        if key not in self._encoded:
            self._encoded[key] = [_encode(solution, problem) for solution in self._solutions_of(problem)]
        encoded = self._encoded[key]
        if len(encoded) > n_members and not self.is_ranked():
            raise InputError(
                f"{problem.name}: start has {len(encoded):,} solutions for {n_members:,} members. Raise pop_size."
            )
        return encoded[:n_members]

    def _solutions_of(self, problem: Problem) -> list[_Given]:
        """Pick a problem's solutions, best first. An instance whose numbers have changed since is known by its name."""
        matching = [solution for solution in self.solutions if solution.instance_hash in (None, problem.fingerprint)]
        if not matching:
            matching = [solution for solution in self.solutions if solution.instance == problem.name]
        if not matching:
            raise InputError(f"{self.path or 'start'}: has no solutions of {problem.name}.")
        sign = -1 if problem.maximize else 1
        return sorted(matching, key=lambda solution: sign * (solution.cost or 0))


def parse_start(value: Any) -> Start:
    """Parse solutions, a family's saved answer, a table of stored results, or the path of a file or results folder."""
    if isinstance(value, Start):
        return value
    path = Path(os.path.expanduser(value)).absolute() if isinstance(value, str | os.PathLike) else None
    if path:
        solutions, assignment = _from_path(path)
    elif _is_table(value):
        solutions, assignment = _from_table(value, "start")
    elif answer := _saved_answer(value, "start"):
        solutions, assignment = _from_answer(answer, "start[0]")
    else:
        solutions = _from_lists(value)
        assignment = {}
    if not 1 <= len(solutions) <= MAX_SOLUTIONS:
        count = f"more than {MAX_SOLUTIONS:,}" if solutions else "0"
        raise InputError(f"{path or 'start'}: has {count} solutions; give 1 to {MAX_SOLUTIONS:,}.")
    contents = json.dumps([solution.content() for solution in solutions])
    digest = hashlib.sha256(contents.encode()).hexdigest()[:16]
    return Start(f"given@{digest}", tuple(solutions), path, assignment)


def _encode(solution: _Given, problem: Problem) -> Indices:
    """Return a solution's set bits. A zero or one for each position is read as a mask, as an objective gets it."""
    entries = np.array(solution.entries)
    is_binary = set(solution.entries) <= {0, 1, "0", "1"}
    if is_binary and is_bit_vector(entries.astype(int), problem.solution_size()):
        entries = entries.astype(int).astype(bool)
    return problem.encode(entries, f"{solution.place}, on {problem.name}")


def _is_table(value: Any) -> bool:
    return hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns")


def _from_lists(value: Any) -> list[_Given]:
    """Take a list of solutions, or a single solution as a flat list."""
    if not isinstance(value, Iterable) or isinstance(value, Mapping) or getattr(value, "ndim", 1) == 0:
        raise ValueError(_EXPECTED)
    listed = [_entries_of(solution) for solution in itertools.islice(value, _MAX_ENTRIES + 1)]
    if len(listed) > _MAX_ENTRIES:
        raise InputError(f"start: is past the limit of {_MAX_ENTRIES:,} entries.")
    if listed and all(np.isscalar(entry) for entry in listed):
        listed = [listed]
    solutions = []
    try:
        for number, solution in enumerate(listed[: MAX_SOLUTIONS + 1]):
            entries = np.ravel(sorted(solution) if isinstance(solution, Set) else solution)
            solutions.append(_checked(f"start[{number}]", entries.tolist()))
    except (TypeError, ValueError):
        raise ValueError(_EXPECTED) from None
    return solutions


def _entries_of(solution: Any) -> Any:
    """Replace a family's answer by its entries, and leave anything else as it is."""
    is_plain = np.isscalar(solution) or isinstance(solution, Iterable)
    answer = None if is_plain else _saved_answer(solution, "start")
    return answer.entries if answer else solution


def _saved_answer(content: Any, place: object) -> SavedAnswer | None:
    """Return the answer of the first family that finds one in `content`, if any does."""
    answers = (family.saved_answer(content, str(place)) for family in families().values())
    return next(filter(None, answers), None)


def _from_answer(answer: SavedAnswer, place: object) -> _Read:
    try:
        return [_checked(place, answer.entries)], answer.assignment
    except TypeError:
        raise InputError(f"{place}: its solution must be a flat list.") from None


def _from_table(table: Any, place: object) -> _Read:
    import pyarrow as pa
    import pyarrow.dataset as ds

    return _from_dataset(ds.dataset(pa.table(table)), place)


def _from_dataset(dataset: Any, place: object) -> _Read:
    """Take the distinct solutions of stored runs, or a saved answer. Reading stops once there are too many."""
    names = dataset.schema.names
    if "solution" not in names:
        if answer := _saved_answer(dataset, place):
            return _from_answer(answer, place)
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
    # Rows are stored in the order that runs finish, which must not affect the result.
    return sorted(distinct, key=lambda solution: repr(solution.content())), {}


def _checked(place: object, entries: Any, instance: Any = None, instance_hash: Any = None, cost: Any = None) -> _Given:
    """Make a solution of a user's values. Raises TypeError if one of them is of the wrong kind."""
    is_flat = isinstance(entries, list) and {*map(type, entries)} <= {str, int, float, bool}
    is_named = isinstance(instance, str | None) and isinstance(instance_hash, str | None)
    if not is_flat or not is_named or not isinstance(cost, int | float | None):
        raise TypeError
    return _Given(str(place), tuple(entries), instance, instance_hash, cost)


def _from_path(path: Path) -> _Read:
    if os.path.isdir(path) or path.suffix == ".parquet":
        return _from_parquet(path)
    text = read_text(path, _MAX_FILE_BYTES)
    if re.match(r'\s*\{\s*"solutions"', text):
        return _from_record(text, path), {}
    if answer := _saved_answer(text, path):
        return _from_answer(answer, path)
    return list(itertools.islice(_from_lines(text, path), MAX_SOLUTIONS + 1)), {}


def _from_parquet(path: Path) -> _Read:
    """Read a results folder, one of its datasets, or a Parquet file."""
    import pyarrow as pa
    import pyarrow.dataset as ds

    try:
        runs = path / "runs"
        return _from_dataset(ds.dataset(runs if runs.is_dir() else path), path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: holds no results to start from ({str(error).splitlines()[0]}).") from None


def _from_record(text: str, path: Path) -> list[_Given]:
    """Read what `Start.as_record` wrote."""
    try:
        return [_checked(path, *solution) for solution in json.loads(text)["solutions"][: MAX_SOLUTIONS + 1]]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is not a list of solutions, as a results folder keeps them.") from None


def _from_lines(text: str, path: Path) -> Iterator[_Given]:
    """Read a solution from each line, and go no further into the text than the caller does."""
    number = 1
    counted_to = 0
    for line in _FILLED_LINE.finditer(text):
        number += text.count("\n", counted_to, line.start())
        counted_to = line.start()
        place = f"{path}, line {number}"
        if entries := _split_line(line[0], place):
            yield _Given(place, entries)


def _split_line(line: str, place: str) -> tuple[str, ...]:
    """Split a line into entries. Ids may have spaces in them, so only numbers are parted by spaces alone."""
    if re.fullmatch(r"[\d\s]*", line):
        parts = line.split(maxsplit=_MAX_ENTRIES)
    else:
        parts = re.split(r"[,;\t]", line.strip().strip("[]"), maxsplit=_MAX_ENTRIES)
    if len(parts) > _MAX_ENTRIES:
        raise InputError(
            f"{place}: is past the limit of {_MAX_ENTRIES:,} entries. Put each solution on a line of its own."
        )
    entries = (part.strip().strip('"') for part in parts)
    return tuple(entry for entry in entries if entry)
