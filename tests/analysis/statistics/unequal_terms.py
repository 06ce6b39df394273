"""Simulated runs of two settings that had unequal budgets, failures or unequal replicates.

With a handicap of 0 the two are twins. A larger one makes the first setting worse.
"""

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.comparability import equal_terms
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.runner.experiment.cell import cell_id
from bfpa_ray.runner.results.datasets import part_path, write_part
from bfpa_ray.runner.results.folder import write_manifest
from bfpa_ray.runner.results.schema import FORMAT_VERSION
from tests.simulated import NOISES, grid, table_of

TRACED_ITERATIONS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 22, 27, 33, 41, 51, 63, 78, 97, 100])


def with_ids(runs):
    """Give simulated runs the cells and run_ids that stored ones have."""
    pairs = zip(runs["instance"].to_pylist(), runs["settings"].to_pylist(), strict=True)
    cells = [cell_id(f"{name}/{name}", settings, 0, None) for name, settings in pairs]
    ids = [f"{cell}-{replicate}" for cell, replicate in zip(cells, runs["replicate"].to_pylist(), strict=True)]
    moves = pa.nulls(len(runs), pa.int64())
    return with_columns(runs, cell=cells, run_id=ids, moves=moves, moves_to_best=moves)


def with_columns(runs, **columns):
    return pa.table(dict(zip(runs.column_names, runs.columns, strict=True)) | columns)


def stored(folder, **datasets):
    write_manifest(folder, {"format": FORMAT_VERSION})
    for dataset, rows in datasets.items():
        write_part(part_path(folder, dataset), rows)
    return Runs([folder])


def unequal_budgets(rng, folder, handicap):
    """Two searches gain at one pace by the evaluation. The second makes 3.3 times as many, in larger iterations."""
    shape = (6, 2, 40)
    spent = np.array([10, 33])[:, None] * (TRACED_ITERATIONS + 1)
    gaps = rng.lognormal(0, 0.15, shape)[..., None] * 1000 / spent[:, None, :]
    gaps[:, 0] *= 1 + handicap
    ends = np.broadcast_to(spent[:, -1, None], shape)
    runs = with_ids(with_columns(table_of(grid(2), gaps[..., -1], ends), evaluations=ends.ravel()))
    traces = {
        "run_id": runs["run_id"].take(np.repeat(np.arange(len(runs)), len(TRACED_ITERATIONS))),
        "iteration": np.tile(TRACED_ITERATIONS, len(runs)),
        "evaluations": np.broadcast_to(spent[:, None, :], gaps.shape).ravel(),
        "best": 100 + gaps.ravel(),
        "diversity": np.zeros(gaps.size),
    }
    return stored(folder, runs=runs, traces=pa.table(traces))


def failures(rng, folder, handicap):
    """Each setting fails on a fifth of its runs."""
    gaps = NOISES["normal"](rng, (6, 2, 20))
    gaps[:, 0] *= 1 + handicap
    return with_failed(folder, gaps, rng.random(gaps.shape) < 0.2)


def with_failed(folder, gaps, has_failed):
    runs = with_ids(table_of(grid(2), gaps))
    return stored(folder, runs=runs.filter(~has_failed.ravel()), failures=runs.filter(has_failed.ravel()))


def unequal_replicates(rng, _folder, handicap):
    """Misses are so rare that the 5 runs of the second setting most often have none, unlike the 100 of the first."""
    chances = 0.03 + np.array([handicap, 0])[:, None]
    gaps = 1.0 * (rng.random((20, 2, 100)) < chances)
    gaps[:, 1, 5:] = np.nan
    return Runs([], tables_and_files=[table_of(grid(2), gaps)])


UNEQUAL_TERMS = [unequal_budgets, failures, unequal_replicates]


def on_equal_terms(runs):
    terms = equal_terms(runs)
    assert terms.is_equal, terms.lead
    return terms.runs
