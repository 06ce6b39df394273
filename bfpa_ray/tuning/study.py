"""A whole study: its trials, its conclusion, and what is written of them.

The *base* setting is the one that a study starts from, as trial 0. In the *conclusion*, the best trials get more runs
as *finalists*, to choose the winner, and the *verdict* compares that with the base setting on fresh seeds. An instance
with no best-known value gets its first target from *pilot* runs. Targets that *keep up* then move when beaten.
"""

import gc
import json
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import optuna
import pyarrow as pa

from bfpa_ray.analysis.statistics.missing import shortfall_of
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted, spell, without_password
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.results.folder import record
from bfpa_ray.runner.results.keeping import Keeper
from bfpa_ray.runner.results.schema import STUDY_SUMMARY
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.results.sweep_runs import mark_before_study
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.progress import ProgressReporter
from bfpa_ray.runner.runtime.reuse import check_code, refuse_start_within
from bfpa_ray.runner.runtime.sweep import Sweep
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.tuning import export
from bfpa_ray.tuning.callbacks import Callback, Callbacks, study_in_memory
from bfpa_ray.tuning.conclusion import conclude
from bfpa_ray.tuning.evaluator import Evaluator, OutOfTime, SettingFailed
from bfpa_ray.tuning.explanation import ablation, by_size
from bfpa_ray.tuning.idleness import IdlenessWatch
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.queue import TrialQueue
from bfpa_ray.tuning.result import StudyResult
from bfpa_ray.tuning.reusing import reusable
from bfpa_ray.tuning.seeds import seeds_of
from bfpa_ray.tuning.setting_files import write_settings
from bfpa_ray.tuning.stages import StageRunner
from bfpa_ray.tuning.storage import open_study
from bfpa_ray.tuning.targets import Targets
from bfpa_ray.tuning.timetable import Timetable
from bfpa_ray.tuning.trials import Trial, TrialStore, frozen_trial

_SECONDS_TO_FIRST_EXPORT = 5.0  # Of the table of trials, from which `bfpa status` names the leader.
_SECONDS_BETWEEN_EXPORTS = 30.0
_SECONDS_A_TRIAL_BETWEEN_EXPORTS = 0.002  # In a long study, so that exports stay a small share of its time.

log = logging.getLogger(__name__)


def run_study(
    folder: StoragePath,
    plan: StudyPlan,
    resources: Resources,
    instance_keys: Mapping[str, Any] | None = None,
    progress: bool = False,
    callbacks: Sequence[Callback] = (),
) -> StudyResult:
    """Run a study in a results folder, or carry on the one that is there.

    `instance_keys` are the TOML keys that name its instances, for best.toml and for the folder's record.
    """
    timetable = Timetable(plan.options.timeout)
    if plan.options.earlier_space and (folder / STUDY_SUMMARY).exists():
        plan = plan.as_stored(json.loads((folder / STUDY_SUMMARY).read_bytes())["space"])
    refuse_unsound_study(folder, plan)
    refuse_start_within(folder, [plan.base.start])
    problems = [*plan.problems, *plan.held_out]
    needs_pilot = plan.without_goal()
    algorithms = plan.all_algorithms() | {plan.pilot(problem).algorithm for problem in needs_pilot}
    with open_store(folder) as store, store.writing(), open_study(store, plan) as trial_store:
        check_code(problems, plan.all_algorithms(), store)
        _record(folder, plan, instance_keys or {})
        _tell_of_terms(plan, trial_store)
        with (
            open_driver(resources, problems, algorithms, plan.repetition.to_store()) as driver,
            ProgressReporter(store, plan.trials, "trials", progress) as meter,
        ):
            sweep = Sweep(driver, store, meter)
            evaluator = evaluator_of(sweep, plan, trial_store)
            try:
                evaluator.set_deadline(timetable.end)
                evaluator.run_pilots()
                export.write_summary(folder, plan, {})
                trials = run_trials(sweep, plan, trial_store, evaluator, timetable, meter, callbacks)
                conclusion = conclude(plan, evaluator, trial_store.trials, timetable)
            except OutOfTime:
                evaluator.withdraw()
                raise RunError(
                    f"{spell('timeout')} was too short to judge even the base setting. Its runs so far "
                    f"are in {folder}. Repeat the command to go on, or give more time or fewer replicates."
                ) from None
            # The answer is written first, so that stopping the explanation costs nothing else.
            write_settings(folder, plan, conclusion, instance_keys or {})
            findings = export.findings_of(plan, trial_store.trials, conclusion) | export.runs_and_targets_of(
                plan, evaluator
            )
            findings["stopped_early"] = not all(trial.state.is_finished() for trial in trial_store.trials)
            export.write_summary(folder, plan, findings)
            if plan.options.explain:
                evaluator.set_deadline(timetable.end)
                findings |= _explanation(plan, evaluator, trial_store.trials, conclusion.winner)
            summary = export.write_summary(folder, plan, findings | evaluator.run_counts() | {"finished": True})
    make_study = partial(_as_optuna_study, plan.objective_names(), trial_store.trials, trial_store.distributions)
    return StudyResult(
        conclusion.best, conclusion.winner.number, conclusion.verdict, trials, conclusion.front, make_study, summary
    )


def evaluator_of(sweep: Sweep, plan: StudyPlan, trial_store: TrialStore) -> Evaluator:
    """Make a study's evaluator, with the runs of any earlier experiment that it begins from."""
    seeds = seeds_of(plan.repetition.seed, trial_store.seed_offset)
    evaluator = Evaluator(sweep, plan, Targets(plan, trial_store.targets_keep_up), seeds)
    if plan.inheritance:
        evaluator.reuse(reusable(plan.inheritance.runs, plan))
    return evaluator


def _record(folder: StoragePath, plan: StudyPlan, instance_keys: Mapping[str, Any]) -> None:
    """Note the study in the folder's manifest, and keep what a later one needs to begin from it."""
    mark_before_study(folder)
    if plan.inheritance:
        plan.inheritance.write(folder)
    inputs = Keeper(Experiment(plan.problems, [Settings()], plan.repetition, [instance_keys]))
    inputs.write(folder)
    instances = {name: value for name, value in inputs.descriptions[0].items() if name in ("instances", "sources")}
    url = plan.options.storage
    record(folder, [{"study": plan.identity(), "storage": url and without_password(url), "training": instances}])


def _explanation(plan: StudyPlan, evaluator: Evaluator, trials: list[Trial], winner: Trial) -> dict[str, Any]:
    """Find out why the winner wins, as far as there is time, and as the settings on the way to it can be run."""
    findings = {}
    try:
        with suppress(SettingFailed):
            findings["ablation"] = [step._asdict() for step in ablation(plan, evaluator, winner)]
        with suppress(SettingFailed):
            findings["sizes"] = [group._asdict() for group in by_size(plan, evaluator, trials)]
    except OutOfTime:
        evaluator.withdraw()
        log.info("No time is left to explain why the winner wins.")
    return findings


def _as_optuna_study(names: list[str], trials: list[Trial], distributions: dict[str, Any]) -> optuna.Study:
    return study_in_memory(names, (frozen_trial(trial, distributions, trial.findings()) for trial in trials))


def refuse_unsound_study(folder: StoragePath, plan: StudyPlan) -> None:
    """Refuse a new study that would not be fair, or not search what was asked. A stored one goes on as it began."""
    if not (folder / STUDY_SUMMARY).exists():
        if folder.is_dir() and shortfall_of(folder):  # A study would replace the one sign that it is unfinished.
            raise InputError(f"{folder}: holds an unfinished sweep. Finish it, or give the study another folder.")
        if plan.objections:
            raise InputError(plan.objections[0])
        return
    for objection in plan.objections:
        log.warning("This study goes on as it began, but a new one would be refused. %s", objection)


def _tell_of_terms(plan: StudyPlan, trial_store: TrialStore) -> None:
    """Say what the study has settled for the user: its budget, its first trials and its targets."""
    if plan.equal_budget_in_words:
        log.info("So that all do equal work, every trial gets %s.", plan.equal_budget_in_words)
    if plan.inheritance:
        first_trials = counted(1 + len(plan.inherited_points()), "setting")
        log.info("The study begins with %s of %s.", first_trials, plan.inheritance.name)
    if not plan.without_goal():
        return
    reason = f"With no best-known value for {counted(len(plan.without_goal()), 'instance')}"
    if trial_store.targets_keep_up:
        log.info("%s, the target is the best cost found so far, and runs use their whole budget.", reason)
    else:
        log.warning("%s, this study aims at a pilot's cost, which may be poor. A new one would aim higher.", reason)


def run_trials(
    sweep: Sweep,
    plan: StudyPlan,
    trial_store: TrialStore,
    evaluator: Evaluator,
    timetable: Timetable,
    meter: ProgressReporter,
    callbacks: Sequence[Callback] = (),
) -> pa.Table:
    """Run the trials, and keep their table up to date meanwhile."""
    queue = TrialQueue(trial_store, plan, evaluator, StageRunner(sweep.driver, evaluator, plan))
    if callbacks:
        queue.on_end = Callbacks(callbacks, trial_store, plan.objective_names(), queue.stop)
    watch = IdlenessWatch(sweep.driver, plan)
    write_trials = partial(export.write_trials, sweep.store.folder, trial_store.trials, plan)
    next_export = time.monotonic() + _SECONDS_TO_FIRST_EXPORT

    def on_progress(done: int, total: int) -> None:
        nonlocal next_export
        meter.update(done, max(done / total, timetable.share_spent()), total)
        timetable.note_progress(sweep.runs_done)
        if queue.most_in_flight() == plan.options.in_flight:
            watch.look(queue.trials_left())
        if time.monotonic() > next_export:
            write_trials()
            next_export = time.monotonic() + max(_SECONDS_BETWEEN_EXPORTS, done * _SECONDS_A_TRIAL_BETWEEN_EXPORTS)

    try:
        with _collecting_only_new_objects():
            queue.run(timetable, on_progress)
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
