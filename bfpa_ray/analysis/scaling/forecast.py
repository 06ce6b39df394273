"""What the scaling experiments would take."""

from collections.abc import Sequence

from bfpa_ray.analysis.scaling.epochs import EPOCH_SECONDS
from bfpa_ray.analysis.scaling.options import ScaleOptions
from bfpa_ray.analysis.scaling.scale import island_experiments
from bfpa_ray.analysis.scaling.workers import worker_counts
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.grid import Grid
from bfpa_ray.runner.experiment.options import Repetition, Resources, core_count
from bfpa_ray.runner.runtime.forecast import Forecast, forecast
from bfpa_ray.search.problem import Problem

_SECONDS_TO_START_WORKERS = 2.0
_WAYS_TO_SHARE_A_RUN = 3


def forecast_scaling(
    folder: StoragePath,
    problems: Sequence[Problem],
    grid: Grid,
    repetition: Repetition,
    options: ScaleOptions,
    resources: Resources,
) -> tuple[Forecast | None, float]:
    """Estimate the experiments. It writes nothing, and starts no workers.

    Returns:
        The runs that compare the islands by evaluations, if they are asked for; and the seconds of all the timings.
    """
    experiments = island_experiments(problems, grid, repetition, options, resources)
    of_islands = None
    seconds = 0.0
    if options.experiment != "workers":
        forecasts = [forecast(folder, experiment) for experiment in experiments]
        runs, stored_runs, core_seconds, longest_seconds, result_bytes, _ = zip(*forecasts, strict=True)
        of_islands = Forecast(
            sum(runs), sum(stored_runs), sum(core_seconds), max(longest_seconds), sum(result_bytes), may_be_less=False
        )
        # For each number of islands, one *model*, or way to split the population,
        # is run again on the clock, with each run by itself.
        timed_models = len(experiments[0].values_of("islands"))
        seconds += sum(longest_seconds) * timed_models * repetition.replicates
    if options.experiment != "islands":
        seconds += _seconds_of_worker_timings(options)
    return of_islands, 0.0 if resources.local else seconds


def _seconds_of_worker_timings(options: ScaleOptions) -> float:
    """Add up the jobs of the workers experiment, each of which is sized to take one worker `seconds`."""
    counts = worker_counts(options.workers or [core_count()])
    # One job grows with the workers, and two are shared among them.
    a_round = sum(_SECONDS_TO_START_WORKERS + options.seconds * (1 + 2 / count) for count in counts)
    if counts[-1] > 1:
        a_round += len(EPOCH_SECONDS) * options.seconds / 2 * (1 + _WAYS_TO_SHARE_A_RUN / counts[-1])
    return options.timings * a_round
