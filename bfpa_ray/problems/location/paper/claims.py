"""The paper's claims, each put to a stated test at the 5% level.

The paper is Ozsoydan and Kasirga (2024), on bFPA, their binary flower pollination algorithm. bFPAnm is bFPA without
mutation, and FPA is the original algorithm on real numbers. A *schedule* is the rule by which the step size, the number
of bits that mutation flips, decays. xOverProb is the chance that an offspring keeps a bit of its own member, maxIt
the number of iterations, and popSize the number of members. A *variant* is a named setting that we run.

Its Table 1 has step sizes, Table 2 the optima, Table 3 costs and hits, Table 4 mean ranks, and Table 5 post hoc tests.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import stats

from bfpa_ray.analysis.reports.table import Column, Table, p_value
from bfpa_ray.analysis.statistics.estimates import ALPHA, mean_of
from bfpa_ray.analysis.statistics.significance import Friedman, against_control, holm
from bfpa_ray.problems.location.paper import exhibits, published
from bfpa_ray.problems.location.paper.measurements import FACTORS, LARGE_VARIANTS, VARIANTS, Measurements

_PRINTING_TOLERANCE = 0.001  # The paper prints three decimals, sometimes cut and sometimes rounded.
_TIMING_ALLOWANCE = 0.1  # On an exponent, for caches and a busy machine.
_FISHER = "Fisher's exact test on each instance and on the total, with Holm"
# For each rival that the paper quotes, what stands for it here.
_WHAT_IS_RUN = {
    "ABCbin": "abcbin, by the published rule and parameters",
    "CPSO": "cpso, a reconstruction with a textbook's parameters",
    "bWSA": "bwsa, a reconstruction from a summary",
    "GWO": "gwo, a reconstruction whose bits are the signs of its reals",
    "prioGWO": "the same, with its leaders first",
    "PSO": "pso, a stand-in: the binary swarm, as tuned on these instances",
    **dict.fromkeys(("learnGWO", "prLeGWO"), "nothing, since the constants of its learning curves are unknown"),
}
_TABLE1_CELLS = len(published.TABLE1) * len(published.TABLE1_ITERATIONS)


class Claim(NamedTuple):
    """A claim of the paper, the test that it was put to, and the verdict: "agrees", "disagrees" or "undecided"."""

    claim: str
    test: str
    measured: str
    verdict: str


def _claim(claim: str, test: str, measured: str, agrees: bool | None) -> Claim:
    if agrees is None:
        return Claim(claim, test, measured, "undecided")
    return Claim(claim, test, measured, "agrees" if agrees else "disagrees")


def all_claims(measured: Measurements, table2: Table) -> Iterator[Claim]:
    """Test each of the paper's claims."""
    for schedule, name in (("eq9", "Eq. 9 as printed"), ("table1", "the fitted schedule")):
        matches = exhibits.table1_matches(schedule)
        yield _claim(
            f"Table 1 follows from {name}.",
            "exact",
            f"{matches} of {_TABLE1_CELLS} cells match.",
            matches == _TABLE1_CELLS,
        )
    n_matching = sum(abs(row[-1] - row[-2]) < _PRINTING_TOLERANCE for row in table2.rows)
    yield _claim(
        "Table 2 gives the optima.",
        "exact, by HiGHS",
        f"{n_matching} of {len(table2.rows)} match.",
        n_matching == len(table2.rows),
    )
    yield _hits("bFPA hits as in Table 3, with the fitted schedule.", measured, "bFPA", "bFPA")
    yield _hits("bFPA hits as in Table 3, with Eq. 9 as printed.", measured, "bFPA, Eq. 9", "bFPA")
    yield _hits(
        "bFPAnm (popSize 50) hits as in Table 3, with xOverProb as in Fig. 1.", measured, "bFPAnm, popSize 50", "bFPAnm"
    )
    yield _hits(
        "The same, with xOverProb the other way round.", measured, "bFPAnm, popSize 50, xOverProb 0.8", "bFPAnm"
    )
    yield _hits("ABCbin hits as in Table 3.", measured, "ABCbin", "ABCbin")
    yield _means("bFPAnm's means are as in Table 3, with popSize = n.", measured, "bFPAnm")
    yield _means("bFPAnm's means are as in Table 3, with popSize = 50.", measured, "bFPAnm, popSize 50")
    yield _beats("Mutation helps: bFPA hits more often than bFPAnm.", measured, "bFPAnm")
    yield _beats("xOverProb = 0.2 is the better choice, here against 0.8.", measured, "bFPA, xOverProb 0.8")
    yield _beats("bFPA hits more often than the canonical FPA with a sigmoid.", measured, "FPA")
    yield from _rankings(measured)
    yield _large_instances(measured)
    yield from _complexity(measured)


def rivals(measured: Measurements) -> Table:
    """Tabulate what is run in each rival's name, and whether that gives its published row."""
    columns = [*map(Column, ("rival", "what is run", "its hits", "verdict"))]
    result = Table("rivals", "The rivals against their rows of Table 3", columns, note=f"{_FISHER}.")
    for name, what_is_run in _WHAT_IS_RUN.items():
        hits_and_verdict = _hits("", measured, name, name)[2:] if name in VARIANTS else ("", "")
        result.rows.append([name, what_is_run, *hits_and_verdict])
    return result


def _hits(claim: str, measured: Measurements, variant: str, row: str) -> Claim:
    """Test whether a variant hits as often as a row of the paper's Table 3."""
    hits = measured.hits(variant)
    printed = np.array(published.HITS[row])
    counts = [(ours.sum(), ours.size, theirs, published.REPLICATES) for ours, theirs in zip(hits, printed, strict=True)]
    counts.append(tuple(np.sum(counts, axis=0)))
    tables = [[[ours, runs - ours], [theirs, their_runs - theirs]] for ours, runs, theirs, their_runs in counts]
    p = holm(np.array([stats.fisher_exact(table).pvalue for table in tables])).min()
    runs = printed.size * published.REPLICATES
    finding = f"{hits.mean() * runs:.0f} of {runs} against the paper's {printed.sum()}; least p = {p_value(p)}."
    return _claim(claim, _FISHER, finding, p >= ALPHA)


def _means(claim: str, measured: Measurements, variant: str) -> Claim:
    """Test whether a variant's mean costs are those that Table 3 gives for bFPAnm."""
    costs = measured.costs(variant)
    _, mean, _, std = np.array(published.COSTS["bFPAnm"]).T
    ours = costs.mean(axis=1), costs.std(axis=1, ddof=1), costs.shape[1]
    test = stats.ttest_ind_from_stats(*ours, mean, std, published.REPLICATES, equal_var=False)
    differing = [name for name, p in zip(measured.names(), holm(test.pvalue), strict=True) if p < ALPHA]
    names = f" ({', '.join(differing)})" if differing else ""
    finding = f"{len(differing)} of 12 differ{names}, by up to {np.abs(test.statistic).max():.1f} standard errors."
    return _claim(claim, "Welch's t-test on each instance, with Holm", finding, not differing)


def _beats(claim: str, measured: Measurements, rival: str) -> Claim:
    """Test whether bFPA hits more often than a rival."""
    ours = measured.hits("bFPA")
    other = measured.hits(rival)
    wins = int((ours & ~other).sum())
    losses = int((other & ~ours).sum())
    p = stats.binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    finding = f"{ours.mean():.1%} of runs hit, against {other.mean():.1%}; p = {p_value(p)}."
    return _claim(claim, "McNemar's exact test, paired by seed", finding, wins > losses if p < ALPHA else None)


def _rankings(measured: Measurements) -> Iterator[Claim]:
    names = exhibits.RANKED
    test = exhibits.ranking()
    control = names.index("bFPA")
    errors = [abs(test.ranks[names.index(name)] - rank) for name, rank in published.RANKS.items()]
    for row in against_control(test, control):
        errors += np.abs(np.subtract(row[1:4], published.POST_HOC[names[row.treatment]])).tolist()
    finding = f"The largest difference is {max(errors):.4f}."
    yield _claim(
        "Tables 4 and 5 follow from the hits of Table 3.", "exact, to 0.001", finding, max(errors) < _PRINTING_TOLERANCE
    )
    tests = exhibits.rankings(measured)
    yield _lead(
        "bFPA ranks first, and significantly ahead of CPSO, PSO and GWO.", tests[exhibits.BFPA_RERUN], "published"
    )
    yield _lead("It does so too when the rivals are rerun, and PSO is a tuned one.", tests[exhibits.ALL_RERUN], "rerun")


def _lead(claim: str, test: Friedman, rivals_source: str) -> Claim:
    """Test whether bFPA ranks first. `rivals_source` says whether the rivals' hits are "published" or "rerun"."""
    names = exhibits.RANKED
    control = exhibits.RANKED.index("bFPA")
    beaten = [names[row.treatment] for row in against_control(test, control) if row.bonferroni < ALPHA and row.z > 0]
    best_rival, its_rank = min(
        ((name, rank) for name, rank in zip(names, test.ranks, strict=True) if name != "bFPA"), key=itemgetter(1)
    )
    is_first = test.ranks[control] < its_rank
    place = "behind" if test.ranks[control] > its_rank else "level with"
    beside = "" if is_first else f", {place} {best_rival}'s {its_rank:.3f}"
    ahead_of = ", ".join(beaten) or "none"
    return _claim(
        claim,
        f"Friedman's test and Bonferroni, measured bFPA against the {rivals_source} rivals",
        f"Its mean rank is {test.ranks[control]:.3f}{beside}; it is significantly ahead of {ahead_of}.",
        is_first and {"CPSO", "PSO", "GWO"} <= set(beaten),
    )


def large_gaps(measured: Measurements, step: str) -> np.ndarray:
    """Return the gaps in per cent under one first step size, by large instance and replicate."""
    return 100 * np.array(
        [measured.runs.gap[measured.rows(problem, LARGE_VARIANTS[step])] for problem in measured.large]
    )


def _large_instances(measured: Measurements) -> Claim:
    claim = "A first step size of 0.1 n carries over to larger instances."
    test = "sign test against a step size of 3, paired by seed"
    if not measured.large:
        return _claim(claim, test, "None of the large instances is at hand.", None)
    ours = large_gaps(measured, "0.1n")
    other = large_gaps(measured, "3")
    worse = int((ours > other).sum())
    differing = int((ours != other).sum())
    p = stats.binomtest(worse, differing).pvalue if differing else 1.0
    worst_gap = ours.mean(axis=1).max()
    other_worst_gap = other.mean(axis=1).max()
    finding = f"Its mean gap is up to {worst_gap:.3g}%, against {other_worst_gap:.2g}%; p = {p_value(p)}."
    return _claim(claim, test, finding, 2 * worse < differing if p < ALPHA else None)


def _complexity(measured: Measurements) -> Iterator[Claim]:
    """Test the paper's claims on how the time of a run grows.

    The paper gives O(maxIt × popSize × n). The test rests on timings, so it needs an idle machine, and an exponent may
    differ between machines by more than its interval.
    """
    for factor in FACTORS:
        sizes, seconds = measured.timings(factor)
        # One slope for each seed, so that the slopes are independent of one another.
        by_seed = np.log(seconds).reshape(len(np.unique(sizes)), -1)
        slope = mean_of(np.polyfit(np.log(np.unique(sizes)), by_seed, 1)[0])
        claimed_exponent = 0 if factor == "customers" else 1
        agrees = None
        if slope.low > claimed_exponent + _TIMING_ALLOWANCE:
            agrees = False
        elif slope.high < claimed_exponent + 0.5:
            agrees = True
        yield _claim(
            f"Time grows at most linearly with {factor}."
            if claimed_exponent
            else "Time does not depend on the customers.",
            f"log-log slope; disagrees if its 95% interval lies above {claimed_exponent + _TIMING_ALLOWANCE}, "
            f"and agrees if it lies below {claimed_exponent + 0.5}",
            f"The exponent is {slope.value:.2f} ({slope.low:.2f} to {slope.high:.2f}).",
            agrees,
        )
