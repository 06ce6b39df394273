"""Machine code on disk. The cache only saves time, so nothing that goes wrong with it ends a command.

Numba's own has an index for each function, which two writers can mix up, and trusts whatever it reads. Here a file is
named by all that its code depends on, the processor included, and begins with a checksum.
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
from typing import Any

import llvmlite
import numba

from bfpa_ray.compiled.internals import CAN_KEEP_MACHINE_CODE
from bfpa_ray.files import cache_folder
from bfpa_ray.wording import logger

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
            content = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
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
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            _warn_of_loss(f"{error.strerror}; BFPA_CACHE may name another folder")

    def _path(self, sig: Any, codegen: Any) -> Path:
        name, code = self._function.__qualname__, self._function.__code__.co_code
        key = repr((self._function.__module__, name, code, str(sig), codegen.magic_tuple(), _TOOLS))
        return _kernel_folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.nbc"


@contextmanager
def taking_turns(name: str) -> Iterator[None]:
    """Let one process compile, while the others wait to load its work. Without locks, each compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError):
            fcntl.flock(stack.enter_context((_kernel_folder() / f"{name}.lock").open("w")), fcntl.LOCK_EX)
        yield


@contextmanager
def coming_first(name: str) -> Iterator[bool]:
    """Tell a process whether no other is within this block, so that the two can compile different kernels."""
    with ExitStack() as stack:
        try:
            lock = stack.enter_context((_kernel_folder() / f"{name}.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            is_first = False
        else:
            is_first = True
        yield is_first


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
    """Make the folder, which is named by the source of all the kernels. Raise OSError if there can be none."""
    name = source_hash("compiled", "problems", "algorithms", "islands", "solving/relaxations")
    name += "-bounds-checked" * bool(numba.config.BOUNDSCHECK)
    with suppress(OSError):
        return _made(Path(numba.config.CACHE_DIR or cache_folder()), name, must_be_own=False)
    # The cache holds machine code, so a folder that someone else planted is not to be trusted.
    return _made(Path(tempfile.gettempdir(), f"bfpa-ray-{os.getuid()}"), name, must_be_own=True)


def _made(root: Path, name: str, must_be_own: bool) -> Path:
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    if must_be_own and root.lstat().st_uid != os.getuid():
        raise PermissionError(0, f"{root} is another user's")
    (folder := root / "kernels" / name).mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(0, f"{folder} is read-only")
    return folder


@cache
def _warn_of_loss(cause: str) -> None:
    log.warning("Compiled code cannot be kept (%s), so it will be compiled again.", cause)
