"""Small files in the layouts that people use. cases.toml has each command, and its right result."""

import json
import shlex
import tomllib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "cases"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())["case"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['folder']} {case['args']}")
def test_the_cost_is_right_or_the_refusal_names_the_cure(case, bfpa, monkeypatch, caplog):
    monkeypatch.chdir(FOLDER / case["folder"])
    arguments = ["solve", *shlex.split(case["args"]), "--json"]
    if "says" in case:
        status, output, errors = bfpa(*arguments)
        assert (status, output) == (2, "")
        assert [text for text in case["says"] if text not in errors] == []
    if "cost" in case:
        status, output, errors = bfpa(*arguments, *shlex.split(case.get("cure", "")))
        assert status == 0, errors
        assert json.loads(output)["cost"] == pytest.approx(case["cost"], abs=0.001)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("case", [case for case in CASES if "cure" in case], ids=lambda case: case["folder"])
def test_a_file_with_two_readings_can_be_previewed(case, bfpa, monkeypatch, caplog):
    monkeypatch.chdir(FOLDER / case["folder"])
    status, output, errors = bfpa("solve", *shlex.split(case["args"]), "--preview")
    assert status == 0, errors
    assert "The cost of serving" in output
    if "--accept large-cost" not in case["cure"]:  # Only a plan raises that doubt.
        assert all(text in caplog.text for text in case["says"])
