"""The order of a sweep's settings so far, even while it runs.

A report ranks no unfinished sweep, since the runs that have ended are the quick ones. Here the order rests on the part
that is complete: the settings that have run on all instances, and the first replicates that nearly all of those have.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.analysis.statistics.comparability import equal_terms
from bfpa_ray.analysis.statistics.missing import shortfall_of
from bfpa_ray.analysis.statistics.optima import Optima
from bfpa_ray.analysis.statistics.ranking import Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.files import StoragePath

_SHARE_LEFT_OUT = 0.1  # Of the settings, for lacking replicates that the others have. They are those under way.


class Standings(NamedTuple):
    """A sweep's runs, and their ranking if they can be put on equal terms, so that comparing them is fair.

    Attributes:
        replicates: If the sweep is unfinished, the first so many are all that count.
    """

    runs: Runs
    ranking: Ranking | None
    replicates: int | None

    def order(self) -> list[int]:
        """List the settings, best first. Without a ranking, they go by their mean gaps as they are."""
        return self.ranking.order if self.ranking else self.runs.best_first()


def standings_of(folder: StoragePath, optima: Optima | None = None) -> Standings | None:
    """Rank the sweep in a folder, as its report does once it has finished. Return None if it has no runs."""
    runs = Runs([folder], find_optimum=optima or Optima([folder]), only_current=True)
    if not len(runs):
        return None
    replicates = None
    if shortfall_of(folder):
        runs, replicates = complete_part(runs)
    terms = equal_terms(runs, is_complete_part=bool(replicates))
    ranking = Ranking(terms.runs) if terms.is_equal and len(terms.runs.settings) > 1 else None
    return Standings(terms.runs, ranking if ranking and ranking.instances else None, replicates)


def complete_part(runs: Runs) -> tuple[Runs, int]:
    """Cut an unfinished sweep down to the part that is complete, and count its replicates. Without one, those are 0."""
    first_missing = np.zeros(runs.mean_gaps.shape, np.int64)
    for pair, rows in runs.groups.items():
        have = np.unique(runs.column("replicate")[rows])
        first_missing[pair] = (have == np.arange(len(have))).sum()
    on_all_instances = first_missing.min(axis=0)
    if not on_all_instances.any():
        return runs, 0
    replicates = int(np.quantile(on_all_instances[on_all_instances > 0], _SHARE_LEFT_OUT, method="lower"))
    part = runs.of_settings(np.flatnonzero(on_all_instances >= replicates).tolist())
    rows = np.flatnonzero(part.column("replicate") < replicates)
    return part.revised(rows, part.setting_of[rows], {}), replicates
