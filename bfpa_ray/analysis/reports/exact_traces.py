"""Runs that have a log of every improvement. A run is a pure function, so one that lacks it can be made again."""

import logging
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from bfpa_ray.analysis.statistics.running_times import read_improvements
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.results.repeating import Overrides, recorded_experiments
from bfpa_ray.runner.results.run_index import RunIndex
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.runtime.sweep import run_into

MOST_SECONDS = 600.0  # Of all a folder's runs together. More is not repeated unasked.
_SECONDS_WORTH_RAY = 10.0

log = logging.getLogger(__name__)


@contextmanager
def exactly_traced(folders: Sequence[StoragePath], selection: Selection, pool: bool) -> Iterator[Runs]:
    """Yield the chosen runs of some folders, each with a log of its improvements.

    A folder whose chosen runs lack that is repeated into a temporary one, or else refused. It is never changed.
    With `pool`, the folders are taken as one experiment.
    """
    runs = Runs(folders, selection=selection, pool=pool)
    lacking = _folders_without_logs(runs)
    if not lacking:
        yield runs
        return
    repeats = {number: _experiments_of(folders[number]) for number in lacking}
    with tempfile.TemporaryDirectory(prefix="bfpa-export-") as temporary:
        traced = list(folders)
        for number, (experiments, seconds) in repeats.items():
            log.info("The runs of %s are made again, to log each improvement.", folders[number])
            traced[number] = Path(temporary, str(number), folders[number].resolve().name)
            resources = Resources(local=seconds < _SECONDS_WORTH_RAY)
            for experiment in experiments:
                run_into(traced[number], experiment, resources, progress=True, experiments_to_check=[])
        repeated = Runs(traced, selection=selection, pool=pool)
        for number in lacking:
            before, after = (np.sort(made.column("cost")[made.folder_of == number]) for made in (runs, repeated))
            if not np.array_equal(before, after):
                raise _refusal(folders[number], "its recorded experiments do not give just these runs")
        yield repeated


def _folders_without_logs(runs: Runs) -> list[int]:
    has_log = np.zeros(len(runs), bool)
    for improvements in read_improvements(runs, np.arange(len(runs))):
        has_log[improvements.logged] = True
    return np.unique(runs.folder_of[~has_log]).tolist()


def _experiments_of(folder: StoragePath) -> tuple[list[Experiment], float]:
    """Recall a folder's experiments, with logs of improvements, and say how many seconds their runs took."""
    seconds = float(read_dataset(folder, columns=["seconds"])["seconds"].to_numpy().sum())
    if seconds > MOST_SECONDS:
        raise _refusal(folder, f"making them again would take {seconds / 60:,.0f} minutes of one core")
    try:
        recorded = [experiment for experiment, _ in recorded_experiments(folder, Overrides((), {}, (), ()))]
    except InputError as error:
        cause = str(error).removeprefix(f"{folder}: ").rstrip(".")
        raise _refusal(folder, f"they cannot be made again unasked ({cause})") from None
    run_index = RunIndex.of(folder)  # It counts the stored runs of each *cell*: an instance with a setting and a seed.
    experiments = []
    for experiment in recorded:
        repetition = experiment.repetition
        if any(experiment.values_of("time_limit")):
            raise _refusal(folder, "they had a time limit, so a repeat makes other runs")
        if (run_index.counts(experiment.cells().ids, repetition.replicates) < repetition.replicates).any():
            raise _refusal(folder, "it has only some of its experiments' runs")
        with_logs = Repetition(replicates=repetition.replicates, seed=repetition.seed, traces="improvements")
        experiments.append(replace(experiment, repetition=with_logs))
    return experiments, seconds


def _refusal(folder: StoragePath, cause: str) -> InputError:
    return InputError(
        f"{folder}: its runs have no trace of every improvement, and {cause}. Export a folder that has those: "
        f"bfpa run --config {shlex.quote(str(folder))} --traces improvements --out NEW"
    )
