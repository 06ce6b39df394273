import json
import os
import pty
import subprocess
import sys

import pytest

import bfpa_ray
from bfpa_ray.runner.experiment.presets import PRESETS
from tests.support import BFPA


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_override_the_file_whose_paths_are_its_own(bfpa, tmp_path, encoding):
    bfpa("generate", "kg-a:9:1", "--out", tmp_path / "mine.txt")
    text = 'instances = ["mine.txt"]\r\n'
    text += 'p = [0.1, 0.2]\r\nxover-prob = 0.5\r\nreplicates = 1\r\nlocal = true\r\nout = "out"'
    (tmp_path / "run.toml").write_bytes(text.encode(encoding))
    assert bfpa("run", "--config", tmp_path / "run.toml")[0] == 0
    assert bfpa("run", "kg-a:8", "--config", tmp_path / "run.toml", "--p", "0.3")[0] == 0
    runs = bfpa_ray.read_results(tmp_path / "out", columns=["instance", "p", "xover_prob"]).to_pylist()
    assert sorted(tuple(row.values()) for row in runs) == [
        ("kg-a-8x8-0", 0.3, 0.5),
        ("mine", 0.1, 0.5),
        ("mine", 0.2, 0.5),
    ]


@pytest.mark.parametrize("name", PRESETS)
def test_presets_yield_to_flags(bfpa, tmp_path, name):
    command = ["run", "kg-a:9", "--preset", name, "--p", 0.123, "--replicates", 1, "--local"]
    assert bfpa(*command, "--out", tmp_path)[0] == 0
    settings = json.loads(bfpa_ray.read_results(tmp_path)["settings"][0].as_py())
    assert settings.items() >= (PRESETS[name] | {"p": 0.123}).items()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kg-a:9", "--p", "1.5"], 'p is "1.5"; it must be a number from 0 to 1.'),
        (["kg-a:9", "--p", "nan"], "p is"),
        (["kg-a:9", "--p", "0.1,"], "p is"),
        (["kg-a:9", "--topology", "rign"], "Did you mean ring?"),
        (["kg-a:9", "--step-size", "0.1m"], "such as 0.5n"),
        (["kg-a:9", "--replicates", "0"], "replicates is"),
        (["kg-a:9", "--target", "best-known"], "no best-known value"),
        (["kg-a:9", "--islands", "2", "--migrants", "9"], "below the pop_size of 9"),
        (["kg-a:9", "--pop-size", "1e9n"], "past the limit"),
        (["kg-a:9", "--open", "9"], "not a site"),
        (["kg-a:9", "--rate", "2"], "is for tables"),
        (["kg-a:9", "--phi"], "requires an argument"),
        (["kg-a:9", "--out", "/dev/null/out"], "cannot be written"),
        (["kg-a:1000000000"], "past the limit"),
        (["kg-a:9y"], "not a generator spec"),
        (["cap17"], "Did you mean cap"),
        (["cap41"], "Did you mean cap41-split?"),
        ([], "no instances"),
        (["--config", "missing.toml"], "missing.toml: cannot be read"),
        (
            ["--config", "misspelt.toml"],
            'misspelt.toml, line 2: "xoverprob" is not a key of this command. Did you mean xover_prob?',
        ),
        (["--config", "value.toml"], "value.toml, line 1: islands is 2.5"),
        (["--config", "broken.toml"], "line 1"),
    ],
)
def test_bad_input_gets_one_line_before_anything_starts(bfpa, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    for name, text in {"misspelt": "p = 1\nxoverprob = 1", "value": "islands = [1, 2.5]", "broken": "p = = 1"}.items():
        (tmp_path / f"{name}.toml").write_text(text)
    out = [] if "--out" in arguments else ["--out", "out"]
    status, output, errors = bfpa("run", *out, *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("settings", "warned"), [({}, False), ({"schedule": "eq9"}, True), ({"iterations": 100}, True)]
)
def test_a_schedule_that_ends_coarse_is_warned_of(caplog, settings, warned):
    bfpa_ray.run("kg-a:50", bfpa_ray.Settings(**settings), replicates=1, local=True)
    assert ("still flips" in caplog.text and "`step_size`" in caplog.text) == warned


def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    ours, theirs = pty.openpty()
    command = [*BFPA, "run", "kg-b:60", "--step-size", "3", "--replicates", "500", "--local", "--out", tmp_path]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):
        while block := terminal.read(4096):
            shown += block
        raise OSError  # Some systems end a terminal with an error, and others with no data.
    assert process.wait() == 0
    assert b"/500 runs" in shown
    assert b" left" in shown


def test_help_loads_nothing_heavy():
    heavy = {"ray", "numba", "optuna", "pyarrow", "scipy"}
    script = f"import sys, bfpa_ray.cli.main; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_generate_never_replaces_a_file(bfpa, tmp_path):
    assert bfpa("generate", "kg-a:3", "--out", tmp_path)[0] == 0
    assert "exists already" in bfpa("generate", "kg-b:3", "--out", tmp_path / "kg-a-3x3-0.txt")[2]


@pytest.mark.parametrize("instance", ["kg-b:30:1", "ones.py:ONES"])
def test_a_large_sweep_prints_its_best_rows(tmp_path, bfpa, instance, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ones.py").write_text("import bfpa_ray\nONES = bfpa_ray.BinaryProblem(30, sum, maximize=True)")
    small = ["--iterations", 5, "--pop-size", 4, "--replicates", 2, "--local", "--out", "out"]
    output = bfpa("run", instance, "--step-size", "20,19,0.25:15:0.25", *small)[1]
    runs = bfpa_ray.read_results("out").to_pandas()
    means = runs.groupby("step_size").cost.mean().sort_values(ascending=not runs.maximize[0])
    rows = [line.split() for line in output.splitlines() if "step_size=" in line]
    assert [float(row[3].replace(",", "")) for row in rows] == pytest.approx(means[:20].tolist(), abs=1e-3)
    assert "... and 42 more rows" in output
