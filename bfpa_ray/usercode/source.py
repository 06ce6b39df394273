"""The text of users' code, with that of the modules beside it which it imports. Nothing here runs any of it."""

import ast
import inspect
import linecache
import sys
from collections.abc import Iterator
from pathlib import Path


def source_of_class(kind: type) -> dict[str, bytes]:
    """Return the files that define a class, by relative path and with its own first; none if its text is lost."""
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    if file and file.endswith(".py") and Path(file).is_file():
        return source_of_file(Path(file))
    # A notebook's cell is in no file, but Python remembers its lines for tracebacks.
    methods = (getattr(member, "py_func", member) for member in vars(kind).values())
    for method in filter(inspect.isfunction, methods):
        if lines := linecache.getlines(method.__code__.co_filename):
            return {f"{kind.__name__}.py": "".join(lines).encode()}
    return {}


def source_of_file(path: Path) -> dict[str, bytes]:
    """Return a file and the modules in its folder that it imports, directly or not, by relative path."""
    root, files, waiting = path.parent, {}, [path]
    while waiting:
        file = waiting.pop()
        if (name := str(file.relative_to(root))) not in files:
            files[name] = file.read_bytes()
            waiting += [one for one in _imported(file, files[name], root) if one.is_file() and root in one.parents]
    return files


def _imported(file: Path, source: bytes, root: Path) -> Iterator[Path]:
    """List the files that the imports in a source could stand for."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            module, level = getattr(node, "module", None) or "", getattr(node, "level", 0)
            for alias in node.names:
                place = file.parents[min(level, len(file.parents)) - 1] if level else root
                for part in filter(None, f"{module}.{alias.name}".split(".")):
                    place = place / part
                    yield from (place.with_name(f"{part}.py"), place / "__init__.py")
