"""As much of the text of users' code as it takes to load one name from it. Nothing here runs any of it.

Files are cut down to whole top-level statements. The lines of those stay as they are, since a hash of compiled code
depends on how it was laid out.
"""

import ast
import importlib.util
import inspect
import itertools
import linecache
import sys
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

_FINDS_ANY_NAME = {"globals", "vars", "eval", "exec"}
_MAIN_GUARDS = ("__name__ == '__main__'", "'__main__' == __name__")


def source_of_class(cls: type) -> dict[str, bytes]:
    """Return the files that define a class, by relative path and with its own first; none if it cannot be loaded."""
    name = cls.__name__
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    if file and file.endswith(".py") and Path(file).is_file():
        return source_of_name(Path(file), name)
    # A notebook's cell is in no file, but Python remembers its lines for tracebacks.
    members = (getattr(member, "py_func", member) for member in vars(cls).values())
    for method in filter(inspect.isfunction, members):
        if lines := linecache.getlines(method.__code__.co_filename):
            cell = _File(Path(f"{name}.py"), "".join(lines), root=None)
            return _excerpts(cell, name)
    return {}


def source_of_name(path: Path, name: str) -> dict[str, bytes]:
    """Return what a name needs of its file and of the modules beside that, by relative path and with its own first."""
    return _excerpts(_File.read(path, path.parent), name)


@dataclass
class _Statement:
    """A top-level statement, and what it has to do with the others.

    Attributes:
        lines: Its lines, counted from 0.
        binds: The names that it binds in its module.
        words: Its names, attributes and strings, any of which may stand for a definition.
        calls_with: The variables that it uses, if it is an assignment that makes a call. That call may change them.
        modules: The user's own files that it imports.
        is_optional: Whether it does nothing but bind names.
        finds_any_name: Whether it may reach a name that it does not spell out, as through `globals()`.
        is_needed: Whether it goes into the excerpt.
    """

    lines: range
    binds: set[str]
    words: set[str]
    calls_with: set[str]
    modules: list[Path]
    is_optional: bool
    finds_any_name: bool
    is_needed: bool = False


class _File:
    """A module's top-level statements, without those that only run as a script."""

    def __init__(self, path: Path, text: str, root: Path | None) -> None:
        self.path = path
        self.root = root  # The folder in which its imports are looked for.
        self._lines = text.split("\n")
        try:
            nodes = [node for node in ast.parse(text).body if not _is_for_script(node)]
        except (SyntaxError, ValueError):
            nodes = []
        self.statements = [self._statement(node) for node in nodes]
        for earlier, later in itertools.pairwise(self.statements):
            if later.lines.start < earlier.lines.stop:  # They share a line, so neither can go without the other.
                earlier.is_optional = False
                later.is_optional = False

    @classmethod
    def read(cls, path: Path, root: Path) -> "_File":
        return cls(path, importlib.util.decode_source(path.read_bytes()), root)

    def excerpt(self) -> bytes:
        """Join the lines of the needed statements, with a blank line wherever others are left out."""
        numbers = {number for statement in self.statements if statement.is_needed for number in statement.lines}
        lines: list[str] = []
        for number in sorted(numbers):
            if lines and number - 1 not in numbers:
                lines.append("\n")
            lines.append(self._lines[number] + "\n")
        return "".join(lines).encode()

    def _statement(self, node: ast.stmt) -> _Statement:
        parts = list(ast.walk(node))
        decorators = getattr(node, "decorator_list", [])
        first_line = min(part.lineno for part in (node, *decorators))
        modules = list(self._imported(parts))
        binds = set(_bound_by(node))
        variables = {part.id for part in parts if isinstance(part, ast.Name)}
        is_assignment = isinstance(node, ast.Assign | ast.AnnAssign) and _assigns_only_names(node)
        makes_call = is_assignment and any(isinstance(part, ast.Call) for part in parts)
        # A decorator may register what it wraps, and importing a library may set something up.
        is_definition = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef) and not decorators
        is_own_import = isinstance(node, ast.Import | ast.ImportFrom) and bool(modules) and "*" not in binds
        return _Statement(
            lines=range(first_line - 1, node.end_lineno or first_line),
            binds=binds,
            words=set(_words_in(parts)),
            calls_with=variables - binds if makes_call else set(),
            modules=modules,
            is_optional=is_assignment or is_definition or is_own_import or _is_docstring(node),
            finds_any_name=bool(variables & _FINDS_ANY_NAME) or any(map(_computes_attribute, parts)),
        )

    def _imported(self, parts: list[ast.AST]) -> Iterator[Path]:
        """List the files in the root folder that some imports stand for."""
        if self.root is None:
            return
        for node in parts:
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            module = getattr(node, "module", None) or ""
            level = min(getattr(node, "level", 0), len(self.path.parents))
            for alias in node.names:
                for file in self._files_for(f"{module}.{alias.name}", level, self.root):
                    if file.is_file() and self.root in file.parents:
                        yield file

    def _files_for(self, dotted_name: str, level: int, root: Path) -> Iterator[Path]:
        """List the files that an import may run. `level` counts the leading dots of a relative one."""
        place = root
        if level:
            place = self.path.parents[level - 1]
            yield place / "__init__.py"
        for name in filter(None, dotted_name.split(".")):
            place = place / name
            yield place.with_name(f"{name}.py")
            yield place / "__init__.py"


def _excerpts(first: _File, name: str) -> dict[str, bytes]:
    """Cut a file down to what `name` needs, and likewise the modules that it then imports."""
    if not any(statement.binds & {name, "*"} for statement in first.statements):
        return {}
    files = {first.path: first}
    words = {name, "__all__"}
    needs_all = False
    while added := _newly_needed(files.values(), words, needs_all):
        for statement in added:
            statement.is_needed = True
            words |= statement.words
            needs_all |= statement.finds_any_name
            for path in statement.modules:
                if first.root and path not in files:
                    files[path] = _File.read(path, first.root)
    return {str(path.relative_to(first.path.parent)): file.excerpt() for path, file in files.items()}


def _newly_needed(files: Iterable[_File], words: Collection[str], needs_all: bool) -> list[_Statement]:
    """List the further statements that are needed, given the words of those that are needed so far."""
    added = []
    for file in files:
        in_use = {name for statement in file.statements for name in statement.binds if name in words}
        for statement in file.statements:
            affects_used_name = (statement.binds | statement.calls_with) & in_use
            if not statement.is_needed and (needs_all or not statement.is_optional or affects_used_name):
                added.append(statement)
    return added


def _is_for_script(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and not node.orelse and ast.unparse(node.test) in _MAIN_GUARDS


def _is_docstring(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _assigns_only_names(node: ast.Assign | ast.AnnAssign) -> bool:
    targets = node.targets if isinstance(node, ast.Assign) else [node.target]
    return not any(isinstance(part, ast.Attribute | ast.Subscript) for target in targets for part in ast.walk(target))


def _computes_attribute(node: ast.AST) -> bool:
    """Tell whether a node calls `getattr` with a name that is not a constant."""
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name) or node.func.id != "getattr":
        return False
    return not all(isinstance(argument, ast.Constant) for argument in node.args[1:2])


def _bound_by(node: ast.AST) -> Iterator[str]:
    """List the names that a statement binds in its module."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    else:
        for child in ast.iter_child_nodes(node):
            yield from _bound_by(child)


def _words_in(parts: list[ast.AST]) -> Iterator[str]:
    imported_from = {id(alias) for part in parts if isinstance(part, ast.ImportFrom) for alias in part.names}
    for part in parts:
        if isinstance(part, ast.Name):
            yield part.id
        elif isinstance(part, ast.Attribute):
            yield part.attr
        elif isinstance(part, ast.alias) and id(part) in imported_from:
            yield part.name
        elif isinstance(part, ast.Constant) and isinstance(part.value, str):
            yield part.value
