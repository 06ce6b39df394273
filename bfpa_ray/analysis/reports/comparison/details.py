"""Every instance with every setting, in full.

A setting is a dict of its values. Beside the parameters, it may have the `folder` that its runs came from, and has the
key OTHER_TOOL if another program made them.
"""

from typing import Any

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.comparison.decimals import cost_formats
from bfpa_ray.analysis.reports.comparison.options import DEFAULT_OPTIONS, ReportOptions
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.estimates import mean_gap, mean_of, rate_of
from bfpa_ray.analysis.statistics.labels import OTHER_TOOL, show_value
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.tally import Tally
from bfpa_ray.core.wording import counted


def details_section(runs: Runs, options: ReportOptions = DEFAULT_OPTIONS) -> Section:
    """Make the section with a row for every instance and setting."""
    ours = [setting for setting in runs.settings if OTHER_TOOL not in setting]
    shared = _shared_values(ours)
    instances = counted(len(runs.instances), "instance")
    text = f"{counted(len(runs), 'run')} of {instances} and {counted(len(runs.settings), 'setting')}."
    if ours:
        whose = "All" if len(ours) == len(runs.settings) else "Those of bfpa-ray"
        text += f" {whose} share {_listed(shared) or 'nothing'}."
    tables = [_costs(runs, options.decimals), _targets(runs)]
    if len({setting["algorithm"] for setting in ours}) > 1 or runs.labels != runs.full_labels:
        tables.append(_settings(runs, shared))
    if len(runs.settings) > 1:
        for detail in tables:
            detail.terminal_rows = 0
    return Section("All results", [text], tables, is_in_terminal=len(runs.settings) <= MOST_COMPARED)


def _shared_values(settings: list[dict[str, Any]]) -> dict[str, Any]:
    if not settings:
        return {}
    return {
        name: value
        for name, value in settings[0].items()
        if name != "folder" and all(setting.get(name) == value for setting in settings)
    }


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={show_value(value)}" for name, value in values.items())


def _settings(runs: Runs, shared: dict[str, Any]) -> Table:
    """Tabulate each setting's values beside the shared ones.

    Labels leave out parameters that differ only between algorithms, and a short label may leave out all.
    """
    result = Table("settings", "Settings", [Column("setting"), Column("beside what all share")])
    for label, setting in zip(runs.labels, runs.settings, strict=True):
        if OTHER_TOOL not in setting:
            values = {name: value for name, value in setting.items() if name not in (*shared, "algorithm", "folder")}
            result.rows.append([label, _listed(values)])
    return result


def _costs(runs: Runs, decimals: int | None) -> Table:
    costs = [Column(name, table.cost) for name in ("best", "mean", "±", "worst", "std")]
    result = Table("costs", "Costs", [Column("instance"), Column("setting"), Column("runs", table.count), *costs])
    result.note = "± is half the 95% interval of the mean; std is the sample standard deviation."
    for (instance, setting), rows in runs.groups.items():
        tally = Tally()
        values = runs.column("cost")[rows]
        tally.add(values, runs.gap[rows])
        best, mean, worst, std = tally.best_mean_worst_std(runs.column("maximize")[rows[0]])
        interval = mean_of(values)
        margin = (interval.high - interval.low) / 2
        result.rows.append([runs.instances[instance], runs.labels[setting], len(rows), best, mean, margin, worst, std])
    result = result.without_empty_columns()
    formats = cost_formats(runs, decimals)
    cost_columns = [place for place, column in enumerate(result.columns) if column in costs]
    for row, (instance, _) in enumerate(runs.groups):
        result.formats |= {(row, column): formats[instance] for column in cost_columns}
    return result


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
    if not runs.has_target.all():
        result.note += f" Gaps are from {runs.targets.reference()}."
    for (instance, setting), rows in runs.groups.items():
        hits = int(runs.hit[rows].sum()) if runs.has_target[instance] else None
        hit_share = None if hits is None else rate_of(hits, len(rows)).times(100)
        gap = mean_gap(runs.gap[rows]).times(100)
        efforts = [None if hits is None else runs.effort(rows, unit) for unit in ("evaluations", "seconds")]
        result.rows.append([runs.instances[instance], runs.labels[setting], hits, hit_share, gap, *efforts])
    return result.without_empty_columns()
