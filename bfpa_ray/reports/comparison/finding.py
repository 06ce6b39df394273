"""What a report leads with: which setting is best, by how much, and whether chance could explain that."""

import math

import numpy as np

from bfpa_ray.arrays import Floats
from bfpa_ray.errors import counted
from bfpa_ray.reports import figures, table
from bfpa_ray.reports.figures import Plot
from bfpa_ray.reports.page import Section
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.statistics.estimates import ALPHA
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.significance import difference_of, means_differ, replicates_needed, replicates_to_show
from bfpa_ray.statistics.standing import MOST_COMPARED, Standing

_MOST_DRAWN, _BEST_PRINTED = 20, 5
_UNEQUAL_WORK = 1.1
_MOST_REPLICATES_ADVISED = 100_000


def finding_section(runs: Runs, standing: Standing) -> Section:
    finding, ranking = Section("The answer"), standing.ranking
    if len(runs.settings) == 1:
        finding.paragraphs.append(_of_one_setting(runs))
        return finding
    if not standing.instances:
        finding.paragraphs.append("No instance has runs of every setting, so the settings cannot be ranked.")
        return finding
    if standing.is_by_effort():
        finding.paragraphs.append(
            f"{len(ranking):,} of the {len(runs.settings):,} settings reached the target in every run, so they are "
            "ranked by how soon they did."
        )
    if any(math.isfinite(entry.mean.value) for entry in ranking):
        finding.paragraphs.append(" ".join([_lead(runs, standing), *_caveats(runs, standing)]))
        finding.plots.append(_ranking_plot(runs, standing))
    else:
        finding.paragraphs.append("Every setting has runs that found no feasible solution, so none has a mean gap.")
    finding.tables.append(_ranking_table(runs, standing))
    return finding


def _of_one_setting(runs: Runs) -> str:
    return (
        f"There is one setting. Of its {counted(len(runs), 'run')} on {counted(len(runs.instances), 'instance')}, "
        f"{runs.hit.sum():,} reached the target, and the mean gap is {table.brief(100 * runs.mean_gaps.mean())}%."
    )


def _lead(runs: Runs, standing: Standing) -> str:
    (best, second, *others), measure = standing.ranking, standing.measure
    name, other = (runs.labels[entry.setting] for entry in (best, second))
    own_score, other_score = (table.brief(entry.mean.value) + measure.unit for entry in (best, second))
    own_rank, other_rank = standing.ranks[:, [best.setting, second.setting]].mean(axis=0)
    score = f"{measure.name} of {own_score} over {counted(len(standing.instances), 'instance')}"
    if standing.is_by_rank:
        score, other_score = f"mean rank of {own_rank:.2f} and a {score}", f"{other_rank:.2f} and {other_score}"
    is_ahead_in_rank = standing.is_by_rank and own_rank < other_rank
    if math.isclose(best.mean.value, second.mean.value, rel_tol=1e-9) and not is_ahead_in_rank:
        return f"No one setting is best: {name} and {other} both have a {score}."
    if math.isinf(second.mean.value) and not standing.is_by_rank:
        return f"The best setting is {name}, with a {score}. Every other has runs that found no feasible solution."
    return (
        f"The best setting is {name}, with a {score}, against {other_score} for "
        f"{'the next best, ' * bool(others)}{other}. {_significance(standing.samples_to_test())}"
    )


def _significance(samples: list[list[Floats]]) -> str:
    """Say whether the first setting's lead would last with more replicates.

    Any setting might have come first, so Bonferroni's correction is for all pairs.
    """
    best, *others = (own for own in samples if all(np.isfinite(sample).all() for sample in own))
    pairs = math.comb(len(samples), 2)
    needed = replicates_needed(len(best), pairs)
    if min(map(len, [*best, *others[0]])) < needed:
        return f"To tell whether that is chance, each setting needs at least {needed} replicates on each instance."
    tested = [other for other in others if min(map(len, other)) >= needed]
    is_ahead = [difference_of(best, other) < 0 for other in tested]
    p_values = np.where(is_ahead, np.minimum(1, [pairs * means_differ(best, other) for other in tested]), 1)
    verdict = "is significant" if p_values[0] < ALPHA else "is not significant, so it may be chance"
    text = f"On these instances, that lead {verdict} (p-value {table.p_value(p_values[0])})."
    wanted = replicates_to_show(best, others[0], pairs) if p_values[0] >= ALPHA and is_ahead[0] else math.inf
    if wanted < _MOST_REPLICATES_ADVISED:
        text += f" A real lead of that size would take about {float(f'{wanted:.2g}'):,.0f} replicates to show."
    if len(others) > 1 and (beaten := int((p_values < ALPHA).sum())):
        whom = "every other setting" if beaten == len(others) else f"{beaten:,} of the {len(others):,} other settings"
        text += f" The best is significantly ahead of {whom}."
    return text


def _caveats(runs: Runs, standing: Standing) -> list[str]:
    best, second = (entry.setting for entry in standing.ranking[:2])
    own, other = (
        sum(runs.column("evaluations")[runs.groups[at, setting]].mean() for at in standing.instances)
        for setting in (best, second)
    )
    caveats, lowest = [], min(standing.ranking, key=lambda entry: entry.mean.value)
    if lowest.setting != best:
        caveats.append(
            f"The lowest {standing.measure.name}, {table.brief(lowest.mean.value)}{standing.measure.unit}, is that of "
            f"{runs.labels[lowest.setting]}, which leads by more but less often."
        )
    if not standing.is_by_effort() and own > _UNEQUAL_WORK * other > 0:
        times = table.brief(own / other)
        caveats.append(f"Note that {runs.labels[best]} made {times} times the evaluations of {runs.labels[second]}.")
    if left_out := len(runs.instances) - len(standing.instances):
        caveats.append(f"This leaves out {counted(left_out, 'instance')} that some setting has not run.")
    return caveats


def _ranking_table(runs: Runs, standing: Standing) -> Table:
    """Tabulate the settings in their order. It is also the key to the labels that do not spell a setting out."""
    columns = [Column("setting"), Column("gap %", table.brief), Column("hit %", table.brief)]
    columns += [
        Column(standing.measure.unit.strip(), table.brief),
        Column("mean rank", "{:.2f}".format),
        Column("values"),
    ]
    result = Table("ranking", "The settings, best first", columns, note="95% intervals are in brackets.")
    result.printed = _BEST_PRINTED if len(runs.settings) > MOST_COMPARED else MOST_COMPARED
    gaps = {entry.setting: entry.mean for entry in standing.by_gap}
    efforts = {entry.setting: entry.mean for entry in standing.ranking if standing.is_by_effort()}
    ranks = standing.ranks.mean(axis=0)
    for setting in standing.order:
        hits = 100 * np.mean([runs.hit[runs.groups[at, setting]].mean() for at in standing.instances])
        rank = ranks[setting] if standing.is_by_rank else None
        result.rows.append([runs.labels[setting], gaps[setting], hits, efforts.get(setting), rank, runs.key(setting)])
    return result.without_empty_columns()


def _ranking_plot(runs: Runs, standing: Standing) -> Plot:
    drawn = [entry for entry in standing.ranking if math.isfinite(entry.mean.value)][:_MOST_DRAWN]
    means, lows, highs = np.array([entry.mean for entry in drawn]).T
    figure, (axes,) = figures.panels(1, height=0.26 * len(drawn) - 0.7)
    figure.set_figwidth(9)
    axes.hlines(range(len(drawn)), lows, highs, color=figures.COLOURS[0])
    axes.plot(means, range(len(drawn)), "o", color=figures.COLOURS[0], markersize=6)
    if means.max() > 100 * (least := means.min(where=means > 0, initial=math.inf)):
        axes.set_xscale("symlog", linthresh=10.0 ** math.floor(math.log10(least)), linscale=0.5)
        axes.autoscale_view()
    axes.axvline(0, color=figures.GREY, linewidth=0.8, zorder=0)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    figures.label_rows(axes, [runs.labels[entry.setting] for entry in drawn])
    axes.set_xlabel(standing.measure.axis_label())
    axes.grid(axis="y", color="#EEEEEE")
    caption = "Lower is better, and a line is the 95% interval of the mean."
    caption += " A gap is how much worse a run ended than the target, as a share of it." * (not standing.is_by_effort())
    caption += " The settings are in the order of their mean ranks." * standing.is_by_rank
    caption += f" The best {len(drawn)} settings are shown." * (len(drawn) < len(standing.ranking))
    return Plot("ranking", "The best settings" if len(drawn) < len(runs.settings) else "The ranking", figure, caption)
