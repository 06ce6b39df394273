"""The names in a results folder, and the columns of each dataset. docs/datasets.md describes them."""

import pyarrow as pa

FORMAT_VERSION = 1
FORMAT_KEY = b"bfpa.format"  # In the metadata of each Parquet file.

# Files and subfolders.
MANIFEST = "bfpa.json"
PENDING = "pending"
KEPT = "kept"
STUDY_SUMMARY = "study.json"
FRONT = "front"
RACE_SUMMARY = "race.json"
STUDIES = "studies"

NUMBERS = "numbers"  # A key of the manifest's record of an instance: where in `kept/` its arrays are.
MERGING = "unfinished merge"  # A key of the manifest.


def _columns(data_type: pa.DataType, names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, data_type) for name in names.split()]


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
TRACES = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "island iteration evaluations"),
        *_columns(pa.float64(), "best mean diversity"),
    ]
)
MIGRATIONS = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "iteration from_island to_island"),
        ("cost", pa.float64()),
        ("accepted", pa.bool_()),
    ]
)
QUANTITIES = pa.schema(
    [("run_id", pa.string()), *_columns(pa.int64(), "island iteration"), ("name", pa.string()), ("value", pa.float64())]
)
DIVERSITY = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "iteration evaluations"),
        *_columns(pa.float64(), "within between whole"),
    ]
)
ISLANDS = pa.schema(
    [
        ("run_id", pa.string()),
        *_columns(pa.int64(), "island iteration from_island"),
        ("cost", pa.float64()),
        ("has_best", pa.bool_()),
    ]
)
POPULATIONS = pa.schema(
    [
        *_columns(pa.string(), "run_id instance instance_hash"),
        *_columns(pa.int64(), "island member"),
        *map(RUNS.field, ("cost", "solution")),
    ]
)
ASSIGNMENTS = pa.schema([("run_id", pa.string()), ("sites", RUNS.field("solution").type)])
FAILURES = pa.schema(
    [*_columns(pa.string(), "run_id instance settings"), ("replicate", pa.int64()), ("error", pa.string())]
)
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
BESIDE_RUNS = [dataset for dataset in RUN_DATASETS if dataset != "runs"]
