"""Labels, several files, sampled designs, and repeating a folder's experiment."""

import json
import logging
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.runner.experiment.design import unit_points
from tests.support import ROOT, assert_same_results

SHORT = "--iterations 4 --pop-size 4 --replicates 2"
ALGORITHM = """
from pathlib import Path
import bfpa_ray
from {helper} import FLIPS

Path("it ran").touch()

class Mine(bfpa_ray.BFPA):
    extra = bfpa_ray.Parameter(1, 1, 3)

    def mutate(self, child, flips, rng):
        rng.flip(child, FLIPS + self.extra)
"""


@pytest.fixture
def run(bfpa, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        exit_status, output, errors = bfpa("run", *shlex.split(line), "--local")
        assert exit_status == status, errors
        return errors if status else output

    return call


def pairs(folder, *columns):
    """Collect the distinct rows that a folder's runs have in some columns."""
    return set(zip(*bfpa_ray.read_results(folder, columns=columns).to_pydict().values(), strict=True))


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def test_several_files_race_on_the_instances_of_all(run):
    write(
        {"a/best.toml": 'algorithm = "pso"\ninstances = ["kg-a:9"]', "b/best.toml": 'instances = ["kg-b:9"]\nseed = 4'}
    )
    run(f"--config a/best.toml --config b/best.toml --p 0.5 {SHORT} --out out")
    assert pairs("out", "label", "algorithm", "p", "seed", "instance") == {
        (*setting, 4, instance)
        for setting in (("a", "pso", None), ("b", "bfpa", 0.5))
        for instance in ("kg-a-9x9-0", "kg-b-9x9-0")
    }
    run("--config out --out again")
    assert_same_results("again", "out")
    write({"c.toml": "seed = 5"})
    assert "b/best.toml has seed = 4, but c.toml has 5" in run("--config b/best.toml --config c.toml --out out", 2)


@pytest.mark.parametrize("command", ["tune", "scale", "solve"])
def test_other_commands_refuse_a_second_file(bfpa, command):
    file = ROOT / "examples" / "quickstart.toml"
    assert "Only bfpa run takes several files" in bfpa(command, "--config", file, "--config", file)[2]


def test_labels_name_settings_and_change_no_run(run, undrawn, caplog):
    write({"one.toml": 'label = "From a\\u00a0file"\np = 0.3'})
    run(f"kg-a:9 --p 0.1,0.2,0.3 {SHORT} --out plain")
    assert "mine p=0.2" in run(f"kg-a:9 --p 0.1,0.2 --label mine {SHORT} --out out")
    run(f"kg-a:9 --config one.toml {SHORT} --out out")
    assert_same_results("out", "plain")
    assert set(bfpa_ray.report("out").tables["costs"]["setting"].to_pylist()) == {
        "mine p=0.1",
        "mine p=0.2",
        "From a file",
    }
    with caplog.at_level(logging.INFO):
        run(f"kg-a:9 --p 0.1,0.2 --label low --label high {SHORT} --out out")
    assert 'What was labelled "mine" is now' in caplog.text
    assert pairs("out", "p", "label") == {(0.1, "low"), (0.2, "high"), (0.3, "From a file")}
    run("--config out --out again")
    assert pairs("again", "p", "label") == pairs("out", "p", "label")
    assert "2 labels for 3 settings" in run("kg-a:9 --p 0.1,0.2,0.3 --label a --label b --out out", 2)


def test_a_dict_labels_settings_in_python(caplog):
    short = {"evaluations": 16, "pop_size": 4}
    settings = {"B": Settings(**short), "A": Grid(algorithm="ga", islands=[1, 2], **short), "C": short}
    runs = bfpa_ray.run("kg-a:9", settings, replicates=1, local=True)
    assert runs["label"].to_pylist() == ["B", "A", "A"]
    assert '"C" repeats a setting of "B"' in caplog.text
    report = bfpa_ray.report(runs.to_pandas(), control="B")
    assert report.tables["comparison"].column_names[2] == "B"
    assert set(report.tables["comparison"].column_names[3:]) == {"A islands=1", "A islands=2"}
    with pytest.raises(InputError, match="A dict maps labels to Settings"):
        bfpa_ray.run("kg-a:9", {"p": 0.5})


@given(st.sampled_from(["sobol", "lhs"]), st.integers(0, 7), st.integers(1, 6), st.integers(0, 10**15))
def test_sobol_and_latin_designs_have_a_point_in_each_stretch_of_each_axis(kind, power, dimensions, seed):
    stretches = np.sort((unit_points(kind, 2**power, dimensions, seed) * 2**power).astype(int), axis=0)
    assert (stretches == np.arange(2**power)[:, None]).all()


def test_sobol_fills_the_space_best():
    sobol, latin, chance = (
        np.mean([qmc.discrepancy(unit_points(kind, 256, 4, seed)) for seed in range(5)])
        for kind in ("sobol", "lhs", "random")
    )
    assert 3 * sobol < latin < chance


@pytest.mark.parametrize("kind", ["sobol", "random"])
def test_a_longer_design_extends_a_shorter_one(run, kind):
    line = f"kg-a:9 --space p=0.2:0.4,step_size=0.01n:0.3n:log,topology=ring|star --islands 1,3 {SHORT} --design {kind}"
    run(f"{line}:5 --out out")
    run(f"{line}:12 --out out")
    run(f"{line}:12 --out whole")
    assert_same_results("out", "whole")
    settings = pairs("out", "p", "islands", "topology")
    assert len(settings) == 24
    assert pairs("out", "islands", "topology") == {(1, "ring"), (1, "star"), (3, "ring"), (3, "star")}
    assert all(0.2 <= p <= 0.4 for p, *_ in settings)
    run(f"{line}:12 --seed 1 --out other")
    run(f"{line}:12:0 --seed 1 --out pinned")
    assert pairs("other", "p") != pairs("pinned", "p") == pairs("out", "p")


def test_a_design_alone_samples_what_a_study_would_but_for_what_is_given(run):
    run(f"kg-a:9 --design lhs:6 --preset tuned --phi 0.01 {SHORT} --out out")
    assert [len(pairs("out", name)) for name in ("p", "xover_prob", "step_size", "phi")] == [6, 6, 6, 1]
    base = Settings(iterations=4, pop_size=4)
    runs = bfpa_ray.run("kg-a:9", base, space={"p": {"low": 0, "high": 1}}, design="lhs:6", replicates=1, local=True)
    assert sorted(int(6 * p) for p in runs["p"].to_pylist()) == [*range(6)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--design halton:9", "must be sobol:N, lhs:N or random:N"),
        ("--design sobol:0", "with N from 1 to"),
        ("--design sobol:1000000 --islands 1,2", "the limit is 1,000,000"),
        ("--space p=0:1 --p 0.5", "p is given, and is in the space too"),
        ("--space p=0:1 --algorithm pso", "p is not a setting of pso"),
        ("--space p=0:2", "space.p.high is"),
        ("--design lhs:9 --algorithm bfpa-nm --p 0.5 --xover-prob 0.5", "Give --space"),
        ("--label ' '", "text of 1 to 100 characters"),
        ("--trust Mine", "Give --config DIR"),
    ],
)
def test_bad_input_is_refused(run, flags, message):
    assert message in run(f"kg-a:9 {flags} --out out", 2)


def test_a_design_obeys_conditions_and_gives_each_algorithm_its_own_parameters(run):
    run(f"kg-a:9 --space 'p=0:1,xover_prob=0.5:1 when p>0.5' --design lhs:8 {SHORT} --out out")
    assert {(p > 0.5, xover_prob == 0.2) for p, xover_prob in pairs("out", "p", "xover_prob")} == {
        (True, False),
        (False, True),
    }
    run(f"kg-a:9 --algorithm pso,ga --design lhs:4 {SHORT} --out both")
    assert [len(pairs("both", name)) for name in ("inertia", "mating_prob")] == [5, 5]  # And null, for the other.


def moved(tmp_path, monkeypatch):
    """Leave nothing but the folder `out`, in another place."""
    assert not any(str(tmp_path).encode() in path.read_bytes() for path in Path("out").rglob("*") if path.is_file())
    elsewhere = tmp_path / "elsewhere"
    shutil.move("out", elsewhere / "out")
    for path in set(tmp_path.iterdir()) - {elsewhere}:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    monkeypatch.chdir(elsewhere)


def test_a_folder_is_all_that_it_takes_to_repeat_its_experiments(run, bfpa, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "data", "data")
    Path("set").mkdir()
    bfpa("generate", "kg-a:8:1", "--out", "set")
    bfpa("generate", "kg-b:8:1", "--out", "one.txt")
    write({"start.txt": "3 1\n0 2 4\n", "edges.csv": "0,1\n1,2\n"})
    run(f"set one.txt kg-c:8 --p 0.2,0.4 --islands 3 --topology edges.csv --start start.txt {SHORT} --out first")
    run(f"set one.txt --start first,start.txt --label warm --traces improvements {SHORT} --out out")
    run(f"--sites data/sites.csv --customers data/customers.csv --n-open 2,3 --design lhs:3 --seed 2 {SHORT} --out out")
    moved(tmp_path, monkeypatch)
    run("--config out --out again")
    assert_same_results("again", "out")
    assert pairs("again", "run_id", "label") == pairs("out", "run_id", "label")
    run("--config out --replicates 3 --out out")
    assert len(pairs("out", "run_id")) == 30


def test_kept_code_runs_only_when_it_is_asked_for_by_name(run, bfpa, tmp_path, monkeypatch):
    problem = "import bfpa_ray\nones = bfpa_ray.BinaryProblem(6, lambda bits: bits.sum(), name='ones')"
    write({"mine.py": ALGORITHM.format(helper="kept_helper"), "kept_helper.py": "FLIPS = 1", "ones.py": problem})
    run(f"kg-a:9 ones.py:ones --algorithm bfpa,mine.py:Mine --extra 2 {SHORT} --out out")
    moved(tmp_path, monkeypatch)
    assert {path.name for path in Path("out/kept").rglob("*.py")} == {"mine.py", "kept_helper.py", "ones.py"}
    assert "and then add --trust Mine --trust ones." in run("--config out --out again", 2)
    assert "and then add --trust Mine." in run("--config out --trust ones --out again", 2)
    assert "needs no code of that name" in run("--config out --trust Yours --out again", 2)
    assert bfpa("merge", "out", "--out", "merged")[0] == 0
    assert "cannot be made again unasked" in bfpa("export", "out", "--out", "ioh")[2]
    bfpa_ray.report(bfpa_ray.read_results("merged"))
    assert not any(Path().rglob("it ran"))
    run("--config merged --trust Mine --trust ones --out again")
    assert any(Path().rglob("it ran"))
    assert_same_results("again", "out")
    assert pairs("again", "extra") == {(None,), (2,)}


def test_an_edited_manifest_runs_no_code_either(run):
    run(f"kg-a:9 {SHORT} --out out")
    write({"out/mine.py": ALGORITHM.format(helper="math")})
    manifest = json.loads(Path("out/bfpa.json").read_text())
    manifest["experiments"][0]["settings"]["island-settings"] = ["algorithm=mine.p'y':Mine"]
    write({"out/bfpa.json": json.dumps(manifest)})
    assert "add --trust Mine" in run("--config out --out again", 2)


def test_what_a_folder_lacks_is_asked_for(run, monkeypatch, bfpa):
    settings = Settings(iterations=3)
    bfpa_ray.run(bfpa_ray.load("kg-a:9:1"), settings, replicates=1, local=True, out="named")
    run("--config named --out named-again")
    assert_same_results("named-again", "named")
    bfpa_ray.run(bfpa_ray.Instance([1], [[2]], name="mine"), settings, replicates=1, local=True, out="arrays")
    assert 'does not have the instance "mine"' in run("--config arrays --out again", 2)
    bfpa_ray.run(bfpa_ray.Instance([1], [[2]], name="kg-a-9x9-1"), settings, replicates=1, local=True, out="other")
    assert "its runs were of other numbers" in run("--config other --out again", 2)
    monkeypatch.setattr("bfpa_ray.runner.results.keeping.MAX_INPUT_BYTES", 10)
    bfpa("generate", "kg-b:8:1", "--out", "large.txt")
    run(f"large.txt --closed 1 {SHORT} --out large")
    assert "Name the instances in the command" in run("--config large --out again", 2)
    run("large.txt --config large --out again")
    assert_same_results("again", "large")
    assert "best.toml" in run(f"--config {ROOT}/tests/released/study --out again", 2)


def test_a_folder_of_the_first_release_is_repeated(run):
    folder = ROOT / "tests" / "runner" / "results" / "format-1"
    run(f"--config {folder} --out again")
    assert pairs("again", "run_id", "cost") == pairs(folder, "run_id", "cost")


@pytest.mark.parametrize(
    "command",
    [["tune", "--trials", 2], ["scale", "--experiment", "islands", "--islands", 2, "--topology", "ring"]],
    ids=["tune", "scale"],
)
def test_the_page_is_written_though_nobody_reads_the_output(command, bfpa, tmp_path, monkeypatch, png_only):
    def print_to_closed_pipe(section):
        raise OSError("Broken pipe")

    monkeypatch.setattr("bfpa_ray.analysis.reports.page.Section.print", print_to_closed_pipe)
    assert bfpa(*command, "euclid:12:1", "--iterations", 9, "--replicates", 2, "--local", "--out", tmp_path)[0] == 1
    assert (tmp_path / "report.html").exists()
