"""From the keywords of a call to a command's request.

A *request* is a command with the values that a user gave its options. A *source* is whatever names an instance, such
as a path or a benchmark's name.
"""

import functools
import inspect
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bfpa_ray.commands import COMMANDS, FUNCTIONS
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.options import Command, with_arguments_explained
from bfpa_ray.core.values import checked
from bfpa_ray.core.wording import suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.request import Request
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.instances.reading import INSTANCE_OPTIONS
from bfpa_ray.search.instances.sources import Sources, as_list

F = TypeVar("F", bound=Callable[..., Any])
_DECLARED = COMMANDS | FUNCTIONS


def with_declared_options(function: F) -> F:
    """Let a function's `**options` be those of the command of its name, in its signature and its docstring too."""
    command = _DECLARED[function.__name__]
    signature = inspect.signature(function)
    *written_out, _options = signature.parameters.values()

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in command.keywords and name not in (parameter.name for parameter in written_out):
                raise InputError(f"{name} is not an argument of {function.__name__}.{_hint(name, command)}")
        return function(*arguments, **keywords)

    declared = [
        inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for option in command.keywords.values()
    ]
    call.__signature__ = signature.replace(parameters=[*written_out, *declared])  # type: ignore[attr-defined]
    call.__doc__ = with_arguments_explained(function.__doc__ or "", command.keywords.values())
    return call  # type: ignore[return-value]


def _hint(name: str, command: Command) -> str:
    if name not in command.options:
        return suggestion(name, command.keywords)
    group = command.options[name].group
    holder = "Grid" if group is Settings or name == "preset" else group.__name__
    return f" Give it in a bfpa_ray.{holder}."


def request_of(name: str, keywords: Mapping[str, Any], instances: Sources = ()) -> Request:
    """Make the request of a call to the function of this name."""
    command = _DECLARED[name]
    values = {key: value for key, value in keywords.items() if value is not None}
    for key in values.keys() & INSTANCE_OPTIONS:  # They are recorded with the results, so they need their plain form.
        values[key] = checked(key, command.keywords[key].parse, values[key])
    held_out = as_list(values.get("test_instances", ()))
    return Request(command, values | {"instances": as_list(instances), "test_instances": held_out})


def space_of(request: Request, algorithms: Sequence[str]) -> Any:
    """Parse a request's space, in which the parameters of users' algorithms may occur."""
    if "space" not in request.values:
        return None
    parse: Any = request.command.options["space"].parse
    return checked("space", partial(parse, algorithms=algorithms), request.values["space"])


@contextmanager
def results_folder(request: Request) -> Iterator[StoragePath]:
    """Yield the request's folder, or else a temporary one, which stays only if work in it can be resumed."""
    if "out" in request.values:
        yield request.out()
        return
    if request.values.get("keep_state"):
        raise InputError("keep_state needs a folder to keep the states in. Give out.")
    folder = Path(tempfile.mkdtemp(prefix="bfpa-results-"))
    try:
        yield folder
    except InputError:
        shutil.rmtree(folder)
        raise
    except BaseException as error:
        error.add_note(f"What has finished is in {folder}; give that as out to resume.")
        raise
    shutil.rmtree(folder)
