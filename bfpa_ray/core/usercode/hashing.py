"""A hash of a function and all it refers to, which is the same in every process.

Pickles will not do: they hold file names, line numbers and the order of sets, and they store an
importable function as a mere name.

The hash has two parts. The first follows globals, closures and objects' state; stored runs are found again by it,
so it must never change. The *supplement* has what that walk passes over, and for most code is empty.
"""

import copyreg
import functools
import hashlib
import importlib
import importlib.util
import sys
import types
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.usercode.bytecode import Import, mentions_of
from bfpa_ray.core.usercode.doubts import doubts_of
from bfpa_ray.core.usercode.draws import draws_globally
from bfpa_ray.core.usercode.frozen_names import hashed_module
from bfpa_ray.core.usercode.installed import is_installed, is_installed_module, module_name, would_be_installed

_PLAIN = str | bytes | int | float | complex
_CONTAINERS = list | tuple | dict | set | frozenset


class Identity(NamedTuple):
    digest: str
    doubts: list[str]  # What the code uses that may change while the digest stays the same.
    imports: list[str]  # The user's own modules that are imported inside its functions.
    draws_globally: bool  # Whether it uses random numbers of Python or NumPy that no run's seed decides.


def identify(value: object, package: str = "") -> Identity:
    """Hash a value and all that it refers to. The code of `package` counts as the user's, even if it is installed."""
    walk = _Walk(package)
    digest = hashlib.sha256()
    for pieces in (walk.pieces(value), walk.supplement()):
        for piece in pieces:
            digest.update(b"%d:" % len(piece))
            digest.update(piece)
    return Identity(digest.hexdigest()[:32], walk.doubts(), sorted(walk.imports), walk.draws_globally)


def version_for(digest: str, *shape: object) -> str:
    """Make the version that stands for a hash, so that code which is given it keeps its stored runs.

    `shape` is whatever must count beside any version, such as a problem's number of bits.
    """
    return f"{digest}-{identify(shape).digest[:8]}"


def pinned(identity: Identity, version: object, *shape: object) -> Identity:
    """Give an identity the hash that its version stands for, if `version_for` made that for this shape."""
    digest = str(version).partition("-")[0]
    return identity._replace(digest=digest) if version == version_for(digest, *shape) else identity


class _Walk:
    def __init__(self, package: str) -> None:
        self.imports: set[str] = set()
        self.draws_globally = False
        self._package = package
        self._open: dict[int, object] = {}  # Holding each object keeps its id from being reused.
        self._passed_over: deque[object] = deque()
        self._holders: dict[int, object] = {}  # Objects whose attributes count once some code mentions them.
        self._followed: set[tuple[int, str]] = set()
        self._mentioned: set[str] = set()
        self._stored: set[str] = set()
        self._read: set[str] = set()
        self._changed: set[str] = set()  # The attributes that are left out because the code assigns to them.
        self._libraries: set[str] = set()
        self._builtins: set[str] = set()
        self._doubts: set[str] = set()

    def pieces(self, value: object) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if isinstance(value, _PLAIN | _CONTAINERS | np.ndarray):
            self._note_subclass(value)
        if value is None or isinstance(value, _PLAIN):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}".encode()
            yield value.tobytes()
        elif id(value) not in self._open:
            self._open[id(value)] = value
            for part in self._parts(value):
                yield from self.pieces(part)
            if not isinstance(value, types.FunctionType | type):
                del self._open[id(value)]
            yield b"end"

    def supplement(self) -> Iterator[bytes]:
        while self._passed_over or self._find_attributes():
            try:
                yield from list(self.pieces(self._passed_over.popleft()))
            except (TypeError, RecursionError) as error:
                self._doubts.add(f"an object that cannot be hashed ({error})")

    def doubts(self) -> list[str]:
        if "getattr" in self._builtins and any(isinstance(one, types.ModuleType) for one in self._holders.values()):
            self._doubts.add("getattr()")
        # An attribute that is only counted up cannot reach a result.
        self._doubts.update(f"the attribute {name}, which it changes" for name in self._changed & self._read)
        return sorted(self._doubts | doubts_of(self._libraries, self._mentioned, self._builtins))

    def _parts(self, value: object) -> list[object]:
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, set | frozenset):
            identities = [identify(member, self._package) for member in value]
            self._doubts.update(doubt for identity in identities for doubt in identity.doubts)
            return [*sorted(identity.digest for identity in identities)]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, types.ModuleType):
            if not self._is_library(value):
                self._holders[id(value)] = value
            return [value.__name__]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, type):
            if self._is_library(value):
                return _name_of(value)
            return [value.__bases__, {name: one for name, one in vars(value).items() if is_written(name, one)}]
        if isinstance(value, types.FunctionType):
            return self._function_parts(value)
        for name in ("py_func", "__wrapped__", "func"):
            if isinstance(_attributes(value).get(name), types.FunctionType):
                self._note_wrapper(value)
                return [getattr(value, name)]
        if isinstance(value, types.BuiltinFunctionType) and value.__module__:
            self._is_library(value)
        return _state_of(value)

    def _function_parts(self, function: types.FunctionType) -> list[object]:
        if not self._is_library(function):
            return self._code_parts(function)
        wrapped = getattr(function, "__wrapped__", None)
        if wrapped and not _is_found_by_name(function):
            # It only bears the name of what it wraps.
            written_in_library = is_installed_module(function.__globals__.get("__name__", ""))
            self._passed_over.append(_captured(function) if written_in_library else self._code_parts(function))
        return [*_name_of(function), wrapped if wrapped else _captured(function)]

    def _code_parts(self, function: types.FunctionType) -> list[object]:
        mentions = mentions_of(function.__code__)
        captured = _captured(function)
        scope = function.__globals__
        used = [scope.get(name) for name in mentions.globals]
        # Of the user's own modules, follow the attributes that the code mentions.
        for module in (*used, *captured):
            if isinstance(module, types.ModuleType) and not self._is_library(module):
                used += [vars(module).get(attribute) for attribute in mentions.attributes]
                self._followed.update((id(module), attribute) for attribute in mentions.attributes)
        self._holders[id(function)] = function
        self._mentioned.update(mentions.attributes, mentions.words)
        self._stored.update(mentions.stored if function.__name__ != "__init__" else ())
        self._read.update(mentions.read, mentions.words)
        self._builtins.update(name for name in mentions.globals if name not in scope)
        for statement in mentions.imports:
            self._note_import(statement, scope.get("__package__"))
        self.draws_globally |= draws_globally(function)
        return [function.__code__, function.__defaults__, function.__kwdefaults__, captured, used]

    def _is_library(self, value: object) -> bool:
        """Tell whether a value comes from a library, and note that the library is used."""
        name = module_name(value)
        if not is_installed(value) or (self._package and name.partition(".")[0] == self._package):
            return False
        self._libraries.add(name)
        if callable(value):
            self._mentioned.add(getattr(value, "__name__", ""))
        return True

    def _note_subclass(self, value: object) -> None:
        """Note what a subclass adds.

        A subclass of a built-in kind is walked as that kind, but may have methods and attributes of its own.
        """
        if isinstance(value, np.memmap):
            return
        if isinstance(value, defaultdict) and not is_installed(value.default_factory or dict):
            self._passed_over.append(value.default_factory)
        if type(value).__module__ != "builtins" or type(value).__flags__ & _MADE_IN_PYTHON:
            for holder in (value, *type(value).__mro__):
                if _attributes(holder) and not is_installed(holder if isinstance(holder, type) else type(holder)):
                    self._holders[id(holder)] = holder

    def _note_wrapper(self, value: object) -> None:
        """Note what a wrapper adds.

        An object that holds a function is walked as that function, which is right only if it adds nothing.
        """
        if _is_found_by_name(value):
            return
        kind = type(value)
        if kind.__module__.startswith("numba.") or kind in _TRANSPARENT:
            self._holders[id(value)] = value
        elif id(value) not in self._holders:
            self._holders[id(value)] = value
            self._followed.update((id(value), name) for name in _attributes(value))
            own = {name: one for name, one in _attributes(value).items() if not name.startswith("__")}
            bound = [value.func, value.args, value.keywords] if isinstance(value, functools.partial) else []
            self._passed_over += [kind, *bound, *own.items()]

    def _note_import(self, statement: Import, package: str | None) -> None:
        self._mentioned.update(statement.names)
        try:
            name = importlib.util.resolve_name(statement.module, package)
            if would_be_installed(name) and name.partition(".")[0] != self._package:
                self._libraries.add(name)
                return
            module = importlib.__import__(name, fromlist=statement.names or ("__name__",))
        except Exception:  # It may exist only on the workers.
            self._doubts.add(f"{statement.module}, which cannot be imported here")
            return
        parents = [name.rsplit(".", levels)[0] for levels in range(name.count(".") + 1)]
        children = [f"{name}.{child}" for child in statement.names if f"{name}.{child}" in sys.modules]
        self.imports.update(parents, children)
        self._holders.update({id(one): one for one in (module, *map(sys.modules.__getitem__, parents))})

    def _find_attributes(self) -> bool:
        for key, holder in list(self._holders.items()):
            for name, value in sorted(_attributes(holder).items()):
                if (key, name) not in self._followed and self._counts(holder, name, value):
                    self._followed.add((key, name))
                    if name in self._stored and not isinstance(holder, types.ModuleType):
                        self._changed.add(name)
                    else:
                        self._passed_over.append((name, value))
        return bool(self._passed_over)

    def _counts(self, holder: object, name: str, value: object) -> bool:
        if isinstance(value, types.ModuleType) and is_installed(value):
            return False
        if not name.startswith("__"):
            is_own = not isinstance(holder, type) or is_written(name, value)
            return is_own and name in self._mentioned and name not in _WRAPPERS_OWN.get(type(holder).__name__, ())
        return isinstance(holder, type) and isinstance(value, types.FunctionType) and not is_installed(value)


_MADE_IN_PYTHON = 1 << 9  # Py_TPFLAGS_HEAPTYPE
_TRANSPARENT = (type(functools.cache(int)), functools.cached_property, np.vectorize)
_WRAPPERS_OWN = {
    "CPUDispatcher": ("py_func", "overloads", "locals", "typingctx", "targetctx", "targetoptions", "func_code", "doc"),
    "cached_property": ("func", "attrname", "lock"),
    "vectorize": ("pyfunc", "cache", "signature", "otypes", "excluded"),
}


def _attributes(value: object) -> Mapping[str, Any]:
    return vars(value) if hasattr(value, "__dict__") else {}


def _name_of(value: Any) -> list[object]:
    return [hashed_module(value), value.__qualname__]


def _is_found_by_name(value: Any) -> bool:
    """Tell whether this very object is what a library offers under its name."""
    found: object = sys.modules.get(module_name(value))
    for name in str(getattr(value, "__qualname__", "")).split("."):
        found = getattr(found, name, None)
    return found is value and is_installed(value)


def _captured(function: types.FunctionType) -> list[object]:
    return [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]


def _state_of(value: object) -> list[object]:
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    if hasattr(type(value), "state_to_hash"):  # So that a class of this package can change, and keep its hashes.
        reduced = (*reduced[:2], value.state_to_hash(), *reduced[3:])  # type: ignore[attr-defined]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def is_written(name: str, member: object) -> bool:
    """Tell whether a class's member is its author's, and not Python's own bookkeeping."""
    if name.startswith(("__", "_abc_")):
        return isinstance(member, types.FunctionType | staticmethod | classmethod)
    return (
        not isinstance(member, types.MemberDescriptorType | types.GetSetDescriptorType)
        and type(member).__name__ != "_tuplegetter"
    )
