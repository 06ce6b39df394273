"""Whether differences would hold on other instances: Friedman's test, post hoc tests, and tests of pairs."""

import math

import numpy as np

from bfpa_ray.reports import table
from bfpa_ray.reports.comparison.critical_difference import critical_difference_plot
from bfpa_ray.reports.page import Section
from bfpa_ray.reports.table import Column, Table
from bfpa_ray.statistics.duels import Pairing, pairings
from bfpa_ray.statistics.estimates import ALPHA
from bfpa_ray.statistics.runs import Runs
from bfpa_ray.statistics.significance import (
    LEAST_FOR_FRIEDMAN,
    Friedman,
    PostHoc,
    against_control,
    friedman,
    pairs_needed,
)
from bfpa_ray.statistics.standing import MOST_COMPARED, Standing

_QUESTION = "Would the differences hold on other instances like these? "


def over_instances_section(runs: Runs, standing: Standing) -> Section:
    section = Section("Over the instances", is_printed=len(runs.settings) <= MOST_COMPARED)
    count, pairs = len(standing.instances), pairings(standing)
    if len(runs.settings) == 2:
        section.paragraphs.append(_QUESTION + _of_two(runs, pairs[0], count))
    elif count < LEAST_FOR_FRIEDMAN:
        section.paragraphs.append(_QUESTION + _too_few("Friedman's", count, LEAST_FOR_FRIEDMAN))
    else:
        test = friedman(standing.ranks)
        post_hoc = against_control(test, standing.control, standing.comparisons_with_control())
        section.paragraphs.append(_QUESTION + _of_many(test, runs, standing, post_hoc))
        section.tables.append(_post_hoc(test, runs, standing, post_hoc))
        section.plots.append(critical_difference_plot(test, runs.labels, standing.order))
    if count > 1:
        section.tables.append(_pairwise(runs, pairs, count))
    return section


def _too_few(test: str, count: int, least: int) -> str:
    return f"Too few instances for {test} test to tell: it needs {least} with runs of every setting, and has {count}."


def _of_two(runs: Runs, pair: Pairing, count: int) -> str:
    if count < pairs_needed():
        return _too_few("Wilcoxon's", count, pairs_needed())
    text = f"Of {count} instances, {runs.labels[pair.first]} is ahead on {pair.wins} and {runs.labels[pair.second]} on "
    if count - pair.ties < pairs_needed():
        return f"{text}{pair.losses}. Wilcoxon's test cannot tell: it needs {pairs_needed()} on which they differ."
    ahead = runs.labels[pair.first if pair.correlation > 0 else pair.second]
    verdict = f"the difference is significant, in favour of {ahead}" if pair.p < ALPHA else "it may be chance"
    return f"{text}{pair.losses}. By Wilcoxon's signed-rank test, {verdict} (p-value {table.p_value(pair.p)})."


def _of_many(test: Friedman, runs: Runs, standing: Standing, post_hoc: list[PostHoc]) -> str:
    verdict = "the settings differ" if test.p_if_alike < ALPHA else "there is no significant difference"
    allowance = f", but {table.p_value(test.p_if_alike)} after allowing for settings that behave alike"
    allowance *= test.p < ALPHA <= test.p_if_alike
    text = (
        f"By Friedman's test on the ranks in {test.blocks} instances, {verdict} "
        f"(chi-squared {test.statistic:.2f}, p-value {table.p_value(test.p)}{allowance}). "
    )
    if (needed := test.blocks_needed(standing.comparisons_with_control())) > test.blocks:
        return f"{text}To say which of so many differ, the post hoc tests need at least {needed} instances."
    leads = [one.z for one in post_hoc if one.holm < ALPHA]
    ahead, behind = sum(z > 0 for z in leads), sum(z < 0 for z in leads)
    control = f"{'The control' if standing.has_given_control else 'The best setting'}, {runs.labels[standing.control]},"
    text += f"{control} is significantly ahead of {ahead:,} of the {len(runs.settings) - 1:,} others"
    return text + f", and behind {behind:,}" * bool(behind) + "."


def _post_hoc(test: Friedman, runs: Runs, standing: Standing, post_hoc: list[PostHoc]) -> Table:
    control, tests = standing.control, standing.comparisons_with_control()
    columns = [Column("setting"), Column("mean rank", table.three_places), Column("z", table.three_places)]
    columns += [table.p_column(), *(Column(name, table.p_value) for name in ("Bonferroni", "Holm"))]
    result = Table("post-hoc", f"Against the control, {runs.labels[control]}", columns)
    result.printed *= len(runs.settings) <= MOST_COMPARED
    result.note = f"The last two columns correct the p-value for {tests:,} comparisons"
    result.note += "." if standing.has_given_control else ": all pairs, since the runs themselves chose the control."
    result.rows.append([runs.labels[control], test.ranks[control], None, None, None, None])
    for at, *rest in reversed(post_hoc):
        result.rows.append([runs.labels[at], test.ranks[at], *rest])
    return result


def _pairwise(runs: Runs, pairs: list[Pairing], count: int) -> Table:
    columns = [Column("first"), Column("second"), *(Column(name, table.count) for name in ("wins", "ties", "losses"))]
    columns += [Column("effect size", "{:.2f}".format), table.p_column(), Column("Holm", table.p_value)]
    result = Table("pairwise", "Each pair, over the instances", columns, printed=0)
    result.rows += [[runs.labels[first], runs.labels[second], *rest] for first, second, *rest in pairs]
    result.bold = {(int(row), len(columns) - 1) for row in np.flatnonzero([one.holm < ALPHA for one in pairs])}
    tests = math.comb(len(runs.settings), 2)
    result.note = (
        "Wins are the instances on which the first is ahead. The test is Wilcoxon's signed-rank test, and the effect "
        f"size its rank-biserial correlation, from −1 to 1. Holm's correction is for {tests:,} pairs."
    )
    if count < pairs_needed(tests):
        result.note += f" With fewer than {pairs_needed(tests)} instances, these tests cannot find any difference."
    return result
