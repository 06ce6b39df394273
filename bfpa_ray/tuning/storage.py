"""Where a study lives: a journal file in the results folder, or a database."""

import itertools
import logging
import re
import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.study import StudyDirection

from bfpa_ray.core.files import StoragePath, write_text
from bfpa_ray.core.wording import without_password
from bfpa_ray.errors import InputError, RunError
from bfpa_ray.runner.results.schema import STUDY_SUMMARY
from bfpa_ray.runner.results.store import Store
from bfpa_ray.tuning.callbacks import name_objectives
from bfpa_ray.tuning.journal import Journal, JournalTrialStore
from bfpa_ray.tuning.plan import StudyPlan
from bfpa_ray.tuning.seeds import own_offset
from bfpa_ray.tuning.trials import SEED_OFFSET, TARGETS_KEEP_UP, TrialStore, warn_of_added_trials

_JOURNAL_STUDY = "bfpa"
# A file with a random token, in a folder whose study is in a database. That study has the token as its "owner".
_OWNER_FILE = "study.id"
# A study's identity is the options that it must keep to be resumed. The number of trials under way at once is exempt.
_MAY_CHANGE = {"in_flight"}

log = logging.getLogger(__name__)


@contextmanager
def open_study(store: Store, plan: StudyPlan) -> Iterator[TrialStore]:
    """Open the study of a results folder, or make it. Refuse a stored one that was planned otherwise."""
    folder = store.folder
    url = plan.options.storage
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        journal = None if url else Journal(folder)
        with _database_errors(url, InputError):
            storage = JournalStorage(journal) if journal else RDBStorage(str(url))
            directions = [StudyDirection.MINIMIZE] * len(plan.objectives)
            if journal:
                study = _study_named(_JOURNAL_STUDY, storage, directions)
            else:
                study = _study_owned_by(folder, storage, directions)
            _check_same(study, plan, folder)
            study_id = storage.get_study_id_from_name(study.study_name)
            trial_store = (
                JournalTrialStore(storage, study_id, plan.space, journal)
                if journal
                else TrialStore(storage, study_id, plan.space)
            )
        if journal:
            store.on_flush = journal.flush
        try:
            with _database_errors(url, RunError):
                yield trial_store
                if not journal and storage.get_n_trials(trial_store.study_id) > len(trial_store.trials):
                    warn_of_added_trials()
        finally:
            if journal:
                with store.writing():
                    journal.flush(is_last=True)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _study_named(name: str, storage: BaseStorage, directions: list[StudyDirection]) -> optuna.Study:
    return optuna.create_study(storage=storage, study_name=name, directions=directions, load_if_exists=True)


def _study_owned_by(folder: StoragePath, storage: BaseStorage, directions: list[StudyDirection]) -> optuna.Study:
    """Find or make a folder's study in a database.

    A new one has the folder's name, and a number too if another folder has taken that.
    """
    if not (folder / _OWNER_FILE).exists():
        write_text(folder / _OWNER_FILE, secrets.token_hex(16))
    owner = (folder / _OWNER_FILE).read_bytes().decode()
    name = folder.resolve().name
    owners = {study.study_name: study.user_attrs.get("owner") for study in storage.get_all_studies()}
    if owner in owners.values():
        return _study_named(next(name for name in owners if owners[name] == owner), storage, directions)
    if owners.get(name, "") is None and (folder / STUDY_SUMMARY).exists():  # The first release marked no owners.
        study = _study_named(name, storage, directions)
    else:
        for number in itertools.count(1):
            free = f"{name}-{number}" if number > 1 else name
            if free not in owners:
                with suppress(optuna.exceptions.DuplicatedStudyError):
                    study = optuna.create_study(storage=storage, study_name=free, directions=directions)
                    break
        log.info("The study is named %s in the database.", study.study_name)
    study.set_user_attr("owner", owner)
    return study


def _check_same(study: optuna.Study, plan: StudyPlan, folder: StoragePath) -> None:
    """Record a new study's identity, or refuse one whose trials could not be compared with the stored ones."""
    identity = plan.identity()
    stored = study.user_attrs.get("identity")
    if stored is None and not study.trials:
        study.set_user_attr(TARGETS_KEEP_UP, True)  # A target that is not a best-known value moves when beaten.
        study.set_user_attr(SEED_OFFSET, own_offset(identity))  # Sets its fresh seeds apart from other studies'.
        name_objectives(study, plan.objective_names())
        study.set_user_attr("identity", identity)
        return
    if stored and stored["objective"] != identity["objective"] and _may_change_objective(study, identity["objective"]):
        stored = stored | {"objective": identity["objective"]}
        name_objectives(study, plan.objective_names())
        study.set_user_attr("identity", stored)
    for key, value in identity.items():
        before = (stored or {}).get(key)
        if before != value and key not in _MAY_CHANGE:
            if isinstance(value, dict) and isinstance(before, dict):
                differing = sorted(name for name in value | before if value.get(name) != before.get(name))
                change = f"in {', '.join(differing)}"
            else:
                change = "from what is stored" if isinstance(value, list) else f"({value}; stored: {before})"
            raise InputError(
                f"{folder}: holds a study whose {key} differs {change}, so the trials could not be compared. "
                "Restore that, or choose another folder."
            )


def _may_change_objective(study: optuna.Study, objectives: str) -> bool:
    """Tell whether no trial has been scored yet, as when a user's function failed at once."""
    is_scored = any(trial.values or trial.intermediate_values for trial in study.get_trials(deepcopy=False))
    return not is_scored and len(study.directions) == len(objectives.split(","))


def _database_errors(url: str | None, error_type: type[Exception]) -> AbstractContextManager[None]:
    return _hiding_password(url, error_type) if url else nullcontext()


@contextmanager
def _hiding_password(url: str, error_type: type[Exception]) -> Iterator[None]:
    """Raise a database's errors as `error_type`, without the password of its URL."""
    from sqlalchemy.exc import SQLAlchemyError

    caught_types: tuple[type[Exception], ...] = (SQLAlchemyError, optuna.exceptions.StorageInternalError)
    if error_type is InputError:  # These mean a missing driver, or a malformed URL.
        caught_types += (ImportError, ValueError)
    try:
        yield
    except InputError:
        raise
    except caught_types as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        for match in re.finditer(r"://[^:/@]*:(.+)@|(?i:password|passwd|pwd)=([^&;]+)", url):
            for secret in filter(None, (match[1] or match[2]).split("@")):
                cause = cause.replace(secret, "***")
        cure = " Install its driver, such as the postgres extra." if isinstance(error, ImportError) else ""
        raise error_type(f"storage {without_password(url)}: {cause}.{cure}") from None
