import re
import shlex

import click
import pytest

from bfpa_ray.cli.main import bfpa as group
from bfpa_ray.runner.experiment.options import Repetition
from bfpa_ray.search.algorithms.registry import BUILT_IN


def test_every_commands_summary_is_listed_whole(bfpa):
    listed = " ".join(bfpa("--help")[1].split())
    for name, command in group.commands.items():
        assert f"{name} {command.help.strip().splitlines()[0]}" in listed


@pytest.mark.parametrize("name", group.commands)
def test_help_names_values_and_ends_with_an_example(bfpa, name):
    status, output, _ = bfpa(name, "--help")
    assert status == 0
    assert not re.search(r"^  --[\w-]+ X\b", output, re.MULTILINE)
    flags = [flag for flag in group.commands[name].params if isinstance(flag, click.Option) and not flag.hidden]
    assert all(flag.opts[0] in output and flag.help for flag in flags)
    assert re.search(rf"\nExamples?:(\n  bfpa {name} .*)+\n$", output)


@pytest.mark.parametrize("line", [line for command in (group, *group.commands.values()) for line in command.examples])
def test_an_example_has_only_flags_that_exist(line):
    _, name, *arguments = shlex.split(line)
    parameters = list(group.commands[name].params)
    if name == "submit":
        parameters += group.commands["run"].params
    known = {flag for parameter in parameters for flag in parameter.opts}
    assert {word for word in arguments if word.startswith("--")} <= known


def test_flags_stand_under_headings_with_their_defaults(bfpa):
    groups = {part.partition(":")[0]: " ".join(part.split()) for part in bfpa("run", "--help")[1].split("\n\n")}
    assert "--topology" in groups["Islands"]
    assert "--workers" in groups["Where it runs"]
    assert f"[default: {Repetition().replicates}]" in groups["Replicates, and what is stored"]


def test_help_explains_the_algorithms_that_are_named_and_only_lists_the_others(bfpa):
    plain, named = (bfpa("run", *flags, "--help")[1] for flags in ([], ["--algorithm", "gwo,ea"]))
    listed = next(part for part in plain.split("\n\n") if part.startswith("The other algorithms")).splitlines()[1:]
    assert [line.split()[0] for line in listed if line[2] != " "] == [*BUILT_IN][1:]
    assert len(listed) <= 2.5 * len(BUILT_IN)
    assert max(map(len, listed)) <= 80
    assert "three leaders" not in plain
    assert re.search(r"The parameters of gwo:\n(  .*\n)*.*three leaders(.*\n)*The parameters of ea:", named)
