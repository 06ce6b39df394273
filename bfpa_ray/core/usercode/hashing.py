"""A hash of a function and all it refers to, which is the same in every process.

Pickles will not do: they hold file names, line numbers and the order of sets, and they store an
importable function as a mere name.

The user's code counts by its bytecode. So comments and line numbers do not change the hash, but a function's docstring
and a new minor version of Python do. A library counts by its name, whatever its version and wherever it is installed.
Data counts as it is at the moment of hashing, so an object that the code changes in place gives a new hash.

The hash has two stages. The first follows globals, closures and objects' state; stored runs are found again by it,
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
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.usercode.bytecode import Import, Mentions, mentions_of
from bfpa_ray.core.usercode.draws import draws_globally
from bfpa_ray.core.usercode.frozen_names import hashed_module
from bfpa_ray.core.usercode.hidden_inputs import hidden_inputs
from bfpa_ray.core.usercode.installed import is_installed, is_installed_module, module_name, would_be_installed

_PLAIN = str | bytes | int | float | complex
_CONTAINERS = list | tuple | dict | set | frozenset
_MADE_IN_PYTHON = 1 << 9  # Py_TPFLAGS_HEAPTYPE
# Wrappers that do not change what their function returns.
_TRANSPARENT_WRAPPERS = (type(functools.cache(int)), functools.cached_property, np.vectorize)
# The attributes that a wrapper has for its own purposes, by the name of its class.
_WRAPPER_ATTRIBUTES = {
    "CPUDispatcher": ("py_func", "overloads", "locals", "typingctx", "targetctx", "targetoptions", "func_code", "doc"),
    "cached_property": ("func", "attrname", "lock"),
    "vectorize": ("pyfunc", "cache", "signature", "otypes", "excluded"),
}


class Identity(NamedTuple):
    """The hash of some code, and what else was learnt in making it.

    Attributes:
        digest: The hash.
        doubts: What the code uses that may change while the digest stays the same.
        imports: The user's own modules that are imported inside its functions.
        draws_globally: Whether it uses random numbers of Python or NumPy that no run's seed decides.
    """

    digest: str
    doubts: list[str]
    imports: list[str]
    draws_globally: bool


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

    A *version* is text that a user gives, to identify their code in place of its hash. `shape` is whatever must
    count beside any version, such as a problem's number of bits.
    """
    return f"{digest}-{identify(shape).digest[:8]}"


def with_version(identity: Identity, version: object, *shape: object) -> Identity:
    """Give an identity the hash that its version stands for, if `version_for` made that for this shape."""
    digest = str(version).partition("-")[0]
    if version == version_for(digest, *shape):
        return identity._replace(digest=digest)
    return identity


class _Walk:
    """One pass over a value and all that it refers to, which turns them into the bytes to hash.

    A *holder* is a module, function or other object of the user's whose attributes count only if some code mentions
    them. Which those are is known only after the first stage, so they go into the supplement.
    """

    def __init__(self, package: str) -> None:
        self.imports: set[str] = set()
        self.draws_globally = False
        self._package = package

        # What is not walked again: the objects that are being walked, and each function and class that has been.
        self._entered: dict[int, object] = {}  # Holding each object keeps its id from being reused.
        self._passed_over: deque[object] = deque()  # What is left for the supplement.
        self._holders: dict[int, object] = {}  # By their ids.
        self._followed: set[tuple[int, str]] = set()  # The attributes that are dealt with, each by its holder's id.

        # The names of attributes, by what the user's code does with them.
        self._mentioned: set[str] = set()
        self._stored: set[str] = set()
        self._read: set[str] = set()
        self._changed: set[str] = set()  # Those that are left out because the code assigns to them.

        # The names of the installed modules and the built-ins that the code uses.
        self._libraries: set[str] = set()
        self._builtins: set[str] = set()
        self._doubts: set[str] = set()

    def pieces(self, value: object) -> Iterator[bytes]:
        """Yield the bytes that stand for a value."""
        yield type(value).__name__.encode()
        if isinstance(value, _PLAIN | _CONTAINERS | np.ndarray):
            self._note_subclass(value)
        if value is None or isinstance(value, _PLAIN):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}".encode()
            yield value.tobytes()
        elif id(value) not in self._entered:
            self._entered[id(value)] = value
            for part in self._parts(value):
                yield from self.pieces(part)
            if not isinstance(value, types.FunctionType | type):
                del self._entered[id(value)]
            yield b"end"

    def supplement(self) -> Iterator[bytes]:
        """Yield the bytes for all that `pieces` has passed over, and for all that this leads to."""
        while self._passed_over or self._queue_mentioned_attributes():
            value = self._passed_over.popleft()
            try:
                yield from list(self.pieces(value))  # As a list, so that a value which fails adds nothing.
            except (TypeError, ValueError, RecursionError) as error:
                self._doubts.add(f"an object that cannot be hashed ({error})")

    def doubts(self) -> list[str]:
        """List what may change unseen by the hash. The walk must be over."""
        uses_own_module = any(isinstance(holder, types.ModuleType) for holder in self._holders.values())
        if uses_own_module and "getattr" in self._builtins:
            self._doubts.add("getattr()")
        # An attribute that is only counted up cannot reach a result.
        self._doubts.update(f"the attribute {name}, which it changes" for name in self._changed & self._read)
        return sorted(self._doubts | hidden_inputs(self._libraries, self._mentioned, self._builtins))

    def _parts(self, value: object) -> list[object]:
        """List the values that stand for a compound one."""
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return self._set_parts(value)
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
            return self._class_parts(value)
        if isinstance(value, types.FunctionType):
            return self._function_parts(value)
        for name in ("py_func", "__wrapped__", "func"):
            if isinstance(_attributes(value).get(name), types.FunctionType):
                self._note_wrapper(value)
                return [getattr(value, name)]
        if isinstance(value, types.BuiltinFunctionType) and value.__module__:
            self._is_library(value)  # Only to note that its library is used.
        return _state_of(value)

    def _set_parts(self, members: Iterable[object]) -> list[object]:
        """Hash each member by itself and sort the hashes, since the order of a set differs between processes."""
        identities = [identify(member, self._package) for member in members]
        for identity in identities:
            self._doubts.update(identity.doubts)
        return [*sorted(identity.digest for identity in identities)]

    def _class_parts(self, cls: type) -> list[object]:
        if self._is_library(cls):
            return _name_of(cls)
        members = {name: member for name, member in vars(cls).items() if is_written(name, member)}
        return [cls.__bases__, members]

    def _function_parts(self, function: types.FunctionType) -> list[object]:
        if not self._is_library(function):
            return self._code_parts(function)
        wrapped = getattr(function, "__wrapped__", None)
        if wrapped and not _is_found_by_name(function):
            # It only bears the name of what it wraps.
            is_written_in_library = is_installed_module(function.__globals__.get("__name__", ""))
            self._passed_over.append(_captured(function) if is_written_in_library else self._code_parts(function))
        return [*_name_of(function), wrapped or _captured(function)]

    def _code_parts(self, function: types.FunctionType) -> list[object]:
        """List what stands for a function of the user's: its code, its defaults, its closure and its globals."""
        mentions = mentions_of(function.__code__)
        captured = _captured(function)
        used = [function.__globals__.get(name) for name in mentions.globals]
        # Of the user's own modules, follow the attributes that the code mentions.
        for module in (*used, *captured):
            if isinstance(module, types.ModuleType) and not self._is_library(module):
                used += [vars(module).get(attribute) for attribute in mentions.attributes]
                self._followed.update((id(module), attribute) for attribute in mentions.attributes)
        self._note_function(function, mentions)
        return [function.__code__, function.__defaults__, function.__kwdefaults__, captured, used]

    def _note_function(self, function: types.FunctionType, mentions: Mentions) -> None:
        """Note what a function of the user's mentions, for the supplement and the doubts."""
        scope = function.__globals__
        self._holders[id(function)] = function
        self._mentioned.update(mentions.attributes, mentions.strings)
        if function.__name__ != "__init__":
            self._stored.update(mentions.stored)
        self._read.update(mentions.read, mentions.strings)
        self._builtins.update(name for name in mentions.globals if name not in scope)
        for statement in mentions.imports:
            self._note_import(statement, scope.get("__package__"))
        self.draws_globally |= draws_globally(function)

    def _is_library(self, value: object) -> bool:
        """Tell whether a value comes from a library, and note that the library is used."""
        name = module_name(value)
        counts_as_users = self._package and name.partition(".")[0] == self._package
        if not is_installed(value) or counts_as_users:
            return False
        self._libraries.add(name)
        if callable(value):
            self._mentioned.add(getattr(value, "__name__", ""))
        return True

    def _note_subclass(self, value: object) -> None:
        """Note what a subclass adds.

        A subclass of a built-in type is walked as that type, but may have methods and attributes of its own.
        """
        if isinstance(value, np.memmap):
            return
        if isinstance(value, defaultdict) and not is_installed(value.default_factory or dict):
            self._passed_over.append(value.default_factory)
        cls = type(value)
        if cls.__module__ == "builtins" and not cls.__flags__ & _MADE_IN_PYTHON:
            return
        if _attributes(value) and not is_installed(cls):
            self._holders[id(value)] = value
        for base in cls.__mro__:
            if _attributes(base) and not is_installed(base):
                self._holders[id(base)] = base

    def _note_wrapper(self, value: object) -> None:
        """Note what a wrapper adds.

        An object that holds a function is walked as that function, which is right only if it adds nothing.
        """
        if _is_found_by_name(value):
            return
        cls = type(value)
        if cls.__module__.startswith("numba.") or cls in _TRANSPARENT_WRAPPERS:
            self._holders[id(value)] = value
        elif id(value) not in self._holders:
            attributes = _attributes(value)
            self._holders[id(value)] = value
            self._followed.update((id(value), name) for name in attributes)
            self._passed_over.append(cls)
            if isinstance(value, functools.partial):
                self._passed_over += [value.func, value.args, value.keywords]
            self._passed_over += [(name, member) for name, member in attributes.items() if not name.startswith("__")]

    def _note_import(self, statement: Import, package: str | None) -> None:
        """Note an import inside a function. A module of the user's is imported now, so that it can be hashed."""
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
        with_parents = [name.rsplit(".", levels)[0] for levels in range(name.count(".") + 1)]
        children = [f"{name}.{child}" for child in statement.names if f"{name}.{child}" in sys.modules]
        self.imports.update(with_parents, children)
        for holder in (module, *(sys.modules[parent] for parent in with_parents)):
            self._holders[id(holder)] = holder

    def _queue_mentioned_attributes(self) -> bool:
        """Leave for the supplement the holders' attributes that have come to count, and tell whether there are any."""
        for holder_id, holder in list(self._holders.items()):
            for name, value in sorted(_attributes(holder).items()):
                if (holder_id, name) in self._followed or not self._counts(holder, name, value):
                    continue
                self._followed.add((holder_id, name))
                if name in self._stored and not isinstance(holder, types.ModuleType):
                    self._changed.add(name)
                else:
                    self._passed_over.append((name, value))
        return bool(self._passed_over)

    def _counts(self, holder: object, name: str, value: object) -> bool:
        """Tell whether an attribute of a holder belongs in the hash."""
        if isinstance(value, types.ModuleType) and is_installed(value):
            return False
        if name.startswith("__"):  # Python calls a special method even if no code mentions it.
            return isinstance(holder, type) and isinstance(value, types.FunctionType) and not is_installed(value)
        if isinstance(holder, type) and not is_written(name, value):
            return False
        return name in self._mentioned and name not in _WRAPPER_ATTRIBUTES.get(type(holder).__name__, ())


def _attributes(value: object) -> Mapping[str, Any]:
    return vars(value) if hasattr(value, "__dict__") else {}


def _name_of(value: Any) -> list[object]:
    return [hashed_module(value), value.__qualname__]


def _is_found_by_name(value: Any) -> bool:
    """Tell whether this very object is what a library offers under its name."""
    offered: object = sys.modules.get(module_name(value))
    for name in str(getattr(value, "__qualname__", "")).split("."):
        offered = getattr(offered, name, None)
    return offered is value and is_installed(value)


def _captured(function: types.FunctionType) -> list[object]:
    """List the values in a function's closure."""
    return [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]


def _state_of(value: object) -> list[object]:
    """List what pickle would store of an object: how to make it, its state, and any items."""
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
    is_slot = isinstance(member, types.MemberDescriptorType | types.GetSetDescriptorType)
    is_named_tuple_field = type(member).__name__ == "_tuplegetter"
    return not is_slot and not is_named_tuple_field
