"""Small files in the layouts that people use. cases.toml has each command, and its right result."""

import json
import logging
import shlex
import tomllib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "cases"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text())["case"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['folder']} {case['args']}")
def test_the_cost_is_right_or_the_cure_is_named(case, bfpa, monkeypatch, caplog):
    monkeypatch.chdir(FOLDER / case["folder"])
    caplog.set_level(logging.WARNING)
    status, output, errors = bfpa("solve", *shlex.split(case["args"]), "--json")
    if "cost" in case:
        assert json.loads(output or "{}").get("cost") == pytest.approx(case["cost"], abs=0.001), errors
    else:
        assert status in (0, 2)
    assert all(text in errors + caplog.text for text in case.get("says", ()))
    if "says" not in case:
        assert not [record for record in caplog.records if record.name.endswith("doubts.check")]
