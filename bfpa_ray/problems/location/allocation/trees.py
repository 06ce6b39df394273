"""An index for coordinates, which stores no links at all. A link's key is the square of its straight line.

Sites and customers each lie in a k-d tree whose node k has the children 2k and 2k + 1. A node of the customers' tree
knows the widest reach within it, and one of the sites' tree knows the box around its open sites.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.kernels import inlined, variant
from bfpa_ray.problems.location.allocation.index import (
    BEYOND,
    Found,
    gather,
    key_for,
    next_open,
    note_flip,
    set_reach,
    signed,
    tighten,
)
from bfpa_ray.problems.location.allocation.metric import Metric, cost_at, key_below, metric_of
from bfpa_ray.problems.location.service.points import PointService

# At most, and more than half as many at least.
_CUSTOMERS_IN_A_LEAF = 24
_SITES_IN_A_LEAF = 4
_EMPTY = -1
_SEVERAL = -2
_ONE = np.uint64(1)
_TWO = np.uint64(2)


class Trees(NamedTuple):
    """The k-d trees of a map. Customers are numbered as their tree has them. Sites keep their numbers."""

    metric: Metric
    points: Floats  # Three rows: x, y and z of the customers.
    weight: Floats
    boxes: Floats  # For each node, its least x, y and z, and then its greatest.
    leaf_size: int
    site_points: Floats  # A row for each site.
    leaf_sites: Indices  # A row for each leaf. The dummy site's number fills it up.
    site_leaf: Indices


class TreeIndex(NamedTuple):
    trees: Trees
    reach: Floats
    widest: Floats  # No reach in a node is wider.
    open_boxes: Floats
    only_open: Indices  # A node's open site, if it has just one.
    pending: Indices
    pending_keys: Floats


def trees_of(service: PointService, sites: Indices) -> tuple[Trees, Indices]:
    """Build the trees, and the customer that each of their numbers stands for."""
    cost_function = service.cost_function
    geography = service.geography
    points = service.in_space(geography.customers)
    site_points = service.in_space(geography.sites[sites])
    leaves = _leaves(points, _CUSTOMERS_IN_A_LEAF)
    leaf_sites = _leaves(site_points, _SITES_IN_A_LEAF)
    customers = leaves.ravel()[: points.shape[1]]
    weight = cost_function.weights if cost_function.radius is None else cost_function.uncovered
    trees = Trees(
        metric_of(service),
        np.ascontiguousarray(points[:, customers]),
        np.ones(len(customers)) if weight is None else weight[customers],
        _boxes(points, leaves),
        leaves.shape[1],
        np.ascontiguousarray(site_points.T),
        leaf_sites,
        np.argsort(leaf_sites.ravel())[: len(sites)] // leaf_sites.shape[1],
    )
    return trees, customers


def tree_index(trees: Trees) -> TreeIndex:
    nodes = 2 * len(trees.leaf_sites)
    farthest = trees.metric.farthest
    return TreeIndex(
        trees,
        reach=np.full(len(trees.weight), farthest),
        widest=np.full(len(trees.boxes), farthest),
        open_boxes=np.tile(np.repeat([math.inf, -math.inf], 3), (nodes, 1)),
        only_open=np.full(nodes, _EMPTY),
        pending=np.zeros(64, np.int64),
        pending_keys=np.zeros(64),
    )


def _leaves(points: Floats, most: int) -> Indices:
    """Split points into a row for each leaf. The number after the last point fills up the last rows."""
    count = points.shape[1]
    leaves = 1 << (-(-count // most) - 1).bit_length()
    rows = np.minimum(np.arange(leaves * -(-count // leaves)), count)[None]
    padded = np.append(points, np.full((3, 1), math.nan), axis=1)  # NaN sorts last.
    while len(rows) < leaves:
        within = padded[:, rows]
        widths = np.nan_to_num(np.fmax.reduce(within, axis=2) - np.fmin.reduce(within, axis=2))
        order = np.argsort(within[widths.argmax(axis=0), np.arange(len(rows))], axis=1, kind="stable")
        rows = np.take_along_axis(rows, order, axis=1).reshape(2 * len(rows), -1)
    return rows


def _boxes(points: Floats, leaves: Indices) -> Floats:
    low = np.append(points, np.full((3, 1), math.inf), axis=1)[:, leaves].min(axis=2).T
    high = np.append(points, np.full((3, 1), -math.inf), axis=1)[:, leaves].max(axis=2).T
    boxes = np.zeros((2 * len(leaves), 6))
    while len(low):
        boxes[len(low) : 2 * len(low)] = np.hstack([low, high])
        low = np.minimum(low[:-1:2], low[1::2])
        high = np.maximum(high[:-1:2], high[1::2])
    return boxes


@variant(gather, TreeIndex)
def _gather(index: TreeIndex, site: int, found: Found) -> int:
    trees = index.trees
    count = np.uint64(0)
    node = _ONE
    x = trees.site_points[site, 0]
    y = trees.site_points[site, 1]
    z = trees.site_points[site, 2]
    first_leaf = np.uint64(len(trees.boxes) // 2)
    size = np.uint64(trees.leaf_size)
    xs = trees.points[0]
    ys = trees.points[1]
    zs = trees.points[2]
    while node:
        if _key_to_box(trees.boxes, node, x, y, z) <= index.widest[node]:
            if node < first_leaf:
                node *= _TWO
                continue
            first = (node - first_leaf) * size
            for customer in range(first, min(first + size, np.uint64(len(xs)))):
                key = _square(xs[customer] - x, ys[customer] - y, zs[customer] - z)
                found.customer[count] = customer
                found.key[count] = key
                count += np.uint64(key <= index.reach[customer])
        while node & _ONE:
            node >>= _ONE
        node += np.uint64(node > 0)
    for at in range(count):
        found.cost[at] = cost_at(trees.metric, found.key[at], trees.weight[found.customer[at]])
    return signed(count)


@variant(set_reach, TreeIndex)
def _set_reach(index: TreeIndex, customer: int, key: float) -> None:
    reach = min(key, index.trees.metric.farthest)
    is_wider = reach > index.reach[customer]
    index.reach[customer] = reach
    node = len(index.widest) // 2 + customer // index.trees.leaf_size if is_wider else 0
    while node and index.widest[node] < reach:
        index.widest[node] = reach
        node //= 2


@variant(tighten, TreeIndex)
def _tighten(index: TreeIndex) -> None:
    widest = index.widest
    first_leaf = len(index.widest) // 2
    size = index.trees.leaf_size
    for leaf in range(first_leaf):
        widest[first_leaf + leaf] = -1.0
        for reach in index.reach[leaf * size : (leaf + 1) * size]:
            widest[first_leaf + leaf] = max(widest[first_leaf + leaf], reach)
    for node in range(first_leaf - 1, 0, -1):
        widest[node] = max(widest[2 * node], widest[2 * node + 1])


@variant(key_for, TreeIndex)
def _key_for(index: TreeIndex, customer: int, price: float) -> float:
    return key_below(index.trees.metric, price, index.trees.weight[customer])


@variant(note_flip, TreeIndex)
def _note_flip(index: TreeIndex, site: int, is_open: Mask) -> None:
    trees = index.trees
    boxes = index.open_boxes
    only = index.only_open
    node = len(trees.leaf_sites) + trees.site_leaf[site]
    only[node] = _EMPTY
    for axis in range(3):
        boxes[node, axis] = math.inf
        boxes[node, 3 + axis] = -math.inf
    for member in trees.leaf_sites[trees.site_leaf[site]]:
        if member < len(trees.site_leaf) and is_open[member]:
            only[node] = member if only[node] == _EMPTY else _SEVERAL
            for axis in range(3):
                boxes[node, axis] = min(boxes[node, axis], trees.site_points[member, axis])
                boxes[node, 3 + axis] = max(boxes[node, 3 + axis], trees.site_points[member, axis])
    while node > 1:
        node //= 2
        left = 2 * node
        right = 2 * node + 1
        only[node] = only[right] if only[left] == _EMPTY else only[left] if only[right] == _EMPTY else _SEVERAL
        for axis in range(3):
            boxes[node, axis] = min(boxes[left, axis], boxes[right, axis])
            boxes[node, 3 + axis] = max(boxes[left, 3 + axis], boxes[right, 3 + axis])


@variant(next_open, TreeIndex)
def _next_open(
    index: TreeIndex, customer: int, after: float, skipped: int, is_open: Mask, ceiling: float
) -> tuple[int, float, float]:
    trees = index.trees
    pending = index.pending
    keys = index.pending_keys
    x = trees.points[0, customer]
    y = trees.points[1, customer]
    z = trees.points[2, customer]
    dummy = len(trees.site_leaf)
    first_leaf = len(trees.leaf_sites)
    best = dummy
    least = trees.metric.farthest
    depth = 1
    pending[0] = 1
    keys[0] = _key_to_box(index.open_boxes, 1, x, y, z)
    while depth:
        depth -= 1
        node = pending[depth]
        to_box = keys[depth]
        if to_box > least:
            continue
        only = index.only_open[node]
        if only >= 0:  # The box is that site's point.
            if only != skipped and (to_box < least or only < best):
                best = only
                least = to_box
        elif node >= first_leaf:
            for site in trees.leaf_sites[node - first_leaf]:
                if site != dummy and site != skipped and is_open[site]:
                    point = trees.site_points[site]
                    key = _square(point[0] - x, point[1] - y, point[2] - z)
                    if key < least or (key == least and site < best):
                        best = site
                        least = key
        else:
            left = _key_to_box(index.open_boxes, 2 * node, x, y, z)
            right = _key_to_box(index.open_boxes, 2 * node + 1, x, y, z)
            pending[depth] = 2 * node + (left <= right)
            keys[depth] = max(left, right)
            pending[depth + 1] = 2 * node + (left > right)
            keys[depth + 1] = min(left, right)
            depth += 2
    if best == dummy:
        return dummy, BEYOND, ceiling
    return best, least, min(cost_at(trees.metric, least, trees.weight[customer]), ceiling)


@inlined
def _key_to_box(boxes: Floats, node: int | np.uint64, x: float, y: float, z: float) -> float:
    box = boxes[np.uint64(node)]
    return _square(_outside(x, box[0], box[3]), _outside(y, box[1], box[4]), _outside(z, box[2], box[5]))


@inlined
def _outside(value: float, low: float, high: float) -> float:
    gap = low - value if low - value > value - high else value - high
    return gap if gap > 0 else 0.0


@inlined
def _square(x: float, y: float, z: float) -> float:
    return x * x + y * y + z * z
