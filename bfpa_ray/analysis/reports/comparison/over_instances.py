"""Whether differences would hold on other instances: Friedman's test, post hoc tests, and tests of pairs.

A whole instance is one observation here, however many runs it has. So a lead may be significant on these instances,
while the tests over the instances separate nothing. Instances are thus the blocks of Friedman's test, and settings its
treatments.
"""

import math

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.comparison.critical_difference import critical_difference_plot
from bfpa_ray.analysis.reports.comparison.options import DEFAULT_OPTIONS, ReportOptions
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.table import Column, Table
from bfpa_ray.analysis.statistics.pairwise import PairwiseTest, compared_settings, pairwise_tests
from bfpa_ray.analysis.statistics.ranking import MOST_COMPARED, Ranking
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.significance import (
    LEAST_FOR_FRIEDMAN,
    Friedman,
    PostHoc,
    against_control,
    friedman,
    pairs_needed,
)
from bfpa_ray.core.wording import counted

_QUESTION = "Would the differences hold on other instances like these? "
_MOST_PAIRED = 60  # Settings in the table of pairs, which grows with their square.


def over_instances_section(runs: Runs, ranking: Ranking, options: ReportOptions = DEFAULT_OPTIONS) -> Section:
    """Make the section that tests several settings with each instance as one observation."""
    section = Section("Over the instances", is_in_terminal=len(runs.settings) <= MOST_COMPARED)
    level = options.level
    instances = len(ranking.instances)
    pairs = pairwise_tests(ranking, compared_settings(runs, ranking, options.compare)[:_MOST_PAIRED])
    if len(runs.settings) == 2:
        section.paragraphs.append(_QUESTION + _of_two(runs, pairs[0], instances, level))
    elif instances < LEAST_FOR_FRIEDMAN:
        section.paragraphs.append(_QUESTION + _too_few("Friedman's", instances, LEAST_FOR_FRIEDMAN))
    else:
        test = friedman(ranking.ranks)
        post_hoc = against_control(test, ranking.control, ranking.comparisons_with_control())
        section.paragraphs.append(_QUESTION + _of_many(test, runs, ranking, post_hoc, level))
        section.tables.append(_post_hoc(test, runs, ranking, post_hoc))
        section.plots.append(critical_difference_plot(test, runs.labels, ranking.order, level))
    if instances > 1:
        section.tables.append(_pairwise(runs, pairs, instances, level))
    return section


def _too_few(test: str, instances: int, least: int) -> str:
    return (
        f"Too few instances for {test} test to tell: it needs {least} with runs of every setting, and has {instances}."
    )


def _of_two(runs: Runs, pair: PairwiseTest, instances: int, level: float) -> str:
    needed = pairs_needed(1, level)  # Wilcoxon's test gets one pair of values from each instance.
    if instances < needed:
        return _too_few("Wilcoxon's", instances, needed)
    first = runs.labels[pair.first]
    second = runs.labels[pair.second]
    wins = f"Of {instances} instances, {first} is ahead on {pair.wins} and {second} on {pair.losses}."
    if instances - pair.ties < needed:
        return f"{wins} Wilcoxon's test cannot tell: it needs {needed} on which they differ."
    ahead = first if pair.correlation > 0 else second
    verdict = f"the difference is significant, in favour of {ahead}" if pair.p < level else "it may be chance"
    method = f"Wilcoxon's signed-rank test at {table.significance_level(level)}"
    return f"{wins} By {method}, {verdict} (p-value {table.p_value(pair.p)})."


def _of_many(test: Friedman, runs: Runs, ranking: Ranking, post_hoc: list[PostHoc], level: float) -> str:
    verdict = "the settings differ" if test.p_if_alike < level else "there is no significant difference"
    p_value = table.p_value(test.p)
    if test.p < level <= test.p_if_alike:
        p_value += f", but {table.p_value(test.p_if_alike)} after allowing for settings that behave alike"
    text = (
        f"By Friedman's test on the ranks in {test.blocks} instances, at {table.significance_level(level)}, "
        f"{verdict} (chi-squared {test.statistic:.2f}, p-value {p_value}). "
    )
    needed = test.blocks_needed(ranking.comparisons_with_control(), level)
    if needed > test.blocks:
        return f"{text}To say which of so many differ, the post hoc tests need at least {needed} instances."
    significant_z_scores = [rival.z for rival in post_hoc if rival.holm < level]
    ahead = sum(z > 0 for z in significant_z_scores)
    behind = sum(z < 0 for z in significant_z_scores)
    role = "The control" if ranking.has_given_control else "The best setting"
    others = len(runs.settings) - 1
    text += f"{role}, {runs.labels[ranking.control]}, is significantly ahead of {ahead:,} of the {others:,} others"
    if behind:
        text += f", and behind {behind:,}"
    return f"{text}."


def _post_hoc(test: Friedman, runs: Runs, ranking: Ranking, post_hoc: list[PostHoc]) -> Table:
    control = ranking.control
    tests = ranking.comparisons_with_control()
    columns = [Column("setting"), Column("mean rank", table.three_places), Column("z", table.three_places)]
    columns += [table.p_column(), *(Column(name, table.p_value) for name in ("Bonferroni", "Holm"))]
    result = Table("post-hoc", f"Against the control, {runs.labels[control]}", columns)
    if len(runs.settings) > MOST_COMPARED:
        result.terminal_rows = 0
    result.note = f"The last two columns correct the p-value for {tests:,} comparisons"
    result.note += "." if ranking.has_given_control else ": all pairs, since the runs themselves chose the control."
    result.rows.append([runs.labels[control], test.ranks[control], None, None, None, None])
    for rival in reversed(post_hoc):
        setting = rival.treatment
        result.rows.append([runs.labels[setting], test.ranks[setting], rival.z, rival.p, rival.bonferroni, rival.holm])
    return result


def _pairwise(runs: Runs, pairs: list[PairwiseTest], instances: int, level: float) -> Table:
    columns = [Column("first"), Column("second"), *(Column(name, table.count) for name in ("wins", "ties", "losses"))]
    columns += [Column("effect size", "{:.2f}".format), table.p_column(), Column("Holm", table.p_value)]
    result = Table("pairwise", "Each pair, over the instances", columns, terminal_rows=0)
    for row, pair in enumerate(pairs):
        names = [runs.labels[pair.first], runs.labels[pair.second]]
        result.rows.append([*names, pair.wins, pair.ties, pair.losses, pair.correlation, pair.p, pair.holm])
        if pair.holm < level:
            result.bold.add((row, len(columns) - 1))
    tests = math.comb(len(runs.settings), 2)
    result.note = (
        "Wins are the instances on which the first is ahead. The test is Wilcoxon's signed-rank test, and the effect "
        f"size its rank-biserial correlation, from −1 to 1. Holm's correction is for {counted(tests, 'pair')}, and "
        f"bold marks what is significant at {table.significance_level(level)}."
    )
    needed = pairs_needed(tests, level)
    if instances < needed:
        result.note += f" With fewer than {needed} instances, these tests cannot find any difference."
    return result
