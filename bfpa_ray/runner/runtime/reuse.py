"""Refusing an experiment whose stored runs cannot stand in for new ones, or whose runs would not repeat.

Users' code is known by its hash. Its *doubts* are the things that it uses which may change while that hash stays the
same. An algorithm's *reference* is its name, or NAME@HASH for a user's.
"""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.usercode.hashing import Identity, version_for
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.results.logs import refuse_missing_logs
from bfpa_ray.runner.results.schema import KEPT
from bfpa_ray.runner.results.store import Store
from bfpa_ray.search.algorithms.registry import users_algorithms_among
from bfpa_ray.search.problem import Problem
from bfpa_ray.search.start import Start

_MOST_DOUBTS_NAMED = 5


def check_reuse(experiments: Sequence[Experiment], store: Store) -> None:
    """Check some experiments against what a folder has. Call it before any of their runs is stored."""
    problems = [problem for experiment in experiments for problem in experiment.problems]
    algorithms = {algorithm for experiment in experiments for algorithm in experiment.algorithms()}
    check_code(problems, algorithms, store)
    for experiment in experiments:
        refuse_missing_logs(experiment, store)


def check_code(problems: Iterable[Problem], algorithms: Collection[str], store: Store) -> None:
    """Refuse users' code for which a run_id may stand for two results. `algorithms` are references."""
    refuse_global_draws(algorithms)
    for problem in problems:
        if problem.code and problem.code.doubts:
            version = version_for(problem.fingerprint, problem.n_bits, problem.maximize, problem.parallel)
            _check_doubts(problem.name, problem.code, problem.fingerprint, version, store)
    for reference, algorithm in users_algorithms_among(algorithms).items():
        if algorithm.code and algorithm.code.doubts:
            _check_doubts(algorithm.name, algorithm.code, reference, version_for(algorithm.code.digest), store)


def refuse_global_draws(algorithms: Collection[str]) -> None:
    """Refuse a user's algorithm whose random numbers do not come from the run's seed."""
    for algorithm in users_algorithms_among(algorithms).values():
        if algorithm.code and algorithm.code.draws_globally:
            raise InputError(
                f"{algorithm.name}: uses global or unseeded random numbers, so its runs would not repeat. "
                "Draw from rng, or from np.random.default_rng(rng.integers(0, 2**31))."
            )


def refuse_start_within(folder: StoragePath, starts: Iterable[Start | None]) -> None:
    """Refuse starting solutions that are read from the results folder itself, other than from the copies in kept/."""
    if not isinstance(folder, Path):
        return
    root = folder.resolve()
    paths = [start.path.resolve() for start in starts if start and start.path]
    if any(path.is_relative_to(root) and not path.is_relative_to(root / KEPT) for path in paths):
        raise InputError(f"{folder}: holds the solutions to start from, which new runs would change. Give another out.")


def _check_doubts(name: str, code: Identity, key: str, version: str, store: Store) -> None:
    """Refuse code that may have changed unseen, if the folder has any runs of it.

    Runs of other settings count too, since a report would compare them with the new ones.

    Args:
        name: What the message calls the problem or algorithm.
        code: Its hash, with the doubts about what that hash covers.
        key: The problem's fingerprint, or the algorithm's reference.
        version: The version by which the user can vouch that the stored runs still count.
        store: The results folder.
    """
    if store.has_runs_of(key):
        raise InputError(
            f"{store.folder}: has runs of {name}, whose code uses {', '.join(code.doubts[:_MOST_DOUBTS_NAMED])}, so "
            f'what it depends on may have changed unseen. If nothing has, give it version="{version}", and those runs '
            "count. Otherwise give it any other version, and change that whenever it changes; or choose a new folder."
        )
