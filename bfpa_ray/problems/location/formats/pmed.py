"""Beasley's p-median files: `nodes edges p`, and a row `i j length` for each edge. Costs are shortest paths."""

import numpy as np

from bfpa_ray.core.reading.text import stem
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.instance import Instance, check_size
from bfpa_ray.problems.location.service.base import MAX_PAIRS
from bfpa_ray.problems.location.service.matrix import MatrixService

_LINES_LOOKED_AT = 20


def is_pmed(tokens: Tokens) -> bool:
    """Tell whether a file has the header of this format, and mostly rows that could be edges."""
    header, *lines = tokens.peek_lines(_LINES_LOOKED_AT)
    if len(header) != 3 or not all(word.isdecimal() and len(word) < 10 for word in header):
        return False
    nodes, _, medians = map(int, header)
    are_edges = [len(line) == 3 and all(map(str.isdecimal, line[:2])) for line in lines]
    return 1 <= medians <= nodes and 2 * sum(are_edges) > len(are_edges)


def read_pmed(tokens: Tokens, fixed_cost: float) -> Instance:
    """Read a graph whose nodes are all sites and customers, and of which exactly p are to open."""
    from scipy import sparse

    header = tokens.take(3, "the header")
    file_and_line = tokens.file_and_line(-1)
    nodes, edges, medians = map(int, header)
    if (header % 1).any() or not 1 <= medians <= nodes or edges > MAX_PAIRS:
        raise InputError(
            f"{file_and_line}: the header must count the nodes, the edges, and the medians among the nodes."
        )
    check_size(file_and_line, nodes, nodes)
    lengths = _read_edges(tokens, nodes, edges)
    starts, ends = np.array(list(lengths), np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.array(list(lengths.values())), (starts, ends)), shape=(nodes, nodes))
    ids = [str(node) for node in range(1, nodes + 1)]
    return Instance(
        np.full(nodes, fixed_cost),
        MatrixService(sparse.csgraph.dijkstra(graph, directed=False)).with_lengths_as_distances(),
        name=stem(tokens.path),
        site_ids=ids,
        customer_ids=ids,
        count=Count(medians, medians),
        copy=False,
    )


def _read_edges(tokens: Tokens, nodes: int, edges: int) -> dict[tuple[int, int], float]:
    """Read each edge's length, by its two nodes. Those are counted from 0, and the lesser comes first."""
    lengths = {}
    for edge in range(edges):
        first, second, length = tokens.take(3, f"edge {edge + 1:,} of {edges:,}").tolist()
        for node in (first, second):
            if node % 1 or not 1 <= node <= nodes:
                raise tokens.error(f"there is no node {node:g}; they run from 1 to {nodes}", -1)
        # Of two rows for one edge the last counts, as it does in the published optima.
        lengths[int(min(first, second)) - 1, int(max(first, second)) - 1] = length
    if not tokens.at_end():
        raise tokens.error(f"extra data after the {edges:,} edges of the header")
    return lengths
