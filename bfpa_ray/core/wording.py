"""Wording that messages share, and above all how they name an option: as a flag, or as a Python argument."""

import functools
import json
import logging
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from bfpa_ray.errors import InputError, RunError

F = TypeVar("F", bound=Callable[..., Any])

_FORMATS = "coursera|orlib|holmberg|tbed|tsplib|vrplib|profit-weight|weight-profit"
_WORDS = "|".join(["split|single|ignore|forbidden|mirrored|yes|no|point|comma|sites|customers|floor", _FORMATS])
_CODES = r"EPSG:\d+|cp\d+"
_VALUED = {
    "accept",
    "capacities",
    "columns",
    "crs",
    "decimal",
    "empty",
    "encoding",
    "format",
    "header",
    "rounding",
    "rows",
}
_SWITCHES = {"local", "exact", "keep_population", "log_islands", "log_migrations", "pool"}
_OTHERS = """capacity checkpoint closed costs cover customers evaluations fixed_cost gap in_flight max_distance moves
    level n_open open phi preset rate sites space start step_size time_limit trace_every traces where"""
_ARGUMENTS = {*_VALUED, *_SWITCHES, *_OTHERS.split()}
_ROLE = r"\w+=(?:'[^']*'|(?:[^\s,;.'\"]|\.(?=\w))*)"  # A name is quoted as for a shell.
_ROLES = rf"(?:{_ROLE},)*{_ROLE}"
# Text in quotation marks is the user's, and stays as it is.
_FLAG = re.compile(
    rf'"[^"]*"|(?<!\S)--(?P<name>[a-z-]+)(?![\w/-]|\.\w)(?: (?P<value>{_ROLES}|(?:{_WORDS}|{_CODES}|\d+)\b))?'
)
_IS_IN_PYTHON = ContextVar("is_in_python", default=False)


_is_command_line = False  # Not a context variable, since it must hold for every thread.


@contextmanager
def spelling_flags() -> Iterator[None]:
    """Within a `with` block, have `spell` write flags."""
    global _is_command_line
    before = _is_command_line
    _is_command_line = True
    try:
        yield
    finally:
        _is_command_line = before


def spell(name: str, value: object = None) -> str:
    """Write an option, and perhaps its value, as the user would type it: on the command line, or else in Python.

    Example:
        `spell("capacities", "split")` is --capacities split, or capacities="split".
        `spell("local", True)` is --local, or local=True.
        `spell("time_limit")` is --time-limit, or `time_limit`.
    """
    if not _is_command_line:
        if value is None:
            return f"`{name}`"
        return f"{name}={json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value}"
    if value is False:
        return flag_of(f"no_{name}")
    if value is None or value is True:
        return flag_of(name)
    return f"{flag_of(name)} {shlex.quote(str(value))}"


def flag_of(name: str) -> str:
    """Return the flag of an option."""
    return "--" + name.replace("_", "-")


def natural_order(name: str) -> str:
    """Make a sort key that puts cap71 before cap101."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def with_arguments(message: str) -> str:
    """Rewrite the flags in a message as Python arguments, so that "--capacities split" is capacities="split"."""

    def rewritten(match: re.Match[str]) -> str:
        name = (match["name"] or "").replace("-", "_")
        value = match["value"]
        if name not in _ARGUMENTS:
            return match[0]
        if value and value.isdigit():
            return f"{name}={value}"
        if value and name in _VALUED:
            return f'{name}="{shlex.split(value)[0]}"'
        return (f"{name}=True" if name in _SWITCHES else f"`{name}`") + (f" {value}" if value else "")

    return _FLAG.sub(rewritten, message)


def naming_arguments(function: F) -> F:
    """Make the errors and warnings of a public function name arguments, not flags."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        token = _IS_IN_PYTHON.set(True)
        try:
            return function(*arguments, **keywords)
        except (InputError, RunError) as error:
            error.args = tuple(with_arguments(part) if isinstance(part, str) else part for part in error.args)
            raise
        finally:
            _IS_IN_PYTHON.reset(token)

    return call  # type: ignore[return-value]


def logger(name: str) -> logging.Logger:
    """Give a module a logger whose messages may name flags."""
    log = logging.getLogger(name)
    log.addFilter(_reword)
    return log


def _reword(record: logging.LogRecord) -> bool:
    if _IS_IN_PYTHON.get() and "--" in (message := record.getMessage()):
        record.msg = with_arguments(message)
        record.args = ()
    return True
