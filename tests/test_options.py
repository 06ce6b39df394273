"""Each command, its TOML file and its Python function take the same options, and messages name those."""

import ast
import inspect
import re
from pathlib import Path

import click
import pytest

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings, Tables
from bfpa_ray.cli.main import bfpa as group
from bfpa_ray.commands import COMMANDS
from bfpa_ray.core.reading.toml import Document
from bfpa_ray.core.wording import spell, spelling_flags
from bfpa_ray.runner.experiment.config import Config
from bfpa_ray.search.instances.reading import CHECKS
from tests.support import ROOT

# These say where the options come from or what the terminal shows, so only a shell has them.
SHELL_ONLY = {"config", "trust", "dry_run", "as_json", "preview"}


def flags_of(name):
    return {flag.name for flag in group.commands[name].params if isinstance(flag, click.Option)} - SHELL_ONLY


def is_key(name, key):
    try:
        Config(COMMANDS[name], Document("job.toml", Path(), {key: "?"}), [], {})
    except InputError as error:
        return "is not a key" not in str(error)
    return True


def python_options_of(name):
    """The keywords of a function, and those of the objects that its other arguments may be."""
    parameters = inspect.signature(getattr(bfpa_ray, name)).parameters
    holders = [getattr(bfpa_ray, name)]
    if "settings" in parameters:
        holders += [Settings, Grid]
    if {"instance", "instances"} & parameters.keys():
        holders.append(Tables)
    keywords = [parameter for holder in holders for parameter in inspect.signature(holder).parameters.values()]
    return {parameter.name for parameter in keywords if parameter.kind is parameter.KEYWORD_ONLY} - {
        "progress",
        "callbacks",
    }


@pytest.mark.parametrize("name", COMMANDS)
def test_flags_keys_and_keywords_are_the_same(name):
    every_flag = {flag for command in COMMANDS for flag in flags_of(command)}
    keys = {key for key in every_flag | SHELL_ONLY if is_key(name, key)}
    assert flags_of(name) == keys == python_options_of(name)
    assert "out" in keys


def test_every_function_with_the_name_of_a_command_is_declared():
    assert group.commands.keys() & set(bfpa_ray.__all__) == COMMANDS.keys()


def test_the_three_ways_make_the_same_runs(bfpa, tmp_path):
    options = {"n_open": 3, "label": "three", "replicates": 2, "seed": 5, "local": True}
    bfpa_ray.run("euclid:9:1", Settings(iterations=3), out=tmp_path / "python", **options)
    flags = ["--n-open", 3, "--label", "three", "--replicates", 2, "--seed", 5, "--local"]
    assert bfpa("run", "euclid:9:1", "--iterations", 3, *flags, "--out", tmp_path / "flags")[0] == 0
    keys = 'n_open = 3\nlabel = "three"\nreplicates = 2\nseed = 5\nlocal = true'
    (tmp_path / "job.toml").write_text(f'instances = ["euclid:9:1"]\niterations = 3\nout = "toml"\n{keys}')
    assert bfpa("run", "--config", tmp_path / "job.toml")[0] == 0
    assert bfpa("run", "--config", tmp_path / "python", "--local", "--out", tmp_path / "repeated")[0] == 0
    first, *others = (
        bfpa_ray.read_results(tmp_path / way).select(["run_id", "label", "solution"]).sort_by("run_id").to_pylist()
        for way in ("python", "flags", "toml", "repeated")
    )
    assert [(run["label"], len(run["solution"])) for run in first] == [("three", 3)] * 2
    assert others == [first] * 3


def test_solve_writes_the_same_plan_from_python_and_from_the_command(bfpa, tmp_path):
    bfpa_ray.solve("euclid:9:1", out=tmp_path / "python.csv", local=True)
    assert bfpa("solve", "euclid:9:1", "--out", tmp_path / "command.csv", "--local")[0] == 0
    assert (tmp_path / "python.csv").read_text() == (tmp_path / "command.csv").read_text()


def test_solve_does_not_write_over_its_tables(tmp_path):
    costs = tmp_path / "costs.csv"
    costs.write_text("site,customer,cost\na,u,1\nb,u,2\n")
    with pytest.raises(InputError, match="is one of the input files"):
        bfpa_ray.solve(Tables(costs=costs, fixed_cost=1), out=costs)


@pytest.mark.parametrize(
    ("keyword", "cure"),
    [("replicate", "Did you mean replicates?"), ("p", "in a bfpa_ray.Grid"), ("sites", "in a bfpa_ray.Tables")],
)
def test_an_unknown_keyword_gets_a_cure(keyword, cure):
    with pytest.raises(InputError, match=f"{keyword} is not an argument of run.*{re.escape(cure)}"):
        bfpa_ray.run("euclid:5:1", **{keyword: 1})


@pytest.mark.parametrize(
    ("arguments", "flag", "keyword"),
    [
        (("capacities", "split"), "--capacities split", 'capacities="split"'),
        (("time_limit",), "--time-limit", "`time_limit`"),
        (("columns", "demand=Net weight"), "--columns 'demand=Net weight'", 'columns="demand=Net weight"'),
        (("columns", 'demand=6" $(x)'), """--columns 'demand=6" $(x)'""", r'columns="demand=6\" $(x)"'),
        (("in_flight", 16), "--in-flight 16", "in_flight=16"),
        (("local", True), "--local", "local=True"),
        (("prune", False), "--no-prune", "prune=False"),
    ],
)
def test_an_option_is_spelt_as_it_is_typed(arguments, flag, keyword):
    with spelling_flags():
        assert spell(*arguments) == flag
    assert spell(*arguments) == keyword


def literal_arguments(function, position):
    """The texts that the package's calls of a function have as one of their arguments."""
    for path in ROOT.glob("bfpa_ray/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == function:
                yield from (value.value for value in node.args[position:][:1] if isinstance(value, ast.Constant))


def test_messages_name_only_declared_options_and_checks():
    declared = {name for command in COMMANDS.values() for name in command.options}
    assert {"format"} < set(literal_arguments("spell", 0)) <= declared
    assert {"no-dbf"} < set(literal_arguments("refuse_doubtful", 1)) <= set(CHECKS)
