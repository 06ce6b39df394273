"""Union-find, for kernels that group sites into connected parts."""

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.compiled.kernels import inlined


@inlined
def root_of(parent: Indices, site: int) -> int:
    """Find a site's root. A root is its own parent. The way to it is halved for the next time."""
    while parent[site] != site:
        parent[site] = parent[parent[site]]
        site = parent[site]
    return site
