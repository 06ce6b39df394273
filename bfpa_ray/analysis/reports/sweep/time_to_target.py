"""How soon runs reached their targets.

Here an instance has many `targets`, which are gaps. The *last* and hardest is a gap of 0, its usual target. An instance
whose gaps are only from the best of these runs has no *true* target, and no part in this. A curve is *exact* if its
runs logged every improvement.
"""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.sweep.lines import NOTE_ON_BREAKS, Curves, Styles, draw_where_known, mark_cut
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.convergence import TARGETS_PER_INSTANCE, known_in_all, share_of_targets, target_gaps
from bfpa_ray.analysis.statistics.estimates import expected_effort
from bfpa_ray.analysis.statistics.ranking import evaluations_compare
from bfpa_ray.analysis.statistics.running_times import running_times
from bfpa_ray.analysis.statistics.runs import InstanceAndSetting, Runs
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import spell

_LEAST_HIT_RATE = 0.1  # Beside the many targets, the last gets panels of its own only if some setting has this.
_MOST_STEPS = 300  # In one drawn line.


def targets_of(runs: Runs, curves: Curves) -> dict[int, Floats]:
    """Choose the gaps to time, for each instance that has curves and a true target."""
    instances = sorted({instance for instance, _ in curves if runs.has_target[instance]})
    return {instance: target_gaps([curves[pair] for pair in curves if pair[0] == instance]) for instance in instances}


def time_to_target_plot(runs: Runs, curves: Curves, targets: dict[int, Floats], styles: Styles) -> Plot | None:
    """Draw the time to many targets where there are traces, and to the last one where that adds something."""
    traced_settings = {setting for instance, setting in curves if instance in targets}
    traced_styles = {setting: style for setting, style in styles.items() if setting in traced_settings}
    with_curves = _shared_instances(targets, traced_styles, curves)
    with_runs = _shared_instances(np.flatnonzero(runs.has_target).tolist(), styles, runs.groups)
    are_all_traced = bool(with_curves) and len(traced_styles) == len(styles)
    units = _units_to_draw(runs, styles, are_all_traced) if with_runs else []
    if with_curves and units and _best_hit_rate(runs, with_runs, styles) < _LEAST_HIT_RATE:
        units = []  # Their lines would be flat.
    if not with_curves and not units:
        return None

    figure, panels = figures.panels(len(units) + (1 if with_curves else 0), height=2.8)
    captions = []
    if with_curves:
        shared_targets = {instance: targets[instance] for instance in with_curves}
        captions += _draw_many_targets(panels.pop(0), curves, shared_targets, traced_styles)
    for unit, axes in zip(units, panels, strict=True):
        _draw_last_target(axes, runs, with_runs, unit, styles)
    # A cut is the evaluations at which an instance's unequal budgets were compared.
    cuts = {runs.compared_at.get(instance) for instance in (*with_curves, *with_runs)}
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


def _shared_instances(
    instances: Iterable[int], settings: Collection[int], pairs: Collection[InstanceAndSetting]
) -> list[int]:
    """List those of some instances that `pairs` has with every one of the settings."""
    return [instance for instance in instances if all((instance, setting) in pairs for setting in settings)]


def _units_to_draw(runs: Runs, settings: Collection[int], are_all_traced: bool) -> list[str]:
    """Choose the units in which the time to the last target would say something that the traces do not."""
    if not are_all_traced:
        units = ["evaluations", "seconds"]
    elif not evaluations_compare([runs.settings[setting] for setting in settings]):
        units = ["seconds"]
    else:
        units = []
    return [unit for unit in units if any(_is_timed(runs, setting, unit) for setting in settings)]


def _best_hit_rate(runs: Runs, instances: Sequence[int], settings: Collection[int]) -> float:
    hit_rates = runs.group_means(runs.hit.astype(float))[np.ix_(instances, list(settings))]
    return float(hit_rates.mean(axis=0).max())


def _draw_many_targets(axes: Axes, curves: Curves, targets: dict[int, Floats], styles: Styles) -> list[str]:
    """Draw the share of the targets that each setting had reached, and return the sentences of the caption."""
    is_exact = True
    is_unbroken = True
    for setting, style in styles.items():
        setting_curves = [curves[instance, setting] for instance in targets]
        evaluations, shares = share_of_targets(setting_curves, list(targets.values()))
        known = known_in_all(setting_curves, evaluations)
        draw_where_known(axes, evaluations, shares, known, drawstyle="steps-post", **style)
        is_exact &= all(curve.is_exact() for curve in setting_curves)
        is_unbroken &= bool(known.after.all())
    # The label says it too, since a panel goes into a paper without its caption.
    label = "share of targets reached" if is_exact else "share of targets (at least)"
    axes.set(xscale="log", xlabel="evaluations", ylabel=label)
    _fit_shares(axes)
    captions = [
        f"Each instance has {TARGETS_PER_INSTANCE} targets, from the gap at which runs begin down to 0, "
        "in equal ratios. A line "
        "is the share of all pairs of a run and a target that had been reached."
    ]
    if not is_exact:
        captions.append(
            "It is a lower bound, since these traces show an improvement only at their next row. "
            f"{spell('traces', 'improvements')} gives the exact times."
        )
    if not is_unbroken:
        captions.append(NOTE_ON_BREAKS)
    return captions


def _fit_shares(axes: Axes) -> None:
    highest = axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1.0
    axes.set_ylim(-0.02 * highest, 1.04 * highest)


def _is_timed(runs: Runs, setting: int, unit: str) -> bool:
    """Tell whether runs record their effort. Another tool's runs may not say what they spent."""
    rows = np.flatnonzero(runs.setting_of == setting)
    return not any(np.isnan(runs.column(name)[rows]).any() for name in (unit, f"{unit}_to_best"))


def _draw_last_target(axes: Axes, runs: Runs, instances: Sequence[int], unit: str, styles: Styles) -> None:
    """Draw the share of each setting's runs that had hit, by evaluations or by seconds. This needs no traces."""
    for setting, style in styles.items():
        if _is_timed(runs, setting, unit):
            spent, shares = _share_of_hits(runs, [runs.groups[instance, setting] for instance in instances], unit)
            axes.step(np.maximum(spent, 1e-7), shares, where="post", **style)  # A logarithmic axis has no zero.
    axes.set(xscale="log", xlabel=unit, ylabel="share of runs at the target")
    _fit_shares(axes)


def _share_of_hits(runs: Runs, groups: Sequence[Indices], unit: str) -> tuple[list[float], list[float]]:
    """Return efforts up to that of the longest run, and the share of runs that had hit. Each group weighs the same."""
    rows = np.concatenate(groups)
    weights = np.concatenate([np.full(len(group), 1 / len(group) / len(groups)) for group in groups])
    to_best = runs.column(f"{unit}_to_best")[rows]
    hits = np.flatnonzero(runs.hit[rows])
    hits = hits[np.argsort(to_best[hits])]
    steps = np.unique(np.linspace(0, len(hits) - 1, min(_MOST_STEPS, len(hits))).astype(int))
    start = to_best[hits[0]] if len(hits) else to_best.min()
    end = runs.column(unit)[rows].max()
    spent = [start, *to_best[hits[steps]], end]
    shares = [0, *np.cumsum(weights[hits])[steps], weights[hits].sum()]
    return spent, shares


def running_times_table(runs: Runs, pairs: list[InstanceAndSetting], targets: dict[int, Floats]) -> Table:
    """Tabulate the expected running times of some instances and settings whose runs logged every improvement."""
    columns = [Column("instance"), Column("setting"), Column("gap %", table.brief), Column("cost", table.cost)]
    columns += [Column("runs", table.count), Column("hits", table.count), Column("evaluations", table.brief)]
    result = Table("running-times", "Expected running times to each target", columns, terminal_rows=0)
    result.note = "Evaluations are all that the runs spent before reaching that cost, over the number that reached it."
    all_targets = np.array(
        [targets.get(instance, np.zeros(TARGETS_PER_INSTANCE)) for instance in range(len(runs.instances))]
    )
    groups = [runs.groups[pair] for pair in pairs]
    all_times = running_times(runs, np.concatenate(groups), all_targets)
    times_by_group = np.split(all_times, np.cumsum([len(rows) for rows in groups])[:-1])
    for (instance, setting), rows, times in zip(pairs, groups, times_by_group, strict=True):
        names = [runs.instances[instance], runs.labels[setting]]
        goal = runs.goals[instance].value
        cost_per_gap = (abs(goal) or 1) * (-1 if runs.column("maximize")[rows[0]] else 1)
        is_traced = ~np.isnan(times[:, 0])
        whole_runs = runs.column("evaluations")[rows[is_traced]]
        times_by_gap = dict(zip(targets[instance], times[is_traced].T, strict=True))  # Equal targets count once.
        for gap, gap_times in reversed(times_by_gap.items()):
            hits = np.isfinite(gap_times)
            effort = expected_effort(np.where(hits, gap_times, whole_runs), hits)
            result.rows.append([*names, 100 * gap, goal + gap * cost_per_gap, len(hits), int(hits.sum()), effort])
    return result
