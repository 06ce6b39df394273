"""Doubtful input: that which has two readings, or fails a check for a likely mistake.

It is refused, except by `bfpa solve --preview`, which only lists the messages. Those are the *doubts*.
"""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError

T = TypeVar("T")
_accepted: ContextVar[Collection[str]] = ContextVar("accepted", default=())
_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


def refuse_doubtful(message: str, check: str | None = None) -> None:
    """Refuse doubtful input. If this returns, the caller goes on with the likeliest reading.

    Args:
        message: The place, the cause, and the option that chooses each reading.
        check: The name by which users accept the input, if no other option says that it is meant as it stands.
            A family lists these names as its `checks`.
    """
    if check is not None:
        if check in _accepted.get():
            return
        message += f" If it is right as it stands, give {spell('accept', check)}."
    noted = _noted.get()
    if noted is None:
        raise InputError(message)
    if message not in noted:
        noted.append(message)


def accepting(checks: Collection[str]) -> AbstractContextManager[object]:
    """Let input pass these checks, within a `with` block."""
    return _holding(_accepted, checks)


@contextmanager
def noting_doubts() -> Iterator[list[str]]:
    """Within a `with` block, refuse no doubtful input, and add the messages to the list that the block gets."""
    messages: list[str] = []
    with _holding(_noted, messages):
        yield messages


def refusing_doubts() -> AbstractContextManager[object]:
    """Within a `with` block, refuse doubtful input even if an outer block only notes doubts."""
    return _holding(_noted, None)


@contextmanager
def _holding(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable a value, within a `with` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
