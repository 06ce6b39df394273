"""The report on any results: it finds out what the folders hold, and makes a section of each."""

import html
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
from matplotlib.figure import Figure

from bfpa_ray.errors import InputError, counted
from bfpa_ray.files import StoragePath, storage_path
from bfpa_ray.inputs.tables.opening import open_table
from bfpa_ray.inputs.tables.spec import Tables
from bfpa_ray.reports import figures, table
from bfpa_ray.reports.comparison.finding import finding_sections
from bfpa_ray.reports.comparison.significance import comparison_sections
from bfpa_ray.reports.islands.sections import scaling_sections
from bfpa_ray.reports.page import PAGE, Section, render_page, write_page
from bfpa_ray.reports.study.section import study_section
from bfpa_ray.reports.sweep.plots import run_plots
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.results.folder import is_empty, read_manifest
from bfpa_ray.results.reading import read_dataset
from bfpa_ray.results.schema import MANIFEST, STUDY_SUMMARY
from bfpa_ray.statistics.estimates import mean_of, rate_of
from bfpa_ray.statistics.labels import OTHER_TOOL, show_value
from bfpa_ray.statistics.other_tools import OtherRuns
from bfpa_ray.statistics.runs import COLUMNS, Runs, folder_labels
from bfpa_ray.statistics.tally import Tally


class Report:
    """What `report` returns. A notebook shows it as a page.

    Attributes:
        figures: The page's Matplotlib figures, by the names of their files.
        path: The page's file, if it was saved.

    Example:
        >>> runs = bfpa_ray.run("euclid:10:1", replicates=3, local=True)
        >>> bfpa_ray.report(runs, out="results/page").path.name
        'report.html'
    """

    def __init__(self, title: str, sections: list[Section], path: StoragePath | None) -> None:
        self._page, self._title, self._sections = path, title, sections
        self.path = path if isinstance(path, Path | None) else str(path)
        self.figures: dict[str, Figure] = {plot.name: plot.figure for section in sections for plot in section.plots}

    @cached_property
    def tables(self) -> dict[str, pa.Table]:
        """The page's tables in Arrow, by the names of their files."""
        return {one.name: _as_arrow(one) for section in self._sections for one in section.tables}

    def print(self) -> None:
        """Show the text and the tables in the terminal."""
        for section in self._sections:
            section.print()

    def __repr__(self) -> str:
        return f"Report({self._title!r}, path={self.path and str(self.path)!r})"

    def _repr_html_(self) -> str:
        page = self._page.read_bytes().decode() if self._page else render_page(self._title, self._sections)
        # A frame keeps the page's style from the notebook's.
        return f'<iframe sandbox srcdoc="{html.escape(page)}" style="width: 100%; height: 48rem; border: 0"></iframe>'


def make_report(results: Sequence[Any], out: StoragePath | None, control: str | None, reading: Tables) -> Report:
    """Make the report on some results. `reading` says how other tools' files are read."""
    if not results:
        raise InputError("Give a results folder, or a table of runs.")
    if out:
        _check_destination(out)
    paths = [storage_path(one) for one in results if isinstance(one, str | os.PathLike)]
    paths = list({path.resolve(): path for path in paths}.values())
    files = [path for path in paths if isinstance(path, Path) and not path.is_dir() and (path.is_file() or path.suffix)]
    folders = [path for path in paths if path not in files]
    loose = [OtherRuns(open_table(path, "runs", reading.encoding), reading.decimal) for path in files]
    tables = [_runs_in(one, at) for at, one in enumerate(results, 1) if not isinstance(one, str | os.PathLike)]
    if not files and (reading.decimal or reading.encoding):
        raise InputError("decimal and encoding are for another tool's file, and none is given.")
    sections = report_sections(folders, tables + loose, control)
    title = ", ".join(path.resolve().name for path in paths) or "Results"
    destination = out or next(iter(folders), None)
    return Report(title, sections, write_page(destination, title, sections) if destination else None)


def _runs_in(given: Any, number: int) -> pa.Table | OtherRuns:
    try:
        runs = pa.table(given)
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(f"{given!r:.60} is not a results folder, a file or a table of runs.") from None
    return runs if set(COLUMNS) <= set(runs.column_names) else OtherRuns(open_table(runs, f"table {number}"))


def _as_arrow(source: Table) -> pa.Table:
    names, *rows = source.flat()
    columns = [[row[at] for row in rows] for at in range(len(names))]
    for column in columns:
        if any(isinstance(value, str) for value in column):
            column[:] = [None if value is None else str(value) for value in column]
    return pa.table([pa.array(column, from_pandas=True) for column in columns], names)


def _check_destination(out: StoragePath) -> None:
    if out.exists() and not (out / MANIFEST).exists():
        earlier = (out / PAGE).is_file() and b'content="bfpa-ray"' in (out / PAGE).read_bytes()[:1000]
        if not earlier and not (out.is_dir() and is_empty(out)):
            raise InputError(f"{out}: holds other files. Choose a new or empty folder for the report.")


def report_sections(
    folders: Sequence[StoragePath], loose: Sequence[Any] = (), control: str | None = None
) -> list[Section]:
    for folder in folders:
        read_manifest(folder)
    # A study's runs are cut short by pruning and targets, so they are not compared as a grid's are.
    studies = [folder for folder in folders if (folder / STUDY_SUMMARY).exists()]
    sections = _run_sections([folder for folder in folders if folder not in studies], loose, control)
    for number, (folder, label) in enumerate(zip(folders, folder_labels(folders), strict=True), 1):
        own = [study_section(folder)] if folder in studies else scaling_sections(folder)
        sections += own if len(folders) == 1 else [_set_apart(section, label, number) for section in own]
    return sections


def _set_apart(section: Section, label: str, number: int) -> Section:
    tables = [replace(one, name=f"{one.name}-{number}") for one in section.tables]
    plots = [one._replace(name=f"{one.name}-{number}") for one in section.plots]
    return Section(f"{section.title}: {label}", section.paragraphs, tables, plots)


def _run_sections(folders: list[StoragePath], loose: Sequence[Any], control: str | None) -> list[Section]:
    if not folders and not loose:
        return []
    runs = Runs(folders, loose=loose)
    failed = sum(len(read_dataset(folder, "failures", columns=["run_id"])) for folder in folders)
    remarks = [f"{failed:,} runs failed and are left out; see the failures dataset."] if failed else []
    remarks += runs.remarks
    if not len(runs):
        return [Section("Results", ["No run has finished yet.", *remarks])]
    if runs.without_best_known:
        names = ", ".join(runs.without_best_known[:5]) + (", ..." if len(runs.without_best_known) > 5 else "")
        remarks.append(f"No best-known value exists for {names}; there the target is the best of these runs.")
    with figures.styled():
        sections = [*finding_sections(runs), *comparison_sections(runs, control)]
        sections[0].paragraphs += remarks
        if plots := run_plots(runs):
            sections.append(Section("Progress of the search", plots=plots))
    return [*sections, _all_results(runs)]


def _all_results(runs: Runs) -> Section:
    ours = [one for one in runs.settings if OTHER_TOOL not in one]
    shared = {name: value for one in ours[:1] for name, value in one.items() if name != "folder"}
    shared = {name: value for name, value in shared.items() if all(one.get(name) == value for one in ours)}
    sizes = counted(len(runs), "run"), counted(len(runs.instances), "instance"), counted(len(runs.settings), "setting")
    text = "{} of {} and {}.".format(*sizes)
    if ours:
        whose = "All" if len(ours) == len(runs.settings) else "Those of bfpa-ray"
        text += f" {whose} share {_listed(shared) or 'nothing'}."
    tables = [_costs(runs), _targets(runs)]
    if len({one["algorithm"] for one in ours}) > 1 or runs.labels != runs.full_labels:
        tables.append(_settings(runs, shared))
    return Section("All results", [text], tables)


def _listed(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={show_value(value)}" for name, value in settings.items())


def _settings(runs: Runs, shared: dict[str, Any]) -> Table:
    """Tabulate what labels leave out: parameters that differ only between algorithms, or all that a folder's name
    stands for.
    """
    result = Table("settings", "Settings", [Column("setting"), Column("beside what all share")])
    for label, setting in zip(runs.labels, runs.settings, strict=True):
        if OTHER_TOOL not in setting:
            own = {name: value for name, value in setting.items() if name not in (*shared, "algorithm", "folder")}
            result.rows.append([label, _listed(own)])
    return result


def _costs(runs: Runs) -> Table:
    costs = [Column(name, table.cost) for name in ("best", "mean", "±", "worst", "std")]
    result = Table("costs", "Costs", [Column("instance"), Column("setting"), Column("runs", table.count), *costs])
    result.note = "± is half the 95% interval of the mean; std is the sample standard deviation."
    for (instance, setting), rows in runs.groups.items():
        tally, values = Tally(), runs.column("cost")[rows]
        tally.add(values, runs.gap[rows])
        best, mean, worst, std = tally.best_mean_worst_std(runs.column("maximize")[rows[0]])
        interval = mean_of(values)
        margin = (interval.high - interval.low) / 2
        result.rows.append([runs.instances[instance], runs.labels[setting], len(rows), best, mean, margin, worst, std])
    return result.without_empty_columns()


def _targets(runs: Runs) -> Table:
    measures = [Column(name, table.brief) for name in ("hit %", "gap %", "evaluations", "seconds")]
    result = Table(
        "targets",
        "Reaching the target",
        [Column("instance"), Column("setting"), Column("hits", table.count), *measures],
    )
    result.note = (
        "95% intervals are in brackets. Evaluations and seconds are the expected effort to the target: "
        "all that was spent, over the number of hits."
    )
    for (instance, setting), rows in runs.groups.items():
        hits = int(runs.hit[rows].sum())
        shares = rate_of(hits, len(rows)).times(100), mean_of(runs.gap[rows]).times(100)
        efforts = runs.effort(rows, "evaluations"), runs.effort(rows, "seconds")
        result.rows.append([runs.instances[instance], runs.labels[setting], hits, *shares, *efforts])
    return result.without_empty_columns()
