"""Repeated flags, TOML files, and the files that a command's options name."""

from pathlib import Path

import pytest

import bfpa_ray
from bfpa_ray import InputError, Settings
from bfpa_ray.cli.main import bfpa as group
from bfpa_ray.commands import COMMANDS
from bfpa_ray.core.reading.toml import read_document
from bfpa_ray.runner.experiment.config import Config

SHORT = "--iterations 2 --pop-size 4 --replicates 1 --local --out out"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parsed(line):
    name, *arguments = line.split()
    return group.commands[name].make_context(name, arguments).params


def test_a_repeated_setting_adds_to_the_grid(bfpa):
    line = f"run kg-a:9 --algorithm bfpa --algorithm bfpa-nm --p 0.1,0.2 --p=0.9 {SHORT}"
    assert bfpa(*line.split())[0] == 0
    runs = bfpa_ray.read_results("out").to_pylist()
    expected = {(algorithm, p) for algorithm in ("bfpa", "bfpa-nm") for p in (0.1, 0.2, 0.9)}
    assert {(run["algorithm"], run["p"]) for run in runs} == expected


def test_a_parameter_of_a_users_algorithm_adds_up_too():
    Path("mine.py").write_text("import bfpa_ray\nclass Mine(bfpa_ray.BFPA): zest = bfpa_ray.Parameter(1)")
    assert parsed("run --algorithm mine.py:Mine --algorithm ga --zest 1 --zest 2")["zest"] == "1,2"


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        ("tune --test-instances cap71 --test-instances cap72", "test_instances", "cap71,cap72"),
        ("tune --forbid p>0.9,islands=1 --forbid p<0.1", "forbid", "p>0.9,islands=1;p<0.1"),
        ("tune --space p=0:1 --space phi=0.1:0.2", "space", "p=0:1,phi=0.1:0.2"),
        ("scale --workers 1 --workers 2", "workers", "1,2"),
        ("solve --columns site=Depot --columns demand=Pallets", "columns", "site=Depot,demand=Pallets"),
        ("solve --seed 3 --seed=3", "seed", "3"),
        ("solve --exact --exact", "exact", True),
    ],
)
def test_lists_add_up_and_a_value_may_be_repeated(line, name, expected):
    assert parsed(line)[name] == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve kg-a:9 --seed 1 --seed=2", '--seed takes one value, but is given more than once, as "1" and "2"'),
        ("solve --costs a.csv --costs b.csv", "--costs takes one value"),
        ("run kg-a:9 --out a --out b", "--out takes one value"),
        ("report a --control x --control y", "--control takes one value"),
        ("submit --upload a --upload b cluster.yaml out run", "--upload takes one value"),
        ("tune kg-a:9 --prune --no-prune", "--prune and --no-prune contradict each other"),
        ("tune --storage mysql://me:secret@a/b --storage mysql://me:secret@a/c", "more than once. Keep one."),
    ],
)
def test_any_other_flag_is_refused_if_its_values_differ(bfpa, line, message):
    status, _, errors = bfpa(*line.split())
    assert status == 2
    assert message in errors
    assert not list(Path().iterdir())


def test_a_parameter_may_not_have_the_name_of_an_option(bfpa):
    Path("mine.py").write_text("import bfpa_ray\nclass Mine(bfpa_ray.BFPA): design = bfpa_ray.Parameter(1)")
    status, _, errors = bfpa(*f"run kg-a:9 --algorithm mine.py:Mine {SHORT}".split())
    assert status == 2
    assert "design is also an option" in errors


def test_the_input_files_are_found_however_they_are_named(tmp_path):
    names = ["job/north.csv", "job/book.xlsx", "job/set/a.txt", "job/six.kp", "job/own.py", "job/plan.txt", "towns.csv"]
    for name in [*names, "job/unrelated.csv"]:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("1")
    Path("link.csv").symlink_to("towns.csv")
    Path("job/job.toml").write_text(
        'start = "plan.txt"\nsites = "../link.csv"\ninstances = [{ costs = "north.csv" }, '
        '{ costs = "book.xlsx#Costs" }, "set", "knapsack:six.kp", "own.py:problem", "cap71", "euclid:9:1"]'
    )
    config = Config(COMMANDS["solve"], read_document(Path("job/job.toml")), [], {})
    assert set(config.input_files()) == {tmp_path.resolve() / name for name in [*names, "job/job.toml"]}


@pytest.mark.parametrize(("command", "file"), [("tune", "out/best.toml"), ("race", "out/studies/ga/best.toml")])
def test_a_study_does_not_replace_its_own_configuration(bfpa, command, file):
    Path(file).parent.mkdir(parents=True)
    Path(file).write_text('instances = ["kg-a:9"]')
    status, _, errors = bfpa(command, "--config", file, "--out", "out")
    assert status == 2
    assert f"{file}: is one of the input files" in errors


@pytest.mark.parametrize(
    "content",
    [
        "p = " + "[" * 100_000 + "]" * 100_000,
        "start = " + "[" * 100 + "1" + "]" * 100,
        "p" + ".a" * 400_000 + " = 1",
        "[p" + '."a"' * 50 + "]",
    ],
    ids=lambda content: content[:12],
)
def test_a_deeply_nested_configuration_is_refused(bfpa, content):
    Path("deep.toml").write_text(content)
    status, _, errors = bfpa(*f"run kg-a:9 --config deep.toml {SHORT}".split())
    assert status == 2
    assert "deep.toml: its lists or tables are nested past the limit" in errors


def test_a_value_that_python_cannot_print_is_refused_by_name():
    nested = []
    for _ in range(100_000):
        nested = [nested]
    for name, value in (("p", nested), ("schedule", nested), ("p", 10**5000)):
        with pytest.raises(InputError, match=f"^{name} is (too large|nested too deeply)"):
            Settings(**{name: value})


@pytest.mark.parametrize(
    ("line", "name"), [("p =\u00a00.5", "no-break space"), ("label = \u201cmine\u201d", "left double quotation mark")]
)
def test_a_character_that_only_looks_right_is_named(line, name):
    Path("pasted.toml").write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"line 2.*{name}"):
        read_document(Path("pasted.toml"))
