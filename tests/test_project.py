import ast
import graphlib
import re
import runpy
import sys

import pytest

import bfpa_ray
from bfpa_ray.search.algorithms.registry import BUILT_IN as ALGORITHMS
from tests.support import ROOT

PACKAGE = ROOT / "bfpa_ray"
LAYERS = [
    "core/compiled",
    "core/usercode",
    "core/reading",
    "search/instances",
    "search/algorithms",
    "search/islands",
    "runner/experiment",
    "runner/results",
    "runner/runtime",
    "analysis/statistics",
    "analysis/reports",
    "analysis/scaling",
    "tuning",
    "problems",
    "commands",
    "api",
    "cli",
]
FOLDERS = [*dict.fromkeys(layer.partition("/")[0] for layer in LAYERS)]
# The two commands that only facility location has.
MAY_IMPORT_LOCATION = {"commands", "api/location", "cli/solve", "cli/reproduce"}
PROBLEMS = {"Instance", "Knapsack", "BinaryProblem"}
ONLY_IN = {"ray": "runner/runtime/", "optuna": "tuning/"}


def place_of(path):
    return str(path.relative_to(PACKAGE).with_suffix(""))


def imported_by(source):
    """The dotted names that some source imports, also inside functions and for type checkers only."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def rank_in(layers, place):
    return next((rank for rank, layer in enumerate(layers) if f"{place}/".startswith(f"{layer}/")), None)


def is_forbidden(place, imported):
    """Whether the module at a place in the package must not import this name."""
    top, _, rest = imported.partition(".")
    if top != "bfpa_ray":
        return not place.startswith(ONLY_IN.get(top, ""))
    target = rest.replace(".", "/")
    if target.startswith("problems/"):
        family = target.split("/")[1]
        return not place.startswith(f"problems/{family}/") and (
            family != "location" or place not in MAY_IMPORT_LOCATION
        )
    if (place, target) == ("search/family", "problems"):  # It looks into the folder.
        return False
    ranks = [(rank_in(layers, place), rank_in(layers, target)) for layers in (FOLDERS, LAYERS)]
    return any(None not in (own, other) and own < other for own, other in ranks)


def test_imports_point_one_way_and_problems_are_reached_only_by_discovery():
    imports = [(place_of(path), name) for path in PACKAGE.rglob("*.py") for name in imported_by(path.read_text())]
    assert ("runner/runtime/session", "ray") in imports
    assert [(place, name) for place, name in imports if is_forbidden(place, name)] == []


@pytest.mark.parametrize(
    ("place", "imported"),
    [
        ("runner/runtime/driver", "bfpa_ray.problems.knapsack.problem.Knapsack"),
        ("analysis/reports/report", "bfpa_ray.problems.location"),
        ("cli/run", "bfpa_ray.problems.location.options.Constraints"),
        ("cli/solve", "bfpa_ray.problems.knapsack.reader"),
        ("problems/location/family", "bfpa_ray.problems.knapsack.problem.Knapsack"),
        ("core/values", "bfpa_ray.search.problem.Problem"),
        ("runner/results/store", "bfpa_ray.runner.runtime.driver"),
        ("tuning/study", "ray"),
    ],
)
def test_forbidden_imports_are_seen(place, imported):
    assert is_forbidden(place, imported)


def imports_of(path, modules):
    """Also those inside functions, and those that only a type checker follows."""
    for node in ast.walk(ast.parse(path.read_text())):
        for name in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            package = getattr(node, "module", None)
            yield next((module for module in (f"{package}.{name.name}", package, name.name) if module in modules), "")


def test_no_modules_import_each_other_in_a_circle():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("bfpa_ray/**/*.py")}
    graph = {module: set(imports_of(path, paths)) for module, path in paths.items()}
    assert "bfpa_ray.problems.location.solving.mip.models" in graph["bfpa_ray.problems.location.solving.mip.proof"]
    graphlib.TopologicalSorter(graph).prepare()  # It raises CycleError, which lists the circle.


def test_statistics_draw_nothing():
    for path in (PACKAGE / "analysis" / "statistics").glob("*.py"):
        assert not re.search(r"(from|import) (matplotlib|rich|jinja2)", path.read_text()), path


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("examples/sweep.py", "above the optimum"),
        ("examples/custom_problem.py", "numba   cut"),
        ("examples/feature_selection.py", "accuracy on held-out"),
        ("examples/ioh_problems.py", "ioh agrees on 9 of 9 costs."),
        ("tuning/custom_space.py", "held-out:"),
        ("tuning/one_at_a_time.py", "step_size"),
    ],
)
def test_the_examples_run(ray_session, short_pilots, script, expected, capsys, monkeypatch, tmp_path, request):
    if "one_at_a_time" in script:
        request.getfixturevalue("data")
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path), "3"])
    runpy.run_path(str(ROOT / script), run_name="__main__")
    assert expected in capsys.readouterr().out


def names_an_algorithm(node):
    return any(isinstance(part, ast.Constant) and part.value in ALGORITHMS for part in ast.walk(node))


def special_cases(source):
    """The lines that compare with an algorithm's name, look one up by it, or ask for a problem's class."""
    for node in ast.walk(ast.parse(source)):
        keys = [key for key in node.keys if key] if isinstance(node, ast.Dict) else []
        keys += [node.slice] if isinstance(node, ast.Subscript) else []
        keys += [node] if isinstance(node, ast.Compare | ast.MatchValue) else []
        asks = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        asks = asks or isinstance(node, ast.Compare | ast.MatchClass)
        if any(map(names_an_algorithm, keys)) or (asks and PROBLEMS & set(re.findall(r"\w+", ast.unparse(node)))):
            yield node.lineno


def test_only_algorithms_and_problems_know_one_from_another():
    exempt = ("search/algorithms/", "problems/", "cli/solve")
    paths = [path for path in PACKAGE.rglob("*.py") if not place_of(path).startswith(exempt)]
    assert len(paths) > 50
    assert [f"{path}:{line}" for path in paths for line in special_cases(path.read_text())] == []


@pytest.mark.parametrize(
    "source",
    [
        "x == 'fpa'",
        "'memetic' in x",
        "x in ('bfpa', y)",
        "{'fpa': 1}",
        "isinstance(x, Knapsack)",
        "type(x) is Instance",
    ],
)
def test_special_cases_are_seen(source):
    assert list(special_cases(source))


def test_a_variant_of_bfpa_takes_under_40_lines_and_public_names_only():
    source = (ROOT / "examples" / "own_algorithm.py").read_text()
    assert len(source.splitlines()) < 40
    assert "from bfpa_ray" not in source
    assert set(re.findall(r"bfpa_ray\.(\w+)", source)) <= set(bfpa_ray.__all__)
