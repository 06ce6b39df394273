"""What all the parts of one solve share."""

from contextlib import ExitStack
from typing import NamedTuple

from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.stopping import StoppingRule
from bfpa_ray.runner.experiment.options import Resources


class SolveContext(NamedTuple):
    """The state and the means that the heuristics and the branch and bound of one solve have in common.

    Attributes:
        incumbent: Every part offers its plans and bounds to this.
        rule: Every part asks this whether to stop.
        seed: The root of every random stream.
        resources: The threads or the cluster that the heuristics may use.
        cleanup: Keeps a cluster's workers, once a heuristic has started them, until the search is over.
    """

    incumbent: Incumbent
    rule: StoppingRule
    seed: int
    resources: Resources
    cleanup: ExitStack
