"""How soon runs reached their targets. An instance without a true target has no part in this."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.sweep.lines import BREAKS, Curves, Styles, known_line, mark_cut
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.convergence import TARGETS, known_in_all, share_of_targets, target_gaps
from bfpa_ray.analysis.statistics.estimates import expected_effort
from bfpa_ray.analysis.statistics.ranking import evaluations_compare
from bfpa_ray.analysis.statistics.running_times import running_times
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats

_LEAST_SHARE_TIMED = 0.1
_MOST_STEPS = 300


def targets_of(runs: Runs, curves: Curves) -> dict[int, Floats]:
    """Choose the gaps to time, for each instance that has curves and a true target."""
    instances = sorted({instance for instance, _ in curves if runs.has_target[instance]})
    return {at: target_gaps([curves[pair] for pair in curves if pair[0] == at]) for at in instances}


def time_to_target_plot(runs: Runs, curves: Curves, targets: dict[int, Floats], styles: Styles) -> Plot | None:
    """Draw the time to many targets where there are traces, and to the last one where that adds something."""
    traced = {setting: style for setting, style in styles.items() if any((at, setting) in curves for at in targets)}
    with_curves = [at for at in targets if all((at, setting) in curves for setting in traced)]
    with_target = np.flatnonzero(runs.has_target).tolist()
    with_runs = [at for at in with_target if all((at, setting) in runs.groups for setting in styles)]
    units = []
    if not with_curves or len(traced) < len(styles):
        units = ["evaluations", "seconds"]
    elif not evaluations_compare([runs.settings[setting] for setting in styles]):
        units = ["seconds"]
    units = [unit for unit in units if with_runs and any(_is_timed(runs, setting, unit) for setting in styles)]
    if with_curves and units:
        hit_rates = runs.group_means(runs.hit.astype(float))[np.ix_(with_runs, [*styles])].mean(axis=0)
        if hit_rates.max() < _LEAST_SHARE_TIMED:
            units = []  # Their lines would be flat.
    if not with_curves and not units:
        return None
    figure, panels = figures.panels(bool(with_curves) + len(units), height=2.8)
    captions = []
    if with_curves:
        captions += _draw_many_targets(panels.pop(0), curves, {at: targets[at] for at in with_curves}, traced)
    for unit, axes in zip(units, panels, strict=True):
        _draw_last_target(axes, runs, with_runs, unit, styles)
    cuts = {runs.cuts.get(instance) for instance in (*with_curves, *with_runs)}
    if len(cuts) == 1 and (cut := cuts.pop()):
        for axes in figure.axes:
            if axes.get_xlabel() == "evaluations":
                mark_cut(axes, cut)
    if units:
        captions.append("A run is at the target once its gap is 0.")
    if len(runs.instances) > 1:
        captions.append("The instances are those with a target that all these settings have run; each weighs the same.")
    figures.shared_legend(figure)
    return Plot("time-to-target", "Time to the targets", figure, " ".join(captions))


def _draw_many_targets(axes: Axes, curves: Curves, targets: dict[int, Floats], styles: Styles) -> list[str]:
    """Draw the share of the targets that each setting had reached, and return the sentences of the caption."""
    is_exact = True
    is_whole = True
    for setting, style in styles.items():
        own = [curves[instance, setting] for instance in targets]
        evaluations, shares = share_of_targets(own, [*targets.values()])
        known = known_in_all(own, evaluations)
        known_line(axes, evaluations, shares, known, drawstyle="steps-post", **style)
        is_exact &= all(curve.is_exact() for curve in own)
        is_whole &= bool(known.after.all())
    # The label says it too, since a panel goes into a paper without its caption.
    label = "share of targets reached" if is_exact else "share of targets (at least)"
    axes.set(xscale="log", xlabel="evaluations", ylabel=label)
    _fit_shares(axes)
    captions = [
        f"Each instance has {TARGETS} targets, from the gap at which runs begin down to 0, in equal ratios. A line "
        "is the share of all pairs of a run and a target that had been reached."
    ]
    if not is_exact:
        captions.append(
            "It is a lower bound, since these traces show an improvement only at their next row. "
            "--traces improvements gives the exact times."
        )
    if not is_whole:
        captions.append(BREAKS)
    return captions


def _fit_shares(axes: Axes) -> None:
    highest = axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1.0
    axes.set_ylim(-0.02 * highest, 1.04 * highest)


def _is_timed(runs: Runs, setting: int, unit: str) -> bool:
    """Tell whether runs record their effort. Another tool's runs may not say what they spent."""
    own = runs.setting_of == setting
    return not np.isnan(runs.column(unit)[own] + runs.column(f"{unit}_to_best")[own]).any()


def _draw_last_target(axes: Axes, runs: Runs, instances: Sequence[int], unit: str, styles: Styles) -> None:
    for setting, style in styles.items():
        if not _is_timed(runs, setting, unit):
            continue
        groups = [runs.groups[instance, setting] for instance in instances]
        rows = np.concatenate(groups)
        weights = np.concatenate([np.full(len(group), 1 / len(group) / len(groups)) for group in groups])
        spent = runs.column(f"{unit}_to_best")[rows]
        hits = np.flatnonzero(runs.hit[rows])
        hits = hits[np.argsort(spent[hits])]
        kept = np.unique(np.linspace(0, len(hits) - 1, min(_MOST_STEPS, len(hits))).astype(int))
        x = [spent[hits[0]] if len(hits) else spent.min(), *spent[hits[kept]], runs.column(unit)[rows].max()]
        y = [0, *np.cumsum(weights[hits])[kept], weights[hits].sum()]
        axes.step(np.maximum(x, 1e-7), y, where="post", **style)
    axes.set(xscale="log", xlabel=unit, ylabel="share of runs at the target")
    _fit_shares(axes)


def running_times_table(runs: Runs, pairs: list[tuple[int, int]], targets: dict[int, Floats]) -> Table:
    """Tabulate the expected running times of some instances and settings whose runs logged every improvement."""
    columns = [Column("instance"), Column("setting"), Column("gap %", table.brief), Column("cost", table.cost)]
    columns += [Column("runs", table.count), Column("hits", table.count), Column("evaluations", table.brief)]
    result = Table("running-times", "Expected running times to each target", columns, printed=0)
    result.note = "Evaluations are all that the runs spent before reaching that cost, over the number that reached it."
    by_instance = np.array([targets.get(at, np.zeros(TARGETS)) for at in range(len(runs.instances))])
    groups = [runs.groups[pair] for pair in pairs]
    times = np.split(running_times(runs, np.concatenate(groups), by_instance), np.cumsum([*map(len, groups)])[:-1])
    for (instance, setting), rows, own in zip(pairs, groups, times, strict=True):
        goal = runs.goals[instance].value
        is_traced = ~np.isnan(own[:, 0])
        scale = (abs(goal) or 1) * (-1 if runs.column("maximize")[rows[0]] else 1)
        for gap, reached in reversed(dict(zip(targets[instance], own[is_traced].T, strict=True)).items()):
            hits = np.isfinite(reached)
            effort = expected_effort(np.where(hits, reached, runs.column("evaluations")[rows[is_traced]]), hits)
            names = runs.instances[instance], runs.labels[setting]
            result.rows.append([*names, 100 * gap, goal + gap * scale, len(hits), int(hits.sum()), effort])
    return result
