import ast
import graphlib
import re
import runpy
import sys

import pytest

import bfpa_ray
from bfpa_ray.search.algorithms.registry import BUILT_IN as ALGORITHMS
from tests.support import ROOT

LAYERS = [
    "compiled",
    "usercode",
    "problems",
    "inputs",
    "algorithms",
    "islands",
    "experiment",
    "results",
    "runtime",
    "statistics",
    "reports",
    "plans",
    "solving",
    "tuning",
    "scaling",
    "paper",
    "api",
    "cli",
]
PROBLEMS = {"Instance", "Knapsack", "BinaryProblem"}
ONLY_IN = {"ray": "runtime", "optuna": "tuning"}


def test_imports_point_one_way():
    for path in (ROOT / "bfpa_ray").glob("*/**/*.py"):
        layer = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            names = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [one.name for one in getattr(node, "names", []) if isinstance(one, ast.alias)]
            )
            for top, below, *_ in ([*name.split("."), ""] for name in names):
                assert ONLY_IN.get(top, layer) == layer, path
                assert top != "bfpa_ray" or below not in LAYERS[LAYERS.index(layer) + 1 :], path


def imports_of(path, modules):
    """Also those inside functions, and those that only a type checker follows."""
    for node in ast.walk(ast.parse(path.read_text())):
        for name in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            package = getattr(node, "module", None)
            yield next((one for one in (f"{package}.{name.name}", package, name.name) if one in modules), "")


def test_no_modules_import_each_other_in_a_circle():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("bfpa_ray/**/*.py")}
    graph = {module: set(imports_of(path, paths)) for module, path in paths.items()}
    assert "bfpa_ray.problems.location.solving.mip.models" in graph["bfpa_ray.problems.location.solving.mip.proof"]
    graphlib.TopologicalSorter(graph).prepare()  # It raises CycleError, which lists the circle.


def test_statistics_draw_nothing():
    for path in ROOT.glob("bfpa_ray/analysis/statistics/*.py"):
        assert not re.search(r"(from|import) (matplotlib|rich|jinja2)", path.read_text()), path


def test_links_in_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("tuning/*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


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
    package = ROOT / "bfpa_ray"
    exempt = ("algorithms/", "problems/", "paper/", "plans/solution.py", "solving/", "cli/solve.py")
    paths = [path for path in package.rglob("*.py") if not str(path.relative_to(package)).startswith(exempt)]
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


def test_the_code_on_the_page_about_algorithms_runs():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-algorithms.md").read_text(), re.DOTALL)
    for block, rows in zip(blocks, (9, 3), strict=True):
        exec(block, scope := {})
        assert len(scope["runs"]) == rows
