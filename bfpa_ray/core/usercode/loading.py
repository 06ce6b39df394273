"""Loading what FILE.py:NAME stands for."""

import hashlib
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

from bfpa_ray.core.usercode.installed import LOADED_PREFIX
from bfpa_ray.core.wording import suggestion
from bfpa_ray.errors import InputError

_REFERENCE = re.compile(r"(.+\.py)(?::(\w*))?", re.DOTALL)
_CHECK: ContextVar[Callable[[Path, str], None] | None] = ContextVar("check", default=None)


@contextmanager
def checking_code(check: Callable[[Path, str], None]) -> Iterator[None]:
    """Have `check` see each file and name before the file runs, so that it can refuse them."""
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)


def names_code(text: str) -> bool:
    """Tell whether some text has the form FILE.py:NAME, or just FILE.py."""
    return bool(_REFERENCE.fullmatch(text))


def load_object(text: str, what: str) -> Any:
    """Load the object that FILE.py:NAME names.

    `what` says in messages what the object should be, such as "an algorithm".
    """
    match = _REFERENCE.fullmatch(text)
    assert match
    path = Path(match[1]).expanduser()
    name = match[2]
    if not name:
        raise InputError(f"{path}: name {what} in it, as {path.name}:NAME.")
    if check := _CHECK.get():
        check(path, name)
    defined = vars(_module_of(path))
    if name not in defined:
        hint = suggestion(name, defined) or ' Define it at the top level, outside any if __name__ == "__main__".'
        raise InputError(f"{path}: has no {name}.{hint}")
    return defined[name]


def reference_to(cls: type) -> str | None:
    """Return FILE.py:NAME for a class, if it can be loaded that way."""
    module = sys.modules.get(cls.__module__)
    file = getattr(module, "__file__", None)
    if not file or getattr(module, cls.__name__, None) is not cls:
        return None
    return f"{Path(file).absolute()}:{cls.__name__}"


def _module_of(path: Path) -> ModuleType:
    """Import a user's file. The file runs once, and again only when it has changed."""
    try:
        source = path.read_bytes()
        file = str(path.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    name = LOADED_PREFIX + hashlib.sha256(repr((file, source)).encode()).hexdigest()[:12]
    if name not in sys.modules:
        folder = str(Path(file).parent)
        if folder not in sys.path:
            sys.path.append(folder)  # For the modules beside it. Last, so that none of them hides a library.
        module = ModuleType(name)
        module.__file__ = file
        sys.modules[name] = module
        try:
            exec(compile(source, file, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(_describe_failure(error, path, file)) from None
    return sys.modules[name]


def _describe_failure(error: BaseException, path: Path, file: str) -> str:
    """Say where and why running a file failed. `path` is the file as the user named it, and `file` as Python does."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    line = lines[-1] if lines else getattr(error, "lineno", None)
    place = f"{path}, line {line}" if line else path
    cause = error.msg if isinstance(error, SyntaxError) else error
    return f"{place}: {type(error).__name__}: {cause}"
