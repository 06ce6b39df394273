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
from bfpa_ray.core.wording import counted

_MOST_DRAWN = 20
_BEST_PRINTED = 5
_NOTABLE_RATIO = 1.1  # A ratio of evaluations, beyond which the winner's extra ones are pointed out.
_MOST_REPLICATES_ADVISED = 100_000


def finding_section(terms: Terms, ranking: Ranking, level: float = ALPHA) -> Section:
    """Make a report's first section: the answer in words, and the ranking as a table and a figure.

    `terms` has the runs at equal budgets, or else `is_equal` is false. Its `lead` is the sentences that go before the
    answer. The ranking's `measure` is the gap or, if several settings always hit, their *effort*: the evaluations,
    moves or time to the target. Its `entries` have each setting's values of that, best first.
    """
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
        finding.paragraphs.append(" ".join([verdict(runs, ranking, level), *_caveats(runs, ranking), *terms.caveats]))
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
    if with_target := int(runs.has_target[runs.instance_of].sum()):
        text += f" Of the {with_target:,} that have a target, {runs.hit.sum():,} reached it."
    return text


def verdict(runs: Runs, ranking: Ranking, level: float = ALPHA) -> str:
    """Say which of several settings is best, by how much, and whether its lead over the next is significant."""
    best, second, *others = ranking.entries
    measure = ranking.measure
    best_name = runs.labels[best.setting]
    second_name = runs.labels[second.setting]
    best_mean = table.brief(best.mean.value) + measure.unit
    if not runs.has_target[ranking.instances].all():
        best_mean += f" from {runs.targets.reference(ranking.instances)}"
    best_result = f"{measure.name} of {best_mean} over {counted(len(ranking.instances), 'instance')}"
    second_result = table.brief(second.mean.value) + measure.unit
    is_ahead_in_rank = False
    if ranking.is_by_rank:
        best_rank, second_rank = ranking.ranks[:, [best.setting, second.setting]].mean(axis=0)
        best_result = f"mean rank of {best_rank:.2f} and a {best_result}"
        second_result = f"{second_rank:.2f} and {second_result}"
        is_ahead_in_rank = best_rank < second_rank
    if math.isclose(best.mean.value, second.mean.value, rel_tol=1e-9) and not is_ahead_in_rank:
        return f"No one setting is best: {best_name} and {second_name} both have a {best_result}."

    if math.isinf(second.mean.value) and not ranking.is_by_rank:
        is_significant = False
        evidence = f"a {best_result}. Every other has runs that gave no feasible solution."
    else:
        is_significant, on_chance = _significance(ranking.samples_to_test(), level)
        rival = f"the next best, {second_name}" if others else second_name
        evidence = f"a {best_result}, against {second_result} for {rival}. {on_chance}"
    # Ranks rest on equally many runs, but a mean of fewer is more often the lowest by luck.
    has_fewer_runs = _run_count(best) < max(map(_run_count, ranking.entries))
    if has_fewer_runs and not ranking.is_by_rank and not is_significant:
        return (
            f"No setting is shown to be best. {best_name} has had fewer runs to go wrong in, and leads with {evidence}"
        )
    return f"The best setting is {best_name}, with {evidence}"


def _run_count(entry: Entry) -> int:
    return sum(map(len, entry.samples))


def _significance(samples: list[list[Floats]], level: float) -> tuple[bool, str]:
    """Tell whether the first setting's lead would last with more replicates, and say that in words.

    `samples` has each setting's runs by instance. Any setting might have come first, so Bonferroni's correction is
    for all pairs.
    """
    best, *others = [setting for setting in samples if all(np.isfinite(sample).all() for sample in setting)]
    second = others[0]
    pairs = math.comb(len(samples), 2)
    needed = replicates_needed(len(best), pairs, level)
    if min(map(len, [*best, *second])) < needed:
        text = f"To tell whether that is chance, each setting needs at least {needed} replicates on each instance."
        return False, text

    def is_behind(other: list[Floats]) -> bool:
        return difference_of(best, other) < 0

    tested = [other for other in others if min(map(len, other)) >= needed]
    p_values = [means_differ(best, other, pairs) if is_behind(other) else 1.0 for other in tested]
    is_significant = p_values[0] < level
    at_level = "" if level == ALPHA else f" at {table.significance_level(level)}"
    outcome = f"is significant{at_level}" if is_significant else f"is not significant{at_level}, so it may be chance"
    text = f"On these instances, that lead {outcome} (p-value {table.p_value(p_values[0])})."
    if not is_significant and is_behind(second):
        advised = replicates_to_show(best, second, pairs, level)
        if advised < _MOST_REPLICATES_ADVISED:
            to_two_digits = float(f"{advised:.2g}")
            text += f" A real lead of that size would take about {to_two_digits:,.0f} replicates to show."
    beaten = sum(p < level for p in p_values)
    if beaten and len(others) > 1:
        whom = "every other setting" if beaten == len(others) else f"{beaten:,} of the {len(others):,} other settings"
        text += f" The best is significantly ahead of {whom}."
    return is_significant, text


def _caveats(runs: Runs, ranking: Ranking) -> list[str]:
    """List what may make the verdict mislead: a lower mean elsewhere, more evaluations, or instances left out."""
    best = ranking.entries[0].setting
    second = ranking.entries[1].setting
    caveats = []
    lowest = min(ranking.entries, key=lambda entry: entry.mean.value)
    if lowest.setting != best:
        caveats.append(
            f"The lowest {ranking.measure.name}, {table.brief(lowest.mean.value)}{ranking.measure.unit}, is that of "
            f"{runs.labels[lowest.setting]}, but that ranks lower on average."
        )
    best_evaluations = _evaluations(runs, best, ranking.instances)
    second_evaluations = _evaluations(runs, second, ranking.instances)
    if not ranking.is_by_effort() and best_evaluations > _NOTABLE_RATIO * second_evaluations > 0:
        times = table.brief(best_evaluations / second_evaluations)
        caveats.append(f"Note that {runs.labels[best]} made {times} times the evaluations of {runs.labels[second]}.")
    if left_out := len(runs.instances) - len(ranking.instances):
        caveats.append(f"This leaves out {counted(left_out, 'instance')} that some setting has not run.")
    return caveats


def _evaluations(runs: Runs, setting: int, instances: list[int]) -> float:
    """Add up a setting's mean evaluations over some instances."""
    return sum(runs.column("evaluations")[runs.groups[instance, setting]].mean() for instance in instances)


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
    result.terminal_rows = _BEST_PRINTED if len(runs.settings) > MOST_COMPARED else MOST_COMPARED
    gaps = {entry.setting: entry.mean for entry in ranking.by_gap}
    efforts = {entry.setting: entry.mean for entry in ranking.entries} if ranking.is_by_effort() else {}
    ranks = ranking.ranks.mean(axis=0)
    for setting in ranking.order:
        hits = _hit_percentage(runs, setting, ranking.instances)
        rank = ranks[setting] if ranking.is_by_rank else None
        values = runs.unlabelled_values(setting)
        result.rows.append([runs.labels[setting], gaps[setting], hits, efforts.get(setting), rank, values])
    return result.without_empty_columns()


def _overview(runs: Runs) -> Table:
    """Tabulate what each setting did and found, in no order of merit."""
    columns = [Column("setting"), Column("instances", table.count), Column("runs", table.count)]
    columns += [Column(name, table.brief) for name in ("evaluations", "seconds", "gap %", "hit %")]
    result = Table("overview", "The settings, not ranked", [*columns, Column("values")], terminal_rows=_MOST_DRAWN)
    result.note = f"These are means over each setting's finished runs. Gaps are from {runs.targets.reference()}."
    group_means = [
        runs.group_means(runs.column("evaluations")),
        runs.group_means(runs.column("seconds")),
        100 * runs.mean_gaps,
    ]
    counts = np.bincount(runs.setting_of).tolist()
    for setting, label in enumerate(runs.labels):
        instances = np.flatnonzero(~np.isnan(runs.mean_gaps[:, setting])).tolist()
        means = [values[instances, setting].mean() for values in group_means]
        hits = _hit_percentage(runs, setting, instances)
        result.rows.append([label, len(instances), counts[setting], *means, hits, runs.unlabelled_values(setting)])
    return result.without_empty_columns()


def _hit_percentage(runs: Runs, setting: int, instances: list[int]) -> float | None:
    """Average a setting's share of hits over those of some instances that have a target. Return None if none has."""
    shares = [runs.hit[runs.groups[instance, setting]].mean() for instance in instances if runs.has_target[instance]]
    return 100 * float(np.mean(shares)) if shares else None


def _ranking_plot(runs: Runs, ranking: Ranking) -> Plot:
    drawn = [entry for entry in ranking.entries if math.isfinite(entry.mean.value)][:_MOST_DRAWN]
    means, lows, highs = np.array([entry.mean for entry in drawn]).T
    figure, (axes,) = figures.panels(1, height=0.26 * len(drawn) - 0.7)
    figure.set_figwidth(9)
    axes.hlines(range(len(drawn)), lows, highs, color=figures.COLOURS[0])
    axes.plot(means, range(len(drawn)), "o", color=figures.COLOURS[0], markersize=6)
    least = means.min(where=means > 0, initial=math.inf)
    if means.max() > 100 * least:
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
    if ranking.is_by_rank:
        caption += " The settings are in the order of their mean ranks."
    if len(drawn) < len(ranking.entries):
        caption += f" The best {len(drawn)} settings are shown."
    return Plot("ranking", "The best settings" if len(drawn) < len(runs.settings) else "The ranking", figure, caption)
