"""Clearing up a results folder after a crash, before a driver writes to it again.

A *part* is some runs, with a Parquet file of one name in each dataset, such as `runs` or `traces`.
*Logs* are the datasets other than `runs`. A *piece* is a file of *pending* runs, which are safe on disk but in no part
yet. To *publish* them is to write them as a part.
"""

import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.results.datasets import (
    EMPTY,
    number_of,
    part_path,
    part_paths,
    read_part,
    run_ids_in,
    run_ids_in_newer_parts,
    without_runs,
    write_part,
)
from bfpa_ray.runner.results.encoding import decode
from bfpa_ray.runner.results.pending import delete_pieces, part_of, piece_paths, read_pieces
from bfpa_ray.runner.results.schema import LOG_DATASETS, RUN_DATASETS


def recover(folder: StoragePath) -> int:
    """Drop what a crash left of a part, and publish the runs that are pending. Return the number of the next part."""
    run_files = part_paths(folder, "runs")
    log_files = [path for dataset in LOG_DATASETS for path in part_paths(folder, dataset)]
    log_files = _drop_rows_without_run(log_files, run_files)
    if not run_files:
        _write_empty_files(folder)
    number = max(map(number_of, run_files + log_files), default=-1) + 1
    pieces = piece_paths(folder)
    if not pieces:
        return number
    # No lower than any piece's, so that those which a crash leaves are known to be in it.
    number = max(number, part_of(pieces[-1]))
    _publish_pieces(folder, pieces, run_files, number)
    return number + 1 if part_path(folder, "runs", number).exists() else number


def _write_empty_files(folder: StoragePath) -> None:
    """Give the main datasets a file without rows, so that other programs can open them from the first moment."""
    for dataset in ("traces", "runs"):
        path = folder / dataset / EMPTY
        if not path.exists():
            write_part(path, RUN_DATASETS[dataset].empty_table())


def _publish_pieces(folder: StoragePath, pieces: list[StoragePath], run_files: list[StoragePath], number: int) -> None:
    """Write the runs of some pieces as the part of this number, except for those that a part has already."""
    batches = read_pieces(pieces)
    published = run_ids_in_newer_parts(pieces, run_files)
    for dataset in RUN_DATASETS:
        rows = without_runs(decode(batches, dataset), published)
        if len(rows):
            write_part(part_path(folder, dataset, number), rows)
    delete_pieces(pieces)


def _drop_rows_without_run(log_files: list[StoragePath], run_files: list[StoragePath]) -> list[StoragePath]:
    """Drop from the files beside `runs` the rows whose run was never stored. Return the files that remain.

    Only run_ids decide, since a user may have joined or renamed the files of `runs`.
    """
    suspects = _may_have_rows_without_run(log_files, run_files)
    if not suspects:
        return log_files
    stored = run_ids_in(run_files)
    remaining = list(log_files)
    for path in suspects:
        rows = read_part(path)
        rows_of_runs = rows.filter(pc.is_in(rows["run_id"], stored))
        if not len(rows_of_runs):
            path.unlink()
            remaining.remove(path)
        elif len(rows_of_runs) < len(rows):
            write_part(path, rows_of_runs)
    return remaining


def _may_have_rows_without_run(log_files: list[StoragePath], run_files: list[StoragePath]) -> list[StoragePath]:
    """Pick the files that a crash may have left ahead of `runs`.

    A crash leaves a part that `runs` lacks. And the first release made its last part grow, one dataset after the other.
    """
    names = {path.name for path in run_files}
    suspects = [path for path in log_files if path.name not in names and number_of(path) >= 0]
    if not run_files:
        return suspects
    last = run_files[-1]
    last_run_ids = run_ids_in([last])
    for path in log_files:
        if path.name == last.name:
            has_run = pc.is_in(run_ids_in([path]), last_run_ids)
            if not pc.all(has_run, min_count=0).as_py():
                suspects.append(path)
    return suspects
