"""Whatever flag a message suggests is taken by the next command, which then does not say the same again."""

import random
import re
import shlex
import shutil
import subprocess

import pytest

from tests.problems.location.inputs.test_cases import CASES, FOLDER
from tests.problems.location.inputs.test_random_tables import Writer

ROLE = r"""\w+=(?:'[^']*'|[^\s,;']*?)"""
ROLES = rf"(?:{ROLE},)*{ROLE}(?=[\s,;]|\.?$|\.\s)"
VALUED = "rows|header|empty|decimal|format|capacities|cover|accept|rate"
WHOLE_FLAG = rf"--(?:columns|crs) {ROLES}|--(?:{VALUED}) (?!or\b)[a-z\d](?:[\w.-]*\w)?"


def faults_in_following(bfpa, caplog, arguments):
    """Follow each suggestion that has no blank to fill in. Return how many there were, and those that did not work."""

    def said_by(more):
        caplog.clear()
        status, _, errors = bfpa("solve", *arguments, *more, "--preview")
        return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"], errors * bool(
            status
        )

    warnings, refusal = said_by([])
    followed = 0
    faults = []
    for message in [*warnings, refusal]:
        for flag in [flag for flag in re.findall(WHOLE_FLAG, message) if not re.search("NAME|CODE", flag)]:
            again, refused = said_by(shlex.split(flag))
            followed += 1
            is_turned_down = re.search(
                "no table has that column|contradict|Leave it out|which it is not|must be", refused
            )
            if message in (*again, refused) or (is_turned_down and refused != refusal):
                faults.append((flag, message, refused))
    return followed, faults


@pytest.mark.parametrize("case", [case for case in CASES if "says" in case], ids=lambda case: case["args"])
def test_the_advice_on_each_case(case, bfpa, caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER / case["folder"], tmp_path / "case"))
    assert faults_in_following(bfpa, caplog, shlex.split(case["args"]))[1] == []


def test_the_advice_on_tables_written_at_random(bfpa, caplog, tmp_path):
    total = 0
    faults = []
    for seed in range(250):
        files = Writer(random.Random(seed), tmp_path).files()
        followed, found = faults_in_following(bfpa, caplog, [f"--{kind}={path}" for kind, path in files.items()])
        total = total + followed
        faults = faults + [(seed, *fault) for fault in found]
    assert total > 100
    assert faults == []


@pytest.mark.parametrize(
    "name",
    [
        "Handling cost $k/t",
        "handling cost `true`",
        "freight cost; $(true)",
        'it\'s a "handling" cost',
        "freight cost, *",
    ],
)
def test_a_hint_survives_a_shell(solve, name):
    header = '"' + name.replace('"', '""') + '"'
    files = {
        "sites.csv": f"name,x,y,{header}\nAsh,0,0,1\nElm,9,0,100\nOak,20,0,1\n",
        "towns.csv": "name,x,y\nAsh,0,0\nElm,9,0\nOak,20,0\n",
    }
    arguments = ["--sites", "sites.csv", "--customers", "towns.csv", "--fixed-cost", "5"]
    hint = re.search(r"--columns (unit_cost=.+?); --columns", solve(arguments, files).said)[1]
    pasted = subprocess.run(["sh", "-c", f"printf %s {hint}"], capture_output=True, text=True, check=True).stdout
    assert pasted in (f"unit_cost={name}", "unit_cost=4")
    assert solve([*arguments, "--columns", pasted]).answer["cost"] == 10 + 9 + 3
