"""The rules of style that ruff cannot check. `python -m tests.test_style PATH...` lists the faults in some files."""

import ast
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Only the command line reaches these, or they write Ray's own flags.
MAY_WRITE_FLAGS = (
    "cli/",
    "core/wording.py",
    "problems/location/plans/summary.py",
    "runner/experiment/assembly.py",
    "runner/experiment/config.py",
    "runner/results/repeating.py",
    "runner/runtime/jobs/",
)
# Hashes of these are stored, or releases wrote with them.
FROZEN = ("tests/released/", "/kept/", "tests/search/algorithms/own.py")


def is_text(node):
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def is_condition(node):
    is_call = isinstance(node, ast.Call)
    name = ast.unparse(node.func if is_call else node).rpartition(".")[2]
    is_logic = isinstance(node, ast.Compare | ast.BoolOp) or isinstance(getattr(node, "op", None), ast.Not)
    return is_logic or bool(re.fullmatch(r"bool|any|all|_?(is|has|are|may|can)_\w+", name))


def is_swap(assignment):
    """Whether a later value reads an earlier target, so that the parts cannot be assigned in turn."""
    targets = [ast.unparse(target) for target in assignment.targets[0].elts]
    values = [{ast.unparse(node) for node in ast.walk(value)} for value in assignment.value.elts]
    return any(target in value for place, target in enumerate(targets) for value in values[place + 1 :])


def faults_of_node(node):
    match node:
        case ast.Assign(targets=[ast.Tuple()], value=ast.Tuple(elts=values)):
            if not any(isinstance(value, ast.Starred) for value in values) and not is_swap(node):
                yield "several assignments on a line"
        case ast.For(body=[*_, ast.Raise()]):
            yield "a loop that stands for an if"
        case ast.BinOp(op=ast.Mult(), left=left, right=right):
            for factor, other in ((left, right), (right, left)):
                if (is_text(factor) or isinstance(factor, ast.List | ast.Tuple)) and is_condition(other):
                    yield "text or a list times a boolean"
        case ast.Name(id="one", ctx=ast.Store()) | ast.arg(arg="one"):
            yield "a variable called one"


def faults_of(source, place):
    """The line and the kind of each fault in the source of the file at a place in the repository."""
    tree = ast.parse(source)
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    is_package = place.startswith("bfpa_ray/")
    may_write_flags = not is_package or place.removeprefix("bfpa_ray/").startswith(MAY_WRITE_FLAGS)
    # A whole command, as in "bfpa run --config best.toml", is for a shell whoever reads it.
    commands = [node for node in ast.walk(tree) if is_text(node) and re.search(r"\b(bfpa|ray) \w", ast.unparse(node))]
    exempt = docstrings | {id(part) for command in commands for part in ast.walk(command)}
    for node in ast.walk(tree):
        yield from ((node.lineno, fault) for fault in faults_of_node(node))
        if is_package and isinstance(node, ast.ClassDef) and node.name[0] != "_" and not ast.get_docstring(node):
            yield node.lineno, "a public class with no docstring"
        is_message = isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in exempt
        if (
            is_message
            and not may_write_flags
            and re.search(r"(?<![\w-])--([a-z]|$)", node.value)
            and node.value != "--"
        ):
            yield node.lineno, "a flag that does not come from spell()"


def faults_under(*paths):
    files = [file for path in paths for file in ([path] if path.is_file() else sorted(path.rglob("*.py")))]
    for file in files:
        place = str(file.resolve().relative_to(ROOT.resolve()))
        if not any(part in place for part in FROZEN):
            yield from (f"{place}:{line}: {fault}" for line, fault in sorted(faults_of(file.read_text(), place)))


def test_the_code_is_plain():
    assert list(faults_under(*(ROOT / name for name in ("bfpa_ray", "examples", "scripts", "tests", "tuning")))) == []


@pytest.mark.parametrize(
    ("source", "faults"),
    [
        ("a, b = 1, 2", 1),
        ("a, b = b, a", 0),
        ("a, b = pair", 0),
        ("for name in unknown:\n    raise Error(name)", 1),
        ("text += 's' * (count > 1)", 1),
        ("text = f'{a}' * self.is_long", 1),
        ("text = '-' * width", 0),
        ("names = [one.name for one in items]", 1),
        ("class Bare:\n    pass", 1),
        ("message = f'Give --columns {role}.'", 1),
        ("message = f'Run bfpa report {folder} --pool.'", 0),
    ],
)
def test_faults_are_seen(source, faults):
    assert len(list(faults_of(source, "bfpa_ray/search/new.py"))) == faults


if __name__ == "__main__":
    print(*faults_under(*map(Path, sys.argv[1:])), sep="\n")
