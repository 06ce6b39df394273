"""Putting a problem or an algorithm into the object store, with the user's own code if it needs any."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import ray
from ray import cloudpickle

from bfpa_ray.core.usercode.installed import is_installed
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Definition
from bfpa_ray.search.workspace import Prepared


def put(value: Any) -> Any:
    """Put a value into the object store, and return the handle that `get` takes.

    Other nodes cannot import the modules beside the user's script. So if the value has users' code, the code of those
    modules travels along, as do whole modules that it imports only as it runs.
    """
    # A `Prepared` is a problem with its tables, and a `Definition` an algorithm. Their `code` describes users' code.
    owner = value.problem if isinstance(value, Prepared) else value
    if not isinstance(value, Prepared | Definition) or owner.code is None:
        return ray.put((value, {}))
    imported_later = {name: sys.modules[name] for name in owner.code.imports if name in sys.modules}
    # A package installed from a checkout may not survive being pickled by value, so each attempt sends less.
    with _pickling_by_value(_users_modules()):
        if imported_later:
            with suppress(Exception):
                return ray.put((value, imported_later))
        with suppress(Exception):
            return ray.put((value, {}))
    try:
        return ray.put((value, {}))
    except TypeError as error:
        factory = " Or give a function that makes it, with factory=True." if isinstance(value, Prepared) else ""
        raise InputError(
            f"{owner.name}: its code cannot be sent to workers ({error.__cause__ or error}). "
            f"Keep open files and locks out of it, or give {spell('local', True)}.{factory}"
        ) from None


def get(handle: Any) -> Any:
    """Fetch a value that was `put`, and make the modules that came with it importable."""
    value, modules = ray.get(handle)
    sys.modules.update(modules)
    return value


@contextmanager
def _pickling_by_value(modules: list[ModuleType]) -> Iterator[None]:
    """Within a block, have Ray pickle the code of these modules, and not just their names."""
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _users_modules() -> list[ModuleType]:
    """List the loaded Python modules that are not installed, and that are not already pickled by value."""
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
