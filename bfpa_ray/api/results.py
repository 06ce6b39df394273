"""Reporting on stored results, and merging them."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from bfpa_ray.api import keywords
from bfpa_ray.api.arguments import request_of, with_declared_options
from bfpa_ray.core.files import storage_path
from bfpa_ray.runner.results.options import RunFilter

if TYPE_CHECKING:
    from bfpa_ray.analysis.reports.report import Report

Folder = str | os.PathLike[str]


@with_declared_options
def report(*results: Any, **options: Unpack[keywords.Report]) -> "Report":
    """Say which setting is best, with tables, tests and figures. A notebook shows the report as a page.

    The curves of convergence and diversity need traces, which only results folders have. A report on tables and files
    alone is saved only if you give `out`.

    Args:
        results: Results folders, tables that `run` returned, or other tools' runs as files or data frames.

    Returns:
        A `Report`.

    Example:
        >>> runs = bfpa_ray.run("euclid:10:1", bfpa_ray.Grid(p=[0.1, 0.9], iterations=5), replicates=6, local=True)
        >>> len(bfpa_ray.report(runs).tables) > 0
        True
    """
    from bfpa_ray.analysis.reports.report import make_report

    return make_report(_flattened(results), options)


@with_declared_options
def merge(*folders: Folder | Sequence[Folder], **options: Unpack[keywords.Merge]) -> int:
    """Pool the runs of some results folders into the new folder `out`. A run that is in several is kept once.

    Args:
        folders: Results folders or s3:// addresses, which are never changed.

    Returns:
        The number of runs in the new folder.

    Example:
        >>> for name, values in (("here", [0.25, 0.5]), ("there", [0.5, 0.75])):
        ...     grid = bfpa_ray.Grid(p=values, iterations=5)
        ...     _ = bfpa_ray.run("euclid:10:1", grid, replicates=2, out=f"results/{name}", local=True)
        >>> bfpa_ray.merge("results/here", "results/there", out="results/both", where="p>0.3")
        4
    """
    from bfpa_ray.runner.results.merging import merge_folders
    from bfpa_ray.runner.results.selection import Selection

    request = request_of("merge", options)
    selection = Selection(request.build(RunFilter).where)
    return merge_folders([*map(storage_path, _flattened(folders))], request.out(), selection).runs


def _flattened(arguments: Sequence[Any]) -> list[Any]:
    """Put the items of any list among some arguments in its place."""
    return [item for given in arguments for item in (given if isinstance(given, list | tuple) else [given])]
