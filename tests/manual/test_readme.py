"""The README's two commands, and the installation with pip."""

import shlex
import subprocess
import sys

import pytest

import bfpa_ray
from tests.manual.pages import blocks_of, lines_not_printed
from tests.support import ROOT

DESIGNED_COLUMNS = (
    "run_id instance algorithm seed replicate p xover_prob phi step_size pop_size schedule islands topology "
    "cost solution best_known gap hit iterations evaluations seconds seconds_to_best"
)
COMMANDS, OUTPUT = blocks_of(ROOT / "README.md")
QUICKSTART, TEST = map(shlex.split, COMMANDS.text.splitlines())


def test_the_quickstart(ray_session, bfpa, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    status, output, _ = bfpa(*QUICKSTART[1:])
    assert status == 0
    assert lines_not_printed(OUTPUT.text, output) == []
    folder = tmp_path / "results" / "quickstart"
    assert set(DESIGNED_COLUMNS.split()) <= set(bfpa_ray.read_results(folder).column_names)
    assert True in bfpa_ray.read_results(folder, "migrations")["accepted"].to_pylist()


@pytest.mark.slow
def test_the_scripts_and_the_installation(tmp_path):
    options = {"cwd": ROOT, "text": True}
    assert "bfpa run" in subprocess.check_output([*QUICKSTART, "--help"], **options)
    a_quick_test = "tests/test_style.py::test_faults_are_seen"
    assert "passed" in subprocess.check_output([*TEST, "-n0", a_quick_test], **options)
    (install,) = (block.text.split() for block in blocks_of(ROOT / "docs" / "installation.md") if not block.is_run)
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path]
    subprocess.check_output([sys.executable, "-m", *install, *offline], **options)
    assert all((tmp_path / name).exists() for name in ("bin/bfpa", "bfpa_ray/analysis/reports/page.html"))
