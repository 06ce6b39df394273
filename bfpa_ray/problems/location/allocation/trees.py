"""An index for coordinates, which stores no links at all. A link's key is the square of its straight line.

Sites and customers each lie in a k-d tree. The root is node 1, node k has the children 2k and 2k + 1, and the leaves
are the second half of the nodes. A node of the customers' tree knows the widest reach within it, and one of the sites'
tree knows the box around its open sites.

A customer's *reach* is the greatest key that still matters to it. A *dummy site* is always open, and serves each
customer at a high cost, its *ceiling*. Links to it have the key BEYOND, which is infinite.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.kernels import inlined, variant
from bfpa_ray.problems.location.allocation.index import (
    BEYOND,
    GatheredLinks,
    gather,
    key_for,
    next_open,
    note_flip,
    note_shrunk_reaches,
    set_reach,
    signed,
)
from bfpa_ray.problems.location.allocation.metric import Metric, cost_at, key_below, metric_of
from bfpa_ray.problems.location.rounding import padded_length
from bfpa_ray.problems.location.service.points import PointService

# A leaf has room for at most so many, and for more than half as many.
_CUSTOMERS_IN_A_LEAF = 24
_SITES_IN_A_LEAF = 4
# What `only_open` holds for a node that has no open site, or more than one.
_EMPTY = -1
_SEVERAL = -2
_STACK_SIZE = 64  # More than the depth of any tree.
_ONE = np.uint64(1)
_TWO = np.uint64(2)


class Trees(NamedTuple):
    """The k-d trees of a map. Customers are numbered in the order of their tree's leaves. Sites keep their numbers.

    Attributes:
        metric: Turns keys into costs. Its `farthest` is the greatest key at which a site is of any use.
        points: Three rows: the x, y and z of the customers.
        weight: Each customer's cost for a unit of distance or, under a radius, its cost if it is not covered.
        boxes: A row for each node of the customers' tree: its least x, y and z, and then its greatest.
        leaf_size: The number of customers in a leaf. The last leaves may have fewer.
        site_points: A row of x, y and z for each site.
        leaf_sites: A row for each leaf of the sites' tree, with its sites. The dummy site's number fills it up.
        site_leaf: Each site's row in `leaf_sites`.
    """

    metric: Metric
    points: Floats
    weight: Floats
    boxes: Floats
    leaf_size: int
    site_points: Floats
    leaf_sites: Indices
    site_leaf: Indices


class TreeIndex(NamedTuple):
    """The trees, with the state that one search keeps of them.

    Attributes:
        trees: The shared, read-only trees.
        reach: The greatest key that `gather` finds for each customer.
        widest: For each node of the customers' tree, an upper bound on the reaches within it.
        open_boxes: For each node of the sites' tree, the box around its open sites, in the form of `Trees.boxes`.
        only_open: For each such node, its open site if it has just one; else _EMPTY or _SEVERAL.
        pending: Working space: a stack of the nodes that a search has yet to visit.
        pending_keys: Working space: the key to the box of each of those.
    """

    trees: Trees
    reach: Floats
    widest: Floats
    open_boxes: Floats
    only_open: Indices
    pending: Indices
    pending_keys: Floats


def trees_of(service: PointService, sites: Indices) -> tuple[Trees, Indices]:
    """Build the trees. Also return the instance's customer that each of their customers' numbers stands for."""
    points = service.in_space(service.geography.customers)
    leaves = _leaves(points, _CUSTOMERS_IN_A_LEAF)
    customers = leaves.ravel()[: points.shape[1]]

    site_points = service.in_space(service.geography.sites[sites])
    leaf_sites = _leaves(site_points, _SITES_IN_A_LEAF)
    site_positions = np.argsort(leaf_sites.ravel())[: len(sites)]

    cost_function = service.cost_function
    weight = cost_function.weights if cost_function.radius is None else cost_function.uncovered
    trees = Trees(
        metric=metric_of(service),
        points=np.ascontiguousarray(points[:, customers]),
        weight=np.ones(len(customers)) if weight is None else weight[customers],
        boxes=_boxes(points, leaves),
        leaf_size=leaves.shape[1],
        site_points=np.ascontiguousarray(site_points.T),
        leaf_sites=leaf_sites,
        site_leaf=site_positions // leaf_sites.shape[1],
    )
    return trees, customers


def tree_index(trees: Trees) -> TreeIndex:
    """Make an index in which no site is open, and every link that the metric allows is within reach."""
    site_nodes = 2 * len(trees.leaf_sites)
    empty_box = np.repeat([math.inf, -math.inf], 3)
    farthest = trees.metric.farthest
    return TreeIndex(
        trees,
        reach=np.full(len(trees.weight), farthest),
        widest=np.full(len(trees.boxes), farthest),
        open_boxes=np.tile(empty_box, (site_nodes, 1)),
        only_open=np.full(site_nodes, _EMPTY),
        pending=np.zeros(_STACK_SIZE, np.int64),
        pending_keys=np.zeros(_STACK_SIZE),
    )


def _leaves(points: Floats, most: int) -> Indices:
    """Split points into a row for each leaf, by halving every row along its widest axis until none has over `most`.

    The number after the last point fills up the last rows.
    """
    count = points.shape[1]
    fewest_leaves = math.ceil(count / most)
    leaves = 1 << (fewest_leaves - 1).bit_length()  # The next power of two.
    rows = np.minimum(np.arange(padded_length(count, leaves)), count)[None]
    padded = _with_filler(points, math.nan)  # NaN sorts last.
    while len(rows) < leaves:
        coordinates = padded[:, rows]
        widths = np.nan_to_num(np.fmax.reduce(coordinates, axis=2) - np.fmin.reduce(coordinates, axis=2))
        along_widest_axis = coordinates[widths.argmax(axis=0), np.arange(len(rows))]
        order = np.argsort(along_widest_axis, axis=1, kind="stable")
        rows = np.take_along_axis(rows, order, axis=1).reshape(2 * len(rows), -1)
    return rows


def _boxes(points: Floats, leaves: Indices) -> Floats:
    """Work out the box around each node, level by level from the leaves up."""
    low = _with_filler(points, math.inf)[:, leaves].min(axis=2).T
    high = _with_filler(points, -math.inf)[:, leaves].max(axis=2).T
    boxes = np.zeros((2 * len(leaves), 6))
    while len(low):
        boxes[len(low) : 2 * len(low)] = np.hstack([low, high])
        low = np.minimum(low[:-1:2], low[1::2])
        high = np.maximum(high[:-1:2], high[1::2])
    return boxes


def _with_filler(points: Floats, coordinate: float) -> Floats:
    """Add a point after the last, for the number that fills up the leaves."""
    return np.append(points, np.full((3, 1), coordinate), axis=1)


@variant(gather, TreeIndex)
def _gather(index: TreeIndex, site: int, found: GatheredLinks) -> int:
    """List in `found` the site's links within their customers' reach, and return their number.

    It walks the customers' tree depth first, and passes over each node that is farther than its widest reach.
    """
    trees = index.trees
    x = trees.site_points[site, 0]
    y = trees.site_points[site, 1]
    z = trees.site_points[site, 2]
    first_leaf = np.uint64(len(trees.boxes) // 2)
    size = np.uint64(trees.leaf_size)
    xs = trees.points[0]
    ys = trees.points[1]
    zs = trees.points[2]
    count = np.uint64(0)
    node = _ONE
    while node:
        if _key_to_box(trees.boxes, node, x, y, z) <= index.widest[node]:
            if node < first_leaf:
                node *= _TWO
                continue
            first = (node - first_leaf) * size
            for customer in range(first, min(first + size, np.uint64(len(xs)))):
                key = _squared_length(xs[customer] - x, ys[customer] - y, zs[customer] - z)
                # Every link is written, and the next overwrites it if it is out of reach. That spares a branch.
                found.customer[count] = customer
                found.key[count] = key
                count += np.uint64(key <= index.reach[customer])
        # Climb out of the right children, and go on to the right sibling. Above the root, the node is 0.
        while node & _ONE:
            node >>= _ONE
        node += np.uint64(node > 0)
    for link in range(count):
        found.cost[link] = cost_at(trees.metric, found.key[link], trees.weight[found.customer[link]])
    return signed(count)


@variant(set_reach, TreeIndex)
def _set_reach(index: TreeIndex, customer: int, key: float) -> None:
    reach = min(key, index.trees.metric.farthest)
    is_wider = reach > index.reach[customer]
    index.reach[customer] = reach
    # A wider reach is passed up from the customer's leaf. A narrower one waits for `note_shrunk_reaches`.
    node = len(index.widest) // 2 + customer // index.trees.leaf_size if is_wider else 0
    while node and index.widest[node] < reach:
        index.widest[node] = reach
        node //= 2


@variant(note_shrunk_reaches, TreeIndex)
def _tighten(index: TreeIndex) -> None:
    """Lower each node's `widest` to the greatest reach that is now within it."""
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
    """Return a key that no link of the customer exceeds if it costs less than `price`."""
    return key_below(index.trees.metric, price, index.trees.weight[customer])


@variant(note_flip, TreeIndex)
def _note_flip(index: TreeIndex, site: int, is_open: Mask) -> None:
    """Work out afresh what the site's leaf knows of its open sites, and then what each node above it knows."""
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
        if only[left] == _EMPTY:
            only_below = only[right]
        elif only[right] == _EMPTY:
            only_below = only[left]
        else:
            only_below = _SEVERAL
        only[node] = only_below
        for axis in range(3):
            boxes[node, axis] = min(boxes[left, axis], boxes[right, axis])
            boxes[node, 3 + axis] = max(boxes[left, 3 + axis], boxes[right, 3 + axis])


@variant(next_open, TreeIndex)
def _next_open(
    index: TreeIndex, customer: int, after: float, skipped: int, is_open: Mask, ceiling: float
) -> tuple[int, float, float]:
    """Find the site, key and cost of the customer's link to the nearest open site other than `skipped`.

    It visits the nearer child of each node first, and has no use for `after`, a key that the link is known to follow.
    """
    trees = index.trees
    pending = index.pending
    keys = index.pending_keys
    x = trees.points[0, customer]
    y = trees.points[1, customer]
    z = trees.points[2, customer]
    dummy = len(trees.site_leaf)
    first_leaf = len(trees.leaf_sites)
    best = dummy
    best_key = trees.metric.farthest
    n_pending = 1
    pending[0] = 1
    keys[0] = _key_to_box(index.open_boxes, 1, x, y, z)
    while n_pending:
        n_pending -= 1
        node = pending[n_pending]
        key_of_box = keys[n_pending]
        if key_of_box > best_key:
            continue
        only = index.only_open[node]
        if only >= 0:  # The box is that site's point.
            if only != skipped and (key_of_box < best_key or only < best):
                best = only
                best_key = key_of_box
        elif node >= first_leaf:
            for site in trees.leaf_sites[node - first_leaf]:
                if site != dummy and site != skipped and is_open[site]:
                    point = trees.site_points[site]
                    key = _squared_length(point[0] - x, point[1] - y, point[2] - z)
                    if key < best_key or (key == best_key and site < best):
                        best = site
                        best_key = key
        else:
            left = _key_to_box(index.open_boxes, 2 * node, x, y, z)
            right = _key_to_box(index.open_boxes, 2 * node + 1, x, y, z)
            pending[n_pending] = 2 * node + (left <= right)
            keys[n_pending] = max(left, right)
            pending[n_pending + 1] = 2 * node + (left > right)
            keys[n_pending + 1] = min(left, right)
            n_pending += 2
    if best == dummy:
        return dummy, BEYOND, ceiling
    return best, best_key, min(cost_at(trees.metric, best_key, trees.weight[customer]), ceiling)


@inlined
def _key_to_box(boxes: Floats, node: int | np.uint64, x: float, y: float, z: float) -> float:
    """Return the squared straight line from a point to a node's box; zero if the point is inside."""
    box = boxes[np.uint64(node)]
    return _squared_length(_outside(x, box[0], box[3]), _outside(y, box[1], box[4]), _outside(z, box[2], box[5]))


@inlined
def _outside(value: float, low: float, high: float) -> float:
    """Return how far a value lies outside an interval."""
    gap = low - value if low - value > value - high else value - high
    return gap if gap > 0 else 0.0


@inlined
def _squared_length(x: float, y: float, z: float) -> float:
    return x * x + y * y + z * z
