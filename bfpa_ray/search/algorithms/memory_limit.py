"""The limit on a run's memory, which is checked before anything is allocated."""

from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Values
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem

MAX_RUN_BYTES = 4 * 1024**3


def check_memory(settings: Settings, setup: Setup, values: Values, problem: Problem) -> None:
    """Refuse a setting whose arrays would pass the limit on one core, and name what to lower."""
    solution = 8 * -(-setup.n_bits // 64) + 8  # Its packed bits and its cost.
    # Each member has an offspring, and two more numbers in the working space of migration.
    populations = setup.islands * setup.pop_size * (2 * solution + 16) + problem.scoring_bytes(setup.pop_size)
    if populations <= MAX_RUN_BYTES:  # To measure a user's algorithm, its arrays must be made.
        populations += setup.islands * definition_of(settings.algorithm).memory_bytes(values, setup)
    migration = 0
    if migrates(settings):
        mailbox = (2 * settings.migration_delay + 2) * solution
        arrivals = 16  # At most every island sends to the one whose turn it is.
        migration = setup.islands * settings.migrants * (mailbox + arrivals)
    if populations + migration <= MAX_RUN_BYTES:
        return
    if migration > populations:
        cure = "migrants or migration_delay"
    else:
        cure = "pop_size" if setup.islands == 1 else "pop_size or islands"
    raise InputError(
        f"{problem.name}: a run with {setup.islands * setup.pop_size:,} members needs at least "
        f"{(populations + migration) / 1024**3:,.1f} GiB, past the limit of {MAX_RUN_BYTES >> 30} GiB. Lower {cure}."
    )
