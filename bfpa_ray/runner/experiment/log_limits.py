"""The limits on a run's *extras*: its trace, its log of migrations and its final members, where those are stored.

A worker holds all of them until the run ends.
"""

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.search.algorithms.memory_limit import MAX_RUN_BYTES
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.islands.snapshot import MIGRATION_COLUMNS
from bfpa_ray.search.islands.topology import senders_in
from bfpa_ray.search.problem import Problem

MOST_TRACE_ROWS = 5_000_000
MOST_MIGRATION_ROWS = MAX_RUN_BYTES // (8 * len(MIGRATION_COLUMNS))
_BYTES_A_KEPT_BIT = 4  # A kept member has 8 bytes for each of its ones, and at first half of its bits are ones.


def refuse_oversized_logs(repetition: Repetition, settings: Settings, setup: Setup, problem: Problem) -> None:
    """Refuse logs and kept populations that would be too large for a run of this setting."""
    if repetition.trace_every:
        _check_trace(repetition.trace_every, setup, problem)
    if repetition.log_migrations and migrates(settings):
        _check_migration_log(settings, setup, problem)
    if repetition.keep_population:
        _check_population(setup, problem)


def _check_trace(iterations_per_row: int, setup: Setup, problem: Problem) -> None:
    evaluations = setup.planned_evaluations()
    rows = evaluations // setup.pop_size // iterations_per_row
    if evaluations < UNLIMITED and rows > MOST_TRACE_ROWS:
        raise InputError(
            f"trace_every: a run of {problem.name} would have {rows:,} rows; the limit is {MOST_TRACE_ROWS:,}."
        )


def _check_migration_log(settings: Settings, setup: Setup, problem: Problem) -> None:
    epochs = 1  # Room for one is made at the start. Only a run that must spend its budget is known to have more.
    early_stops = (settings.target, settings.patience, settings.time_limit, settings.moves)
    if all(stop is None for stop in early_stops):
        iterations = setup.planned_evaluations() // (setup.pop_size * setup.islands)
        epochs = max(1, iterations // settings.migration_interval)
    edges = sum(map(len, senders_in(settings, seed=0, replicate=0)))
    rows = epochs * edges * settings.migrants
    if rows > MOST_MIGRATION_ROWS:
        raise InputError(
            f"log_migrations: a run of {problem.name} would have {rows:,} rows; the limit is {MOST_MIGRATION_ROWS:,}. "
            "Lower migrants, raise migration_interval, or choose a topology with fewer edges."
        )


def _check_population(setup: Setup, problem: Problem) -> None:
    members = setup.pop_size * setup.islands
    if members * setup.n_bits * _BYTES_A_KEPT_BIT > MAX_RUN_BYTES:
        raise InputError(
            f"keep_population: {members:,} members of {problem.name} are past the limit of {MAX_RUN_BYTES >> 30} GiB. "
            "Lower pop_size."
        )
