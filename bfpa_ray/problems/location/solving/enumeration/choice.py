"""Whether a proof goes to the counted tree or to HiGHS.

The *counted tree* is a branch and bound with a root for each number of open sites. It does millions of cheap nodes,
which pays where few sites open and the LP leaves a wide gap. HiGHS's cuts and exact LPs are better where that gap is
narrow, where many sites open, and for covering, whose model is small. Work is in estimated seconds.
"""

import math
from typing import NamedTuple

from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.enumeration.counted_tree import VAST_WORK
from bfpa_ray.problems.location.solving.enumeration.prover import Prover
from bfpa_ray.problems.location.solving.incumbent import Incumbent

_SHORT_WORK = 8.0
_WIDE_GAP = 0.01  # As a share of the incumbent's cost, less what every plan pays.
_TRIAL_SECONDS = 20.0
_TRIAL_LINKS = 20_000


class ProofBudgets(NamedTuple):
    """What the tree and then HiGHS may spend on a proof. The tree has the last turn, if its size can be forecast.

    Attributes:
        first_tree_work: The work that the tree gets before HiGHS.
        highs_seconds: The time that HiGHS gets.
        trial_links: If given, HiGHS has only a brief try, and only if the bounds rule out all but so many links.
    """

    first_tree_work: float = 0.0
    highs_seconds: float = 0.0
    most_links_for_a_brief_try: int | None = None


ONLY_THE_TREE = ProofBudgets()
ONLY_HIGHS = ProofBudgets(highs_seconds=math.inf)


def budgets_for(instance: Instance, incumbent: Incumbent, prover: Prover) -> ProofBudgets:
    """Share a proof out by the forecast of the tree's work, and by how well the instance suits the tree."""
    tree_work = prover.expected_work()
    if tree_work == math.inf:
        return ONLY_HIGHS
    is_vast = tree_work > VAST_WORK
    if _has_a_wide_gap(instance, incumbent) and instance.service.cost_function.radius is None:
        return (
            ProofBudgets(highs_seconds=_TRIAL_SECONDS, most_links_for_a_brief_try=_TRIAL_LINKS)
            if is_vast
            else ONLY_THE_TREE
        )
    if tree_work <= _SHORT_WORK:  # A forecast may be far too low.
        return ProofBudgets(first_tree_work=2 * _SHORT_WORK, highs_seconds=math.inf)
    return ONLY_HIGHS if is_vast else ProofBudgets(highs_seconds=tree_work)


def _has_a_wide_gap(instance: Instance, incumbent: Incumbent) -> bool:
    # What every plan pays says nothing of the gap.
    unavoidable = math.fsum(instance.service.cheapest(instance.candidates))
    return incumbent.cost - incumbent.bound >= _WIDE_GAP * (incumbent.cost - unavoidable)
