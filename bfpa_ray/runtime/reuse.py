"""What users are told before stored runs stand in for new ones."""

from collections.abc import Iterable
from pathlib import Path

from bfpa_ray.algorithms.definition import Definition
from bfpa_ray.algorithms.registry import users_among
from bfpa_ray.errors import InputError
from bfpa_ray.experiment.cell import problem_key
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.files import StoragePath
from bfpa_ray.inputs.start import Start
from bfpa_ray.problems.problem import Problem
from bfpa_ray.results.schema import KEPT
from bfpa_ray.results.store import Store
from bfpa_ray.wording import logger

log = logger(__name__)


def check_reuse(experiment: Experiment, store: Store) -> None:
    algorithms, repetition = users_among(experiment.algorithms()), experiment.repetition
    warn_of_global_draws(algorithms.values())
    wants_logs = repetition.traces == "improvements"
    wants_more = repetition.keep_population or wants_logs or repetition.log_islands
    if not (algorithms or wants_more or any(problem.code for problem in experiment.problems)):
        return
    keys, cells, of_islands = set(), set(), set()
    for cell in (cell for cell in experiment.cells() if store.has_begun(cell.id)):
        keys |= {cell.problem_key, *cell.settings.algorithms()}
        cells.add(cell.id)
        if cell.settings.islands > 1:
            of_islands.add(cell.id)
    warn_of_doubts(problem for problem in experiment.problems if problem_key(problem) in keys)
    warn_of_doubts(algorithm for reference, algorithm in algorithms.items() if reference in keys)
    replicates = repetition.replicates
    lacking = {
        "logs of islands": repetition.log_islands and store.count_without("islands", of_islands, replicates),
        "populations": repetition.keep_population and store.count_without("populations", cells, replicates),
        "logs of improvements": wants_logs and store.count_without("traces", cells, replicates, "diversity"),
    }
    for what, count in lacking.items():
        if count:
            log.warning("%s runs were stored without their %s. To get those, choose a new folder.", f"{count:,}", what)


def warn_of_doubts(owners: Iterable[Problem | Definition]) -> None:
    """Warn of code that may have changed unseen, for the problems and algorithms whose stored runs are to be reused."""
    for owner in owners:
        if owner.code and owner.code.doubts:
            log.warning(
                "%s: stored runs are reused, but its code uses %s, so it may have changed unseen. If it has, choose "
                "a new folder. To take this in hand, give it a version, and change that whenever it changes.",
                owner.name,
                ", ".join(owner.code.doubts[:5]),
            )


def warn_of_global_draws(algorithms: Iterable[Definition]) -> None:
    for algorithm in algorithms:
        if algorithm.code and algorithm.code.draws_globally:
            log.warning("%s: uses global random numbers, so its runs will not repeat. Draw from rng.", algorithm.name)


def refuse_start_within(folder: StoragePath, starts: Iterable[Start | None]) -> None:
    paths = [start.path.resolve() for start in starts if start and start.path]
    if isinstance(folder, Path) and any(
        path.is_relative_to(folder.resolve()) and not path.is_relative_to(folder.resolve() / KEPT) for path in paths
    ):
        raise InputError(f"{folder}: holds the solutions to start from, which new runs would change. Give another out.")
