"""Every command in the README and the walk-through, as they are typed, with the output that the pages show."""

import re
import runpy
import shlex
import subprocess
import sys

import pytest

import bfpa_ray
from bfpa_ray.runner.runtime.private import addresses_beyond_loopback
from tests.support import ROOT, assert_same_results, finish, free_port, ray_environment, ray_node, start

DESIGNED_COLUMNS = (
    "run_id instance algorithm seed replicate p xover_prob phi step_size pop_size schedule islands topology "
    "cost solution best_known gap hit iterations evaluations seconds seconds_to_best"
)
README = (ROOT / "README.md").read_text()
WALKTHROUGH = (ROOT / "docs" / "walkthrough.md").read_text()


def blocks(text, language):
    return [block.splitlines() for block in re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)]


def commands(text):
    """The words of each, as a shell expands them."""
    lines = [line for block in blocks(text, "sh") for line in block]
    return [shlex.split(subprocess.check_output(["bash", "-c", f"printf '%q ' {line}"], text=True)) for line in lines]


def assert_shown(text, output):
    shown = [line for block in blocks(text, "text") for line in block if line != "..."]
    assert shown
    for line in shown:
        assert " ".join(line.split()) in " ".join(output.split())


@pytest.fixture
def clone(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_quickstart(ray_session, bfpa, clone):
    program, *arguments = commands(README)[0]
    status, output, _ = bfpa(*arguments)
    assert (program, status) == ("scripts/bfpa", 0)
    assert_shown(README, output)
    folder = clone / "results" / "quickstart"
    assert set(DESIGNED_COLUMNS.split()) <= set(bfpa_ray.read_results(folder).column_names)
    assert True in bfpa_ray.read_results(folder, "migrations")["accepted"].to_pylist()


def commands_in_the_readme():
    """By their first two words. Those in its text and tables are in backticks, and have a space in them."""
    found = {}
    inline = re.findall(r"`([^`\n]+ [^`\n]+)`", re.sub(r"```.*?```", "", README, flags=re.DOTALL))
    for words in [*commands(README), *map(shlex.split, inline)]:
        found.setdefault(" ".join(words[:2]), []).append(words)
    return found


def test_the_tests_cover_every_command_in_the_readme():
    """`bfpa reproduce` is run by the tests of the reproduction."""
    assert commands_in_the_readme().keys() == {
        *(f"bfpa {name}" for name in ("run", "report", "tune", "scale", "reproduce", "solve")),
        *("scripts/bfpa run", "scripts/test", "pip install", ".venv/bin/python examples/own_algorithm.py"),
    }


@pytest.mark.parametrize(
    ("names", "made"),
    [
        (["run", "report"], "results/sweep/report.html"),
        (["tune"], "results/study/best.toml"),
        (["scale"], "results/scaling/report.html"),
        (["solve"], "sites-map.png"),
    ],
    ids=str,
)
def test_the_commands_in_the_readme(new_actors, bfpa, clone, names, made, png_only):
    for _, *arguments in (words for name in names for words in commands_in_the_readme()[f"bfpa {name}"]):
        fewer_repeats = ["--timings", 1] if names == ["scale"] else []  # Each round of timings is like the first.
        status, _, errors = bfpa(*arguments, *fewer_repeats)
        assert status == 0, errors
    assert (clone / made).exists()


def test_the_python_in_the_readme(ray_session, clone, monkeypatch, capsys, png_only):
    (block,) = blocks(README, "python")
    exec("\n".join(block), {})
    assert 1 <= float(capsys.readouterr().out) < 1.05
    ((_, *arguments),) = commands_in_the_readme()[".venv/bin/python examples/own_algorithm.py"]
    monkeypatch.setattr(sys, "argv", arguments)
    runpy.run_path(arguments[0], run_name="__main__")
    assert "SwapFPA is ahead on" in capsys.readouterr().out


@pytest.mark.slow
def test_the_scripts_and_the_installation_in_the_readme(tmp_path):
    found = commands_in_the_readme()
    options = {"cwd": ROOT, "text": True}
    assert "bfpa run" in subprocess.check_output([*found["scripts/bfpa run"][0], "--help"], **options)
    a_quick_test = "tests/test_style.py::test_faults_are_seen"
    assert "passed" in subprocess.check_output([*found["scripts/test"][0], "-n0", a_quick_test], **options)
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path]
    subprocess.check_output([sys.executable, "-m", *found["pip install"][0], *offline], **options)
    assert all((tmp_path / name).exists() for name in ("bin/bfpa", "bfpa_ray/analysis/reports/page.html"))


@pytest.mark.slow
def test_the_examples_of_the_tuning_page(bfpa, clone, png_only, capsys):
    page = (ROOT / "docs" / "tuning.md").read_text()
    ((_, *front),) = commands(page[page.index("### Two objectives") : page.index("## Pruning")])
    assert_shown(page, bfpa(*front, "--local")[1])
    exec("\n".join(blocks(page, "python")[0]), {})
    assert "evaluations=1500" in capsys.readouterr().out


def test_the_walkthrough(ray_session, bfpa, clone):
    at_home, on_a_cluster = WALKTHROUGH.split("## 5.")
    results = [bfpa(*arguments) for program, *arguments in commands(at_home) if program == "bfpa"]
    assert [status for status, *_ in results] == [0] * 5
    assert_shown(at_home, "".join(output for _, output, _ in results))

    exports, token, head, (_, *run) = commands(on_a_cluster.replace("6379", str(free_port())))
    exported = dict(word.split("=") for word in exports[1:])
    assert exported == {"RAY_AUTH_MODE": "token", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    environment = ray_environment(clone) | exported
    subprocess.run(token, env=environment, check=True, capture_output=True)
    with ray_node(head, environment):
        output, _ = finish(start(*run, env=environment))
        assert addresses_beyond_loopback("--node-ip-address") == []  # The head's command has that word.
    assert output.replace("results/cluster", "results/tuned") == results[3][1]
    assert_same_results(clone / "results" / "cluster", clone / "results" / "tuned")
