"""Putting a problem into the object store, with the user's own code if it needs any."""

import contextlib
import sys
from types import ModuleType
from typing import Any

import ray
from ray import cloudpickle

from bfpa_ray.errors import InputError
from bfpa_ray.problems.workspace import Prepared
from bfpa_ray.usercode.hashing import is_installed


def put(prepared: Prepared) -> Any:
    if not prepared.problem.has_users_code:
        return ray.put(prepared)
    # Other nodes cannot import the modules beside the user's script, so their code travels along.
    modules = _own_modules()
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with contextlib.suppress(Exception):  # A package installed from a checkout may not survive that.
            return ray.put(prepared)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return ray.put(prepared)
    except TypeError as error:
        raise InputError(
            f"{prepared.problem.name}: the objective cannot be sent to workers ({error.__cause__ or error}). "
            "Keep open files and locks out of it, or give local=True."
        ) from None


def _own_modules() -> list[ModuleType]:
    registered = cloudpickle.list_registry_pickle_by_value()
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and module.__name__ == name
        and name not in registered
        and name.partition(".")[0] not in ("bfpa_ray", "__main__")
        and str(vars(module).get("__file__")).endswith(".py")
        and not is_installed(module)
    ]
