"""The names in a results folder, and the columns of each dataset. docs/datasets.md describes them.

The comments here add the finer points. Islands, members and replicates count from 0.

A *cell* is an instance with a setting and a seed.
"""

import pyarrow as pa

FORMAT_VERSION = 1
FORMAT_KEY = b"bfpa.format"  # In the metadata of each Parquet file.

# Files and subfolders.
MANIFEST = "bfpa.json"  # The format, and a record of the commands.
PENDING = "pending"  # Rows that are safe on disk, but in no Parquet file yet.
KEPT = "kept"  # What a repeat needs: instances' arrays, solutions to start from, and users' code.
STUDY_SUMMARY = "study.json"
BEST = "best.toml"  # The winner of a study, or else the best setting of a sweep's report.
SWEEP_CELLS = "sweep-cells.parquet"  # Which runs are a sweep's, in a folder that has a study too.
EARLIER = "earlier.json"  # What a study took over from the sweep or the study that it began from.
EARLIER_RUNS = "earlier-runs.parquet"  # The costs and counts of that one's runs.
FRONT = "front"  # A TOML file for each setting on a study's Pareto front.
RACE_SUMMARY = "race.json"  # A race tunes several algorithms with the same budget, and compares their winners.
STUDIES = "studies"  # Those of a race, one for each algorithm.

NUMBERS = "numbers"  # A key of the manifest's record of an instance: where in `kept/` its arrays are.
TOO_LARGE = "too_large"  # In place of that key, for an instance from a file whose numbers were too large to keep.
MERGING = "unfinished merge"  # A key of the manifest.


def _columns(data_type: pa.DataType, names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, data_type) for name in names.split()]


# run_id: `cell`, a dash and `replicate`.
# cell: A hash of the instance's name and numbers, the setting and the seed.
# p, xover_prob, phi, step_size, schedule: Parameters of the algorithm.
# step_size, pop_size: As worked out for the instance. A parameter that the algorithm lacks is null.
# settings: As they were given, but without the migration delay and policies while those have their defaults.
# solution: In ascending order. For facility location it has the open sites, also those that were open already.
# gap: How much worse `cost` is than `best_known`, as a share of that. It is negative for a new record.
# hit: Whether `gap` is zero or less.
# stop: Why it ended: budget, target, time_limit or stagnation.
# iterations: Those of the island that did the most.
# evaluations, moves: The sums over all islands, with those of the initial population.
# evaluations_to_best, moves_to_best: Counted as if the islands had worked side by side at one pace.
# seconds, seconds_to_best: Time on the clock, and not the sum over the islands.
RUNS = pa.schema(
    [
        *_columns(pa.string(), "run_id instance algorithm"),
        *_columns(pa.int64(), "seed replicate"),
        *_columns(pa.float64(), "p xover_prob phi step_size"),
        ("pop_size", pa.int64()),
        ("schedule", pa.string()),
        ("islands", pa.int64()),
        ("topology", pa.string()),
        *_columns(pa.int64(), "migration_interval migrants"),
        ("cost", pa.float64()),
        ("solution", pa.list_(pa.field("element", pa.int32()))),
        *_columns(pa.float64(), "best_known gap"),
        ("hit", pa.bool_()),
        ("stop", pa.string()),
        *_columns(pa.int64(), "iterations evaluations moves iterations_to_best evaluations_to_best moves_to_best"),
        *_columns(pa.float64(), "seconds seconds_to_best"),
        *_columns(pa.string(), "settings cell instance_hash"),
        ("sites", pa.int64()),  # The number of bits, whatever the problem.
        ("maximize", pa.bool_()),
    ]
)
# A row describes one island. Iteration 0 is its initial population, and its last iteration always has a row.
# evaluations, best: Its own evaluations so far, and its best cost so far.
# mean: The mean cost of its feasible members; infinite if it has none.
# diversity: The mean Hamming distance between two of its members, as a share of the bits.
# A log of improvements instead has a row for the island's first evaluation, and one whenever its best cost falls, also
# by a migrant. `mean` and `diversity` are then null.
TRACES = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "island iteration evaluations"),
        *_columns(pa.float64(), "best mean diversity"),
    ]
)
# A row for each migrant that reaches an island. It is `accepted` if it took the place of a member.
MIGRATIONS = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "iteration from_island to_island"),
        ("cost", pa.float64()),
        ("accepted", pa.bool_()),
    ]
)
# A row for each quantity that an algorithm traces, at each row of a trace that is no log of improvements.
QUANTITIES = pa.schema(
    [("run_id", pa.string()), *_columns(pa.int64(), "island iteration"), ("name", pa.string()), ("value", pa.float64())]
)
# Only runs of several islands have rows. One is taken at the end of an epoch, before the migrants arrive, and one at
# the end of the run. The intervals grow by a quarter, or are `trace_every` rounded up to whole epochs.
# evaluations: The sum over all islands.
# within, between, whole: The diversity over all pairs of members of one island, of two islands, and of any.
DIVERSITY = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "iteration evaluations"),
        *_columns(pa.float64(), "within between whole"),
    ]
)
# A row for each island, in a run that has several.
# cost, iteration: The island's best cost, and when it got that.
# from_island: The island that sent that solution; null if it was found here.
# has_best: Whether that cost is the run's best.
ISLANDS = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "island iteration from_island"),
        ("cost", pa.float64()),
        ("has_best", pa.bool_()),
    ]
)
# A row for each member at the end of a run.
POPULATIONS = pa.schema(
    [
        *_columns(pa.string(), "run_id instance instance_hash"),
        *_columns(pa.int64(), "island member"),
        *map(RUNS.field, ("cost", "solution")),
    ]
)
# A row for each run. `sites` has the site of each customer, from 0; all are -1 if no assignment was feasible.
ASSIGNMENTS = pa.schema([("run_id", pa.string()), ("sites", RUNS.field("solution").type)])
# A row for each run that was given up. `error` has its traceback, or says that its workers died.
FAILURES = pa.schema(
    [*_columns(pa.string(), "run_id instance settings"), ("replicate", pa.int64()), ("error", pa.string())]
)
# A row for each setting that has a label. `settings` is the same JSON as in the runs.
LABELS = pa.schema(_columns(pa.string(), "settings label"))

# In the order of writing. A run exists once it is in `runs`, so that comes last.
RUN_DATASETS = {
    "traces": TRACES,
    "quantities": QUANTITIES,
    "migrations": MIGRATIONS,
    "diversity": DIVERSITY,
    "islands": ISLANDS,
    "populations": POPULATIONS,
    "assignments": ASSIGNMENTS,
    "runs": RUNS,
}
LOG_DATASETS = [dataset for dataset in RUN_DATASETS if dataset != "runs"]
