"""What a report leads with: which setting is best, by how much, and whether chance could explain that."""

import math

import numpy as np

from bfpa_ray.analysis.reports import figures, table
from bfpa_ray.analysis.reports.figures import Plot
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.comparability import Terms
from bfpa_ray.analysis.statistics.estimates import ALPHA
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Entry, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.significance import difference_of, means_differ, replicates_needed, replicates_to_show
from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import counted

_MOST_DRAWN = 20
_BEST_PRINTED = 5
_UNEQUAL_WORK = 1.1
_MOST_REPLICATES_ADVISED = 100_000


def finding_section(terms: Terms, ranking: Ranking, level: float = ALPHA) -> Section:
    runs = terms.runs
    entries = ranking.entries
    finding = Section("The answer", [" ".join(terms.lead)] if terms.lead else [])
    if not terms.is_equal:
        finding.tables.append(_overview(runs))
        return finding
    if len(runs.settings) == 1:
        finding.paragraphs.append(_of_one_setting(runs))
        return finding
    if not ranking.instances:
        finding.paragraphs.append("No instance has runs of every setting, so the settings cannot be ranked.")
        return finding
    if ranking.is_by_effort():
        finding.paragraphs.append(
            f"{len(entries):,} of the {len(runs.settings):,} settings reached the target in every run, so they are "
            "ranked by how soon they did."
        )
    if any(math.isfinite(entry.mean.value) for entry in entries):
        finding.paragraphs.append(" ".join([_lead(runs, ranking, level), *_caveats(runs, ranking), *terms.caveats]))
        finding.plots.append(_ranking_plot(runs, ranking))
    else:
        finding.paragraphs.append("Every setting has runs that gave no feasible solution, so none has a mean gap.")
    finding.tables.append(_ranking_table(runs, ranking))
    return finding


def _of_one_setting(runs: Runs) -> str:
    sizes = f"{counted(len(runs), 'run')} on {counted(len(runs.instances), 'instance')}"
    gap = table.brief(100 * runs.mean_gaps.mean())
    if runs.has_target.all():
        return (
            f"There is one setting. Of its {sizes}, {runs.hit.sum():,} reached the target, and the mean gap is {gap}%."
        )
    text = f"There is one setting, with {sizes}. Their mean gap from {runs.targets.reference()} is {gap}%."
    if judged := int(runs.has_target[runs.instance_of].sum()):
        text += f" Of the {judged:,} that have a target, {runs.hit.sum():,} reached it."
    return text


def _lead(runs: Runs, ranking: Ranking, level: float = ALPHA) -> str:
    best, second, *others = ranking.entries
    measure = ranking.measure
    name, other = (runs.labels[entry.setting] for entry in (best, second))
    own_score, other_score = (table.brief(entry.mean.value) + measure.unit for entry in (best, second))
    own_rank, other_rank = ranking.ranks[:, [best.setting, second.setting]].mean(axis=0)
    if not runs.has_target[ranking.instances].all():
        own_score += f" from {runs.targets.reference(ranking.instances)}"
    score = f"{measure.name} of {own_score} over {counted(len(ranking.instances), 'instance')}"
    if ranking.is_by_rank:
        score = f"mean rank of {own_rank:.2f} and a {score}"
        other_score = f"{other_rank:.2f} and {other_score}"
    is_ahead_in_rank = ranking.is_by_rank and own_rank < other_rank
    if math.isclose(best.mean.value, second.mean.value, rel_tol=1e-9) and not is_ahead_in_rank:
        return f"No one setting is best: {name} and {other} both have a {score}."
    if math.isinf(second.mean.value) and not ranking.is_by_rank:
        is_significant = False
        evidence = f"a {score}. Every other has runs that gave no feasible solution."
    else:
        is_significant, verdict = _significance(ranking.samples_to_test(), level)
        rival = f"the next best, {other}" if others else other
        evidence = f"a {score}, against {other_score} for {rival}. {verdict}"
    # Ranks rest on equally many runs, but a mean of fewer is more often the lowest by luck.
    if not ranking.is_by_rank and not is_significant and _run_count(best) < max(map(_run_count, ranking.entries)):
        return f"No setting is shown to be best. {name} has had fewer runs to go wrong in, and leads with {evidence}"
    return f"The best setting is {name}, with {evidence}"


def _run_count(entry: Entry) -> int:
    return sum(map(len, entry.samples))


def _significance(samples: list[list[Floats]], level: float) -> tuple[bool, str]:
    """Tell whether the first setting's lead would last with more replicates, and say that in words.

    Any setting might have come first, so Bonferroni's correction is for all pairs.
    """
    best, *others = (own for own in samples if all(np.isfinite(sample).all() for sample in own))
    pairs = math.comb(len(samples), 2)
    needed = replicates_needed(len(best), pairs, level)
    if min(map(len, [*best, *others[0]])) < needed:
        return (
            False,
            f"To tell whether that is chance, each setting needs at least {needed} replicates on each instance.",
        )
    tested = [other for other in others if min(map(len, other)) >= needed]
    is_ahead = [difference_of(best, other) < 0 for other in tested]
    p_values = np.where(is_ahead, np.minimum(1, [pairs * means_differ(best, other) for other in tested]), 1)
    is_significant = bool(p_values[0] < level)
    at_level = "" if level == ALPHA else f" at {table.significance_level(level)}"
    verdict = f"is significant{at_level}" if is_significant else f"is not significant{at_level}, so it may be chance"
    text = f"On these instances, that lead {verdict} (p-value {table.p_value(p_values[0])})."
    wanted = replicates_to_show(best, others[0], pairs, level) if not is_significant and is_ahead[0] else math.inf
    if wanted < _MOST_REPLICATES_ADVISED:
        text += f" A real lead of that size would take about {float(f'{wanted:.2g}'):,.0f} replicates to show."
    if len(others) > 1 and (beaten := int((p_values < level).sum())):
        whom = "every other setting" if beaten == len(others) else f"{beaten:,} of the {len(others):,} other settings"
        text += f" The best is significantly ahead of {whom}."
    return is_significant, text


def _caveats(runs: Runs, ranking: Ranking) -> list[str]:
    best, second = (entry.setting for entry in ranking.entries[:2])
    own, other = (
        sum(runs.column("evaluations")[runs.groups[at, setting]].mean() for at in ranking.instances)
        for setting in (best, second)
    )
    caveats = []
    lowest = min(ranking.entries, key=lambda entry: entry.mean.value)
    if lowest.setting != best:
        caveats.append(
            f"The lowest {ranking.measure.name}, {table.brief(lowest.mean.value)}{ranking.measure.unit}, is that of "
            f"{runs.labels[lowest.setting]}, which leads by more but less often."
        )
    if not ranking.is_by_effort() and own > _UNEQUAL_WORK * other > 0:
        times = table.brief(own / other)
        caveats.append(f"Note that {runs.labels[best]} made {times} times the evaluations of {runs.labels[second]}.")
    if left_out := len(runs.instances) - len(ranking.instances):
        caveats.append(f"This leaves out {counted(left_out, 'instance')} that some setting has not run.")
    return caveats


def _ranking_table(runs: Runs, ranking: Ranking) -> Table:
    """Tabulate the settings in their order. It is also the key to the labels that do not spell a setting out."""
    columns = [Column("setting"), Column("gap %", table.brief), Column("hit %", table.brief)]
    columns += [
        Column(ranking.measure.unit.strip(), table.brief),
        Column("mean rank", "{:.2f}".format),
        Column("values"),
    ]
    result = Table("ranking", "The settings, best first", columns, note="95% intervals are in brackets.")
    if not runs.has_target[ranking.instances].all():
        result.note += f" Gaps are from {runs.targets.reference(ranking.instances)}."
    result.printed = _BEST_PRINTED if len(runs.settings) > MOST_COMPARED else MOST_COMPARED
    gaps = {entry.setting: entry.mean for entry in ranking.by_gap}
    efforts = {entry.setting: entry.mean for entry in ranking.entries if ranking.is_by_effort()}
    ranks = ranking.ranks.mean(axis=0)
    for setting in ranking.order:
        hits = _hit_percentage(runs, setting, ranking.instances)
        rank = ranks[setting] if ranking.is_by_rank else None
        result.rows.append([runs.labels[setting], gaps[setting], hits, efforts.get(setting), rank, runs.key(setting)])
    return result.without_empty_columns()


def _overview(runs: Runs) -> Table:
    """Tabulate what each setting did and found, in no order of merit."""
    columns = [Column("setting"), Column("instances", table.count), Column("runs", table.count)]
    columns += [Column(name, table.brief) for name in ("evaluations", "seconds", "gap %", "hit %")]
    result = Table("overview", "The settings, not ranked", [*columns, Column("values")], printed=_MOST_DRAWN)
    result.note = f"These are means over each setting's finished runs. Gaps are from {runs.targets.reference()}."
    means = [
        runs.group_means(runs.column("evaluations")),
        runs.group_means(runs.column("seconds")),
        100 * runs.mean_gaps,
    ]
    counts = np.bincount(runs.setting_of).tolist()
    for setting, label in enumerate(runs.labels):
        instances = np.flatnonzero(~np.isnan(runs.mean_gaps[:, setting])).tolist()
        own = [values[instances, setting].mean() for values in means]
        hits = _hit_percentage(runs, setting, instances)
        result.rows.append([label, len(instances), counts[setting], *own, hits, runs.key(setting)])
    return result.without_empty_columns()


def _hit_percentage(runs: Runs, setting: int, instances: list[int]) -> float | None:
    shares = [runs.hit[runs.groups[instance, setting]].mean() for instance in instances if runs.has_target[instance]]
    return 100 * float(np.mean(shares)) if shares else None


def _ranking_plot(runs: Runs, ranking: Ranking) -> Plot:
    drawn = [entry for entry in ranking.entries if math.isfinite(entry.mean.value)][:_MOST_DRAWN]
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
    axes.set_xlabel(ranking.measure.axis_label())
    axes.grid(axis="y", color="#EEEEEE")
    caption = "Lower is better, and a line is the 95% interval of the mean."
    if not ranking.is_by_effort():
        reference = runs.targets.reference(ranking.instances)
        caption += f" A gap is how much worse a run ended than {reference}, as a share of that."
    caption += " The settings are in the order of their mean ranks." * ranking.is_by_rank
    caption += f" The best {len(drawn)} settings are shown." * (len(drawn) < len(ranking.entries))
    return Plot("ranking", "The best settings" if len(drawn) < len(runs.settings) else "The ranking", figure, caption)
