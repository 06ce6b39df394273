"""The algorithms, by the names that settings give them."""

from bfpa_ray.algorithms.bfpa.definition import Bfpa, BfpaWithoutMutation
from bfpa_ray.algorithms.definition import Definition
from bfpa_ray.algorithms.fpa.definition import Fpa
from bfpa_ray.algorithms.memetic.definition import Memetic
from bfpa_ray.values import Choice

# A new algorithm needs its place in this table, and no change outside its own folder.
BUILT_IN: dict[str, Definition] = {one.name: one for one in (Bfpa(), BfpaWithoutMutation(), Fpa(), Memetic())}
DEFAULT = Bfpa.name

algorithm_reference = Choice(tuple(BUILT_IN))


def definition_of(reference: str) -> Definition:
    return BUILT_IN[reference]
