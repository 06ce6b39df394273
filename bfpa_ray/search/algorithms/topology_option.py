"""The syntax of the setting `topology`. It is kept as canonical text, so that settings are plain data."""

import io
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bfpa_ray.core.reading.text import read_text
from bfpa_ray.core.values import checked, whole
from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.setup import MAX_ISLANDS

TOPOLOGIES = ("none", "ring", "torus", "star", "full", "hypercube", "random")
MAX_EDGES = 1_000_000  # Of a graph that is written out, since each stored run has them all in its settings.
_MAX_FILE_BYTES = 64 * 1024**2
_ARROW = re.compile(r"\s*(<?)-?>\s*")  # Any of >, ->, <> and <->, with the spaces around it.
_EDGE = re.compile(r"(?P<sender>\d{1,9})(?P<arrow><?>)(?P<receiver>\d{1,9})")
# NetworkX ends each line with the edge's attributes, which are {} if it has none.
_EDGE_IN_FILE = re.compile(r'"?(?P<sender>\d{1,9})"?[\s,;]+"?(?P<receiver>\d{1,9})"?[\s,;]*(\{\})?')


def parse_topology(value: Any) -> str:
    """Parse a name, random:K, or a graph: as text such as "0>1 1<>2", pairs, a NetworkX graph, or a file of pairs."""
    if hasattr(value, "is_directed"):  # A NetworkX graph.
        edges_back = () if value.is_directed() else (pair[::-1] for pair in value.edges())
        return _graph_text(itertools.chain(value.edges(), edges_back))
    if not isinstance(value, str | os.PathLike):
        return _graph_text(value)
    text = os.fspath(value).strip()
    if text.lower() in TOPOLOGIES:
        return text.lower()
    if match := re.fullmatch(r"(?i)random:(.*)", text):
        sender_count = checked("K in random:K", whole(1, MAX_ISLANDS - 1), match[1])
        return f"random:{sender_count}"
    if ">" in text:
        _check_edge_count(text.count(">"))
        return _graph_text(edges_in(text))
    if re.search(r"[./]", text) or os.path.isfile(text):
        return _graph_text(_edges_in_file(Path(os.path.expanduser(text))))
    hint = suggestion(text.lower(), TOPOLOGIES)
    raise ValueError(f'one of {", ".join(TOPOLOGIES)}, random:K, edges such as "0>1 1<>2", or a file.{hint}')


def edges_in(text: str) -> list[tuple[int, int]]:
    """List the pairs of sender and receiver in the text of a graph. The name of a topology has none."""
    if ">" not in text:
        return []
    edges = []
    for word in _ARROW.sub(r"\1>", text).split():
        match = _EDGE.fullmatch(word)
        if not match:
            raise InputError(f"topology: {quoted(word)} is not an edge such as 0>1, or 0<>1 for both ways.")
        sender = int(match["sender"])
        receiver = int(match["receiver"])
        edges.append((sender, receiver))
        if match["arrow"] == "<>":
            edges.append((receiver, sender))
    return edges


def _edges_in_file(path: Path) -> Iterator[tuple[int, int]]:
    """Read a sender and a receiver from each line. The first line may be a header, if it has no digit."""
    for position, (number, line) in enumerate(_filled_lines(path)):
        match = _EDGE_IN_FILE.fullmatch(line)
        if match:
            yield int(match["sender"]), int(match["receiver"])
        elif position > 0 or re.search(r"\d", line):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not two island numbers, sender and receiver.")


def _filled_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither blank nor a comment."""
    content = io.StringIO(read_text(path, _MAX_FILE_BYTES), newline=None)
    for number, line in enumerate(map(str.strip, content), 1):
        if line.strip(",;\t") and not line.startswith("# "):
            yield number, line


def _graph_text(pairs: Any) -> str:
    """Check some pairs of sender and receiver, and write them in canonical form, as in "0>1 1>0"."""
    island_number = whole(0)
    try:
        listed = list(itertools.islice(pairs, MAX_EDGES + 1))
        _check_edge_count(len(listed))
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
