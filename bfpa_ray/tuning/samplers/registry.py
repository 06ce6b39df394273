"""The sampler that a study's options name."""

from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.samplers.adapter import OptunaSampler
from bfpa_ray.tuning.samplers.cma import Cma
from bfpa_ray.tuning.samplers.sampler import GridSampler, Sampler, Sobol
from bfpa_ray.tuning.samplers.tpe import Tpe
from bfpa_ray.tuning.trials import TrialStore

_BUILT_IN = {"tpe": Tpe, "cmaes": Cma, "random": Sampler, "qmc": Sobol, "grid": GridSampler}


def sampler_for(plan: StudyPlan, trial_store: TrialStore) -> Sampler:
    given = plan.options.sampler
    return _BUILT_IN[given](plan) if isinstance(given, str) else OptunaSampler(plan, given, trial_store)
