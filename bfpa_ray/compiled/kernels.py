"""How kernels are compiled, cached and chosen by type."""

import fcntl
import gc
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable

from bfpa_ray.compiled.helpers import HelperCompiler, helper
from bfpa_ray.files import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing. That lets them go without reference counts, which cost more than an offspring.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_ANY_ORDER = {"reassoc", "nsz", "nnan"}
_COMPILATIONS: list[float] = []


def inlined(function: F) -> F:
    """Compile a helper into its callers."""
    return helper(function, forceinline=True, **_OPTIONS)


def shared(function: F) -> F:
    """Leave a helper as plain Python, and let kernels compile it too."""
    return register_jitable(forceinline=True, pipeline_class=HelperCompiler, **_OPTIONS)(function)


def subroutine(function: F) -> F:
    """Compile a helper that is too large, or too rarely called, to be forced into its callers."""
    return helper(function, **_OPTIONS)


def vectorised(function: F) -> F:
    """Compile a helper whose sums may be reordered. Only for rounded numbers, whose sums are exact."""
    return helper(function, fastmath=_ANY_ORDER, **_OPTIONS)


class _QuickCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load machine code without Numba's compiler.

        Numba would first import all that it can compile, and SciPy with it. Machine code needs only the runtime.
        """
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class Kernel(Generic[F]):
    """An entry point from Python, compiled once on each machine."""

    def __init__(self, function: F, **options: Any) -> None:
        # Numba reads the folder when it decorates; users' own functions must keep theirs.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_kernel_folder())
        try:
            dispatcher: Any = numba.njit(**({"nogil": True} | _OPTIONS | options))(function)
            dispatcher._cache = _QuickCache(function)
        finally:
            numba.config.CACHE_DIR = theirs
        self.call: F = dispatcher
        self._ready: set[tuple[type, ...]] = set()

    def ready_for(self, *arguments: object) -> F:
        """Return the function, compiled for such arguments, so that no clock is running while it compiles."""
        kinds = tuple(map(type, arguments))
        if kinds not in self._ready:
            dispatcher: Any = self.call
            started, misses = time.monotonic(), dispatcher.stats.cache_misses.total()
            # The first worker compiles; the others wait, then load its work.
            with (_kernel_folder() / f"{dispatcher.py_func.__qualname__}.lock").open("w") as lock, without_collection():
                with suppress(OSError):  # A folder that cannot be locked is this process's own.
                    fcntl.flock(lock, fcntl.LOCK_EX)
                locked = time.monotonic()
                dispatcher.compile(tuple(map(numba.typeof, arguments)))
            has_compiled = dispatcher.stats.cache_misses.total() > misses
            _COMPILATIONS.append((time.monotonic() if has_compiled else locked) - started)
            self._ready.add(kinds)
        return self.call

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
    return sum(_COMPILATIONS)


def callable_anywhere(function: F) -> F:
    """Compile a small helper into its compiled callers, and once for Python's, which keep the interpreter lock."""
    return Kernel(function, forceinline=True, nogil=False).call


_VARIANTS: dict[tuple[str, type], Any] = {}


def generic(default: F) -> F:
    """Declare a function whose variants are chosen at compile time, by the class of a named tuple."""
    fallback = inlined(default)

    def dispatch(first: Any, *rest: Any) -> Any:
        raise NotImplementedError(f"{default.__name__} exists only in compiled code")

    @overload(dispatch, jit_options={"forceinline": True, "pipeline_class": HelperCompiler, **_OPTIONS})
    def choose(first, *rest):  # type: ignore[no-untyped-def]
        chosen = _VARIANTS.get((default.__name__, first.instance_class), fallback)
        return lambda first, *rest: chosen(first, *rest)

    dispatch.__name__ = default.__name__
    return dispatch  # type: ignore[return-value]


def variant(function: Callable[..., Any], kind: type) -> Callable[[F], F]:
    """Make the decorated function what the generic `function` does for a `kind`."""

    def register(implementation: F) -> F:
        _VARIANTS[function.__name__, kind] = inlined(implementation)
        return _VARIANTS[function.__name__, kind]

    return register


@cache
def source_hash(*packages: str) -> str:
    """Hash some of the product's packages, or all of it."""
    digest = hashlib.sha256()
    for package in packages or [""]:
        for path in sorted((Path(__file__).parent.parent / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _kernel_folder() -> Path:
    preferred = Path(numba.config.CACHE_DIR or cache_folder())
    for root in (preferred, Path(tempfile.gettempdir(), f"bfpa-ray-{os.getuid()}")):
        # Numba notices edits to a cached function's own file only.
        name = source_hash("compiled", "problems", "algorithms", "islands", "solving/relaxations")
        folder = root / "kernels" / (f"{name}-bounds-checked" if numba.config.BOUNDSCHECK else name)
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so a folder that someone else planted is not to be trusted.
            if root == preferred or root.lstat().st_uid == os.getuid():
                folder.mkdir(parents=True, exist_ok=True)
                # Without locks, as on many parallel file systems, two writers could mix up Numba's index.
                with (folder / "lock").open("a+") as lock, suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                return folder
        except OSError:
            continue
    return Path(tempfile.mkdtemp(prefix="bfpa-ray-"))
