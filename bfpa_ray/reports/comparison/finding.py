"""What a report leads with: which setting is best, by how much, and whether chance could explain that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import counted
from bfpa_ray.reports import figures, table
from bfpa_ray.reports.figures import Plot
from bfpa_ray.reports.page import Section
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.statistics.estimates import ALPHA, Estimate, mean_over_strata
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.significance import LEAST_FOR_WELCH, welch

_MOST_DRAWN, _MOST_COLUMNS = 20, 8
_UNEQUAL_WORK = 1.1


class _Measure(NamedTuple):
    """What settings are ranked by. Lower is better."""

    name: str
    unit: str
    values: Floats  # Of each run.

    def show(self, value: float) -> str:
        return table.brief(value) + self.unit


class _Entry(NamedTuple):
    setting: int
    samples: list[Floats]  # The measure of its runs, by instance.
    mean: Estimate


def finding_sections(runs: Runs) -> list[Section]:
    """Make the sections that lead a report. Settings are compared on the instances that all of them have run."""
    instances = np.flatnonzero(~np.isnan(runs.mean_gaps()).any(axis=1)).tolist()
    finding = Section("The answer")
    if len(runs.settings) == 1:
        finding.paragraphs.append(_of_one_setting(runs))
        return [finding]
    if not instances:
        finding.paragraphs.append("No instance has runs of every setting, so the settings cannot be ranked.")
        return [finding]
    measure = _Measure("mean gap", "%", 100 * runs.gap)
    ranking = by_gap = _ranked(runs, instances, range(len(runs.settings)), measure)
    perfect = [entry.setting for entry in ranking if not any(sample.any() for sample in entry.samples)]
    if len(perfect) > 1 and ranking[0].setting in perfect and (effort := _effort(runs, perfect)):
        finding.paragraphs.append(
            f"{len(perfect)} of the {len(ranking)} settings reached the target in every run, so they are ranked by "
            "how soon they did."
        )
        measure, ranking = effort, _ranked(runs, instances, perfect, effort)
    if math.isfinite(ranking[0].mean.value):
        sentences = _lead(runs, ranking, measure, len(instances)), *_caveats(runs, ranking, measure, instances)
        finding.paragraphs.append(" ".join(sentences))
        finding.plots.append(_ranking_plot(runs, ranking, measure))
    else:
        finding.paragraphs.append("Every setting has runs that found no feasible solution, so none has a mean gap.")
    order = dict.fromkeys(entry.setting for entry in [*ranking, *by_gap])
    return [finding, Section("By instance", tables=[_mean_costs(runs, [*order])])]


def _of_one_setting(runs: Runs) -> str:
    return (
        f"There is one setting. Of its {counted(len(runs), 'run')} on {counted(len(runs.instances), 'instance')}, "
        f"{runs.hit.sum():,} reached the target, and the mean gap is {table.brief(100 * runs.mean_gaps().mean())}%."
    )


def _effort(runs: Runs, settings: list[int]) -> _Measure | None:
    """Choose the measure of effort.

    One algorithm's evaluation is not another's, so those are compared by time. Another tool may give neither.
    """
    is_one_algorithm = len({runs.settings[setting]["algorithm"] for setting in settings}) == 1
    measure = (
        _Measure("mean effort to the target", " evaluations", runs.column("evaluations_to_best") * 1.0)
        if is_one_algorithm
        else _Measure("mean time to the target", " ms", 1000 * runs.column("seconds_to_best"))
    )
    return None if np.isnan(measure.values[np.isin(runs.setting_of, settings)]).any() else measure


def _ranked(runs: Runs, instances: list[int], settings: Sequence[int], measure: _Measure) -> list[_Entry]:
    samples = {one: [measure.values[runs.groups[instance, one]] for instance in instances] for one in settings}
    entries = (_Entry(setting, own, mean_over_strata(own)) for setting, own in samples.items())
    return sorted(entries, key=lambda entry: entry.mean.value)


def _lead(runs: Runs, ranking: list[_Entry], measure: _Measure, n_instances: int) -> str:
    best, second, *_ = ranking
    name, other = (runs.labels[entry.setting] for entry in (best, second))
    score = f"{measure.name} of {measure.show(best.mean.value)} over {counted(n_instances, 'instance')}"
    if math.isclose(best.mean.value, second.mean.value, rel_tol=1e-9):
        return f"No one setting is best: {name} and {other} both have a {score}."
    if math.isinf(second.mean.value):
        return f"The best setting is {name}, with a {score}. Every other has runs that found no feasible solution."
    return (
        f"The best setting is {name}, with a {score}, against {measure.show(second.mean.value)} for "
        f"{'the next best, ' * (len(ranking) > 2)}{other}. {_significance(ranking)}"
    )


def _significance(ranking: list[_Entry]) -> str:
    """Say whether the best setting's lead is significant.

    Any setting might have come first, so Bonferroni's correction is for all pairs.
    """
    best, *others = (entry for entry in ranking if math.isfinite(entry.mean.value))
    if min(len(sample) for entry in (best, *others) for sample in entry.samples) < LEAST_FOR_WELCH:
        return f"To tell whether that is chance, each setting needs {LEAST_FOR_WELCH} runs on each instance."
    pairs = len(ranking) * (len(ranking) - 1) / 2
    p_values = [min(1.0, pairs * welch(best.samples, other.samples)) for other in others]
    verdict = "is significant" if p_values[0] < ALPHA else "is not significant, so it may be chance"
    text = f"On these instances, that lead {verdict} (p = {table.p_value(p_values[0])})."
    if len(others) > 1 and (beaten := sum(p < ALPHA for p in p_values)):
        whom = "every other setting" if beaten == len(others) else f"{beaten} of the {len(others)} other settings"
        text += f" It is significantly ahead of {whom}."
    return text


def _caveats(runs: Runs, ranking: list[_Entry], measure: _Measure, instances: list[int]) -> list[str]:
    own, other = (
        sum(runs.column("evaluations")[runs.groups[at, entry.setting]].mean() for at in instances)
        for entry in ranking[:2]
    )
    caveats = []
    if measure.unit == "%" and own > _UNEQUAL_WORK * other > 0:
        name, next_name = (runs.labels[entry.setting] for entry in ranking[:2])
        caveats.append(f"Note that {name} made {table.brief(own / other)} times the evaluations of {next_name}.")
    if left_out := len(runs.instances) - len(instances):
        caveats.append(f"This leaves out {counted(left_out, 'instance')} that some setting has not run.")
    return caveats


def _ranking_plot(runs: Runs, ranking: list[_Entry], measure: _Measure) -> Plot:
    drawn = [entry for entry in ranking if math.isfinite(entry.mean.value)][:_MOST_DRAWN]
    means, lows, highs = np.array([entry.mean for entry in drawn]).T
    figure, (axes,) = figures.panels(1, height=0.26 * len(drawn) - 0.7)
    figure.set_figwidth(9)
    # Student's interval may reach below zero, though no run did.
    floor = min(0.0, *(sample.min() for entry in drawn for sample in entry.samples))
    axes.hlines(range(len(drawn)), np.maximum(lows, floor), highs, color=figures.COLOURS[0])
    axes.plot(means, range(len(drawn)), "o", color=figures.COLOURS[0], markersize=6)
    if means[-1] > 100 * (least := means.min(where=means > 0, initial=math.inf)):
        axes.set_xscale("symlog", linthresh=10.0 ** math.floor(math.log10(least)), linscale=0.5)
        axes.autoscale_view()
    axes.axvline(0, color=figures.GREY, linewidth=0.8, zorder=0)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.set_yticks(range(len(drawn)), [figures.text(runs.labels[entry.setting], 60) for entry in drawn])
    axes.set(xlabel=f"{measure.name} ({measure.unit.strip()}); lower is better", ylim=(len(drawn) - 0.4, -0.6))
    axes.grid(axis="y", color="#EEEEEE")
    caption = "A line is the 95% interval of the mean."
    caption += " A gap is how much worse a run ended than the target, as a share of it." * (measure.unit == "%")
    caption += f" The best {len(drawn)} settings are shown." * (len(drawn) < len(ranking))
    return Plot("ranking", "The settings, best first", figure, caption)


def _mean_costs(runs: Runs, order: list[int]) -> Table:
    """Make the table that papers print."""
    settings, gaps = order[:_MOST_COLUMNS], runs.mean_gaps()
    columns = [Column("instance"), Column("target", table.cost)]
    result = Table("means", "Mean cost", columns + [Column(runs.labels[one], table.cost) for one in settings])
    result.note = "The best of each row is in bold."
    result.note += f" These are the best {len(settings)} of {len(order)} settings." * (len(settings) < len(order))
    for instance, name in enumerate(runs.instances):
        groups = [runs.groups.get((instance, setting)) for setting in settings]
        means = [None if rows is None else runs.column("cost")[rows].mean() for rows in groups]
        result.rows.append([name, runs.goals[instance].value, *means])
        own = gaps[instance, settings]
        is_best = np.isfinite(own) & (own == own.min(where=~np.isnan(own), initial=math.inf))
        result.bold |= {(instance, len(columns) + at) for at in np.flatnonzero(is_best).tolist()}
    return result
