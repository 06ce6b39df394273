"""Machine code on disk. The cache only saves time, so nothing that goes wrong with it ends a command.

Numba's own has an index for each function, which two writers can mix up, and trusts whatever it reads. Here a file is
named by all that its code depends on, the processor included, and begins with a checksum. Nothing is
loaded from where others can write.
"""

import fcntl
import hashlib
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
from bfpa_ray.core.wording import logger

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_TOOLS = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag

log = logger(__name__)


def enable_caching(dispatcher: Any) -> None:
    """Have a dispatcher keep its machine code on disk; in Numba's own way, if its internals are not as expected."""
    if CAN_KEEP_MACHINE_CODE:
        dispatcher._cache = KernelCache(dispatcher.py_func)
        return
    usual = numba.config.CACHE_DIR
    try:
        # Numba notices a change only in a function's own file, but this folder's name covers its helpers too.
        numba.config.CACHE_DIR = str(_kernel_folder())
        dispatcher.enable_caching()
    except (OSError, RuntimeError) as error:
        _warn_of_loss(str(error))
    finally:
        numba.config.CACHE_DIR = usual


class KernelCache:
    """What a Numba dispatcher asks for one function's machine code."""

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
        is_whole = hashlib.sha256(code).digest() == checksum
        return CompileResult._rebuild(target_context, *pickle.loads(code)) if is_whole else None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:
            return _warn_of_loss(f"{self._function.__qualname__} holds addresses of this process")
        code = dumps(compiled._reduce())
        try:
            path = self._path(sig, compiled.codegen)
            draft = path.with_name(f".{secrets.token_hex(8)}.draft")  # Machines that share a folder share no lock.
            try:
                with open(draft, "xb", opener=open_privately) as file:
                    file.write(hashlib.sha256(code).digest() + code)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            _warn_of_loss(f"{error.strerror}; BFPA_CACHE may name another folder")

    def _path(self, sig: Any, codegen: Any) -> Path:
        name = self._function.__qualname__
        code = self._function.__code__.co_code
        key = repr((self._function.__module__, name, code, str(sig), codegen.magic_tuple(), _TOOLS))
        return _kernel_folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.nbc"


@contextmanager
def taking_turns(name: str) -> Iterator[None]:
    """Let one process compile, while the others wait to load its work. Without locks, each compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError):
            fcntl.flock(stack.enter_context(_open_lock(name)), fcntl.LOCK_EX)
        yield


@contextmanager
def coming_first(name: str) -> Iterator[bool]:
    """Tell a process whether no other is within this block, so that the two can compile different kernels."""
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
    """Make the folder, which is named by the package's source. Raise OSError if there can be none."""
    name = source_hash()
    if numba.config.BOUNDSCHECK:
        name += "-bounds-checked"
    temporary = Path(os.path.realpath(tempfile.gettempdir()), f"bfpa-ray-{os.getuid()}")
    try:
        return _made(Path(os.path.realpath(numba.config.CACHE_DIR or cache_folder())), name)
    except OSError as error:
        folder = _made(temporary, name)
        if isinstance(error, OpenToOthers):
            variable = "NUMBA_CACHE_DIR" if numba.config.CACHE_DIR else "BFPA_CACHE"
            message = "Compiled code is kept in %s, since %s. %s may name a folder of your own."
            log.warning(message, temporary, error.strerror, variable)
        return folder


def _made(root: Path, name: str) -> Path:
    folder = root / "kernels" / name
    make_private_folder(folder)
    if not os.access(folder, os.W_OK):
        raise PermissionError(0, f"{folder} is read-only")
    return folder


@cache
def _warn_of_loss(cause: str) -> None:
    log.warning("Compiled code cannot be kept (%s), so it will be compiled again.", cause)
