"""Whether a proof goes to the counted tree or to HiGHS.

The tree does millions of cheap nodes, which pays where few sites open and the LP leaves a wide gap. HiGHS's cuts and
exact LPs are better where that gap is narrow, where many sites open, and for covering, whose model is small.
"""

import math
from typing import NamedTuple

from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.enumeration.prover import Prover
from bfpa_ray.problems.location.solving.enumeration.survey import VAST_WORK
from bfpa_ray.problems.location.solving.incumbent import Incumbent

_SHORT_WORK = 8.0
_WIDE_GAP = 0.01
_TRIAL_SECONDS = 20.0
_TRIAL_LINKS = 20_000


class Turns(NamedTuple):
    """Who tries first, and for how long. The tree has the last turn, if its size can be forecast."""

    tree_first: float = 0.0  # In work.
    highs: float = 0.0  # In seconds.
    most_links: int | None = None  # If given, HiGHS has only a trial.


ONLY_THE_TREE = Turns()
ONLY_HIGHS = Turns(highs=math.inf)


def turns_for(instance: Instance, incumbent: Incumbent, prover: Prover) -> Turns:
    work = prover.expected_work()
    if work == math.inf:
        return ONLY_HIGHS
    floor = math.fsum(instance.service.cheapest(instance.candidates))  # What every plan pays says nothing of the gap.
    is_wide = incumbent.cost - incumbent.bound >= _WIDE_GAP * (incumbent.cost - floor)
    if is_wide and instance.service.cost_function.radius is None:
        return ONLY_THE_TREE if work <= VAST_WORK else Turns(highs=_TRIAL_SECONDS, most_links=_TRIAL_LINKS)
    if work <= _SHORT_WORK:  # A forecast may be far too low.
        return Turns(tree_first=2 * _SHORT_WORK, highs=math.inf)
    return Turns(highs=work) if work <= VAST_WORK else ONLY_HIGHS
