"""What can be checked of the pages without running their commands."""

import re
import shlex

import click
import pytest

from bfpa_ray.cli.main import bfpa
from tests.manual.pages import PAGES, blocks_of, figures_of, lines_not_printed
from tests.support import ROOT

ALL_PAGES = [*PAGES, *ROOT.glob("*.md")]
# Of other programs, of the scripts, and of the algorithm that a page defines.
OTHER_FLAGS = {"--quick", "--short", "--check", "--redraw", "--cut-prob"}


def test_links_lead_somewhere():
    """The build of the site checks their anchors too, but not those of the README."""
    for page in ALL_PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)# ]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_figure_is_shown():
    text = "".join(page.read_text() for page in ALL_PAGES)
    assert [path.name for path in ROOT.glob("docs/figures/*") if f"figures/{path.name}" not in text] == []


def test_every_flag_in_the_text_exists():
    options = [option for command in bfpa.commands.values() for option in command.get_params(click.Context(command))]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    for page in ALL_PAGES:
        prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
        assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", prose)) - flags - OTHER_FLAGS == set(), page.name


def test_the_commands_that_are_not_run_are_well_formed():
    lines = [
        line
        for page in PAGES
        for block in blocks_of(page)
        if not block.is_run
        for line in block.text.replace("\\\n", "").splitlines()
    ]
    assert lines
    for program, *arguments in map(shlex.split, lines):
        if program == "bfpa":
            bfpa.commands[arguments[0]].make_context(arguments[0], arguments[1:])
        elif program == "scripts/benchmark":
            assert all((ROOT / "scripts" / "benchmarks" / f"{name}.py").exists() for name in arguments)
        else:
            assert program in ("pip", "ray") or (ROOT / program).exists()


def test_the_steps_of_a_page_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "Save this\nas `a.csv`:\n\n```csv\n1\n```\n\n```sh\nls\n```\n\n<!-- not run: slow -->\n```sh\nsleep 9\n```\n\n"
        '![Drawn](kept.png "drawn.png") ![Not drawn](other.png)\n'
    )
    assert blocks_of(page) == [
        ("csv", "1\n", "a.csv", True),
        ("sh", "ls\n", None, True),
        ("sh", "sleep 9\n", None, False),
    ]
    assert figures_of(page) == [(tmp_path / "kept.png", "drawn.png")]


@pytest.mark.parametrize(("shown", "missing"), [("cost  12\n...\nis\nbest", []), ("cost 13", ["cost 13"])])
def test_output_that_differs_is_seen(shown, missing):
    assert lines_not_printed(shown, "cost 12\ntime 3\nis best") == missing
