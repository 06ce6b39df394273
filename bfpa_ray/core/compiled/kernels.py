"""The decorators that compile our code.

A *kernel* is a compiled function that Python calls, and a *helper* is one that only compiled code calls. A *generic*
helper has *variants*, among which the class of its first argument chooses when the caller is compiled.
"""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numba
from numba.extending import overload, register_jitable

from bfpa_ray.core.compiled.cache import enable_caching, taking_turns
from bfpa_ray.core.compiled.internals import CAN_SKIP_MACHINE_CODE
from bfpa_ray.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the search exists only as compiled code. Unset it. To debug an objective or an "
        "algorithm of your own, leave out its @numba.njit."
    )

if CAN_SKIP_MACHINE_CODE:
    from bfpa_ray.core.compiled.helpers import HelperCompiler, helper
else:
    helper = numba.njit

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing. That lets them go without reference counts, which cost more than making an offspring.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_OVERLOAD_OPTIONS: dict[str, Any] = {"forceinline": True, **_OPTIONS}
if CAN_SKIP_MACHINE_CODE:
    _OVERLOAD_OPTIONS["pipeline_class"] = HelperCompiler
_ANY_ORDER = {"reassoc", "nsz", "nnan"}  # LLVM's fast-math flags that let it reorder sums.
_SECONDS_COMPILING: list[float] = []


def inlined(function: F) -> F:
    """Compile a helper into its callers."""
    return helper(function, forceinline=True, **_OPTIONS)


def shared(function: F) -> F:
    """Leave a helper as plain Python, and let kernels compile it too."""
    return register_jitable(**_OVERLOAD_OPTIONS)(function)


def subroutine(function: F) -> F:
    """Compile a helper that is too large, or too rarely called, to be forced into its callers."""
    return helper(function, **_OPTIONS)


def vectorised(function: F) -> F:
    """Compile a helper whose sums may be reordered. Only for rounded numbers, whose sums are exact."""
    return helper(function, fastmath=_ANY_ORDER, **_OPTIONS)


class Kernel(Generic[F]):
    """A function that Python calls. It releases the interpreter lock, and is compiled once on each machine.

    Args:
        function: What to compile.
        options: Those of `numba.njit`, in place of the usual ones.

    Attributes:
        call: Numba's dispatcher of the function.
    """

    def __init__(self, function: F, **options: Any) -> None:
        options = {"nogil": True} | _OPTIONS | options
        dispatcher: Any = numba.njit(**options)(function)
        enable_caching(dispatcher)
        self.call: F = dispatcher
        self._ready: set[tuple[type, ...]] = set()

    def ready_for(self, *arguments: object) -> F:
        """Return the function, compiled for such arguments, so that no clock is running while it compiles."""
        classes = tuple(map(type, arguments))
        if classes not in self._ready:
            self._compile(arguments)
            self._ready.add(classes)
        return self.call

    def _compile(self, arguments: tuple[object, ...]) -> None:
        """Compile the function or load it from the cache, and note the time that was not spent on loading."""
        dispatcher: Any = self.call
        started = time.monotonic()
        misses_before = dispatcher.stats.cache_misses.total()
        with taking_turns(dispatcher.py_func.__qualname__), without_collection():
            turn_began = time.monotonic()
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
        has_compiled = dispatcher.stats.cache_misses.total() > misses_before
        ended = time.monotonic() if has_compiled else turn_began
        _SECONDS_COMPILING.append(ended - started)

    def __call__(self, *arguments: object) -> Any:
        return self.ready_for(*arguments)(*arguments)


@contextmanager
def without_collection() -> Iterator[None]:
    """Switch the garbage collector off for a block.

    The compiler makes millions of objects, which the garbage collector would walk again and again.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def seconds_compiling() -> float:
    """Sum up the time spent compiling, or waiting for another process to. Loading from the cache does not count."""
    return sum(_SECONDS_COMPILING)


def callable_anywhere(function: F) -> F:
    """Compile a small helper into its compiled callers, and let Python call it too, with the interpreter lock held."""
    return Kernel(function, forceinline=True, nogil=False).call


_VARIANTS: dict[tuple[str, type], Any] = {}


def generic(default: F) -> F:
    """Declare a helper whose variant is chosen at compile time, by the class of the named tuple that it gets first.

    The decorated function serves the classes that have no variant.
    """
    fallback = inlined(default)

    def dispatch(first: Any, *rest: Any) -> Any:
        raise NotImplementedError(f"{default.__name__} exists only in compiled code")

    @overload(dispatch, jit_options=_OVERLOAD_OPTIONS)
    def choose(first, *rest):  # type: ignore[no-untyped-def]
        chosen = _VARIANTS.get((default.__name__, first.instance_class), fallback)
        return lambda first, *rest: chosen(first, *rest)

    dispatch.__name__ = default.__name__
    return dispatch  # type: ignore[return-value]


def variant(function: Callable[..., Any], tuple_class: type) -> Callable[[F], F]:
    """Make the decorated function what the generic `function` does for a class of named tuples."""

    def register(implementation: F) -> F:
        compiled = inlined(implementation)
        _VARIANTS[function.__name__, tuple_class] = compiled
        return compiled

    return register
