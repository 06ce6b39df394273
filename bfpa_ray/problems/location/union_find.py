"""Union-find, for kernels that group sites into connected parts."""

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.compiled.kernels import inlined


@inlined
def root_of(parent: Indices, site: int) -> int:
    """Find the root of a site's tree, with path halving. A root is its own parent."""
    while parent[site] != site:
        parent[site] = parent[parent[site]]
        site = parent[site]
    return site
