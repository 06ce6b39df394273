"""The roots of an instance's counted tree, and the first forecast of its size.

The *counted tree* is a branch and bound with a root for each number of open sites. Work is in estimated seconds. A
*sample* is one forecast of the work, from a few random nodes.
"""

import math

import numpy as np

from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.enumeration.forecast import Forecast, forecast
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts, unit_for
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation
from bfpa_ray.problems.location.solving.stopping import StoppingRule

VAST_WORK = 3600.0  # Above this, even an unfinished forecast is enough to go by.
_MOST_SAMPLES = 10
_SHARE_FOR_SAMPLES = 0.005  # Of the work that they forecast.
_MOST_WORK_FOR_SAMPLES = 2.0


def can_enumerate(instance: Instance) -> bool:
    """Tell whether the counted tree can search an instance, which takes a matrix of costs and no capacities."""
    return not instance.sourcing and instance.service.can_afford_matrix()


class CountedTree:
    """The tree of all plans that could beat an incumbent, with a root for each number of sites that they may open.

    The forecast holds for the incumbent that the tree was made with. The roots also serve for any better one.

    Attributes:
        incumbent_cost: The cost of that incumbent.
        costs: The instance's costs, rounded down to whole multiples of one unit.
        roots: One subtree for each number of sites that the bound does not rule out.
        is_cut_short: Whether the stopping rule ended the work on the roots, so that their bounds may be weak.
        forecast: The latest forecast of the work of searching all the roots.
    """

    def __init__(self, instance: Instance, incumbent: Incumbent, rule: StoppingRule, seed: int) -> None:
        assert incumbent.plan
        self._rule = rule
        self._limit = rule.limit_of_interest()  # The highest cost of a plan that is worth finding.
        self._random = np.random.default_rng(seed)
        self.incumbent_cost = incumbent.cost
        self.costs = CountedCosts(instance, unit_for(instance, incumbent.plan))
        likely_count = len(np.setdiff1d(incumbent.sites, self.costs.forced))
        self.roots = CountedRelaxation(self.costs, self._limit).roots(likely_count, rule.is_met)
        self.is_cut_short = rule.is_met()
        self.forecast = Forecast()

    def expected_work(self, most_sampling_work: float, most_proof_work: float) -> float:
        """Forecast the work of the proof. An unfinished forecast gives infinity, unless it shows the work to be vast.

        Args:
            most_sampling_work: A sample is given up when it has taken so much work.
            most_proof_work: It is also given up when it shows that the proof takes more than this.
        """
        if not self.forecast.is_complete and self.forecast.work <= min(most_proof_work, VAST_WORK):
            self.forecast = self._mean_of_samples(most_sampling_work, most_proof_work)
        if self.forecast.is_complete or self.forecast.work > VAST_WORK:
            return self.forecast.work
        return math.inf

    def _mean_of_samples(self, most_sampling_work: float, most_proof_work: float) -> Forecast:
        """Take one sample, and if that can be finished, as many more as are cheap beside the proof."""
        first = self._sample(most_sampling_work, most_proof_work)
        estimates = [first.work]
        budget = min(_MOST_WORK_FOR_SAMPLES, _SHARE_FOR_SAMPLES * max(first.work, 10))
        while first.is_complete and len(estimates) < _MOST_SAMPLES and len(estimates) * first.spent < budget:
            estimates.append(self._sample(most_sampling_work, math.inf).work)
        return first._replace(work=sum(estimates) / len(estimates))

    def _sample(self, most_sampling_work: float, most_proof_work: float) -> Forecast:
        def should_stop(so_far: Forecast) -> bool:
            return so_far.spent > most_sampling_work or so_far.work > most_proof_work or self._rule.is_met()

        return forecast(self.costs, self._limit, self.roots, self._random, should_stop)
