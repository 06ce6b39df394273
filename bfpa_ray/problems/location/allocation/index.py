"""What kernels ask of an index, which finds the links that matter to a move.

A link has a *key*, by which its customer prefers it to others; a dearer link never has a smaller key. Of two links with
one key, that to the lower site comes first. Every customer also has a link of key BEYOND to a dummy site, which is
always open, has the number after the last site, and serves at the customer's *ceiling*. No link costs more than that.

Each customer also has a *reach*, which is the greatest key that still matters to it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Mask
from bfpa_ray.core.compiled.kernels import generic, inlined

BEYOND = math.inf


class GatheredLinks(NamedTuple):
    """Working space, into which `gather` writes the customer, the key and the cost of each link that it finds."""

    customer: Compact
    key: Floats
    cost: Floats


def new_gathered_links(n_customers: int) -> GatheredLinks:
    # There is one place to spare, since `gather` writes a link before it knows whether to keep it.
    return GatheredLinks(np.zeros(n_customers + 1, np.uint32), np.zeros(n_customers + 1), np.zeros(n_customers + 1))


@inlined
def signed(number: Any) -> int:
    """Make a number signed, since Numba takes a mix of signed and unsigned numbers for a float."""
    return int(np.int64(number))


@generic
def gather(index: Any, site: int, found: GatheredLinks) -> int:
    """List in `found` the site's links within their customers' reach, in a fixed order. Return their count."""
    return 0


@generic
def set_reach(index: Any, customer: int, key: float) -> None:
    """Make `gather` find the customer's links up to this key from now on."""


@generic
def note_shrunk_reaches(index: Any) -> None:
    """Take note of the reaches that have shrunk. That makes `gather` quicker, and changes nothing that it finds."""


@generic
def key_for(index: Any, customer: int, price: float) -> float:
    """Return a key that no link of the customer exceeds if it costs less than `price`."""
    return BEYOND


@generic
def note_flip(index: Any, site: int, is_open: Mask) -> None:
    """Take note that a site has opened or closed."""


@generic
def next_open(
    index: Any, customer: int, after: float, skipped: int, is_open: Mask, ceiling: float
) -> tuple[int, float, float]:
    """Find the site, key and cost of the customer's best link to an open site other than `skipped`.

    The caller knows that this link comes after one of key `after`. If there is none, it is that to the dummy site.
    """
    return 0, BEYOND, ceiling
