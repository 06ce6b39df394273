"""Each page's commands, typed into a shell in order, in one fresh folder. `scripts/manual --check` runs this."""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from bfpa_ray.runner.runtime.private import addresses_beyond_loopback
from tests.clusters import head_with_job_server
from tests.manual.pages import PAGES, blocks_of, figures_of, lines_not_printed
from tests.support import ROOT, assert_same_results, free_port, ray_environment, ray_node

# tests/test_api.py runs the examples of the first. The others have their own tests below.
NOT_PLAIN = ("reference", "walkthrough", "clusters", "examples", "reproduction")


class Reader:
    """Follows a page, in a folder that has what a clone has."""

    def __init__(self, folder, stack):
        self.folder = folder / "clone"
        self.outputs = []
        self.addresses = {}  # What stands in for those that the page has.
        self._stack = stack
        self._variables = folder / "variables"
        (folder / "home").mkdir()
        self.environment = ray_environment(folder / "home")
        shutil.copytree(ROOT / "examples", self.folder / "examples")
        (self.folder / ".venv").symlink_to(ROOT / ".venv")
        (self.folder / "scripts").mkdir()
        for name in ("setup", "bfpa"):  # These find the installation by their own path.
            script = self.folder / "scripts" / name
            script.write_text(f'#!/bin/sh\nexec {shlex.quote(str(ROOT / "scripts" / name))} "$@"\n')
            script.chmod(0o755)

    def follow(self, page):
        blocks = blocks_of(page)
        not_printed = []
        for block, following in zip(blocks, [*blocks[1:], None], strict=True):
            if block.file_name:
                (self.folder / block.file_name).write_text(block.text)
            elif block.language == "text":
                not_printed += lines_not_printed(block.text, self.outputs[-1])
            elif block.language == "python":
                (self.folder / "script.py").write_text(block.text)
                self._run([sys.executable, "script.py"], status=0)
            elif block.language == "sh" and block.is_run:
                is_refused = following and following.text.startswith("error:")
                self._type(block.text, status=2 if is_refused else 0)
        for kept, drawn in figures_of(page):
            assert (self.folder / drawn).exists()
            if os.environ.get("BFPA_REDRAW"):
                shutil.copy(self.folder / drawn, kept)
        assert not_printed == []

    def _type(self, commands, status):
        """Run commands in a shell that keeps its variables. A last `ray start` stays running, as in a terminal."""
        for written, address in self.addresses.items():
            commands = commands.replace(written, address)
        commands, starts_ray, flags = commands.partition("ray start")
        self._run(["bash", "-ec", f"{commands}env -0 >{shlex.quote(str(self._variables))}"], status)
        if status == 0:
            self.environment = dict(entry.split("=", 1) for entry in self._variables.read_text().split("\0")[:-1])
        if starts_ray:
            self._stack.enter_context(ray_node(shlex.split(starts_ray + flags.replace("\\\n", "")), self.environment))

    def _run(self, command, status):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(command, cwd=self.folder, env=self.environment, timeout=600, **pipes)
        assert done.returncode == status, done.stdout
        print(done.stdout)  # Shown if the test fails.
        self.outputs.append(done.stdout)


@pytest.fixture
def reader(tmp_path):
    with ExitStack() as stack:
        yield Reader(tmp_path, stack)


def test_reproduction(data, reader):
    reader.follow(ROOT / "docs" / "reproduction.md")


def test_examples(reader):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    reader.follow(ROOT / "docs" / "examples.md")
    assert any("SwapFPA is ahead on" in output for output in reader.outputs)


def test_walkthrough(reader):
    reader.addresses = {"6379": str(free_port())}
    reader.follow(ROOT / "docs" / "walkthrough.md")
    assert addresses_beyond_loopback("--node-ip-address") == []  # The head's command has that word.
    assert_same_results(reader.folder / "results" / "cluster", reader.folder / "results" / "tuned")


def test_clusters(reader, tmp_path_factory):
    with head_with_job_server(tmp_path_factory.mktemp("head")) as head:
        reader.environment |= {name: head.environment[name] for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN")}
        reader.addresses = {"head:6379": head.address, "http://127.0.0.1:8265": head.job_server}
        reader.follow(ROOT / "docs" / "clusters.md")


def has_commands(page):
    return any(block.language in ("sh", "python") and block.is_run for block in blocks_of(page))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem not in NOT_PLAIN and has_commands(page)],
    ids=lambda page: page.stem,
)
def test_page(reader, page):
    reader.follow(page)
