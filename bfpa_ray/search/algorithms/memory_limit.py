"""The limit on a run's memory, which is checked before anything is allocated."""

import math

from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Values
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem

MAX_RUN_BYTES = 4 * 1024**3


def check_memory(settings: Settings, setup: Setup, values: Values, problem: Problem) -> None:
    """Refuse a setting whose arrays would pass the limit on one core, and name what to lower.

    `values` are those of the algorithm's parameters.
    """
    solution_bytes = 8 * math.ceil(setup.n_bits / 64) + 8  # Its packed bits and its cost.
    # Each member has an offspring, and two more numbers in the working space of migration.
    member_bytes = 2 * solution_bytes + 16
    population_bytes = setup.islands * setup.pop_size * member_bytes + problem.scoring_bytes(setup.pop_size)
    if population_bytes <= MAX_RUN_BYTES:  # To measure a user's algorithm, its arrays must be made.
        population_bytes += setup.islands * definition_of(settings.algorithm).memory_bytes(values, setup)
    migration_bytes = 0
    if migrates(settings):
        mailbox_bytes = (2 * settings.migration_delay + 2) * solution_bytes
        arrival_bytes = 16  # At most every island sends to the one whose turn it is.
        migration_bytes = setup.islands * settings.migrants * (mailbox_bytes + arrival_bytes)
    total_bytes = population_bytes + migration_bytes
    if total_bytes <= MAX_RUN_BYTES:
        return
    if migration_bytes > population_bytes:
        cure = "migrants or migration_delay"
    else:
        cure = "pop_size" if setup.islands == 1 else "pop_size or islands"
    raise InputError(
        f"{problem.name}: a run with {setup.islands * setup.pop_size:,} members needs at least "
        f"{total_bytes / 1024**3:,.1f} GiB, past the limit of {MAX_RUN_BYTES >> 30} GiB. Lower {cure}."
    )
