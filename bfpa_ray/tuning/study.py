"""A whole study: its trials, its conclusion, and what is written of them.

The *base* setting is the one that a study starts from, as trial 0. In the *conclusion*, the best trials get more runs
as *finalists*, to choose the winner, and the *verdict* compares that with the base setting on fresh seeds. An instance
with no best-known value gets its first target from *pilot* runs. Targets that *keep up* then move when beaten.
"""

import gc
import json
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa

from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted, without_password
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.results.schema import STUDY_SUMMARY
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.progress import ProgressReporter
from bfpa_ray.runner.runtime.reuse import check_code, refuse_start_within
from bfpa_ray.runner.runtime.sweep import Sweep
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.tuning import export
from bfpa_ray.tuning.conclusion import conclude
from bfpa_ray.tuning.evaluator import Evaluator
from bfpa_ray.tuning.explanation import ablation, by_size
from bfpa_ray.tuning.idleness import IdlenessWatch
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.queue import TrialQueue
from bfpa_ray.tuning.setting_files import write_settings
from bfpa_ray.tuning.storage import open_study
from bfpa_ray.tuning.targets import Targets
from bfpa_ray.tuning.verdict import Comparison

_SECONDS_BETWEEN_EXPORTS = 30.0
_SECONDS_A_TRIAL_BETWEEN_EXPORTS = 0.002  # In a long study, so that exports stay a small share of its time.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StudyResult:
    """What `tune` returns.

    Attributes:
        best: The winner's `Settings`, which are the base setting if no finalist did better. A `target` that is a
            cost of the training instance is left out.
        best_trial: The winner's number.
        verdict: How the base setting and the best other finalist did on fresh seeds. A row has `instances`, `trial`,
            `chosen`, `runs`, `score`, `hit_rate`, `gap`, `effort` and `outcome`, and the `difference` in score with
            its 95% interval from `low` to `high`. With two objectives, each trial of the front has a row, whose
            `scores` are a value and its interval for each objective. Where no best value is known, `hit_rate` is the
            share of runs that match the study's own best cost.
        trials: An Arrow table with a row for each trial. It has `number`, `state`, `value`, with two objectives
            `second_value`, a column for each parameter, `runs` and `settings`. A multiple of n is a plain number
            there. A parameter is null if the trial does not have it, or if trial 0 has it in the other unit.
        front: With two objectives, the `Settings` on the front by their trials' numbers, best first in the first.

    Example:
        >>> base = bfpa_ray.Settings(iterations=20)
        >>> study = bfpa_ray.tune("euclid:10:1", base, space="p=0:1", trials=3, replicates=3, local=True)
        >>> study.best.iterations
        20
    """

    best: Settings
    best_trial: int
    verdict: list[Comparison]
    trials: pa.Table = field(repr=False)
    front: dict[int, Settings] = field(default_factory=dict)


def run_study(
    folder: StoragePath,
    plan: StudyPlan,
    resources: Resources,
    sources: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> StudyResult:
    """Run a study in a results folder, or carry on the one that is there.

    `sources` are the TOML keys that name its instances, for best.toml.
    """
    if plan.options.earlier_space and (folder / STUDY_SUMMARY).exists():
        plan = plan.as_stored(json.loads((folder / STUDY_SUMMARY).read_bytes())["space"])
    check_terms(folder, plan)
    url = plan.options.storage
    problems = [*plan.problems, *plan.held_out]
    description = {"study": plan.identity(), "storage": url and without_password(url)}
    refuse_start_within(folder, [plan.base.start])
    needs_pilot = plan.without_goal()
    algorithms = plan.all_algorithms() | {plan.pilot(problem).algorithm for problem in needs_pilot}
    with open_store(folder, description) as store, store.writing(), open_study(store, plan) as trial_store:
        if plan.equal_budget_in_words:
            log.info("So that all do equal work, every trial gets %s.", plan.equal_budget_in_words)
        if needs_pilot:
            _tell_of_targets(len(needs_pilot), trial_store.targets_keep_up)
        check_code(problems, plan.all_algorithms(), store)
        write_trials = partial(export.write_trials, folder, trial_store.trials, plan)
        with (
            open_driver(resources, problems, algorithms, plan.repetition.to_store()) as driver,
            ProgressReporter(store, plan.trials, "trials", progress) as meter,
        ):
            evaluator = Evaluator(Sweep(driver, store, meter), plan, Targets(plan, trial_store.targets_keep_up))
            evaluator.run_pilots()
            export.write_summary(folder, plan, {})
            trials = run_trials(
                TrialQueue(trial_store, plan, evaluator), write_trials, meter, IdlenessWatch(driver, plan)
            )
            conclusion = conclude(plan, evaluator, trial_store.trials)
            # The answer is written first, so that stopping the explanation costs nothing else.
            write_settings(folder, plan, conclusion, sources or {})
            findings = export.findings_of(plan, trial_store.trials, conclusion) | export.effort_of(plan, evaluator)
            export.write_summary(folder, plan, findings)
            if plan.options.explain:
                findings["ablation"] = [step._asdict() for step in ablation(plan, evaluator, conclusion.winner)]
                findings["sizes"] = [group._asdict() for group in by_size(plan, evaluator, trial_store.trials)]
            export.write_summary(folder, plan, findings | {"runs": evaluator.runs_asked(), "finished": True})
    return StudyResult(conclusion.best, conclusion.winner.number, conclusion.verdict, trials, conclusion.front)


def check_terms(folder: StoragePath, plan: StudyPlan) -> None:
    """Refuse a new study that would not be fair, or not search what was asked. A stored one goes on as it began."""
    if not (folder / STUDY_SUMMARY).exists():
        if plan.objections:
            raise InputError(plan.objections[0])
        return
    for objection in plan.objections:
        log.warning("This study goes on as it began, but a new one would be refused. %s", objection)


def _tell_of_targets(instances: int, keep_up: bool) -> None:
    reason = f"With no best-known value for {counted(instances, 'instance')}"
    if keep_up:
        log.info("%s, the target is the best cost found so far, and runs use their whole budget.", reason)
    else:
        log.warning("%s, this study aims at a pilot's cost, which may be poor. A new one would aim higher.", reason)


def run_trials(
    queue: TrialQueue, write_trials: Callable[[], pa.Table], meter: ProgressReporter, watch: IdlenessWatch
) -> pa.Table:
    """Run the trials, and keep their table up to date meanwhile."""
    next_export = time.monotonic() + _SECONDS_BETWEEN_EXPORTS

    def on_progress(done: int, total: int) -> None:
        nonlocal next_export
        meter.update(done, done / total, total)
        watch.look(queue.trials_left())
        if time.monotonic() > next_export:
            write_trials()
            next_export = time.monotonic() + max(_SECONDS_BETWEEN_EXPORTS, done * _SECONDS_A_TRIAL_BETWEEN_EXPORTS)

    try:
        with _collecting_only_new_objects():
            queue.run(on_progress)
    except BaseException:
        with suppress(Exception):  # Whatever ended the study may prevent this too, and matters more.
            write_trials()
        raise
    return write_trials()


@contextmanager
def _collecting_only_new_objects() -> Iterator[None]:
    """Spare the garbage collector the objects that exist already.

    Each full collection of garbage would go through all that the libraries have made, for a tenth of a second.
    """
    if gc.get_freeze_count():  # The caller has this in hand.
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
