"""Where a study lives: a journal file in the results folder, or a database."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from optuna.storages.journal._file import BaseJournalFileLock

from bfpa_ray.errors import InputError, RunError

JOURNAL = "study.journal"
_JOURNAL_STUDY = "bfpa"


class _FolderIsLocked(BaseJournalFileLock):
    """The driver holds the whole folder. Optuna's own lock is a file, which a killed driver would leave behind."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


@contextmanager
def open_study(folder: Path, url: str | None, identity: dict[str, Any]) -> Iterator[tuple[optuna.Study, BaseStorage]]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with _database_errors(url, InputError):
            storage = RDBStorage(url) if url else _journal(folder / JOURNAL)
            name = folder.resolve().name if url else _JOURNAL_STUDY
            study = optuna.create_study(storage=storage, study_name=name, direction="minimize", load_if_exists=True)
            _check_same(study, identity, folder)
        with _database_errors(url, RunError):
            yield study, storage
    finally:
        optuna.logging.set_verbosity(verbosity)


def without_password(url: str) -> str:
    if "://" not in url:
        return "(not a URL)"
    url = re.sub(r"(://[^:/@]*):.*@", r"\1:***@", url)
    return re.sub(r"(?i)\b(\w*password|passwd|pwd)=[^&;]*", r"\1=***", url)


def _journal(path: Path) -> JournalStorage:
    # A driver killed in mid-line leaves a stump, which the next line must not be joined to.
    if path.exists() and not (content := path.read_bytes()).endswith(b"\n"):
        with path.open("r+b") as file:
            file.truncate(content.rfind(b"\n") + 1)
    return JournalStorage(JournalFileBackend(str(path), lock_obj=_FolderIsLocked()))


def _check_same(study: optuna.Study, identity: dict[str, Any], folder: Path) -> None:
    stored = study.user_attrs.get("identity")
    if stored is None and not study.trials:
        study.set_user_attr("identity", identity)
        return
    for key, value in identity.items():
        before = (stored or {}).get(key)
        if before != value:
            if isinstance(value, dict) and isinstance(before, dict):
                change = (
                    f"in {', '.join(sorted(name for name in value | before if value.get(name) != before.get(name)))}"
                )
            else:
                change = "from what is stored" if isinstance(value, list) else f"({value}; stored: {before})"
            raise InputError(
                f"{folder}: holds a study whose {key} differs {change}, so the trials could not be compared. "
                "Restore that, or choose another folder."
            )


def _database_errors(url: str | None, kind: type[Exception]) -> AbstractContextManager[None]:
    return _hiding_password(url, kind) if url else nullcontext()


@contextmanager
def _hiding_password(url: str, kind: type[Exception]) -> Iterator[None]:
    from sqlalchemy.exc import SQLAlchemyError

    kinds: tuple[type[Exception], ...] = (SQLAlchemyError, optuna.exceptions.StorageInternalError)
    kinds += (ImportError, ValueError) if kind is InputError else ()
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        for match in re.finditer(r"://[^:/@]*:(.+)@|(?i:password|passwd|pwd)=([^&;]+)", url):
            for secret in filter(None, (match[1] or match[2]).split("@")):
                cause = cause.replace(secret, "***")
        cure = " Install its driver, such as the postgres extra." if isinstance(error, ImportError) else ""
        raise kind(f"storage {without_password(url)}: {cause}.{cure}") from None
