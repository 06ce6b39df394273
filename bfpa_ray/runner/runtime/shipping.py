"""Putting a problem or an algorithm into the object store, with the user's own code if it needs any."""

import contextlib
import sys
from types import ModuleType
from typing import Any

import ray
from ray import cloudpickle

from bfpa_ray.core.usercode.installed import is_installed
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.workspace import Prepared


def put(value: Any) -> Any:
    owner = value.problem if isinstance(value, Prepared) else value
    if not isinstance(value, Prepared | Definition) or owner.code is None:
        return ray.put((value, {}))
    # Other nodes cannot import the modules beside the user's script, so their code travels along.
    modules = _own_modules()
    imported_later = {name: sys.modules[name] for name in owner.code.imports if name in sys.modules}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        for whole_modules in (imported_later, {}) if imported_later else ({},):
            with contextlib.suppress(Exception):  # A package installed from a checkout may not survive that.
                return ray.put((value, whole_modules))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return ray.put((value, {}))
    except TypeError as error:
        factory = " Or give a function that makes it, with factory=True." if isinstance(value, Prepared) else ""
        raise InputError(
            f"{owner.name}: its code cannot be sent to workers ({error.__cause__ or error}). "
            f"Keep open files and locks out of it, or give local=True.{factory}"
        ) from None


def get(handle: Any) -> Any:
    value, modules = ray.get(handle)
    sys.modules.update(modules)
    return value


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
