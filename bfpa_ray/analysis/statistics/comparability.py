"""Whether settings can be compared, and on which runs. Every ranking, test and figure of a report rests on this.

*Work* here is what a run spent: evaluations, moves or seconds, whichever unit is alike for all the settings.
"""

from dataclasses import dataclass, field

import numpy as np

from bfpa_ray.analysis.statistics.equal_budgets import (
    Cut,
    Imbalance,
    cut_to_smallest,
    imbalances,
    one_budget_each,
    work_unit_of,
)
from bfpa_ray.analysis.statistics.gathering import folder_labels
from bfpa_ray.analysis.statistics.labels import first_few
from bfpa_ray.analysis.statistics.missing import Failure, count_holes, read_failures, shortfall_of, with_failures
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.wording import counted, spell
from bfpa_ray.runner.experiment.equal_work import budget_option
from bfpa_ray.runner.results.selection import Selection

_MOST_NAMED = 3


@dataclass
class Terms:
    """The terms on which some settings are compared.

    Attributes:
        runs: What to rank and to test. The settings have done equal work, and a failed run is the worst outcome.
        ended: The finished runs of the same settings, as they ended.
        is_equal: Whether the terms could be made equal. If not, nothing may be ranked or tested.
        lead: What readers must know before the answer. If the terms are not equal, it ends with why, and the cure.
        caveats: What they must know right after it.
        captions: What each table and figure of `runs` must say of itself.
        ended_captions: What each of those must say that shows the runs as they ended.
    """

    runs: Runs
    ended: Runs
    is_equal: bool = True
    lead: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    captions: list[str] = field(default_factory=list)
    ended_captions: list[str] = field(default_factory=list)


class _Unequal(Exception):
    """The terms cannot be made equal. The message gives the cause and the cure."""


def equal_terms(
    runs: Runs, selection: Selection | None = None, pool: bool = False, is_complete_part: bool = False
) -> Terms:
    """Put some runs on equal terms, or find why they cannot be.

    `selection` chose the runs, and `pool` says whether their folders were read as one experiment.
    `is_complete_part` vouches that they may be compared although their sweep is unfinished.
    """
    selection = selection or Selection(None)
    terms = Terms(runs, runs)
    is_unfinished = _note_unfinished(terms) and not is_complete_part
    failures, unplaced = read_failures(runs, selection, pool)
    if is_complete_part:
        failures = [failure for failure in failures if failure.replicate <= runs.column("replicate").max()]
    _note_failures(terms, failures, unplaced)
    terms.lead += runs.left_out  # Sentences on the runs of old versions of an instance or an algorithm.
    try:
        if len(runs.settings) > 1:
            _check_choice(runs, selection, is_unfinished, failures)
            _check_starts(terms)
            failures = _keep_one_budget(terms, failures)
            _equalise_work(terms)
        terms.runs = with_failures(terms.runs, failures)
        if holes := count_holes(terms.runs):
            raise _Unequal(
                f"Some settings lack {counted(holes, 'replicate')} that others have, from the midst of their own. If "
                "those failed or were taken out, the rest look too good. Give the whole results folder."
            )
    except _Unequal as cause:
        lead = [*terms.lead, "No setting is ranked or tested.", str(cause)]
        captions = [*terms.ended_captions, "The settings are not on equal terms, so this shows no winner."]
        return Terms(runs, runs, is_equal=False, lead=lead, ended_captions=captions)
    if failures:
        terms.captions.append("A run that failed counts as the worst outcome on its instance.")
    return terms


def _note_unfinished(terms: Terms) -> bool:
    """Say in the lead how many runs each unfinished sweep lacks. Return whether any sweep is unfinished."""
    folders = terms.runs.folders
    shortfalls = dict(zip(folder_labels(folders), map(shortfall_of, folders), strict=True))
    for name, shortfall in shortfalls.items():
        if shortfall:
            sweep = "The sweep" if len(folders) == 1 else f"The sweep in {name}"
            state = "still running" if shortfall.is_running else "stopped"
            terms.lead.append(
                f"{sweep} is unfinished, and {state}: it lacks {shortfall.missing:,} of its {shortfall.total:,} runs."
            )
    return any(shortfalls.values())


def _note_failures(terms: Terms, failures: list[Failure], unplaced: int) -> None:
    """Say in the lead how many runs failed. `unplaced` are of settings or instances that the report does not have."""
    if failures:
        terms.ended_captions.append("Runs that failed are not shown.")
        counts = np.bincount([failure.setting for failure in failures])
        most_failures_first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
        whose = f", of {_named(terms.runs, most_failures_first)}" if len(terms.runs.settings) > 1 else ""
        terms.lead.append(
            f"{counted(len(failures), 'run')} failed{whose}. In a comparison, a failure counts as the worst outcome on "
            "its instance."
        )
    if unplaced:
        terms.lead.append(
            f"{counted(unplaced, 'run')} failed on settings or instances that have no finished run here, and so no "
            "place in this report."
        )


def _check_choice(runs: Runs, selection: Selection, is_unfinished: bool, failures: list[Failure]) -> None:
    """Refuse runs that were not chosen blindly: by their outcome, by their speed, or from an unknown version."""
    if runs.doubts:  # Sentences on the versions of which it cannot be told which is the current one.
        raise _Unequal(" ".join(runs.doubts))
    if outcomes := selection.outcomes():
        raise _Unequal(
            f"Choosing runs by their {' and '.join(outcomes)} biases every mean and every test. Choose them by their "
            "settings or instances."
        )
    if is_unfinished:
        counts = np.zeros(runs.mean_gaps.shape, np.int64)
        np.add.at(counts, (runs.instance_of, runs.setting_of), 1)
        for failure in failures:
            counts[failure.instance, failure.setting] += 1
        is_complete_part = bool(selection) and counts.min() == counts.max()
        if not is_complete_part:
            raise _Unequal(
                f"Let it finish or repeat its command, or choose a part that is complete with {spell('where')}."
            )


def _check_starts(terms: Terms) -> None:
    """Refuse settings that began from different solutions, and add a caveat if all began from the same."""
    starts = {setting.get("start") for setting in terms.runs.settings}
    if len(starts) > 1:
        raise _Unequal(
            "These settings did not all have the same start. All replicates of a setting share its start, so they show "
            f"neither the luck nor the work that went into it. Give every setting the same {spell('start')}, or none."
        )
    if None not in starts:
        terms.caveats.append("All runs began from the same solutions, so this holds for that start only.")


def _keep_one_budget(terms: Terms, failures: list[Failure]) -> list[Failure]:
    """Keep one of the settings that differ only in their budgets. Return the failures of those that stay."""
    runs = terms.runs
    kept = one_budget_each(runs, work_unit_of(runs.settings))
    if len(kept) == len(runs.settings):
        return failures
    if len(kept) == 1:
        raise _Unequal(
            "These settings differ only in their budgets, and the table shows what more work buys. To find a better "
            "setting, vary something else."
        )
    terms.lead.append(
        "Where settings differ only in their budgets, one stands for them all, which leaves out "
        f"{counted(len(runs.settings) - len(kept), 'setting')}. To compare at another budget, choose it with "
        f"{spell('where')}."
    )
    terms.ended = runs.of_settings(kept)
    terms.runs = terms.ended
    numbers = {setting: number for number, setting in enumerate(kept)}
    return [failure._replace(setting=numbers[failure.setting]) for failure in failures if failure.setting in numbers]


def _equalise_work(terms: Terms) -> None:
    """Take the runs back to the smallest budget where the work was unequal, or refuse them if that cannot be done."""
    runs = terms.runs
    unit = work_unit_of(runs.settings)
    unstated = np.unique(runs.setting_of[np.isnan(runs.column(unit))]).tolist()
    if unstated:
        terms.caveats.append(
            f"Whether the work was equal is not known: no {unit} are given for {_named(runs, unstated)}."
        )
    unequal = imbalances(runs, unit)
    if not unequal:
        return
    cut = cut_to_smallest(runs, unit, unequal)
    if len(cut.unknown) or len(cut.paced):
        raise _Unequal(_why_not_cut(runs, unit, unequal, cut))
    when = _when_cut(runs, unit, unequal)
    terms.lead.append(f"The settings had unequal budgets, so they are compared at the smallest: {when}.")
    terms.captions.append(f"Runs are taken {when}.")
    if not cut.is_exact:
        terms.captions.append("That holds on average, since a run is read from its trace just before or just after.")
    terms.ended_captions.append("Runs are shown to the end of their unequal budgets.")
    terms.runs = cut.runs
    if unit == "evaluations":
        terms.ended.compared_at = {imbalance.instance: int(imbalance.least) for imbalance in unequal}


def _when_cut(runs: Runs, unit: str, unequal: list[Imbalance]) -> str:
    """Say at what amount of work the runs are compared, and on how many instances."""
    least = min(imbalance.least for imbalance in unequal)
    most = max(imbalance.least for imbalance in unequal)
    amount = _amount(least) if least == most else f"{_amount(least)} to {_amount(most)}"
    on_instances = ""
    if len(unequal) < len(runs.instances):
        on_instances = f" on {len(unequal):,} of the {len(runs.instances):,} instances"
    return f"as they stood after {amount} {unit}{on_instances}"


def _why_not_cut(runs: Runs, unit: str, unequal: list[Imbalance], cut: Cut) -> str:
    """Explain, by one run, why the runs cannot be taken back to the smallest budget, and give the cure.

    The cut's `paced` runs may have paced their search by their larger budget. Of its `unknown` ones, nothing tells how
    they stood. An imbalance's `poorest` setting was allowed the `least` work, and its `richest` did the `most`.
    """
    row = np.append(cut.paced, cut.unknown)[0]
    imbalance = next(imbalance for imbalance in unequal if imbalance.instance == runs.instance_of[row])
    label = runs.labels[runs.setting_of[row]]
    text = (
        f"The work was unequal: on {runs.instances[imbalance.instance]}, {runs.labels[imbalance.richest]} had "
        f"{_amount(imbalance.most)} {unit} and {runs.labels[imbalance.poorest]} {_amount(imbalance.least)}. "
    )
    if unit != "evaluations":
        text += "Their evaluations are not alike, since some search around each solution that they count."
    elif len(cut.paced):
        text += f"{label} may pace its search by its budget, so part of its run is no run under a smaller one."
    elif runs.folder_of[row] < len(runs.folders):
        text += f"The traces of {label} have no rows near the smaller amount."
    else:
        text += f"How {label} stood after the smaller amount is in traces, which only a results folder has."
    return f"{text} Run them all with the same {budget_option(unit)}, and no other budget."


def _amount(work: float) -> str:
    return f"{work:,.0f}" if work >= 100 else f"{work:.3g}"


def _named(runs: Runs, settings: list[int]) -> str:
    return first_few([runs.labels[setting] for setting in settings], _MOST_NAMED)
