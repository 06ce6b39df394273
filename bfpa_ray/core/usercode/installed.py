"""Telling libraries, which are known by their names, from the user's own code."""

import importlib.util
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType

LOADED_PREFIX = "_bfpa_loaded_"  # Of the names of modules that came from FILE.py:NAME.
_STANDARD_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def module_name(value: object) -> str:
    """Return the name of a module, or of the module that a value comes from; or "", if it has none."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return name if isinstance(name, str) else ""


def is_installed(value: object) -> bool:
    """Tell whether a module, class or function comes from Python, from an installed package or from this one."""
    name = module_name(value)
    if name in sys.builtin_module_names:
        # A class made by exec claims to be a built-in, but is not there to be found.
        made_in_python = isinstance(value, type) and "__dict__" in vars(value) and "__weakref__" in vars(value)
        return not made_in_python or hasattr(sys.modules[name], getattr(value, "__name__", ""))
    return is_installed_module(name)


def is_installed_module(name: str) -> bool:
    """Tell whether a module that is already imported is installed."""
    if name == "__main__" or name.startswith(LOADED_PREFIX):
        return False
    if name.partition(".")[0] == "bfpa_ray":
        return True
    file = getattr(sys.modules.get(name), "__file__", None)
    return file is not None and _is_installed_file(file, name)


def would_be_installed(name: str) -> bool:
    """Tell whether a module that may not be imported yet is installed. A library is not imported to find out."""
    top = name.partition(".")[0]
    if top in sys.stdlib_module_names or top == "bfpa_ray":
        return True
    spec = getattr(sys.modules[top], "__spec__", None) if top in sys.modules else importlib.util.find_spec(top)
    if spec is None:
        return False
    # A namespace package has no file of its own, but only folders.
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    return any(_is_installed_file(place, top) for place in places)


@cache
def _is_installed_file(file: str, module: str) -> bool:
    path = Path(file)
    top = module.partition(".")[0]
    if file.startswith(_STANDARD_FOLDERS) or {"site-packages", "dist-packages"} & set(path.parts):
        return True
    # A folder on PYTHONPATH may hold both kinds. Installers list what they put there.
    roots = [part.parent for part in (path, *path.parents) if part.name.partition(".")[0] == top]
    return any(top in _installed_in(root) for root in roots)


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """List the top-level modules that installers have put into a folder."""
    modules = set()
    for record in folder.glob("*.dist-info/RECORD"):
        for line in record.read_text(errors="replace").splitlines():
            first_name = line.partition("/")[0]
            modules.add(first_name.partition(".")[0])
    return frozenset(modules)
