"""Whatever flag a message suggests is taken by the next command, which then does not say the same again."""

import ast
import random
import re
import shlex
import shutil
import subprocess

import pytest

import bfpa_ray
from bfpa_ray import InputError, Tables
from tests.problems.location.inputs.test_cases import CASES, FOLDER
from tests.problems.location.inputs.test_random_tables import Writer

ROLE = r"\w+=[^\s,;']*?"
ROLES = rf"(?:'\w+=[^']*'|(?:{ROLE},)*{ROLE}(?=[\s,;]|\.?$|\.\s))"  # Quoted as a whole, or not at all.
VALUED = "rows|header|empty|decimal|format|capacities|cover|accept|rate"
WHOLE_FLAG = rf"--(?:columns|crs) {ROLES}|--(?:{VALUED}) (?!or\b)[a-z\d](?:[\w.-]*\w)?"


def faults_in_following(bfpa, caplog, arguments):
    """Follow each suggestion that has no blank to fill in. Return how many there were, and those that did not work."""

    def said_by(more):
        caplog.clear()
        status, _, errors = bfpa("solve", *arguments, *more, "--preview")
        warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
        return warnings, errors if status else ""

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


@pytest.mark.slow
def test_the_advice_on_tables_written_at_random(bfpa, caplog, tmp_path, monkeypatch):
    # The previews are made, but not laid out for a terminal, which would take half of the time.
    monkeypatch.setattr("bfpa_ray.analysis.reports.table.Table.print", lambda table: None)
    total = 0
    faults = []
    for seed in range(250):
        files = Writer(random.Random(seed), tmp_path).files()
        followed, new_faults = faults_in_following(bfpa, caplog, [f"--{kind}={path}" for kind, path in files.items()])
        total += followed
        faults += [(seed, *fault) for fault in new_faults]
    assert total > 100
    assert faults == []


AWKWARD_NAMES = [
    "Handling cost $k/t",
    "handling cost `true`",
    "freight cost; $(true)",
    'it\'s a "handling" cost',
    "freight cost, *",
    "handling cost \\t €",
]


def tables_with_a_unit_cost(name):
    header = '"' + name.replace('"', '""') + '"'
    return {
        "sites.csv": f"name,x,y,{header}\nAsh,0,0,1\nElm,9,0,100\nOak,20,0,1\n",
        "towns.csv": "name,x,y\nAsh,0,0\nElm,9,0\nOak,20,0\n",
    }


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_a_hint_survives_a_shell(solve, name):
    arguments = ["--sites", "sites.csv", "--customers", "towns.csv", "--fixed-cost", "5"]
    hint = re.search(r"--columns ('?unit_cost=.+?); --columns", solve(arguments, tables_with_a_unit_cost(name)).said)[1]
    pasted = subprocess.run(["sh", "-c", f"printf %s {hint}"], capture_output=True, text=True, check=True).stdout
    assert pasted in (f"unit_cost={name}", "unit_cost=4")
    assert solve([*arguments, "--columns", pasted]).answer["cost"] == 10 + 9 + 3


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_a_hint_is_valid_python(tmp_path, name):
    for file, text in tables_with_a_unit_cost(name).items():
        (tmp_path / file).write_text(text, "utf-8")
    options = {"sites": tmp_path / "sites.csv", "customers": tmp_path / "towns.csv", "fixed_cost": 5}
    with pytest.raises(InputError) as refusal:
        bfpa_ray.load(Tables(**options))
    hint = re.search(r'give columns=("unit_cost=.+?"); columns=', str(refusal.value))[1]
    instance = bfpa_ray.load(Tables(**options, columns=ast.literal_eval(hint)))
    assert instance.cost([0, 2]) == 10 + 9 + 3


@pytest.mark.parametrize(("radius", "hint"), [(25_000, "give cover=25."), (0.5, "more is cover=11.12,")])
def test_a_suggested_number_has_no_quotes_in_python(tmp_path, radius, hint):
    (towns := tmp_path / "towns.csv").write_text("name,lon,lat\nAsh,8,50\nElm,8,50.1\nOak,8,50.5\n")
    with pytest.raises(InputError, match=re.escape(hint)):
        bfpa_ray.load(Tables(sites=towns, customers=towns), n_open=1, cover=radius, closed="Oak")
