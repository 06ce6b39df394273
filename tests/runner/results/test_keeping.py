"""What a folder keeps for a repeat, and what it must not."""

import json
import os
import shlex
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import Instance, Knapsack
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.service.pairs import PairService
from bfpa_ray.runner.results.archive import arrays_of, problem_of
from tests.support import ROOT, assert_same_results

TOWNS = "name,x,y,demand,contact\nAsh,0,0,3,PRIVATE-NOTE\nElm,400,0,5,none\nOak,900,200,2,none\n"
TABLES = "--sites towns.csv --customers towns.csv --fixed-cost 400"
SHORT = "--iterations 4 --pop-size 4 --replicates 2"
OBJECTIVE = '''"""PRIVATE-DOCSTRING"""
import bfpa_ray
import {prefix}_logins
from {prefix}_model import score

TOKEN = "PRIVATE-TOKEN"
problem = bfpa_ray.BinaryProblem(8, lambda bits: score(bits), name="ones")

def upload():
    print({prefix}_logins.WORD, TOKEN)

if __name__ == "__main__":
    import {prefix}_logins
    upload("PRIVATE-ARGUMENT")
'''


@pytest.fixture
def run(bfpa, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("towns.csv").write_text(TOWNS)

    def call(line, status=0):
        exit_status, output, errors = bfpa("run", *shlex.split(line), "--local")
        assert exit_status == status, errors
        return errors if status else output

    return call


def files_in(folder):
    return [path for path in Path(folder).rglob("*") if path.is_file()]


def leaks_in(folder):
    marks = [b"PRIVATE-", "PRIVATE-".encode("utf-32-le")]  # NumPy stores text in the latter.
    return [path for path in files_in(folder) if any(mark in path.read_bytes() for mark in marks)]


def write_objective(prefix):
    Path("mine.py").write_text(OBJECTIVE.format(prefix=prefix))
    Path(f"{prefix}_logins.py").write_text('WORD = "PRIVATE-WORD"\n')
    Path(f"{prefix}_model.py").write_text('KEY = "PRIVATE-KEY"\nSCALE = 3\ndef score(bits): return SCALE * bits.sum()')


def test_tables_are_repeated_from_their_numbers_alone(run):
    Path("homes.csv").write_text(TOWNS.replace("Ash", "PRIVATE-NAME"))
    run(f"--sites towns.csv --customers homes.csv --fixed-cost 400 --closed Oak {SHORT} --out out")
    assert not leaks_in("out")
    os.remove("towns.csv")
    os.remove("homes.csv")
    run("--config out --out again")
    run("--config again --out third")
    assert_same_results("third", "out")
    Path("start.txt").write_text("Elm\n")
    run("--config out --start start.txt --iterations 0 --out started")
    assert "Name the instances or the tables too" in run("--config out --n-open 1 --out other", 2)


def test_only_the_code_that_an_objective_needs_is_kept(run):
    write_objective("needed")
    run(f"mine.py:problem {SHORT} --out out")
    assert not leaks_in("out")
    assert {path.name for path in Path("out/kept").rglob("*.py")} == {"mine.py", "needed_model.py"}
    run("--config out --trust problem --out again")
    assert_same_results("again", "out")


def test_kept_code_that_gives_another_hash_is_refused_unless_python_has_changed(run, caplog):
    Path("mine.py").write_text("import bfpa_ray\nproblem = bfpa_ray.BinaryProblem(8, lambda bits: 7 + bits.sum())")
    run(f"mine.py:problem {SHORT} --out out")
    (kept,) = Path("out/kept").rglob("mine.py")
    kept.write_text(kept.read_text().replace("7", "600"))
    assert "is not what its runs were made with" in run("--config out --trust problem --out again", 2)
    manifest = json.loads(Path("out/bfpa.json").read_text())
    manifest["experiments"][0]["versions"]["python"] = "3.9.1"
    Path("out/bfpa.json").write_text(json.dumps(manifest))
    run("--config out --trust problem --out again")
    assert "hashed under Python 3.9.1" in caplog.text


def test_only_the_owner_may_read_what_is_kept_also_after_a_merge(run):
    before = os.umask(0o022)
    try:
        write_objective("private")
        run(f"mine.py:problem {TABLES} {SHORT} --out out")
        bfpa_ray.merge("out", out="merged")
    finally:
        os.umask(before)
    for folder in ("out/kept", "merged/kept"):
        assert [stat.S_IMODE(path.stat().st_mode) for path in files_in(folder)] == [0o600] * 3


def test_a_merge_leaves_behind_the_numbers_of_instances_that_it_does_not_choose(run, bfpa):
    bfpa("generate", "kg-b:8:1", "--out", "public.txt")
    run(f"public.txt {TABLES} {SHORT} --out out")
    assert len(files_in("out/kept")) == 2
    bfpa_ray.merge("out", out="part", where="instance=public")
    assert len(files_in("part/kept")) == 1
    run("--config part --out again")
    assert_same_results("again", "part")


def test_damaged_numbers_are_refused(run):
    run(f"{TABLES} {SHORT} --out out")
    (path,) = files_in("out/kept")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"fixed_costs": arrays["fixed_costs"] + 1})
    assert "has other numbers" in run("--config out --out again", 2)
    os.truncate(path, 200)
    assert "Name the instances in the command" in run("--config out --out again", 2)


@pytest.mark.parametrize("name", ["kept-files", "kept-numbers"])
def test_stored_folders_of_both_kinds_are_repeated(run, name):
    shutil.copytree(ROOT / "tests" / "runner" / "results" / name, "old")
    run("--config old --out again")
    assert_same_results("again", "old")


def test_an_old_folder_is_repeated_whatever_is_refused_today(run):
    shutil.copytree(ROOT / "tests" / "runner" / "results" / "kept-files", "old")
    manifest = json.loads(Path("old/bfpa.json").read_text())
    manifest["experiments"][0]["settings"]["tabu_depth"] = [5]
    Path("old/bfpa.json").write_text(json.dumps(manifest))
    (towns,) = files_in("old/kept")
    towns.write_text(towns.read_text().replace("Ash", "Åsh"), encoding="cp1252")
    run("--config old --encoding cp1252 --out again")
    assert_same_results("again", "old")
    towns.write_bytes(towns.read_bytes().replace(b"900", b"901"))
    assert "its runs were of other numbers" in run("--config old --encoding cp1252 --out other", 2)


def sparse_instance(distances):
    service = PairService((3, 2), np.array([2, 0, 1]), np.array([0, 1, 1]), np.array([4.0, 5, 6]), distances)
    return Instance([1, 2, 3], service, count=Count(1, 2))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Knapsack([6, 10, 12], [1, 2, 3], 5, best_known=22),
        lambda: Instance([5, np.inf], [[1, np.inf], [6, 1]], site_ids=["a", "b"], already_open=[0], best_known=3),
        lambda: sparse_instance(None),
        lambda: sparse_instance(np.array([1.0, 2, 3])),
        lambda: bfpa_ray.load(bfpa_ray.Tables(sites="towns.csv", customers="towns.csv"), n_open=1, cover=450),
        lambda: bfpa_ray.load(
            bfpa_ray.Tables(sites="towns.csv", customers="towns.csv", fixed_cost=400),
            capacities="single",
            capacity=7,
            max_distance=800,
        ),
    ],
)
def test_every_kind_of_instance_comes_back_from_its_arrays(run, make):
    problem = make()
    arrays = arrays_of(problem)
    without_family = {name: array for name, array in arrays.items() if name != "family"}  # As version 0.4 wrote them.
    for again in (problem_of(arrays), problem_of(without_family)):
        assert (type(again), again.name, again.goal) == (type(problem), problem.name, problem.goal)
        assert again.fingerprint == problem.fingerprint


def test_the_arrays_of_no_family_are_refused():
    with pytest.raises(ValueError, match="no known kind of problem"):
        problem_of({"version": np.array(1), "name": np.array("odd")})
