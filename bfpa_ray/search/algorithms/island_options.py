"""The two island settings that have a syntax of their own. Each is kept as canonical text, so it is plain data."""

import io
import itertools
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bfpa_ray.core.reading.text import read_text
from bfpa_ray.core.values import checked, whole
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.search.algorithms.registry import algorithm_reference

TOPOLOGIES = ("none", "ring", "torus", "star", "full", "hypercube", "random")
DEFAULT_ISLAND = "default"
_EDGE = re.compile(r"(\d{1,9})(<?>)(\d{1,9})")
_MAX_FILE_BYTES = 64 * 1024**2
MAX_ISLANDS = 4096
MAX_EDGES = 1_000_000  # Of a graph that is written out, since each stored run has them all in its settings.
_MAX_ISLAND_SETTINGS_LENGTH = 1_000_000


def parse_topology(value: Any) -> str:
    """Parse a name, random:K, or a graph: as text such as "0>1 1<>2", pairs, a NetworkX graph, or a file of pairs."""
    if hasattr(value, "is_directed"):
        edges_back = () if value.is_directed() else (pair[::-1] for pair in value.edges())
        return _graph_text(itertools.chain(value.edges(), edges_back))
    if not isinstance(value, str | os.PathLike):
        return _graph_text(value)
    text = os.fspath(value).strip()
    if text.lower() in TOPOLOGIES:
        return text.lower()
    if match := re.fullmatch(r"(?i)random:(.*)", text):
        return f"random:{checked('K in random:K', whole(1, MAX_ISLANDS - 1), match[1])}"
    if ">" in text:
        _check_edge_count(text.count(">"))
        return _graph_text(edges_in(text))
    if re.search(r"[./]", text) or os.path.isfile(text):
        return _graph_text(_edges_in_file(Path(os.path.expanduser(text))))
    hint = suggestion(text.lower(), TOPOLOGIES)
    raise ValueError(f'one of {", ".join(TOPOLOGIES)}, random:K, edges such as "0>1 1<>2", or a file.{hint}')


def edges_in(text: str) -> list[tuple[int, int]]:
    """List the pairs of sender and receiver. A topology that has a name has none."""
    edges = []
    for word in re.sub(r"\s*(<?)-?>\s*", r"\1>", text).split() if ">" in text else ():
        if not (match := _EDGE.fullmatch(word)):
            raise InputError(f"topology: {quoted(word)} is not an edge such as 0>1, or 0<>1 for both ways.")
        sender = int(match[1])
        receiver = int(match[3])
        edges += [(sender, receiver), *([(receiver, sender)] * (match[2] == "<>"))]
    return edges


def _edges_in_file(path: Path) -> Iterable[tuple[int, int]]:
    content = io.StringIO(read_text(path, _MAX_FILE_BYTES), newline=None)
    lines = ((number, line.strip()) for number, line in enumerate(content, 1))
    for at, (number, line) in enumerate(one for one in lines if one[1].strip(",;\t") and not one[1].startswith("# ")):
        if match := re.fullmatch(r'"?(\d{1,9})"?[\s,;]+"?(\d{1,9})"?[\s,;]*(\{\})?', line):
            yield int(match[1]), int(match[2])
        elif at or re.search(r"\d", line):  # The first line may be a header.
            raise InputError(f"{path}, line {number}: {quoted(line)} is not two island numbers, sender and receiver.")


def _graph_text(pairs: Any) -> str:
    try:
        listed = list(itertools.islice(pairs, MAX_EDGES + 1))
        _check_edge_count(len(listed))
        island_number = whole(0)
        edges = {(island_number(sender), island_number(receiver)) for sender, receiver in listed}
    except InputError:
        raise
    except (TypeError, ValueError):
        raise ValueError("a name, or pairs of island numbers: sender and receiver") from None
    if not edges or any(sender == receiver for sender, receiver in edges):
        raise ValueError("a graph with at least one edge, and none from an island to itself")
    return " ".join(f"{sender}>{receiver}" for sender, receiver in sorted(edges))


def _check_edge_count(count: int) -> None:
    if count > MAX_EDGES:
        raise InputError(f"topology has more than {MAX_EDGES:,} edges, which is the limit. Give full, or random:K.")


def parse_island_settings(value: Any) -> str:
    """Parse text such as "p=0.2 phi=0.01; algorithm=memetic; default", or a list of dicts."""
    entries = entries_in(value) if isinstance(value, str) else value
    if not isinstance(entries, list | tuple) or not entries or not all(isinstance(one, Mapping) for one in entries):
        raise ValueError('a list of dicts, or text such as "p=0.2; algorithm=memetic"')
    if len(entries) > MAX_ISLANDS:
        raise InputError(f"island_settings has {len(entries):,} entries, and a run at most {MAX_ISLANDS:,} islands.")
    if any(isinstance(given, list | tuple | Mapping) for entry in entries for given in entry.values()):
        raise InputError("island_settings: an entry gives one value for each name, and no list or table.")
    entries = [{str(name).replace("-", "_"): one for name, one in entry.items()} for entry in entries]
    for entry in entries:
        if "algorithm" in entry:
            entry["algorithm"] = checked("algorithm in island_settings", algorithm_reference, entry["algorithm"])
    return entries_text(entries)


def entries_in(text: str) -> list[dict[str, str]]:
    """Split the text of island_settings into a dict for each kind of island."""
    if len(text) > _MAX_ISLAND_SETTINGS_LENGTH:
        raise InputError(f"island_settings is longer than the limit of {_MAX_ISLAND_SETTINGS_LENGTH:,} characters.")
    try:
        entries = [
            [word.partition("=") for word in shlex.split(part) if word != DEFAULT_ISLAND] for part in text.split(";")
        ]
    except ValueError:
        raise InputError(
            f"island_settings: {quoted(text)} leaves a quotation open, or has a semicolon within a value."
        ) from None
    for name, _, _ in (word for entry in entries for word in entry if not word[2]):
        raise InputError(f"island_settings: {quoted(name)} must be NAME=VALUE. A semicolon parts the islands.")
    for entry in entries:
        if len({name.replace("-", "_") for name, _, _ in entry}) < len(entry):
            raise InputError(f"island_settings: {quoted(text)} gives one island a name twice. A semicolon parts them.")
    return [{name: value for name, _, value in entry} for entry in entries]


def entries_text(entries: Iterable[Mapping[str, Any]]) -> str:
    words = ([shlex.quote(f"{name}={value}") for name, value in sorted(entry.items())] for entry in entries)
    return "; ".join(" ".join(entry) or DEFAULT_ISLAND for entry in words)


def algorithms_in(texts: Iterable[str | None]) -> set[str]:
    """Collect the algorithms that some values of island_settings name."""
    return {entry["algorithm"] for text in texts for entry in entries_in(text or "") if "algorithm" in entry}
