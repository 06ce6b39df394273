"""The binary flower pollination algorithm for facility location and other binary problems, with islands on Ray.

The names in `__all__` are the public API; every module is internal. They are imported on first use, so that workers
load only what they need. `__init__.pyi` lists them for editors and type checkers.
"""

from importlib import import_module
from typing import Any

from bfpa_ray import errors as errors
from bfpa_ray.version import __version__ as __version__

# The public names by their modules. Each family of problems adds its own.
_EXPORTS = {
    "analysis.reports.report": ["Report"],
    "api.experiments": ["load", "race", "run", "scale", "session", "tune"],
    "api.location": ["reproduce", "solve"],
    "api.results": ["merge", "report"],
    "errors": ["InputError", "RunError"],
    "runner.experiment.grid": ["Grid"],
    "runner.results.reading": ["read_results"],
    "search.algorithms.bfpa.algorithm": ["BFPA"],
    "search.algorithms.parameter": ["Parameter"],
    "search.algorithms.protocol.algorithm": ["Algorithm"],
    "search.algorithms.protocol.population": ["Population"],
    "search.algorithms.protocol.random": ["Random"],
    "search.algorithms.settings": ["Settings"],
    "tuning.race": ["RaceResult"],
    "tuning.result": ["StudyResult"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}


def _modules_of_families() -> dict[str, str]:
    from bfpa_ray.search.family import families

    return {
        name: f"problems.{family.name}.{module}"
        for family in families().values()
        for name, module in family.exports.items()
    }


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    # Python asks here for a subpackage before it imports one, maybe while the families are being imported.
    is_class = name[:1].isupper()
    module = _MODULES.get(name) or (_modules_of_families().get(name) if is_class else None)
    if not module:
        raise AttributeError(f"module 'bfpa_ray' has no attribute {name!r}")
    return getattr(import_module(f"bfpa_ray.{module}"), name)


def __dir__() -> list[str]:
    return sorted(["__version__", *_MODULES, *_modules_of_families()])
