"""The report on any results: it finds out what the folders hold, and makes a section of each.

A *race* tunes several algorithms, each in a study, and then compares their winners.
"""

import html
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from matplotlib.figure import Figure

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.comparison.by_instance import by_instance_section
from bfpa_ray.analysis.reports.comparison.details import details_section
from bfpa_ray.analysis.reports.comparison.finding import finding_section
from bfpa_ray.analysis.reports.comparison.options import ReportOptions
from bfpa_ray.analysis.reports.comparison.over_instances import over_instances_section
from bfpa_ray.analysis.reports.destination import check_destination, default_destination, refuse_replacing_inputs
from bfpa_ray.analysis.reports.islands.behaviour import behaviour_section
from bfpa_ray.analysis.reports.islands.sections import scaling_sections
from bfpa_ray.analysis.reports.leader import leader_of_sweep
from bfpa_ray.analysis.reports.options import OtherToolsOptions, PageOptions
from bfpa_ray.analysis.reports.page import Section, render_page, write_page
from bfpa_ray.analysis.reports.study.race import race_section
from bfpa_ray.analysis.reports.study.section import study_section
from bfpa_ray.analysis.reports.sweep.best_file import best_file
from bfpa_ray.analysis.reports.sweep.effects import effects_section
from bfpa_ray.analysis.reports.sweep.good_settings import add_good_settings
from bfpa_ray.analysis.reports.sweep.progress import progress_section
from bfpa_ray.analysis.reports.table import Table
from bfpa_ray.analysis.statistics.comparability import equal_terms
from bfpa_ray.analysis.statistics.estimates import ALPHA
from bfpa_ray.analysis.statistics.gathering import REQUIRED_COLUMNS, folder_labels
from bfpa_ray.analysis.statistics.missing import shortfall_of
from bfpa_ray.analysis.statistics.optima import Optima
from bfpa_ray.analysis.statistics.other_columns import open_runs
from bfpa_ray.analysis.statistics.other_tools import OtherRuns
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.files import StoragePath, distinct_paths, storage_path
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.options import Pooling, RunFilter
from bfpa_ray.runner.results.schema import RACE_SUMMARY, STUDY_SUMMARY
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.results.sweep_runs import holds_only_study

_FRAME_STYLE = "width: 100%; height: 48rem; border: 0"
_LEAST_TO_WARN_OF_LUCK = 16


class Choices(NamedTuple):
    """What users ask of the comparison.

    Attributes:
        pool: Whether the folders are taken as one experiment, and not compared with each other.
        where: The conditions that choose the runs.
    """

    control: str | None = None
    pool: bool = False
    where: Sequence[str] | str | None = None
    options: ReportOptions = ReportOptions()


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
        self._page = path
        self._title = title
        self._sections = sections
        self.path = path if isinstance(path, Path | None) else str(path)
        self.figures: dict[str, Figure] = {plot.name: plot.figure for section in sections for plot in section.plots}

    @cached_property
    def tables(self) -> dict[str, pa.Table]:
        """The page's tables in Arrow, by the names of their files."""
        return {table.name: _as_arrow(table) for section in self._sections for table in section.tables}

    def print(self) -> None:
        """Show the text and the tables in the terminal, without the details that the page has."""
        for section in self._sections:
            if section.is_in_terminal:
                section.print()

    def __repr__(self) -> str:
        return f"Report({self._title!r}, path={self.path and str(self.path)!r})"

    def _repr_html_(self) -> str:
        page = self._page.read_bytes().decode() if self._page else render_page(self._title, self._sections)
        # A frame keeps the page's style from the notebook's.
        return f'<iframe sandbox="allow-scripts" srcdoc="{html.escape(page)}" style="{_FRAME_STYLE}"></iframe>'


def report_of(title: str, sections: list[Section], folder: StoragePath | None) -> Report:
    """Make a report of some sections, and save it if there is a folder for it."""
    return Report(title, sections, write_page(folder, title, sections) if folder else None)


def make_report(results: Sequence[Any], options: Mapping[str, Any]) -> Report:
    """Make the report on some results. `options` are those of the command `report`."""
    page = PageOptions.among(options)
    out = storage_path(page.out) if page.out else None
    reading = OtherToolsOptions.among(options)
    choices = Choices(
        page.control or None, Pooling.among(options).pool, RunFilter.among(options).where, ReportOptions.among(options)
    )
    if not results:
        raise InputError("Give a results folder, or a table of runs.")
    paths = distinct_paths(storage_path(result) for result in results if isinstance(result, str | os.PathLike))
    files = [path for path in paths if isinstance(path, Path) and not path.is_dir() and (path.is_file() or path.suffix)]
    folders = [path for path in paths if path not in files]
    if out:
        check_destination(out, folders)
    runs_of_files = [OtherRuns(open_runs(path, encoding=reading.encoding), reading.decimal) for path in files]
    tables = [
        _runs_in(result, index) for index, result in enumerate(results, 1) if not isinstance(result, str | os.PathLike)
    ]
    if not files and (reading.decimal or reading.encoding):
        raise InputError("decimal and encoding are for another tool's file, and none is given.")
    sections = report_sections(folders, tables + runs_of_files, choices)
    title = ", ".join(path.resolve().name for path in paths) or "Results"
    destination = out or default_destination(folders, files, len(tables))
    if destination:
        refuse_replacing_inputs(destination, sections, files)
    return report_of(title, sections, destination)


def _runs_in(given: Any, number: int) -> pa.Table | OtherRuns:
    """Take a data frame as our own runs if it has their columns, and else as another tool's."""
    try:
        runs = pa.table(given)
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(f"{given!r:.60} is not a results folder, a file or a table of runs.") from None
    return runs if set(runs.column_names) >= REQUIRED_COLUMNS else OtherRuns(open_runs(runs, f"table {number}"))


def _as_arrow(source: Table) -> pa.Table:
    names, *rows = source.flat()
    columns = [[row[index] for row in rows] for index in range(len(names))]
    for column in columns:
        if any(isinstance(value, str) for value in column):
            column[:] = [None if value is None else str(value) for value in column]
    return pa.table([pa.array(column, from_pandas=True) for column in columns], names)


def report_sections(folders: Sequence[StoragePath], tables_and_files: Sequence[Any], choices: Choices) -> list[Section]:
    """Make the sections on some folders, and on the runs that came as tables or as other tools' files."""
    for folder in folders:
        read_manifest(folder)
    # A study's runs are cut short by pruning and targets, so they are not compared as a grid's are.
    studies = [folder for folder in folders if (folder / STUDY_SUMMARY).exists()]
    sweeps = [folder for folder in folders if not holds_only_study(folder)]
    sections = _run_sections(sweeps, tables_and_files, choices, has_study=bool({*studies} & {*sweeps}))
    for number, (folder, label) in enumerate(zip(folders, folder_labels(folders), strict=True), 1):
        own_sections = [study_section(folder)] if folder in studies else []
        if folder in sweeps:
            own_sections += scaling_sections(folder)
        if (folder / RACE_SUMMARY).exists():
            own_sections.append(race_section(folder))
        if own_sections and choices.options.level != ALPHA:
            raise InputError(
                f"{folder}: its verdicts were reached at the 5% level when it ran, "
                f"so its report takes no {spell('level')}."
            )
        if len(folders) > 1:
            sections += [_set_apart(section, label, number) for section in own_sections]
        elif folder in studies:  # It has the last word on the sweep beside it.
            sections = own_sections[:1] + sections + own_sections[1:]
        else:
            sections += own_sections
    return sections


def _set_apart(section: Section, label: str, number: int) -> Section:
    """Name a section and its files by its folder, in a report on several."""
    tables = [replace(table, name=f"{table.name}-{number}") for table in section.tables]
    plots = [plot._replace(name=f"{plot.name}-{number}") for plot in section.plots]
    return replace(section, title=f"{section.title}: {label}", tables=tables, plots=plots)


def _run_sections(
    folders: list[StoragePath], tables_and_files: Sequence[Any], choices: Choices, has_study: bool
) -> list[Section]:
    """Make the sections that compare runs, which is all but those of studies and of scaling experiments.

    If a sweep `has_study` beside it, that study writes best.toml.
    """
    selection = Selection(choices.where)
    if not folders and not tables_and_files:
        if choices.pool or selection:
            raise InputError(f"A study has a report of its own, which takes no {spell('pool')} or {spell('where')}.")
        if choices.options != ReportOptions():
            raise InputError("A study has a report of its own, whose tests and tables cannot be chosen.")
        return []
    optima = Optima(folders)  # It finds proved optima, as targets for the instances that have no best-known value.
    runs = Runs(
        folders,
        tables_and_files=tables_and_files,
        selection=selection,
        pool=choices.pool,
        find_optimum=optima,
        only_current=True,
    )
    # `terms.runs` are cut back to equal budgets, to be ranked and tested. `terms.ended` has the runs as they ended.
    terms = equal_terms(runs, selection, choices.pool)
    remarks = [f"These are only the runs with {selection}."] if selection else []
    remarks += runs.remarks
    if not len(runs):
        return [Section("Results", ["No run has finished yet.", *terms.lead, *remarks])]
    ranking = Ranking(terms.runs, choices.control)
    with figures.styled():
        finding = finding_section(terms, ranking, choices.options.level)
        if terms.is_equal and ranking.instances and len(terms.runs.settings) > 1:
            _add_answer(finding, terms.runs, ranking, has_study)
        elif len(folders) == 1 and not selection and shortfall_of(folders[0]):
            _add_leader(finding, folders[0], optima)
        if remarks:
            finding.paragraphs.append(" ".join(remarks))
        compared = [finding, *_comparisons(terms.runs, ranking, choices.options)] if terms.is_equal else [finding]
        as_they_ended = [
            progress_section(terms.ended, ranking),
            behaviour_section(terms.ended, ranking.order, terms.ended.labels),
            details_section(runs, choices.options),
        ]
    return [*_captioned(compared, terms.captions), *_captioned(as_they_ended, terms.ended_captions)]


def _add_answer(finding: Section, runs: Runs, ranking: Ranking, has_study: bool) -> None:
    """Add where the good settings lie, the file of the best one, and a warning of its luck if they are many."""
    add_good_settings(finding, runs, ranking)
    if has_study:
        finding.title = "The sweep"
    elif math.isfinite(ranking.entries[0].mean.value):
        finding.best_file = partial(best_file, runs, ranking.order[0])
    if len(runs.settings) >= _LEAST_TO_WARN_OF_LUCK:
        luck = f"The best of {len(runs.settings):,} settings is partly luck, until it is run again."
        cure = " To rerun the best few on fresh seeds and choose among them, run: bfpa tune --from DIR --trials 0"
        finding.paragraphs.append(luck + cure if len(runs.folders) == 1 and not has_study else luck)


def _add_leader(finding: Section, folder: StoragePath, optima: Optima) -> None:
    """Say which setting leads in the complete part of an unfinished sweep."""
    if leader := leader_of_sweep(folder, optima):
        finding.paragraphs.append(leader.sentence)


def _comparisons(runs: Runs, ranking: Ranking, options: ReportOptions) -> list[Section | None]:
    comparisons = [by_instance_section(runs, ranking, options)]
    if len(runs.settings) > 1:
        comparisons.append(over_instances_section(runs, ranking, options))
    effects = effects_section(runs, ranking, options.level)
    # A few settings are compared one by one. Of many, readers first want to know what matters.
    return [effects, *comparisons] if len(runs.settings) > MOST_COMPARED else [*comparisons, effects]


def _captioned(sections: Sequence[Section | None], sentences: list[str]) -> Iterator[Section]:
    """Add some sentences to each table and figure, since those go into papers without the page around them."""
    for section in filter(None, sections):
        tables = [replace(table, note=" ".join([table.note, *sentences]).strip()) for table in section.tables]
        plots = [plot._replace(caption=" ".join([plot.caption, *sentences]).strip()) for plot in section.plots]
        yield replace(section, tables=tables, plots=plots)
