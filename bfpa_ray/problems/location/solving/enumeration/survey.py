"""The roots of an instance's counted tree, and the first forecast of its size."""

import math

import numpy as np

from bfpa_ray.problems.location.instance import Instance
from bfpa_ray.problems.location.solving.enumeration.forecast import Forecast, forecast
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts, unit_for
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation
from bfpa_ray.problems.location.solving.stopping import StoppingRule

VAST_WORK = 3600.0
_MOST_SAMPLES = 10
_SHARE_OF_SAMPLES = 0.005
_MOST_WORK_OF_SAMPLES = 2.0


def can_enumerate(instance: Instance) -> bool:
    return not instance.sourcing and instance.service.holds_every_pair()


class Survey:
    """It holds for the incumbent that it was made with. Its roots also serve for any better one."""

    def __init__(self, instance: Instance, incumbent: Incumbent, rule: StoppingRule, seed: int) -> None:
        assert incumbent.plan
        self.cost = incumbent.cost
        self.limit = rule.limit_of_interest()
        self._rule = rule
        self.costs = CountedCosts(instance, unit_for(instance, incumbent.plan))
        likely_count = len(np.setdiff1d(incumbent.sites, self.costs.forced))
        self.roots = CountedRelaxation(self.costs, self.limit).roots(likely_count, rule.is_met)
        self.is_cut_short = rule.is_met()
        self.forecast = Forecast(0.0, 0.0, False)
        self._random = np.random.default_rng(seed)

    def expected_work(self, most_spent: float, of_interest: float = math.inf) -> float:
        """Forecast the work of the proof, until that takes too long or passes what is `of_interest`.

        An unfinished forecast gives infinity, unless it has shown the work to be vast.
        """

        def sample(most: float) -> Forecast:
            def should_stop(so_far: Forecast) -> bool:
                return so_far.spent > most_spent or so_far.work > most or self._rule.is_met()

            return forecast(self.costs, self.limit, self.roots, self._random, should_stop)

        if not self.forecast.is_whole and self.forecast.work <= min(of_interest, VAST_WORK):
            samples = [first := sample(of_interest)]
            enough = min(_MOST_WORK_OF_SAMPLES, _SHARE_OF_SAMPLES * max(first.work, 10))
            while first.is_whole and len(samples) < _MOST_SAMPLES and len(samples) * first.spent < enough:
                samples.append(sample(math.inf))
            self.forecast = first._replace(work=sum(one.work for one in samples) / len(samples))
        return self.forecast.work if self.forecast.is_whole or self.forecast.work > VAST_WORK else math.inf
