"""The report on any results: it finds out what the folders hold, and makes a section of each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bfpa_ray.analysis import figures, table
from bfpa_ray.analysis.comparison import comparison_section
from bfpa_ray.analysis.page import PAGE, Section
from bfpa_ray.analysis.run_plots import run_plots
from bfpa_ray.analysis.runs import Runs, folder_labels
from bfpa_ray.analysis.scaling import scaling_sections
from bfpa_ray.analysis.statistics import mean_of, rate_of
from bfpa_ray.analysis.study import study_section
from bfpa_ray.analysis.summary import Tally
from bfpa_ray.analysis.table import Column, Table
from bfpa_ray.errors import InputError
from bfpa_ray.results.datasets import read_results
from bfpa_ray.results.folder import is_empty, read_manifest
from bfpa_ray.results.schema import MANIFEST, STUDY_SUMMARY


def check_destination(out: Path) -> None:
    if out.exists() and not (out / MANIFEST).exists():
        earlier = (out / PAGE).is_file() and b'content="bfpa-ray"' in (out / PAGE).read_bytes()[:1000]
        if not earlier and not (out.is_dir() and is_empty(out)):
            raise InputError(f"{out}: holds other files. Choose a new or empty folder for the report.")


def report_sections(folders: Sequence[Path], control: str | None = None) -> list[Section]:
    for folder in folders:
        read_manifest(folder)
    # A study's runs are cut short by pruning and targets, so they are not compared as a grid's are.
    studies = [folder for folder in folders if (folder / STUDY_SUMMARY).exists()]
    sections = _run_sections([folder for folder in folders if folder not in studies], control)
    for number, (folder, label) in enumerate(zip(folders, folder_labels(folders), strict=True), 1):
        own = [study_section(folder)] if folder in studies else scaling_sections(folder)
        sections += own if len(folders) == 1 else [_set_apart(section, label, number) for section in own]
    return sections


def _set_apart(section: Section, label: str, number: int) -> Section:
    tables = [replace(one, name=f"{one.name}-{number}") for one in section.tables]
    plots = [one._replace(name=f"{one.name}-{number}") for one in section.plots]
    return Section(f"{section.title}: {label}", section.paragraphs, tables, plots)


def _run_sections(folders: list[Path], control: str | None) -> list[Section]:
    if not folders:
        return []
    runs = Runs(folders)
    failed = sum(len(read_results(folder, "failures", columns=["run_id"])) for folder in folders)
    remarks = [f"{failed:,} runs failed and are left out; see the failures dataset."] if failed else []
    if not len(runs):
        return [Section("Results", ["No run has finished yet.", *remarks])]
    counts = f"{len(runs):,} runs of {len(runs.instances):,} instance(s) and {len(runs.settings):,} setting(s)."
    shared = {
        name: value for name, value in runs.settings[0].items() if all(one.get(name) == value for one in runs.settings)
    }
    shared.pop("folder", None)
    paragraphs = [f"{counts} All share {', '.join(f'{name}={value}' for name, value in shared.items()) or 'nothing'}."]
    if runs.without_best_known:
        names = ", ".join(runs.without_best_known[:5]) + (", ..." if len(runs.without_best_known) > 5 else "")
        paragraphs.append(f"No best-known value exists for {names}; there the target is the best of these runs.")
    with figures.styled():
        results = Section("Results", paragraphs + remarks, [_costs(runs), _targets(runs)])
        return [results, comparison_section(runs, control), Section("Progress of the search", plots=run_plots(runs))]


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
