"""Telling whether a function takes random numbers that no run's seed decides."""

import random
from types import CellType, FunctionType, ModuleType

import numpy as np

from bfpa_ray.core.usercode.bytecode import Mentions, mentions_of


def draws_globally(function: FunctionType) -> bool:
    """Tell whether a function calls Python's or NumPy's global generator, or makes one without a seed."""
    mentions = mentions_of(function.__code__)
    variables = _known_variables(function, mentions)
    for chain in mentions.chains:
        value = variables.get(chain.names[0])
        for name in chain.names[1:]:
            value = getattr(value, name, None) if isinstance(value, ModuleType) else None
        if _is_global_draw(value) or (chain.is_called_bare and _makes_generator(value)):
            return True
    return False


def _known_variables(function: FunctionType, mentions: Mentions) -> dict[str, object]:
    """Look up a function's globals and its closure, and what it imports of the random modules."""
    variables = {name: function.__globals__.get(name) for name in mentions.globals}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != CellType():  # An empty cell has no contents to ask for.
            variables[name] = cell.cell_contents
    # What is imported inside the function is known only by its usual name.
    modules = {"random": random, "numpy": np, "numpy.random": np.random}
    for statement in mentions.imports:
        if statement.module == "numpy":
            variables["np"] = np
        if module := modules.get(statement.module):
            variables[statement.module] = module
            variables |= {name: getattr(module, name, None) for name in statement.names}
    return variables


def _is_global_draw(value: object) -> bool:
    """Tell whether a value is one of the modules' functions, which are all methods of one hidden generator."""
    if not callable(value) or isinstance(value, type):
        return False
    owner = getattr(value, "__self__", None)
    return any(owner is draw.__self__ for draw in (random.random, np.random.random))  # type: ignore[attr-defined]


def _makes_generator(value: object) -> bool:
    return any(value is maker for maker in (random.Random, np.random.default_rng, np.random.RandomState))
