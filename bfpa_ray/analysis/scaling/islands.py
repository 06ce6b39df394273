"""Islands against one large population, at an equal number of evaluations.

One population is split ever more finely. A *model* is the setting of one such split, with its way to migrate. So every
model also has the same number of iterations, and follows the same step-size schedule.

A *cell* is an instance with a setting and a seed.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.scaling.options import LAYOUT_DEFAULTS
from bfpa_ray.analysis.statistics.estimates import ALPHA, Estimate, mean_gap, rate_of
from bfpa_ray.analysis.statistics.labels import show_value
from bfpa_ray.analysis.statistics.optima import quick_optimum
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.significance import holm, signed_rank, superiority
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.values import amount
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.grid import Grid
from bfpa_ray.search.algorithms.island_settings_option import entries_in
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.settings import MIGRATION_DEFAULTS, Settings

_VARIED = (*LAYOUT_DEFAULTS, *MIGRATION_DEFAULTS, "island_settings")
_LEAST_MEMBERS = 4
TEST_COLUMNS = pa.schema([(name, pa.float64()) for name in ("p_single", "a12_single", "p_isolated", "a12_isolated")])


def island_models(grid: Grid, n_bits: int) -> list[Settings]:
    """List the ways to split a population, with one large one first.

    `pop_size` is that of an island when there are most.
    """
    for name, values in grid.axes.items():
        if len(values) > 1 and name not in _VARIED:
            raise InputError(f"{name} has several values; scale varies only {', '.join(_VARIED)}.")
    base = grid[0]
    counts = sorted(set(grid.axes["islands"]) - {1})
    if base.time_limit or base.patience or base.target is not None:
        raise InputError("scale compares equal numbers of evaluations; leave out time_limit, patience and target.")
    if not counts:
        raise InputError("islands is 1; give one or more counts above that, such as 2,4,8.")
    members = _members_in_all(base, counts, n_bits, is_size_given="pop_size" in grid.axes)
    # Each value of `island_settings` is a text whose entries give islands settings of their own.
    mixes = grid.axes.get("island_settings", [None])
    if any("pop_size" in entry for text in mixes for entry in entries_in(text or "")):
        raise InputError("scale shares one population out equally; leave pop_size out of island_settings.")
    without_migration = replace(
        base, topology="none", migration_interval=Settings.migration_interval, island_settings=None
    )
    algorithms = {algorithm for text in mixes for algorithm in replace(base, island_settings=text).algorithms()}
    all_score_each_member_once = all(definition_of(algorithm).scores_each_member_once for algorithm in algorithms)
    if base.evaluations is None and base.iterations is not None and not all_score_each_member_once:
        without_migration = replace(without_migration, iterations=None, evaluations=members * (base.iterations + 1))
    axes = {
        name: grid.axes[name] for name in ("topology", "migration_interval", *MIGRATION_DEFAULTS) if name in grid.axes
    }
    migrations = [
        dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()) if values[0] != "none"
    ]
    models = [replace(without_migration, islands=1, pop_size=members)]
    for count, mix in itertools.product(counts, mixes):
        split = replace(without_migration, islands=count, pop_size=members // count, island_settings=mix)
        models += [split, *(replace(split, **migration) for migration in migrations)]
    return list(dict.fromkeys(models))


def _members_in_all(base: Settings, counts: list[int], n_bits: int, is_size_given: bool) -> int:
    """Choose the size of the one large population, so that each number of islands can share it out equally."""
    most_islands = counts[-1]
    size = math.ceil(amount(base.pop_size, n_bits) * (most_islands if is_size_given else 1))
    least_each = base.migrants + 1 if is_size_given else max(_LEAST_MEMBERS, base.migrants + 1)
    wanted = max(size, most_islands * least_each)
    multiple = math.lcm(*counts)
    return multiple * math.ceil(wanted / multiple)


def model_columns(model: Settings) -> dict[str, Any]:
    """Describe a split in the stored columns.

    What else is not the default follows the topology's name, since every release writes the same columns.
    """
    given = model.as_dict()
    others = [f"{name}={show_value(given[name])}" for name in _VARIED if name in given and name not in LAYOUT_DEFAULTS]
    interval = None if model.topology == "none" else model.migration_interval
    return {
        "islands": model.islands,
        "topology": ", ".join([model.topology, *others]),
        "migration_interval": interval,
    }


def model_label(model: Settings) -> str:
    islands, topology, interval = model_columns(model).values()
    migration = f"{topology}, every {interval}" if interval else topology.replace("none", "no migration", 1)
    return f"{islands} islands, {migration}"


def summarise_islands(folder: StoragePath, experiments: Sequence[Experiment]) -> pa.Table:
    """Make a row for each instance and model. Each experiment has one instance, and its models as settings."""
    return pa.Table.from_pylist([row for experiment in experiments for row in _rows(folder, experiment)])


def runs_of(folder: StoragePath, experiment: Experiment) -> Runs:
    """Read the runs of an experiment of one instance. Its optimum is their target, if that is quickly proved."""
    (problem,) = experiment.problems
    return Runs([folder], [cell.id for cell in experiment.cells()], find_optimum=lambda *_: quick_optimum(problem))


def _rows(folder: StoragePath, experiment: Experiment) -> list[dict[str, Any]]:
    """Summarise each model of one instance, and test it against the large population and against isolated islands."""
    cells = list(experiment.cells())
    runs = runs_of(folder, experiment)
    wanted = runs.column("replicate") < experiment.repetition.replicates
    ids = np.array(runs.table["cell"].to_pylist())
    runs_by_model = [np.flatnonzero((ids == cell.id) & wanted) for cell in cells]
    rows: list[dict[str, Any]] = []
    for cell, model_runs in zip(cells, runs_by_model, strict=True):
        model = cell.settings
        hits = int(runs.hit[model_runs].sum())
        row = {"instance": runs.instances[0], **model_columns(model)}
        row |= {
            "pop_size": model.pop_size,
            "runs": len(model_runs),
            "evaluations": runs.column("evaluations")[model_runs].mean(),
        }
        estimates = {
            "hit_rate": rate_of(hits, len(model_runs)) if runs.has_target[0] else Estimate(math.nan),
            "gap": mean_gap(runs.gap[model_runs]),
            "effort": runs.effort(model_runs, "evaluations"),
        }
        for name, estimate in estimates.items():
            row |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        rows.append(row | dict.fromkeys(["against_single", "against_isolated", *TEST_COLUMNS.names]))
    kinds = [(cell.settings.islands, cell.settings.island_settings) for cell in cells]
    # For each baseline, the number of the model that each model is tested against.
    baselines = {
        "single": dict.fromkeys(range(1, len(rows)), 0),
        # Of the models of one kind, the isolated one, whose islands never migrate, comes first.
        "isolated": {
            number: kinds.index(kinds[number]) for number, cell in enumerate(cells) if cell.settings.topology != "none"
        },
    }
    for name, baseline in baselines.items():
        pairs = [
            np.minimum(runs.paired_gaps(runs_by_model[number], runs_by_model[other]), 1e300)
            for number, other in baseline.items()
        ]
        tests = [signed_rank(others - gaps) for gaps, others in pairs]
        adjusted = holm(np.array([p for _, p in tests])).tolist()
        for number, (gaps, others), (correlation, _), p in zip(baseline, pairs, tests, adjusted, strict=True):
            direction = "better" if correlation > 0 else "worse"
            verdict = direction if p < ALPHA else "not shown"
            rows[number] |= {f"against_{name}": verdict, f"p_{name}": p, f"a12_{name}": superiority(gaps, others)}
    return rows
