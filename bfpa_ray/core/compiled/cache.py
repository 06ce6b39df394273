"""Machine code on disk. The cache only saves time, so nothing that goes wrong with it ends a command.

A file is named by all that its code depends on, the processor included, and begins with a checksum. Nothing is loaded
from where others can write. Numba's own cache is only the fallback, for these reasons:

- It trusts whatever it reads. With Numba 0.68, a file that is cut short ends the program with an UnpicklingError.
- It has an index for each function, which two writers can mix up.
- It loads the compiler first. A process's first cached function took 0.35 s of processor time there, and 0.04 s here.
"""

import fcntl
import hashlib
import logging
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba

import bfpa_ray
from bfpa_ray.core.compiled.internals import CAN_KEEP_MACHINE_CODE
from bfpa_ray.core.compiled.trust import OpenToOthers, make_private_folder, open_privately, read_own_file
from bfpa_ray.core.files import cache_folder

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_TOOL_VERSIONS = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag

log = logging.getLogger(__name__)


def enable_caching(dispatcher: Any) -> None:
    """Have a dispatcher keep its machine code on disk; in Numba's own way, if its internals are not as expected."""
    if CAN_KEEP_MACHINE_CODE:
        dispatcher._cache = KernelCache(dispatcher.py_func)
        return
    usual_folder = numba.config.CACHE_DIR
    try:
        # Numba notices a change only in a function's own file, but this folder's name covers its helpers too.
        numba.config.CACHE_DIR = str(_kernel_folder())
        dispatcher.enable_caching()
    except (OSError, RuntimeError) as error:
        _warn_of_loss(str(error))
    finally:
        numba.config.CACHE_DIR = usual_folder


class KernelCache:
    """Loads and saves one function's machine code. A Numba dispatcher calls it as it would its own cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load machine code without Numba's compiler, or return None if there is none that is whole.

        Numba would first import all that it can compile, and SciPy with it. Machine code needs only the runtime.
        """
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        try:
            content = read_own_file(self._path(sig, target_context.codegen()))
        except OSError:
            return None
        checksum = content[:_CHECKSUM_BYTES]
        code = content[_CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() != checksum:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, compiled: Any) -> None:
        """Save machine code, or warn that it cannot be saved."""
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:
            _warn_of_loss(f"{self._function.__qualname__} holds addresses of this process")
            return
        code = dumps(compiled._reduce())
        try:
            _write_atomically(self._path(sig, compiled.codegen), hashlib.sha256(code).digest() + code)
        except OSError as error:
            _warn_of_loss(f"{error.strerror}; BFPA_CACHE may name another folder")

    def _path(self, signature: Any, codegen: Any) -> Path:
        name = self._function.__qualname__
        bytecode = self._function.__code__.co_code
        processor = codegen.magic_tuple()
        key = repr((self._function.__module__, name, bytecode, str(signature), processor, _TOOL_VERSIONS))
        digest = hashlib.sha256(key.encode()).hexdigest()[:32]
        return _kernel_folder() / f"{name}-{digest}.nbc"


def _write_atomically(path: Path, content: bytes) -> None:
    # The draft's name is random, since machines that share a folder share no lock.
    draft = path.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with open(draft, "xb", opener=open_privately) as file:
            file.write(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def taking_turns(name: str) -> Iterator[None]:
    """Let one process compile, while the others wait to load its work. Without locks, each compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError):
            lock = stack.enter_context(_open_lock(name))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@contextmanager
def coming_first(name: str) -> Iterator[bool]:
    """Yield whether no other process is within a block of this name. The later one can then compile other kernels."""
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(_open_lock(name))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            is_first = False
        else:
            is_first = True
        yield is_first


def _open_lock(name: str) -> IO[bytes]:
    return open(_kernel_folder() / f"{name}.lock", "ab", opener=open_privately)


@cache
def source_hash() -> str:
    """Hash the source of the whole package."""
    package = Path(bfpa_ray.__file__).parent
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _kernel_folder() -> Path:
    """Make the folder for this version of the source: in the cache, else among temporary files, else raise OSError."""
    name = source_hash()
    if numba.config.BOUNDSCHECK:
        name += "-bounds-checked"
    temporary = Path(os.path.realpath(tempfile.gettempdir()), f"bfpa-ray-{os.getuid()}")
    try:
        preferred = Path(os.path.realpath(numba.config.CACHE_DIR or cache_folder()))
        return _make_kernel_folder(preferred, name)
    except OSError as error:
        folder = _make_kernel_folder(temporary, name)
        if isinstance(error, OpenToOthers):
            variable = "NUMBA_CACHE_DIR" if numba.config.CACHE_DIR else "BFPA_CACHE"
            message = "Compiled code is kept in %s, since %s. %s may name a folder of your own."
            log.warning(message, temporary, error.strerror, variable)
        return folder


def _make_kernel_folder(root: Path, name: str) -> Path:
    folder = root / "kernels" / name
    make_private_folder(folder)
    if not os.access(folder, os.W_OK):
        raise PermissionError(0, f"{folder} is read-only")
    return folder


@cache  # So that each cause is told once.
def _warn_of_loss(cause: str) -> None:
    log.warning("Compiled code cannot be kept (%s), so it will be compiled again.", cause)
